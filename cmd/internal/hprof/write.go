package hprof

// Writing takes two walks of the heap:
//
//  1. Find the klasses in use and the class objects, and catalogue them.
//  2. Write the names, the classes, the stacks and the roots, and then every object,
//     with its address for an ID. One that Java cannot describe is split into parts.

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
	"math"
	"slices"

	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

const (
	writtenID   = 8       // the size of an ID
	emptyTrace  = 1       // the serial number of the stack trace that every object is given
	segmentSize = 1 << 20 // unless one array needs more

	// noNumber stands for a tagged value that is nil or a reference. No 63-bit integer has these bits.
	noNumber = 1 << 63
)

// encoder appends big-endian numbers.
type encoder []byte

func (e encoder) u1(v uint8) encoder  { return append(e, v) }
func (e encoder) u2(v int) encoder    { return binary.BigEndian.AppendUint16(e, uint16(v)) }
func (e encoder) u4(v uint32) encoder { return binary.BigEndian.AppendUint32(e, v) }
func (e encoder) id(v id) encoder     { return binary.BigEndian.AppendUint64(e, uint64(v)) }

type writer struct {
	*catalog
	out     *bufio.Writer // whose first error sticks until Flush
	segment encoder       // sub-records that are yet to be written
	strings map[string]id
	graph   *walker.Graph // only if a klass has ambiguous words

	parts id // how many have been given an ID
	// inLongArray says that the segment's header is out, and already counts the array that is being written.
	inLongArray bool
}

// Write writes h as an HPROF 1.0.2 dump, with the threads of its [JVM] if it has
// one. The heap must be sound.
func Write(out io.Writer, h *walker.Heap, threads []*Thread) error {
	w := &writer{catalog: newCatalog(h), out: bufio.NewWriterSize(out, bufferSize), strings: map[string]id{}}
	if err := w.survey(h, threads); err != nil {
		return err
	}
	w.write(encoder(magic + "1.0.2\x00").u4(writtenID).id(0))
	w.record(tagTrace, encoder{}.u4(emptyTrace).u4(0).u4(0))
	for i, class := range w.classes {
		w.record(tagLoadClass, encoder{}.u4(uint32(i+1)).id(class.id).u4(emptyTrace).id(w.name(internalName(class.name))))
		if err := w.class(class); err != nil {
			return err
		}
	}
	w.roots(w.threads(threads))
	for o, err := range walker.Walk(h) {
		if err == nil && !o.IsFiller() && !isFiller(o.Klass) && !isMirror(o.Klass) {
			err = w.object(o)
		}
		if err != nil {
			return err
		}
	}
	w.flushSegment(0)
	w.record(tagHeapEnd, nil)
	return w.out.Flush()
}

func (w *writer) survey(h *walker.Heap, threads []*Thread) (err error) {
	if slices.ContainsFunc(h.Klasses.All(), hasAmbiguous) {
		if w.graph, err = walker.NewGraph(h); err != nil {
			return err
		}
	}
	var (
		seen    = make([][splits]bool, len(w.splitters))
		used    []use
		mirrors []layout.Addr
	)
	for o, err := range walker.Walk(h) {
		switch {
		case err != nil:
			return err
		case o.IsFiller() || isFiller(o.Klass):
		case isMirror(o.Klass):
			mirrors = append(mirrors, o.Addr)
		default:
			how := w.splitters[o.Klass.ID].splitOf(o)
			if !seen[o.Klass.ID][how] {
				seen[o.Klass.ID][how], used = true, append(used, use{o.Klass, how})
			}
		}
	}
	w.addClasses(used, mirrors, frameClasses(threads))
	return nil
}

func hasAmbiguous(k *layout.Klass) bool {
	return slices.ContainsFunc(k.OopMap, func(b layout.Block) bool { return b.Type == layout.Ambiguous })
}

func (w *writer) write(b []byte) { _, _ = w.out.Write(b) }

func (w *writer) record(tag byte, body encoder) {
	w.write(encoder{tag}.u4(0).u4(uint32(len(body))))
	w.write(body)
}

// flushSegment writes the pending sub-records, as the start of a segment that
// is longer by the given number of bytes.
func (w *writer) flushSegment(more int64) {
	if len(w.segment) == 0 { // some readers take a length of zero to mean the rest of the file
		return
	}
	w.write(encoder{tagHeapSegment}.u4(0).u4(uint32(int64(len(w.segment)) + more)))
	w.write(w.segment)
	w.segment = w.segment[:0]
}

// name returns the ID of a string, and writes it if it is new.
func (w *writer) name(s string) id {
	if w.strings[s] == 0 {
		w.strings[s] = id(len(w.strings) + 1)
		text := encodeText(s)
		w.record(tagString, append(encoder{}.id(w.strings[s]), text[:min(len(text), maxName)]...))
	}
	return w.strings[s]
}

func (w *writer) class(class *javaClass) error {
	links, statics := w.mirrorColumns(class)
	if len(statics) > maxFields {
		return fmt.Errorf("class %.200q has more static fields than HPROF can hold", class.name)
	}
	e := w.segment.u1(subClass).id(class.id).u4(emptyTrace)
	for i, link := range links {
		switch {
		case i == linkSuper && class.super != nil:
			e = e.id(class.super.id)
		case i != linkSuper && link != nil:
			e = w.value(e, class.mirror, *link)
		default:
			e = e.id(0)
		}
	}
	e = e.id(0).id(0).u4(uint32(class.body)).u2(0).u2(len(class.offsets) + len(statics))
	for i, name := range class.offsets {
		e = e.id(w.name(name)).u1(uint8(typeLong)).id(layout.FieldsOffset + id(i)*layout.RefSize)
	}
	for _, col := range statics {
		e = w.value(e.id(w.name(col.name)).u1(uint8(col.typ)), class.mirror, col)
	}
	e = e.u2(class.own)
	for _, col := range class.columns[:class.own] {
		e = e.id(w.name(col.name)).u1(uint8(col.typ))
	}
	if class.mirror == 0 {
		e = e.u1(subSystemClass).id(class.id)
	}
	w.segment = e
	return nil
}

