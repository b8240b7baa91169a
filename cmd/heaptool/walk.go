package main

import (
	"bytes"
	"fmt"
	"strconv"

	"github.com/urfave/cli/v2"

	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

func walkCommand() *cli.Command {
	return &cli.Command{
		Name:      "walk",
		Usage:     "list every object and filler in address order",
		ArgsUsage: "FILE",
		Description: describe("Prints one line for each: its address, its size in bytes and its class.",
			"heaptool walk net.heap --class 'byte[]' --limit 10"),
		Flags: []cli.Flag{
			&cli.StringFlag{Name: "class", Usage: "list only objects of the class `NAME`, or \"filler\""},
			&cli.StringFlag{Name: "from", Usage: "start with whatever covers or follows `ADDRESS`"},
			limitFlag("lines", 0), jsonFlag(), partialFlag(),
		},
		Action: walk,
	}
}

func walk(c *cli.Context) error {
	args, err := arguments(c)
	if err != nil {
		return err
	}
	var from layout.Addr
	if c.IsSet("from") {
		if from, err = parseAddress(c.String("from")); err != nil {
			return err
		}
	}
	in, err := openHeap(c, args[0])
	if err != nil {
		return err
	}
	defer in.Close()
	class, left := c.String("class"), limitOf(c)
	if class != "" && class != "filler" && in.heap.Klasses.Lookup(class) == nil {
		return fmt.Errorf("%s has no class %q; 'heaptool stats --limit 0' lists them", args[0], class)
	}
	lines := walkLines{json: c.Bool("json"), names: make([]string, 1+len(in.heap.Klasses.All()))}
	for o, err := range walker.Walk(in.heap) {
		if err != nil || left == 0 {
			return err
		}
		if o.Span().End <= from || class != "" && o.Class() != class {
			continue
		}
		if _, err := c.App.Writer.Write(lines.format(o)); err != nil {
			return err
		}
		left--
	}
	return nil
}

// walkLines formats by hand, because there can be a billion lines.
type walkLines struct {
	json  bool
	names []string // escaped, by klass ID
	line  []byte
}

func (w *walkLines) format(o walker.Object) []byte {
	b := w.line[:0]
	if w.json {
		b = strconv.AppendUint(append(b, `{"address":"0x`...), uint64(o.Addr), 16)
		b = append(append(b, `","class":`...), w.name(o)...)
		b = strconv.AppendInt(append(b, `,"size":`...), int64(o.Size), 10)
		if !o.IsFiller() && o.Klass.IsArray() {
			b = strconv.AppendUint(append(b, `,"length":`...), uint64(o.Length), 10)
		}
		b = append(b, '}')
	} else {
		const blanks = "                      " // up to the end of the size column
		var digits [20]byte
		size := strconv.AppendInt(digits[:0], int64(o.Size), 10)
		b = strconv.AppendUint(append(b, "0x"...), uint64(o.Addr), 16)
		b = append(b, blanks[min(len(b)+len(size), len(blanks)-1):]...)
		b = append(append(append(b, size...), "  "...), w.name(o)...)
	}
	b = append(b, '\n')
	w.line = b
	return w.line
}

func (w *walkLines) name(o walker.Object) string {
	var id layout.KlassID
	if !o.IsFiller() {
		id = o.Klass.ID
	}
	switch {
	case w.names[id] != "":
	case w.json:
		var b bytes.Buffer
		_ = writeJSONLine(&b, o.Class()) // neither a string nor a buffer can fail
		w.names[id] = string(bytes.TrimSpace(b.Bytes()))
	default:
		w.names[id] = printable(label(o))
	}
	return w.names[id]
}
