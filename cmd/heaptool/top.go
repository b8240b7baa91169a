package main

import (
	"context"
	"fmt"
	"io"
	"slices"

	"github.com/urfave/cli/v3"

	"github.com/heapkit/heapkit/cmd/internal/analysis"
	"github.com/heapkit/heapkit/internal/heapgraph"
	"github.com/heapkit/heapkit/layout"
)

func topCommand() *cli.Command {
	return &cli.Command{
		Name:      "top",
		Usage:     "rank objects, classes, goroutines, threads, loaders or duplicates by the memory that they hold",
		ArgsUsage: "FILE",
		Description: describe("An object retains itself and whatever can be reached only through it. A class\n"+
			"retains what its objects do, counted once. Weak references retain nothing.",
			"heaptool top app.hprof --limit 10", "heaptool top app.hprof --under 0x1a2b8",
			"heaptool top app.hprof --by thread", "heaptool top net.heap --by class", "heaptool top net.heap --duplicates"),
		Flags: withDumpFlags(
			&cli.StringFlag{Name: "by", Usage: "rank each `object`, class, goroutine, thread or loader", Value: "object"},
			&cli.StringFlag{Name: "under", Usage: "rank the objects that the one at `ADDRESS` immediately dominates"},
			&cli.StringFlag{Name: "class", Usage: "rank the objects of the class `NAME`"},
			&cli.BoolFlag{Name: "duplicates", Usage: "rank equal strings and arrays by the bytes that they waste"},
			limitFlag("rows", 20), jsonFlag()),
		Action: top,
	}
}

type topObjectJSON struct {
	Address  string      `json:"address"`
	Class    string      `json:"class"`
	Label    string      `json:"label"`
	Shallow  layout.Size `json:"shallow_bytes"`
	Retained layout.Size `json:"retained_bytes"`
	Strength string      `json:"strength,omitempty"`
	Holder   string      `json:"holder,omitempty"` // with --under and --class
}

type topClassJSON struct {
	Class    string      `json:"class"`
	Count    int64       `json:"count"`
	Shallow  layout.Size `json:"shallow_bytes"`
	Retained layout.Size `json:"retained_bytes"`
}

func top(_ context.Context, c *cli.Command) error {
	q := map[string]question{"object": topObjects, "class": topClasses, "thread": topThreads, "goroutine": topThreads, "loader": topLoaders}[c.String("by")]
	if q == nil {
		return usagef("--by takes object or class, for Go goroutine, or for a JVM thread or loader, not %q", c.String("by"))
	}
	under, class, duplicates := c.IsSet("under"), c.IsSet("class"), c.Bool("duplicates")
	switch {
	case countTrue(c.String("by") != "object", under, class, duplicates) > 1:
		return usagef("--by, --under, --class and --duplicates exclude each other")
	case under:
		a, err := parseAddress(c.String("under"))
		if err != nil {
			return err
		}
		q = func(c *cli.Command, h *analysis.Heap) error { return topUnder(c, h, a) }
	case class:
		q = topOfClass
	case duplicates:
		q = topDuplicates
	}
	return ask(c, q)
}

// topObjects folds chains in text, and lists every object in JSON.
func topObjects(c *cli.Command, h *analysis.Heap) error {
	if c.Bool("json") {
		t := h.Tree()
		var rows []topObjectJSON
		for _, n := range t.Largest(limitOf(c), nil) {
			rows = append(rows, newTopObjectJSON(h, n))
		}
		return present(c, rows, omissions{}.pastLimit(int(t.Len())-1-len(rows), "object").unretained(h, h.Totals(t)), nil)
	}
	t := h.TreeWithPaths()
	totals := h.Totals(t)
	rows, all := h.Chains(limitOf(c))
	slices.SortFunc(rows, func(a, b analysis.Row) int { return t.Compare(a.Node, b.Node) })
	writeRanking(c.Writer, h, totals, objectTable(h, rows))
	omissions{}.pastLimit(all-len(rows), "row").unretained(h, totals).write(c)
	return nil
}

func newTopObjectJSON(h *analysis.Heap, n heapgraph.Node) topObjectJSON {
	r := h.Tree().Refs[n]
	k := h.Object(r).Klass
	label := k.Name
	if traits := h.TraitsOf(r); traits.Statics != "" {
		label = traits.Label
	}
	return topObjectJSON{r.String(), k.Name, label, h.Size(r), h.Tree().Retained[n], strengthName(h.Held(r)), ""}
}

