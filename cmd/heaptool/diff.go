package main

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

func diffCommand() *cli.Command {
	return &cli.Command{
		Name:      "diff",
		Usage:     "show the growth of each class from one file to another",
		ArgsUsage: "FILE FILE",
		Description: describe("Lists the classes that changed, the largest change in bytes first. It counts\n"+
			"every object, reachable or not. JSON lists them all unless --limit is given.",
			"heaptool diff before.hprof after.hprof"),
		Flags:  []cli.Flag{limitFlag("classes", shownClasses), jsonFlag(), partialFlag()},
		Action: diff,
	}
}

// growth gives a class's figures in the second file, and their change.
type growth struct {
	Class       string      `json:"class"`
	Count       int64       `json:"count"`
	Bytes       layout.Size `json:"bytes"`
	CountChange int64       `json:"count_change"`
	BytesChange layout.Size `json:"bytes_change"`
}

func newGrowth(class string, before, after walker.Tally) growth {
	return growth{class, after.Count, after.Bytes, after.Count - before.Count, after.Bytes - before.Bytes}
}

func diff(c *cli.Context) error {
	args, err := arguments(c)
	if err != nil {
		return err
	}
	var hists [2]*walker.Histogram
	for i := range hists {
		if hists[i], _, err = openHistogram(c, args[i]); err != nil {
			return err
		}
	}
	changes := changedClasses(hists)
	if c.Bool("json") {
		return writeJSON(c.App.Writer, first(changes, jsonLimitOf(c)))
	}
	if len(changes) == 0 {
		fmt.Fprintln(c.App.Writer, "no class changed")
		return nil
	}
	t := newTable("rrrrl", "OBJECTS", "CHANGE", "BYTES", "CHANGE", "CLASS")
	total := newGrowth("(all classes; "+formatCount(len(changes))+" changed)", hists[0].Objects, hists[1].Objects)
	for _, g := range append(first(changes, limitOf(c)), total) {
		t.add(formatCount(g.Count), formatChange(g.CountChange), formatCount(g.Bytes), formatChange(int64(g.BytesChange)), g.Class)
	}
	t.write(c.App.Writer)
	return nil
}

func changedClasses(hists [2]*walker.Histogram) []growth {
	byName := map[string][2]walker.Tally{}
	for i, hist := range hists {
		for _, class := range hist.Classes {
			tallies := byName[class.Name]
			tallies[i] = class.Tally
			byName[class.Name] = tallies
		}
	}
	changes := []growth{}
	for name, tallies := range byName {
		if tallies[0] != tallies[1] {
			changes = append(changes, newGrowth(name, tallies[0], tallies[1]))
		}
	}
	magnitude := func(g growth) layout.Size { return max(g.BytesChange, -g.BytesChange) }
	slices.SortFunc(changes, func(a, b growth) int {
		return cmp.Or(cmp.Compare(magnitude(b), magnitude(a)), cmp.Compare(a.Class, b.Class))
	})
	return changes
}

func formatChange(n int64) string {
	if n > 0 {
		return "+" + formatCount(n)
	}
	return formatCount(n)
}
