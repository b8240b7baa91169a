package main

import (
	"context"
	"fmt"
	"io"

	"github.com/urfave/cli/v3"

	"github.com/heapkit/heapkit/cmd/internal/analysis"
	"github.com/heapkit/heapkit/layout"
)

func suspectsCommand() *cli.Command {
	return &cli.Command{
		Name:      "suspects",
		Usage:     "name the places where memory piles up; the command to run first",
		ArgsUsage: "FILE",
		Description: describe("For each holder of at least 1% of the reachable bytes, says who it is, how much it\n"+
			"holds, what that is made of, and by which path. No object counts for two.",
			"heaptool suspects app.hprof", "heaptool suspects net.heap --json"),
		Flags:  withDumpFlags(limitFlag("suspects", 10), jsonFlag()),
		Action: suspects,
	}
}

type suspectJSON struct {
	Holder   string              `json:"holder"`
	Kind     analysis.HolderKind `json:"kind"`
	Retained layout.Size         `json:"retained_bytes"`
	Objects  int64               `json:"objects"`
	Soft     layout.Size         `json:"soft_bytes"`
	Final    layout.Size         `json:"finalizer_bytes"`
	Address  string              `json:"address"`
	Class    string              `json:"class"`
	Path     string              `json:"path"`
	MadeOf   []partJSON          `json:"made_of"`
	Remarks  []string            `json:"remarks,omitempty"`
}

type partJSON struct {
	Class string      `json:"class"`
	Count int64       `json:"count"`
	Bytes layout.Size `json:"bytes"`
}

func suspects(_ context.Context, c *cli.Command) error {
	return ask(c, listSuspects)
}

func listSuspects(c *cli.Command, h *analysis.Heap) error {
	all, totals := h.Suspects(analysis.SuspectShare)
	shown := first(all, shownLimitOf(c))
	var left omissions
	small, cut := totals.Retained().Bytes, layout.Size(0)
	for i, s := range all {
		if small -= s.Bytes; i >= len(shown) {
			cut += s.Bytes
		}
	}
	if cut > 0 {
		left = append(left, formatSize(cut)+" in "+plural(len(all)-len(shown), "more suspect")+", past --limit")
	}
	if small > 0 {
		left = append(left, formatSize(small)+" whose holders have less than 1% each")
	}
	var rows []suspectJSON
	for _, s := range shown {
		row := suspectJSON{s.Holder, s.Kind, s.Bytes, s.Count, s.Soft, s.Final, s.Pile.String(), h.Object(s.Pile).Class(), h.Holder(s.Pile), nil, s.Remarks}
		for _, class := range s.MainClasses() {
			row.MadeOf = append(row.MadeOf, partJSON{class.Name, class.Count, class.Bytes})
		}
		rows = append(rows, row)
	}
	return present(c, rows, left.unretained(h, totals), func(w io.Writer) {
		writeHeading(w, h, totals)
		for i, s := range shown {
			fmt.Fprintf(w, "\n%d. %s: %s (%s) in %s\n", i+1, printable(s.Holder),
				formatSize(s.Bytes), formatShare(s.Bytes, totals.Retained().Bytes), plural(s.Count, "object"))
			writeSuspect(w, h, s)
		}
	})
}

func writeSuspect(w io.Writer, h *analysis.Heap, s analysis.Suspect) {
	if weaker := describeWeaker(s.Soft, s.Final); weaker != "" {
		fmt.Fprintln(w, "  ", weaker)
	}
	for _, remark := range s.Remarks {
		fmt.Fprintln(w, "  ", printable(remark))
	}
	t, heading := newTable("lrrl"), "   made of"
	for _, class := range s.MainClasses() {
		t.add(heading, formatSize(class.Bytes), formatCount(class.Count), class.Name)
		heading = ""
	}
	t.write(w)
	path, _ := h.PathTo(s.Pile)
	t, heading = newTable("llrl"), "   path   "
	for _, hop := range h.Hops(path) {
		t.add(heading, describeHop(hop), hop.Ref.String(), h.Describe(hop.Ref))
		heading = ""
	}
	t.write(w)
}