func (w *writer) object(o walker.Object) error {
	if w.heap.Manual {
		w.segment = w.segment.u1(subUnknownRoot).id(id(o.Addr))
	}
	switch class, how := w.byKlass[o.Klass.ID], w.splitters[o.Klass.ID].splitOf(o); {
	case o.Klass.IsArray() && how != whole:
		return w.splitArray(o, class, how)
	case o.Klass.IsArray():
		return w.wholeArray(o, class)
	case how != whole:
		return w.columns(o, id(o.Addr), class)
	default:
		w.instance(id(o.Addr), class, o.Addr)
		return nil
	}
}

// flushIfFull is called before each object, so that a segment passes its size by one at most.
func (w *writer) flushIfFull() {
	if len(w.segment) >= segmentSize {
		w.flushSegment(0)
	}
}

// beginInstance returns the segment with an instance's header, which its values must follow.
func (w *writer) beginInstance(key id, class *javaClass) encoder {
	w.flushIfFull()
	return w.segment.u1(subInstance).id(key).u4(emptyTrace).id(class.id).u4(uint32(class.body))
}

// instance writes the object or the element at a.
func (w *writer) instance(key id, class *javaClass, a layout.Addr) {
	e := w.beginInstance(key, class)
	for _, col := range class.columns {
		e = w.value(e, a, col)
	}
	w.segment = e
}

// value appends a column of the object at a.
func (w *writer) value(e encoder, a layout.Addr, col column) encoder {
	a = a.Add(col.offset)
	switch mem := w.heap.Memory; {
	case col.typ == typeObject, col.source == layout.Weak:
		return e.id(w.target(a, col.source))
	case col.source == layout.Tagged && mem.Value(a).IsInt():
		return e.id(id(mem.Value(a).Int()))
	case col.source == layout.Tagged:
		return e.id(noNumber)
	default:
		return appendSwapped(e, mem.Bytes(layout.SpanOf(a, col.typ.size())), col.typ)
	}
}

func appendSwapped(e encoder, from []byte, t basic) encoder {
	e = append(e, from...)
	swapBytes(e[len(e)-len(from):], from, int(t.size()))
	return e
}

// target returns the ID of the object that a slot leads to, or zero.
func (w *writer) target(slot layout.Addr, t layout.Type) id {
	switch mem := w.heap.Memory; t {
	case layout.Tagged:
		return id(mem.Value(slot).Ref().Addr())
	case layout.Ambiguous:
		o, _ := w.graph.ObjectAt(layout.Addr(*mem.Value(slot)))
		return id(o.Addr)
	default:
		return id(mem.Slot(slot).Addr())
	}
}

// array writes an array that is o or a part of it. fill appends exactly length elements to the segment.
func (w *writer) array(o walker.Object, key id, class *javaClass, length int64, fill func()) error {
	body := length * int64(class.element.width(writtenID))
	if length > math.MaxInt32 || body > math.MaxUint32-2*segmentSize {
		return fmt.Errorf("the %.200q at %v is too long for HPROF, which holds less than 4 GiB in a record", o.Klass.Name, o.Addr)
	}
	w.flushIfFull()
	if class.element == typeObject {
		w.segment = w.segment.u1(subObjectArray).id(key).u4(emptyTrace).u4(uint32(length)).id(class.id)
	} else {
		w.segment = w.segment.u1(subArray).id(key).u4(emptyTrace).u4(uint32(length)).u1(uint8(class.element))
	}
	// A long array ends its segment, and goes out piece by piece.
	w.inLongArray = body > segmentSize
	if w.inLongArray {
		w.flushSegment(body)
	}
	fill()
	w.drain(0)
	w.inLongArray = false
	return nil
}

// drain writes the pending elements of a long array, if they take more than so many bytes.
func (w *writer) drain(above int) {
	if w.inLongArray && len(w.segment) > above {
		w.write(w.segment)
		w.segment = w.segment[:0]
	}
}

// wholeArray writes an array of numbers, or one that holds only references.
func (w *writer) wholeArray(o walker.Object, class *javaClass) error {
	elements := layout.SpanOf(o.Addr+layout.ArrayHeader, o.Klass.Element*layout.Size(o.Length))
	length := int64((elements.Size() + class.element.size() - 1) / class.element.size())
	if class.element == typeObject {
		return w.array(o, id(o.Addr), class, length, func() { w.references(o, elements) })
	}
	return w.array(o, id(o.Addr), class, length, func() {
		for piece := range slices.Chunk(w.heap.Memory.Bytes(elements), bufferSize) {
			w.segment = appendSwapped(w.segment, piece, class.element)
			w.drain(0)
		}
	})
}

// references appends an ID for every four bytes of o's elements. That of padding is null.
func (w *writer) references(o walker.Object, elements layout.Span) {
	next := elements.Start
	nullsUpTo := func(end layout.Addr) {
		for ; next < end; next += layout.RefSize {
			w.segment = w.segment.id(0)
			w.drain(bufferSize)
		}
	}
	for slot, t := range o.Klass.Slots(o.Addr, o.Length) {
		nullsUpTo(slot)
		w.segment, next = w.segment.id(w.target(slot, t)), next+layout.RefSize
		w.drain(bufferSize)
	}
	nullsUpTo(elements.End)
}
