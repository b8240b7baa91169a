package main

import (
	"fmt"
	"io"

	"github.com/urfave/cli/v2"

	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

func pathCommand() *cli.Command {
	return &cli.Command{
		Name:      "path",
		Usage:     "show a shortest path from a root to an object",
		ArgsUsage: "FILE ADDRESS",
		Description: describe("Each line names the field that leads from the line above. ADDRESS may lie inside\n"+
			"the object. The exit status is 1 if no root retains it.", "heaptool path app.hprof 0x1a2b8"),
		Flags:  []cli.Flag{jsonFlag(), partialFlag()},
		Action: showPath,
	}
}

func showPath(c *cli.Context) error {
	args, err := arguments(c)
	if err != nil {
		return err
	}
	a, err := parseAddress(args[1])
	if err != nil {
		return err
	}
	in, graph, err := openGraph(c, args[0])
	if err != nil {
		return err
	}
	defer in.Close()
	o, ok := graph.ObjectAt(a)
	if !ok {
		return fmt.Errorf("%s has no object at %v", args[0], a)
	}
	path, ok := graph.PathTo(o.Addr.Ref())
	if !ok {
		return fmt.Errorf("the %s at %v is unreachable: no root retains it", printable(label(o)), o.Addr)
	}
	if c.Bool("json") {
		return writeJSON(c.App.Writer, newPathJSON(path))
	}
	writePath(c.App.Writer, in.heap, path)
	return nil
}

func writePath(w io.Writer, h *walker.Heap, path walker.Path) {
	via := string(path.Root.Kind) + " root"
	if path.Root.Name != "" {
		via += fmt.Sprintf(" %q", path.Root.Name)
	}
	t := newTable("lrl")
	for _, step := range path.Steps {
		t.add(via, step.Addr.String(), summary(h, step.Object))
		via = "  " + step.FieldAt(step.Slot)
	}
	t.write(w)
}

type pathJSON struct {
	RootKind walker.RootKind `json:"root_kind"`
	RootName string          `json:"root_name"`
	Steps    []stepJSON      `json:"steps"`
}

type stepJSON struct {
	Address string      `json:"address"`
	Class   string      `json:"class"`
	Size    layout.Size `json:"size"`
	Field   string      `json:"field,omitempty"` // that leads to the next step
}

func newPathJSON(path walker.Path) pathJSON {
	out := pathJSON{RootKind: path.Root.Kind, RootName: path.Root.Name}
	for _, step := range path.Steps {
		row := stepJSON{Address: step.Addr.String(), Class: step.Class(), Size: step.Size}
		if step.Slot != 0 {
			row.Field = step.FieldAt(step.Slot)
		}
		out.Steps = append(out.Steps, row)
	}
	return out
}
