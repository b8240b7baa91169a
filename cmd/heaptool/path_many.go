package main

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/urfave/cli/v3"

	"github.com/heapkit/heapkit/cmd/internal/analysis"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// referrerJSON is a root, or a field of an object.
type referrerJSON struct {
	RootKind walker.RootKind `json:"root_kind,omitempty"`
	RootName string          `json:"root_name,omitempty"`
	Address  string          `json:"address,omitempty"`
	Class    string          `json:"class,omitempty"`
	Field    string          `json:"field,omitempty"`
	Strength string          `json:"strength,omitempty"`
	Holder   string          `json:"holder,omitempty"` // of the referrer, if a root retains it
}

func referrers(c *cli.Command, h *analysis.Heap, r layout.Ref) error {
	roots, slots := h.RootsOf(r), h.Referrers(r)
	var rows []referrerJSON
	t := newTable("rlll", "ADDRESS", "REFERRER", "FIELD", "ITS HOLDER")
	// Objects go first, since any number of stacks may have the same object in hand.
	for _, from := range first(slots, limitOf(c)) {
		row := referrerJSON{"", "", from.Ref.String(), h.Object(from.Ref).Class(), h.FieldAt(from), strengthName(h.Link(from)), h.Holder(from.Ref)}
		t.add(row.Address, h.Summary(from.Ref), analysis.Marked(h.Via(from), h.Link(from)), cmp.Or(row.Holder, "(unreachable)"))
		rows = append(rows, row)
	}
	for _, root := range first(roots, limitOf(c)-len(rows)) {
		t.add("", analysis.DescribeRoot(root))
		rows = append(rows, referrerJSON{RootKind: root.Kind, RootName: root.Name})
	}
	return present(c, rows, omissions{}.pastLimit(len(roots)+len(slots)-len(rows), "referrer"), func(w io.Writer) {
		fmt.Fprintf(w, "%v %s is referred to by %s and %s\n", r, printable(h.Summary(r)), plural(len(slots), "field"), plural(len(roots), "root"))
		if len(rows) > 0 {
			fmt.Fprintln(w)
			t.write(w)
		}
	})
}

type branchJSON struct {
	Via      string       `json:"via"`
	Label    string       `json:"label"`
	Strength string       `json:"strength,omitempty"`
	Address  string       `json:"address"`
	Count    int64        `json:"count"`
	Bytes    layout.Size  `json:"bytes"`
	Branches []branchJSON `json:"branches,omitempty"`
}

func mergedPaths(c *cli.Command, h *analysis.Heap) error {
	wanted, err := findClass(c, h.Heap, h.Dialect)
	if err != nil {
		return err
	}
	top, unretained := h.MergedPaths(wanted)
	// A path's end is a branch that holds wanted objects itself.
	var ends []*analysis.Branch
	for stack := []*analysis.Branch{top}; len(stack) > 0; {
		b := stack[len(stack)-1]
		if stack = append(stack[:len(stack)-1], b.Branches...); b.Here > 0 {
			ends = append(ends, b)
		}
	}
	slices.SortStableFunc(ends, func(a, b *analysis.Branch) int { return cmp.Compare(b.Here, a.Here) })
	shown, cut := map[*analysis.Branch]bool{}, top.Count
	for _, end := range first(ends, limitOf(c)) {
		for b := end; b != nil && !shown[b]; b = b.Parent {
			shown[b], cut = true, cut-b.Here
		}
	}
	var left omissions
	if cut > 0 {
		left = append(left, plural(cut, "object")+" on other paths, past --limit")
	}
	if unretained.Count > 0 {
		left = append(left, plural(unretained.Count, "object")+" of the class that no root retains")
	}
	t := newTable("rrrll", "OBJECTS", "BYTES", "EXAMPLE", "PATH", "CLASS")
	return present(c, addBranches(t, top, shown, 0), left, func(w io.Writer) {
		if fmt.Fprintf(w, "%s of the class, in %s\n", plural(top.Count, "reachable object"), formatSize(top.Bytes)); top.Count > 0 {
			fmt.Fprintln(w)
			t.write(w)
		}
	})
}

// addBranches adds the shown branches under parent to t, and returns them.
func addBranches(t *table, parent *analysis.Branch, shown map[*analysis.Branch]bool, depth int) (rows []branchJSON) {
	for _, b := range parent.Branches {
		if shown[b] {
			t.add(formatCount(b.Count), formatCount(b.Bytes), b.Example.String(), strings.Repeat("  ", depth)+analysis.Marked(b.Via, b.Link), b.Label)
			rows = append(rows, branchJSON{b.Via, b.Label, strengthName(b.Link), b.Example.String(), b.Count, b.Bytes, addBranches(t, b, shown, depth+1)})
		}
	}
	return rows
}
