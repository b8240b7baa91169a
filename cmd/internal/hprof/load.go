package hprof

// Loading takes two passes, because a reference may lead forward and an
// instance may come before its class:
//
//  1. Survey the dump, and list each object's ID, class and length.
//  2. Give the class objects and then the others their addresses, in the
//     dump's order, and index them by ID.
//  3. Read the dump again, and copy each object to its place.
//  4. Resolve the threads and the roots, and find how strongly each object is held.

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Dump is a loaded dump. It no longer needs its file.
type Dump struct {
	Heap     *walker.Heap // as [JVM.Standalone] returns it
	JVM      *JVM
	Warnings Warnings
	mapping  *vm.Mapping
}

// Close frees the heap's memory.
func (d *Dump) Close() error { return d.mapping.Close() }

var errChanged = errors.New("the HPROF dump changed while it was being read")

// maxBytes is what the objects of a heap can add up to.
const maxBytes = layout.MaxHeap - layout.Guard

// listBatch is the step in which the list of objects grows, without copying.
const listBatch = 1 << 16

// listed is what the first pass remembers of an object.
type listed struct {
	id            id
	class, length uint32
}

type loader struct {
	*survey
	list  [][]listed
	least layout.Size // that the listed objects can take
	index *index
	mem   layout.Memory
	next  layout.Addr // where the next object goes
}

// Load reads the dump in the first size bytes of r, which may be gzipped.
func Load(r io.ReaderAt, size int64, opts Options) (*Dump, error) {
	return load(vm.Host{}, r, size, opts)
}

func load(host vm.Host, r io.ReaderAt, size int64, opts Options) (*Dump, error) {
	s, err := newSurvey(r, size, opts, 2)
	if err != nil {
		return nil, err
	}
	l := &loader{survey: s}
	s.stacks, s.each, s.restart = newStacks(), l.note, func() { l.list, l.least = nil, 0 }
	if err := s.run(); err != nil {
		return nil, err
	}
	census := s.census(heapSizes).Objects
	if census.Bytes > maxBytes {
		return nil, errHeapTooLarge(s.offset())
	}
	span := layout.SpanOf(layout.Guard, census.Bytes)
	mapping, err := host.Reserve(layout.Size(span.End))
	if err != nil {
		return nil, err
	}
	if err = mapping.Commit(span); err == nil {
		mapping.UseHugePages(span)
		l.mem, l.next = mapping.Memory, span.Start
		l.index, l.warnings.Duplicates = newIndex(census.Count, l.places)
		l.copyMirrors()
		err = l.copyObjects(r, size, opts)
	}
	if err != nil {
		return nil, errors.Join(err, mapping.Close())
	}
	j := newJVM(&walker.Heap{
		Memory:  l.mem,
		Klasses: l.klasses,
		Spaces:  []walker.Space{{Name: "heap", Span: span, Capacity: span.Size()}},
		Origin:  origin,
	}, s.inferSizes().overridden(opts.Sizes))
	l.addRoots(j)
	j.Heap = j.Standalone()
	return &Dump{Heap: j.Heap, JVM: j, Warnings: l.warnings, mapping: mapping}, nil
}

// addRoots gives j its threads and roots.
func (l *loader) addRoots(j *JVM) {
	threads, bySerial := l.resolveThreads(j)
	j.threads = func() []*Thread { return threads }
	roots := append(l.resolveRoots(j, bySerial), j.arrayClassRoots()...)
	if l.cut || len(l.roots) == 0 {
		assumed := j.assumedRoots(roots)
		roots, l.warnings.Assumed = append(roots, assumed...), int64(len(assumed))
	}
	j.setRoots(roots)
}

func errHeapTooLarge(offset int64) error {
	return fault(ErrTooLarge, offset, "its objects take more than the 32 GiB that a heap can hold")
}

// note lists an object, and gives up as soon as the heap is sure not to fit.
func (l *loader) note(o *object, c *class) error {
	if o.element != 0 {
		l.least += o.arraySize()
	} else { // at best it is all references
		l.least += (layout.FieldsOffset + layout.Size(o.length)*layout.RefSize/layout.Size(l.idSize)).Aligned()
	}
	if l.least > maxBytes {
		return errHeapTooLarge(o.offset)
	}
	if len(l.list) == 0 {
		l.list = append(l.list, nil) // a small dump needs no whole batch
	} else if len(l.list[len(l.list)-1]) == listBatch {
		l.list = append(l.list, make([]listed, 0, listBatch))
	}
	last := &l.list[len(l.list)-1]
	*last = append(*last, listed{o.id, c.index, o.length})
	return nil
}

