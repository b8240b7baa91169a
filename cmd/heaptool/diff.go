package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"

	"github.com/urfave/cli/v3"

	"github.com/heapkit/heapkit/cmd/internal/analysis"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

func diffCommand() *cli.Command {
	return &cli.Command{
		Name:      "diff",
		Usage:     "show the growth of each class or holder from one file to another",
		ArgsUsage: "FILE FILE",
		Description: describe("Lists what changed, the largest change in bytes first. By class it counts every\n"+
			"object, reachable or not. JSON lists every change unless --limit is given.",
			"heaptool diff before.hprof after.hprof", "heaptool diff before.hprof after.hprof --by holder"),
		Flags: withDumpFlags(
			&cli.StringFlag{Name: "by", Usage: "compare the bytes of each `class`, what each class has retained, or each holder", Value: "class"},
			limitFlag("rows", shownClasses), jsonFlag()),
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

func diff(_ context.Context, c *cli.Command) error {
	args := c.Args().Slice()
	if by := c.String("by"); by == "retained" || by == "holder" {
		return diffRetained(c, args)
	} else if by != "class" {
		return usagef("--by takes class, retained or holder, not %q", by)
	}
	var classes [2][]walker.ClassTally
	var hists [2]*walker.Histogram
	for i := range hists {
		a, err := openAccount(c, args[i])
		if err != nil {
			return err
		}
		hists[i], classes[i] = a.Histogram, a.classes(viewOf(c))
	}
	changes := changedClasses(classes[0], classes[1])
	rows := first(changes, shownLimitOf(c))
	return present(c, rows, omissions{}.pastLimit(len(changes)-len(rows), "class"), func(w io.Writer) {
		if len(changes) == 0 {
			fmt.Fprintln(w, "no class changed")
			return
		}
		t := newTable("rrrrl", "OBJECTS", "CHANGE", "BYTES", "CHANGE", "CLASS")
		for _, g := range rows {
			addGrowth(t, g)
		}
		addGrowth(t, newGrowth("(all classes; "+formatCount(len(changes))+" changed)", hists[0].Objects, hists[1].Objects))
		t.write(w)
	})
}

func addGrowth(t *table, g growth) {
	t.add(formatCount(g.Count), formatChange(g.CountChange), formatCount(g.Bytes), formatChange(int64(g.BytesChange)), g.Class)
}

// changedClasses returns the growth of the classes that changed, under the names
// that they have in the second file.
func changedClasses(before, after []walker.ClassTally) (changes []growth) {
	for _, pair := range analysis.PairClasses(before, after) {
		if pair[0].Tally != pair[1].Tally {
			changes = append(changes, newGrowth(cmp.Or(pair[1].Name, pair[0].Name), pair[0].Tally, pair[1].Tally))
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
