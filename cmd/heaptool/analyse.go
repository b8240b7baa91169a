package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/urfave/cli/v3"

	"github.com/heapkit/heapkit/cmd/internal/analysis"
	"github.com/heapkit/heapkit/cmd/internal/hprof"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// openAnalysis is openHeap for a caller that asks questions of the heap.
func openAnalysis(c *cli.Command, path string) (*input, *analysis.Heap, error) {
	in, err := openHeap(c, path)
	if err != nil {
		return nil, nil, err
	}
	h, err := analysis.New(in.heap, in.dialect)
	if err != nil {
		_ = in.Close()
		return nil, nil, corrupt(path, err)
	}
	return in, h, nil
}

// question is a report on a heap, which has been chosen by a command's flags.
type question func(*cli.Command, *analysis.Heap) error

// ask opens the FILE, and answers a question about it.
func ask(c *cli.Command, q question) error {
	in, h, err := openAnalysis(c, c.Args().First())
	if err != nil {
		return err
	}
	defer in.Close()
	return q(c, h)
}

// objectAt returns the object that contains a.
func objectAt(c *cli.Command, h *analysis.Heap, a layout.Addr) (layout.Ref, error) {
	r := h.Containing(a)
	if r == layout.Nil {
		return r, fmt.Errorf("%s has no object at %v", c.Args().First(), a)
	}
	return r, nil
}

// findClass returns the klasses, by ID, that --class names.
func findClass(c *cli.Command, h *walker.Heap, d analysis.Dialect) ([]bool, error) {
	wanted, err := analysis.FindClass(d, h.Klasses, c.String("class"))
	if err != nil {
		return nil, fmt.Errorf("%s has %w", c.Args().First(), err)
	}
	return wanted, nil
}

func errUnretained(h *analysis.Heap, r layout.Ref) error {
	why := "no root retains it"
	if h.Reach(r) == hprof.Weak {
		why = "only weak references lead to it"
	}
	return fmt.Errorf("the %s at %v is unreachable: %s ('heaptool path --referrers' lists what refers to it)",
		printable(h.TraitsOf(r).Label), r, why)
}

// writeHeading says how much a report about retained objects covers.
func writeHeading(w io.Writer, h *analysis.Heap, totals analysis.Totals) {
	retained := totals.Retained()
	fmt.Fprintf(w, "%s in %s", plural(retained.Count, "reachable object"), formatSize(retained.Bytes))
	if weaker := describeWeaker(totals[hprof.Soft].Bytes, totals[hprof.Final].Bytes); weaker != "" {
		fmt.Fprint(w, ", of which ", weaker)
	}
	fmt.Fprintln(w)
	if h.Traits.Sizes != "" {
		fmt.Fprintln(w, "Sizes are for", printable(h.Traits.Sizes))
	}
	for _, remark := range h.Traits.Remarks {
		fmt.Fprintln(w, printable(remark))
	}
}

// describeWeaker says how many bytes are held less than strongly, or is "".
func describeWeaker(soft, final layout.Size) string {
	var parts []string
	if soft > 0 {
		parts = append(parts, formatSize(soft)+" is held only by soft references")
	}
	if final > 0 {
		parts = append(parts, formatSize(final)+" waits for finalizers")
	}
	return strings.Join(parts, " and ")
}

// omissions are the things that a report has left out, each with the reason.
type omissions []string

// pastLimit notes the rows that --limit has cut, if there are any.
func (o omissions) pastLimit(rows int, noun string) omissions {
	if rows <= 0 {
		return o
	}
	return append(o, plural(rows, "more "+noun)+", past --limit")
}

// unretained notes the objects that no root retains.
func (o omissions) unretained(h *analysis.Heap, totals analysis.Totals) omissions {
	return append(o, h.Unretained(totals)...)
}

// write ends a report. It goes to stderr after JSON, whose rows have no place for it.
func (o omissions) write(c *cli.Command) {
	if c.Bool("json") {
		for _, line := range o {
			fmt.Fprintln(c.ErrWriter, "heaptool: left out:", printable(line))
		}
		return
	}
	if len(o) > 0 {
		fmt.Fprintln(c.Writer, "\nLeft out:")
	}
	for _, line := range o {
		fmt.Fprintln(c.Writer, " ", printable(line))
	}
}

// present prints rows as JSON or else calls text, and then says what was left out.
func present[Row any](c *cli.Command, rows []Row, left omissions, text func(io.Writer)) error {
	if !c.Bool("json") {
		text(c.Writer)
	} else if err := writeJSON(c.Writer, append([]Row{}, rows...)); err != nil {
		return err
	}
	left.write(c)
	return nil
}

// strengthName is a strength as JSON gives it: not at all if it is Strong.
func strengthName(s hprof.Strength) string {
	if s == hprof.Strong {
		return ""
	}
	return s.String()
}

// shownLimitOf is the limit of a list that JSON gives whole unless told otherwise.
func shownLimitOf(c *cli.Command) int {
	if c.Bool("json") {
		return jsonLimitOf(c)
	}
	return limitOf(c)
}

// viewOf returns how the command is to show containers.
func viewOf(c *cli.Command) analysis.View {
	if c.Bool("json") {
		return analysis.Stored
	}
	return analysis.Declared
}