// places yields the ID of each object and where it goes.
func (l *loader) places(yield func(id, layout.Ref) bool) {
	at := layout.Addr(layout.Guard)
	place := func(key id, size layout.Size) bool {
		ref := at.Ref()
		at = at.Add(size)
		return yield(key, ref)
	}
	for _, c := range l.classes {
		if c.mirror != nil && !place(c.id, c.mirror.klass.Size) {
			return
		}
	}
	for _, batch := range l.list {
		for _, o := range batch {
			if c := l.classes[o.class]; c.fits && !place(o.id, c.klass.SizeOf(o.length)) {
				return
			}
		}
	}
}

// resolve returns the object with the given ID, or nil if it dangles.
func (l *loader) resolve(key id) layout.Ref {
	if key == 0 {
		return layout.Nil
	}
	ref := l.index.find(key)
	if ref == layout.Nil {
		l.warnings.Dangling++
	}
	return ref
}

// allocate writes the header of the next object, and returns its bytes.
func (l *loader) allocate(k *layout.Klass, length uint32) []byte {
	span := layout.SpanOf(l.next, k.SizeOf(length))
	l.next = span.End
	*l.mem.Klass(span.Start) = k.ID
	if k.IsArray() {
		*l.mem.Length(span.Start) = length
	}
	return l.mem.Bytes(span)
}

func (l *loader) copyMirrors() {
	for _, c := range l.classes {
		if c.mirror == nil {
			continue
		}
		to, values := l.allocate(c.mirror.klass, 0), c.mirror.values
		for _, f := range c.mirror.klass.Fields {
			size := int(f.Type.Size())
			for i, v := range values[:f.Count] {
				if f.Type == layout.Reference {
					v = uint64(l.resolve(id(v)))
				}
				store(to[int(f.Offset)+i*size:], size, v)
			}
			values = values[f.Count:]
		}
	}
}

// copyObjects is the second pass. It stops after the last listed object, and
// so never meets damage that the first pass has tolerated.
func (l *loader) copyObjects(r io.ReaderAt, size int64, opts Options) error {
	if len(l.list) == 0 {
		return nil
	}
	s, err := newScanner(r, size, opts, 1, 2)
	if err != nil {
		return err
	}
	s.skip(l.heapStart - s.offset())
	s.idSize, s.wanted = l.idSize, 0
	s.visit = func(o *object) error {
		want := l.list[0][0]
		c := l.classes[want.class]
		if o.id != want.id || o.length != want.length || o.element != c.element || o.class != c.id {
			return fmt.Errorf("%w, at offset %d", errChanged, o.offset)
		}
		switch {
		case !c.fits:
			s.skip(o.body)
		case o.element == 0:
			l.copyInstance(l.allocate(c.klass, 0), s.take(int(o.body)), c.moves)
		default:
			l.copyArray(l.allocate(c.klass, o.length)[layout.ArrayHeader:], s, o)
		}
		if l.list[0] = l.list[0][1:]; len(l.list[0]) == 0 {
			l.list[0], l.list = nil, l.list[1:]
		}
		if len(l.list) == 0 {
			return errDone
		}
		return nil
	}
	switch err := s.scan(); {
	case err == nil:
		return errChanged
	case !errors.Is(err, errDone):
		return err
	}
	return nil
}

func (l *loader) copyInstance(to, from []byte, moves []move) {
	for _, m := range moves {
		v := number(from[:m.width])
		from = from[m.width:]
		switch {
		case m.offset == 0:
		case m.isRef:
			store(to[m.offset:], layout.RefSize, uint64(l.resolve(id(v))))
		default:
			store(to[m.offset:], int(m.width), v)
		}
	}
}

func (l *loader) copyArray(to []byte, s *scanner, o *object) {
	const step = 32 << 10 // a multiple of every width
	width := o.element.width(s.idSize)
	for left := o.body; left > 0 && s.err == nil; left -= step {
		from := s.take(int(min(left, step)))
		if o.element != typeObject {
			swapBytes(to, from, width)
			to = to[len(from):]
			continue
		}
		for ; len(from) > 0; from, to = from[width:], to[layout.RefSize:] {
			store(to, layout.RefSize, uint64(l.resolve(id(number(from[:width])))))
		}
	}
}

// store writes a number of 1, 2, 4 or 8 bytes as a heap holds it.
func store(to []byte, size int, v uint64) {
	switch size {
	case 8:
		binary.NativeEndian.PutUint64(to, v)
	case 4:
		binary.NativeEndian.PutUint32(to, uint32(v))
	case 2:
		binary.NativeEndian.PutUint16(to, uint16(v))
	default:
		to[0] = byte(v)
	}
}

// swapBytes copies numbers from a dump's byte order to a heap's, or back.
func swapBytes(to, from []byte, width int) {
	if width == 1 {
		copy(to, from)
		return
	}
	for i := 0; i < len(from); i += width {
		store(to[i:], width, number(from[i:i+width]))
	}
}