func objectTable(h *analysis.Heap, rows []analysis.Row) *table {
	tree := h.Tree()
	t := newTable("rrrrll", "RETAINED", "SHARE", "SHALLOW", "ADDRESS", "OBJECT", "HOLDER")
	for _, row := range rows {
		r, retained := tree.Refs[row.Node], tree.Retained[row.Node]
		object := analysis.Marked(h.Describe(r), h.Held(r))
		if row.Folded > 0 {
			object += " (chain of " + formatCount(row.Folded+1) + ")"
		}
		t.add(formatCount(retained), formatShare(retained, tree.Retained[heapgraph.Top]), formatCount(h.Size(r)), r.String(), object, h.Holder(r))
	}
	return t
}

// presentObjects lists some nodes, each with its holder, after a heading.
func presentObjects(c *cli.Command, h *analysis.Heap, heading string, nodes []heapgraph.Node, left omissions) error {
	var rows []analysis.Row
	var objects []topObjectJSON
	for _, n := range nodes {
		if rows = append(rows, analysis.Row{Node: n}); c.Bool("json") {
			object := newTopObjectJSON(h, n)
			object.Holder = h.Holder(h.Tree().Refs[n])
			objects = append(objects, object)
		}
	}
	return present(c, objects, left, func(w io.Writer) {
		if fmt.Fprintln(w, printable(heading)); len(rows) > 0 {
			fmt.Fprintln(w)
			objectTable(h, rows).write(w)
		}
	})
}

func topUnder(c *cli.Command, h *analysis.Heap, a layout.Addr) error {
	r, err := objectAt(c, h, a)
	if err != nil {
		return err
	}
	n := h.Tree().Node(r)
	if n == heapgraph.Top {
		return errUnretained(h, r)
	}
	heading := fmt.Sprintf("%v %s retains %s", r, h.Describe(r), formatSize(h.Tree().Retained[n]))
	if table := h.Table(n); table != n && !c.Bool("json") {
		n = table
		heading += fmt.Sprintf(", nearly all through the array at %v, which", h.Tree().Refs[n])
	} else {
		heading += ", and"
	}
	children, rest := h.Children(n, limitOf(c), viewOf(c))
	var left omissions
	if rest.Count > 0 {
		left = append(left, formatSize(rest.Bytes)+" under "+plural(rest.Count, "more object")+", past --limit")
	}
	heading += " immediately dominates " + plural(int64(len(children))+rest.Count, "object")
	return presentObjects(c, h, heading, children, left)
}

func topOfClass(c *cli.Command, h *analysis.Heap) error {
	wanted, err := findClass(c, h.Heap, h.Dialect)
	if err != nil {
		return err
	}
	t, retained, unretained := h.Tree(), 0, 0
	for r, n := range t.All {
		if isWanted := wanted[h.Object(r).Klass.ID]; isWanted && n == heapgraph.Top {
			unretained++
		} else if isWanted {
			retained++
		}
	}
	nodes := t.Largest(limitOf(c), func(n heapgraph.Node) bool { return wanted[h.Object(t.Refs[n]).Klass.ID] })
	left := omissions{}.pastLimit(retained-len(nodes), "object")
	if unretained > 0 {
		left = append(left, plural(unretained, "object")+" of the class that no root retains")
	}
	return presentObjects(c, h, plural(retained, "reachable object")+" of the class", nodes, left)
}

func topClasses(c *cli.Command, h *analysis.Heap) error {
	all, totals := h.Classes(viewOf(c)), h.Totals(h.Tree())
	var rows []topClassJSON
	t := newTable("rrrrl", "RETAINED", "SHARE", "SHALLOW", "OBJECTS", "CLASS")
	for _, class := range first(all, limitOf(c)) {
		rows = append(rows, topClassJSON{class.Name, class.Count, class.Bytes, class.Retained})
		t.add(formatCount(class.Retained), formatShare(class.Retained, totals.Retained().Bytes),
			formatCount(class.Bytes), formatCount(class.Count), class.Name)
	}
	left := omissions{}.pastLimit(len(all)-len(rows), "class").unretained(h, totals)
	return present(c, rows, left, func(w io.Writer) { writeRanking(w, h, totals, t) })
}

func writeRanking(w io.Writer, h *analysis.Heap, totals analysis.Totals, t *table) {
	if writeHeading(w, h, totals); len(t.rows) > 1 {
		fmt.Fprintln(w)
		t.write(w)
	}
}
