package main

import (
	"bytes"
	"context"
	"fmt"
	"strconv"

	"github.com/urfave/cli/v3"

	"github.com/heapkit/heapkit/cmd/internal/analysis"
	"github.com/heapkit/heapkit/cmd/internal/values"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

func walkCommand() *cli.Command {
	return &cli.Command{
		Name:      "walk",
		Usage:     "list every object and filler in address order",
		ArgsUsage: "FILE",
		Description: describe("Prints one line for each: its address, its size in bytes and its class.",
			"heaptool walk net.heap --class 'byte[]' --limit 10", "heaptool walk app.hprof --string 'user-17'"),
		Flags: withDumpFlags(
			&cli.StringFlag{Name: "class", Usage: "list only objects of the class `NAME`, or \"filler\""},
			&cli.StringFlag{Name: "string", Usage: "list only strings, keys, and arrays of bytes or chars that contain `TEXT`"},
			&cli.StringFlag{Name: "from", Usage: "start with whatever covers or follows `ADDRESS`"},
			limitFlag("lines", 0), jsonFlag()),
		Action: walk,
	}
}

func walk(_ context.Context, c *cli.Command) error {
	var from layout.Addr
	if c.IsSet("from") {
		var err error
		if from, err = parseAddress(c.String("from")); err != nil {
			return err
		}
	}
	in, err := openHeap(c, c.Args().First())
	if err != nil {
		return err
	}
	defer in.Close()
	wanted, err := walkedKlasses(c, in.heap, in.dialect)
	if err != nil {
		return err
	}
	lines := walkLines{dialect: in.dialect, json: c.Bool("json"), names: make([]string, len(wanted))}
	if c.IsSet("string") {
		if lines.texts, err = analysis.New(in.heap, in.dialect); err != nil {
			return err
		}
		lines.hasText = lines.texts.TextFilter(c.String("string"))
		if in.hasValues() {
			lines.matches = values.New(in.heap).Search(c.String("string"))
		}
	}
	left := limitOf(c)
	for o, err := range walker.Walk(in.heap) {
		if err != nil {
			return err
		}
		if o.Span().End <= from || !wanted[klassID(o)] {
			continue
		}
		o.Size = in.dialect.Size(o)
		for _, found := range lines.findings(o) {
			if left--; left < 0 {
				fmt.Fprintf(c.ErrWriter, "heaptool: left out: the lines from %v on, past --limit\n", o.Addr)
				return nil
			}
			if _, err := c.Writer.Write(lines.format(o, found)); err != nil {
				return err
			}
		}
	}
	return nil
}

// klassID is the ID of o's klass, or zero for a filler.
func klassID(o walker.Object) layout.KlassID {
	if o.IsFiller() {
		return 0
	}
	return o.Klass.ID
}

// walkedKlasses returns which klassIDs are to be listed.
func walkedKlasses(c *cli.Command, h *walker.Heap, d analysis.Dialect) ([]bool, error) {
	class := c.String("class")
	if class != "" && class != "filler" {
		return findClass(c, h, d)
	}
	wanted := []bool{true}
	for _, k := range h.Klasses.All() {
		wanted = append(wanted, class == "" || k.Name == class)
	}
	return wanted, nil
}

// walkLines formats by hand, because there can be a billion lines.
type walkLines struct {
	dialect analysis.Dialect
	json    bool
	names   []string // escaped, by klass ID
	line    []byte

	// With --string, a line ends with the start of the text.
	texts   *analysis.Heap
	hasText func(layout.Ref) bool
	matches map[layout.Ref][]values.Match
}

// wholeObject stands for the one line of an object that is listed for itself.
var wholeObject = []values.Match{{}}

// findings has an element for each line that an object gets: one for each of its strings and keys
// that has a path, or else one if its bytes have the text.
func (w *walkLines) findings(o walker.Object) []values.Match {
	switch r := o.Addr.Ref(); {
	case w.texts == nil:
		return wholeObject
	case w.matches[r] != nil || o.IsFiller() || !w.hasText(r):
		return w.matches[r]
	}
	return wholeObject
}

func (w *walkLines) format(o walker.Object, found values.Match) []byte {
	b := w.line[:0]
	if w.json {
		b = strconv.AppendUint(append(b, `{"address":"0x`...), uint64(o.Addr), 16)
		b = append(append(b, `","class":`...), w.name(o)...)
		b = strconv.AppendInt(append(b, `,"size":`...), int64(o.Size), 10)
		if !o.IsFiller() && o.Klass.IsArray() {
			b = strconv.AppendUint(append(b, `,"length":`...), uint64(o.Length), 10)
		}
		if text, ok := w.text(o, found); ok {
			b = append(append(b, `,"text":`...), jsonString(text)...)
		}
		if found.Path != "" {
			b = append(append(b, `,"path":`...), jsonString(found.Path)...)
			b = strconv.AppendBool(append(b, `,"is_key":`...), found.IsKey)
		}
		b = append(b, '}')
	} else {
		const blanks = "                      " // up to the end of the size column
		var digits [20]byte
		size := strconv.AppendInt(digits[:0], int64(o.Size), 10)
		b = strconv.AppendUint(append(b, "0x"...), uint64(o.Addr), 16)
		b = append(b, blanks[min(len(b)+len(size), len(blanks)-1):]...)
		b = append(append(append(b, size...), "  "...), w.name(o)...)
		if text, ok := w.text(o, found); ok {
			b = append(append(b, ' '), printable(text)...)
		}
		if found.IsKey {
			b = append(append(b, "  in the key of "...), printable(found.Path)...)
		} else if found.Path != "" {
			b = append(append(b, "  at "...), printable(found.Path)...)
		}
	}
	b = append(b, '\n')
	w.line = b
	return w.line
}

func (w *walkLines) name(o walker.Object) string {
	id := klassID(o)
	switch {
	case w.names[id] != "":
	case w.json:
		w.names[id] = jsonString(o.Class())
	default:
		w.names[id] = printable(label(w.dialect, o))
	}
	return w.names[id]
}

// text returns the start of o's text if one was searched for. It is quoted, except in JSON.
func (w *walkLines) text(o walker.Object, found values.Match) (string, bool) {
	const shown = 256
	switch {
	case w.texts == nil:
		return "", false
	case found.Path != "" && w.json:
		return string(found.Text[:min(len(found.Text), shown)]), true
	case found.Path != "":
		return analysis.Quote(string(found.Text[:min(len(found.Text), shown)]), len(found.Text) > shown), true
	case w.json:
		text, _, ok := w.texts.Text(o.Addr.Ref(), shown)
		return text, ok
	}
	return w.texts.QuotedText(o.Addr.Ref(), shown)
}

func jsonString(s string) string {
	var b bytes.Buffer
	_ = writeJSONLine(&b, s) // neither a string nor a buffer can fail
	return string(bytes.TrimSpace(b.Bytes()))
}
