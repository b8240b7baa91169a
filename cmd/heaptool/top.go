package main

import (
	"fmt"
	"io"

	"github.com/urfave/cli/v2"

	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

func topCommand() *cli.Command {
	return &cli.Command{
		Name:      "top",
		Usage:     "list the objects or classes that retain the most memory",
		ArgsUsage: "FILE",
		Description: describe("An object retains itself and whatever can be reached only through it. A class\n"+
			"retains what its objects do, counted once. Weak references retain nothing.",
			"heaptool top app.hprof --limit 10", "heaptool top net.heap --by class"),
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "by", Usage: "rank each `object` or each class", Value: "object"},
			limitFlag("rows", 20), jsonFlag(), partialFlag(),
		},
		Action: top,
	}
}

type topObjectJSON struct {
	Address  string      `json:"address"`
	Class    string      `json:"class"`
	Label    string      `json:"label"`
	Shallow  layout.Size `json:"shallow_bytes"`
	Retained layout.Size `json:"retained_bytes"`
}

type topClassJSON struct {
	Class    string      `json:"class"`
	Count    int64       `json:"count"`
	Shallow  layout.Size `json:"shallow_bytes"`
	Retained layout.Size `json:"retained_bytes"`
}

func top(c *cli.Context) error {
	args, err := arguments(c)
	if err != nil {
		return err
	}
	by := c.String("by")
	if by != "object" && by != "class" {
		return usagef("--by takes object or class, not %q", by)
	}
	in, graph, err := openGraph(c, args[0])
	if err != nil {
		return err
	}
	defer in.Close()
	if by == "class" {
		return topClasses(c, graph.Dominators())
	}
	return topObjects(c, in.heap, graph.Dominators())
}

func topObjects(c *cli.Context, h *walker.Heap, tree *walker.DominatorTree) error {
	nodes := tree.Largest(limitOf(c))
	if c.Bool("json") {
		rows := make([]topObjectJSON, len(nodes))
		for i, n := range nodes {
			o := tree.Object(n)
			rows[i] = topObjectJSON{o.Addr.String(), o.Class(), label(o), o.Size, tree.Retained(n)}
		}
		return writeJSON(c.App.Writer, rows)
	}
	t := newTable("rrrrl", "RETAINED", "SHARE", "SHALLOW", "ADDRESS", "OBJECT")
	for _, n := range nodes {
		o, retained := tree.Object(n), tree.Retained(n)
		t.add(formatCount(retained), formatShare(retained, tree.Retained(walker.Top)), formatCount(o.Size), o.Addr.String(), summary(h, o))
	}
	writeRanking(c.App.Writer, tree, t)
	return nil
}

func topClasses(c *cli.Context, tree *walker.DominatorTree) error {
	classes := first(tree.Classes(), limitOf(c))
	if c.Bool("json") {
		rows := make([]topClassJSON, len(classes))
		for i, class := range classes {
			rows[i] = topClassJSON{class.Name, class.Count, class.Bytes, class.Retained}
		}
		return writeJSON(c.App.Writer, rows)
	}
	t := newTable("rrrrl", "RETAINED", "SHARE", "SHALLOW", "OBJECTS", "CLASS")
	for _, class := range classes {
		t.add(formatCount(class.Retained), formatShare(class.Retained, tree.Retained(walker.Top)),
			formatCount(class.Bytes), formatCount(class.Count), class.Name)
	}
	writeRanking(c.App.Writer, tree, t)
	return nil
}

func writeRanking(w io.Writer, tree *walker.DominatorTree, t *table) {
	reachable := int64(tree.Len() - 1)
	fmt.Fprintf(w, "%s in %s\n", plural(reachable, "reachable object"), formatSize(tree.Retained(walker.Top)))
	if reachable > 0 {
		fmt.Fprintln(w)
		t.write(w)
	}
}
