package main

import (
	"context"
	"fmt"
	"io"
	"strings"

	"github.com/urfave/cli/v3"

	"github.com/heapkit/heapkit/cmd/internal/analysis"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

func pathCommand() *cli.Command {
	return &cli.Command{
		Name:      "path",
		Usage:     "show why an object, or all of a class, is alive",
		ArgsUsage: "FILE [ADDRESS]",
		Description: describe("Shows a shortest path from a static or a named root, or else from a thread or a\n"+
			"stack. Each line names what leads from the line above. ADDRESS may lie inside the\n"+
			"object. The exit status is 1 if no root retains it.",
			"heaptool path app.hprof 0x1a2b8", "heaptool path app.hprof 0x1a2b8 --referrers", "heaptool path app.hprof --class Session"),
		Flags: withDumpFlags(
			&cli.StringFlag{Name: "class", Usage: "merge the paths to all objects of the class `NAME`"},
			&cli.BoolFlag{Name: "referrers", Usage: "list every root and object that refers to it"},
			&cli.BoolFlag{Name: "unfold", Usage: "show every step, inside collections and lists too"},
			limitFlag("referrers, or ends of merged paths", 20), jsonFlag()),
		Action: showPath,
	}
}

func showPath(_ context.Context, c *cli.Command) error {
	args := c.Args().Slice()
	switch {
	case countTrue(c.IsSet("class"), c.Bool("referrers"), c.Bool("unfold")) > 1:
		return usagef("--class, --referrers and --unfold exclude each other")
	case c.IsSet("class") && len(args) > 1:
		return usagef("--class takes the place of ADDRESS")
	case c.IsSet("class"):
		return ask(c, mergedPaths)
	case len(args) == 1:
		return usagef("missing ADDRESS")
	}
	a, err := parseAddress(args[1])
	if err != nil {
		return err
	}
	return ask(c, func(c *cli.Command, h *analysis.Heap) error {
		r, err := objectAt(c, h, a)
		if err != nil {
			return err
		}
		if c.Bool("referrers") {
			return referrers(c, h, r)
		}
		return pathTo(c, h, r)
	})
}

func pathTo(c *cli.Command, h *analysis.Heap, r layout.Ref) error {
	path, ok := h.PathTo(r)
	switch {
	case !ok:
		return errUnretained(h, r)
	case c.Bool("json"):
		return writeJSON(c.Writer, newPathJSON(h, path))
	case c.Bool("unfold"):
		writeHops(c.Writer, h, h.Steps(path))
	default:
		hops := h.Hops(path)
		if h.Traits.Expressions {
			fmt.Fprintf(c.Writer, "%s\n\n", printable(h.Expression(path)))
		}
		writeHops(c.Writer, h, hops)
	}
	const shown = 3
	var others []string
	for _, root := range h.RootsOf(r) {
		if root != path.Root {
			others = append(others, analysis.DescribeRoot(root))
		}
	}
	if len(others) > shown {
		others = append(others[:shown], "and "+plural(len(others)-shown, "more root"))
	}
	if len(others) > 0 {
		fmt.Fprintf(c.Writer, "\nAlso held by %s\n", printable(strings.Join(others, ", ")))
	}
	return nil
}

func writeHops(w io.Writer, h *analysis.Heap, hops []analysis.Hop) {
	t := newTable("lrl")
	for _, hop := range hops {
		t.add(describeHop(hop), hop.Ref.String(), h.Describe(hop.Ref))
	}
	t.write(w)
}

// describeHop indents every hop but the root's.
func describeHop(hop analysis.Hop) string {
	if hop.IsRoot {
		return hop.String()
	}
	return "  " + strings.TrimSpace(hop.String())
}

type pathJSON struct {
	RootKind walker.RootKind `json:"root_kind"`
	RootName string          `json:"root_name"`
	Steps    []stepJSON      `json:"steps"`
}

// stepJSON is an object, and the edge that leads on to the next step.
type stepJSON struct {
	Address  string      `json:"address"`
	Class    string      `json:"class"`
	Size     layout.Size `json:"size"`
	Field    string      `json:"field,omitempty"`
	Key      string      `json:"key,omitempty"`
	Strength string      `json:"strength,omitempty"`
}

func newPathJSON(h *analysis.Heap, path analysis.Path) pathJSON {
	out := pathJSON{RootKind: path.Root.Kind, RootName: path.Root.Name}
	for i, step := range path.Steps {
		row := stepJSON{Address: step.Ref.String(), Class: h.Object(step.Ref).Class(), Size: h.Size(step.Ref)}
		if step.Slot != 0 {
			row.Field, row.Key, row.Strength = h.FieldAt(step), h.Key(path, i), strengthName(h.Link(step))
		}
		out.Steps = append(out.Steps, row)
	}
	return out
}
