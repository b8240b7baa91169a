package main

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"iter"
	"slices"
	"strings"

	"github.com/urfave/cli/v3"

	"github.com/heapkit/heapkit/cmd/internal/analysis"
	"github.com/heapkit/heapkit/cmd/internal/values"
	"github.com/heapkit/heapkit/internal/heapgraph"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

func dumpCommand() *cli.Command {
	return &cli.Command{
		Name:      "dump",
		Usage:     "print objects in full: mark word, klass, length, fields and padding",
		ArgsUsage: "FILE [ADDRESS...]",
		Description: describe("Prints whatever covers each ADDRESS, or else the whole heap. Strings are shown\n"+
			"as text, and a run of equal values takes one line.", "heaptool dump net.heap 0x10000 --hex"),
		Flags: withDumpFlags(
			&cli.BoolFlag{Name: "hex", Usage: "add each object's bytes in hexadecimal"},
			limitFlag("elements of each array", 0),
		),
		Action: dump,
	}
}

func dump(_ context.Context, c *cli.Command) error {
	args := c.Args().Slice()
	addrs := make([]layout.Addr, len(args)-1)
	for i := range addrs {
		var err error
		if addrs[i], err = parseAddress(args[1+i]); err != nil {
			return err
		}
	}
	in, h, err := openAnalysis(c, args[0])
	if err != nil {
		return err
	}
	defer in.Close()
	d := &dumper{w: c.Writer, heap: h, values: values.New(in.heap), hex: c.Bool("hex"), limit: layout.Size(min(limitOf(c), layout.MaxLength))}
	if len(addrs) == 0 {
		for o, err := range walker.Walk(in.heap) {
			if err != nil || d.err != nil {
				return cmp.Or(err, d.err)
			}
			d.object(o)
		}
		return d.err
	}
	covering, err := findAll(in.heap, addrs)
	if err != nil {
		return fmt.Errorf("%s: %w", args[0], err)
	}
	for _, a := range addrs {
		d.object(covering[a])
	}
	return d.err
}

// findAll returns the object or filler that covers each address, in one walk.
func findAll(h *walker.Heap, addrs []layout.Addr) (map[layout.Addr]walker.Object, error) {
	found, rest := map[layout.Addr]walker.Object{}, slices.Sorted(slices.Values(addrs))
	for o, err := range walker.Walk(h) {
		if err != nil {
			return nil, err
		}
		for ; len(rest) > 0 && o.Span().Contains(rest[0]); rest = rest[1:] {
			found[rest[0]] = o
		}
		if len(rest) == 0 {
			return found, nil
		}
	}
	return nil, fmt.Errorf("address %v is in none of the heap's spaces", rest[0])
}

// dumper prints objects. Its first error sticks.
type dumper struct {
	w      io.Writer
	heap   *analysis.Heap
	values *values.Heap
	hex    bool
	limit  layout.Size // on the elements of an array
	err    error

	current walker.Object
	end     layout.Size // of what has been printed of it
}

func (d *dumper) printf(format string, args ...any) {
	if d.err == nil {
		_, d.err = fmt.Fprintf(d.w, format, args...)
	}
}

// row prints the part of the current object that takes size bytes at offset,
// after any padding before it.
func (d *dumper) row(offset, size layout.Size, name, kind, value string) {
	d.pad(offset)
	d.printf("  %+5d  %-16s %-9s %s\n", offset, printable(name), kind, printable(value))
	d.end = offset + size
}

func (d *dumper) pad(to layout.Size) {
	if n := to - d.end; n > 0 {
		d.row(d.end, n, "(padding)", "", plural(n, "byte"))
	}
}

func (d *dumper) object(o walker.Object) {
	d.current, d.end = o, 0
	size := plural(o.Size, "byte")
	if !o.IsFiller() && d.heap.Size(o.Addr.Ref()) != o.Size {
		size = plural(d.heap.Size(o.Addr.Ref()), "byte") + " in " + d.heap.Traits.Host + ", and " + formatCount(o.Size) + " as laid out here"
	}
	d.printf("%v  %s, %s\n", o.Addr, printable(label(d.heap.Dialect, o)), size)
	mark := *d.heap.Memory.Mark(o.Addr)
	d.row(0, layout.KlassOffset, "(mark)", "", fmt.Sprintf("%#016x: %v", uint64(mark), mark))
	if o.IsFiller() {
		d.bytes(layout.SpanOf(o.Addr, layout.Alignment))
		return
	}
	klass := fmt.Sprintf("%d: %s", o.Klass.ID, o.Klass.Name)
	for super := o.Klass.Super; super != nil; super = super.Super {
		klass += " < " + super.Name
	}
	d.row(layout.KlassOffset, layout.FieldsOffset-layout.KlassOffset, "(klass)", "", klass)
	fields := slices.SortedFunc(o.Klass.AllFields(), func(a, b layout.Field) int { return cmp.Compare(a.Offset, b.Offset) })
	shown := o.Size
	if o.Klass.IsArray() {
		if length := layout.Size(o.Length); length > d.limit {
			shown = layout.ArrayHeader + d.limit*o.Klass.Element
		}
		d.array(fields)
	} else {
		d.fields("", 0, fields)
	}
	d.pad(o.Size)
	if text, ok := d.heap.QuotedText(o.Addr.Ref(), maxText); ok && !o.Klass.IsArray() {
		d.printf("  %5s  %-16s %-9s %s\n", "", "(text)", "", text)
	}
	d.bytes(layout.SpanOf(o.Addr, shown))
}

// maxText is the number of bytes of the longest text that is printed as one.
const maxText = 1 << 20

func (d *dumper) array(fields []layout.Field) {
	o := d.current
	d.row(layout.LengthOffset, layout.ArrayHeader-layout.LengthOffset, "(length)", "", fmt.Sprint(o.Length))
	length, element := layout.Size(o.Length), o.Klass.Element
	shown := min(length, d.limit)
	if d.heap.TraitsOf(o.Addr.Ref()).Encoded {
		d.box()
		return
	}
	if text, ok := d.heap.QuotedText(o.Addr.Ref(), int(min(shown*element, maxText))); ok && shown > 0 && shown*element <= maxText {
		d.row(layout.ArrayHeader, shown*element, indexes(0, shown), "text", text)
	} else {
		for i, n := range d.runs(layout.ArrayHeader, element, shown) {
			offset := layout.ArrayHeader + i*element
			d.fields(indexes(i, n), offset, fields)
			d.pad(offset + element)
			d.end = offset + n*element
		}
	}
	if shown < length {
		d.row(d.end, (length-shown)*element, indexes(shown, length-shown), "", "(not shown)")
	}
}

// box prints the value that the current object encodes.
func (d *dumper) box() {
	var text strings.Builder
	if err := d.values.WriteText(&text, d.values.Object(d.current.Addr.Ref())); err != nil {
		text.WriteString("(" + err.Error() + ")")
	}
	lines := strings.Split(strings.TrimSuffix(text.String(), "\n"), "\n")
	length := layout.Size(d.current.Length)
	d.row(layout.ArrayHeader, length, indexes(0, length), "encoded", lines[0])
	for _, line := range lines[1:] {
		d.printf("  %5s  %-16s %-9s %s\n", "", "", "", printable(line))
	}
}

// fields prints the fields of an instance or of an element, which is at base.
func (d *dumper) fields(prefix string, base layout.Size, fields []layout.Field) {
	for _, f := range fields {
		size := f.Type.Size()
		for i, n := range d.runs(base+f.Offset, size, layout.Size(f.Count)) {
			name, offset := prefix+f.Name, base+f.Offset+i*size
			if prefix != "" && f.Name != "" {
				name = prefix + "." + f.Name
			}
			if f.Count > 1 {
				name += indexes(i, n)
			}
			value, width := d.heap.Model.Value(heapgraph.Step{Ref: d.current.Addr.Ref(), Slot: d.current.Addr.Add(offset)}, f.Type)
			d.row(offset, (n-1)*size+width, name, f.Type.String(), value)
		}
	}
}

// runs yields the index and length of each run of equal items, out of count
// items of the given size at an offset in the current object.
func (d *dumper) runs(offset, size, count layout.Size) iter.Seq2[layout.Size, layout.Size] {
	data := d.heap.Memory.Bytes(layout.SpanOf(d.current.Addr.Add(offset), size*count))
	return func(yield func(i, n layout.Size) bool) {
		for i, end := layout.Size(0), layout.Size(1); i < count && d.err == nil; i, end = end, end+1 {
			for end < count && bytes.Equal(data[i*size:][:size], data[end*size:][:size]) {
				end++
			}
			if !yield(i, end-i) {
				return
			}
		}
	}
}

func indexes(first, n layout.Size) string {
	if n == 1 {
		return fmt.Sprintf("[%d]", first)
	}
	return fmt.Sprintf("[%d..%d]", first, first+n-1)
}

// bytes ends an object, with its bytes if they were asked for.
func (d *dumper) bytes(s layout.Span) {
	const line = 16
	for a := s.Start; d.hex && a < s.End && d.err == nil; a += line {
		data := d.heap.Memory.Bytes(layout.Span{Start: a, End: min(a+line, s.End)})
		text := bytes.Clone(data)
		for i, b := range text {
			if b < ' ' || b > '~' {
				text[i] = '.'
			}
		}
		d.printf("  %v  %-47s  |%s|\n", a, fmt.Sprintf("% x", data), text)
	}
	d.printf("\n")
}
