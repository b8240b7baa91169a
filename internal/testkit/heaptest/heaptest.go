// Package heaptest builds heaps by hand, for tests of the code that reads them.
package heaptest

import (
	"testing"

	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Builder appends objects and fillers to the last space of its Heap, which is
// walkable after every call. A failure ends the test.
type Builder struct {
	*walker.Heap
	tb        testing.TB
	mapping   *vm.Mapping
	committed layout.Addr
}

// New returns a heap with one empty space, "main", at the lowest address. It
// can grow to 128 MiB, and is unmapped when the test ends.
func New(tb testing.TB) *Builder { return reserve(tb, 128<<20) }

// NewWide is [New] for a heap that can grow to [layout.MaxHeap]. An emulator
// takes about a second to reserve that much.
func NewWide(tb testing.TB) *Builder { return reserve(tb, layout.MaxHeap) }

func reserve(tb testing.TB, size layout.Size) *Builder {
	tb.Helper()
	m, err := vm.Host{}.Reserve(size)
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { _ = m.Close() })
	b := &Builder{Heap: &walker.Heap{Memory: m.Memory, Klasses: layout.NewTable(), Origin: "test"}, tb: tb, mapping: m}
	b.Space("main", layout.Guard)
	return b
}

// Space starts another space, at or above the end of the last.
func (b *Builder) Space(name string, start layout.Addr) {
	b.Spaces = append(b.Spaces, walker.Space{Name: name, Span: layout.SpanOf(start, 0)})
}

// Define adds a klass.
func (b *Builder) Define(k layout.Klass) *layout.Klass {
	b.tb.Helper()
	defined, err := b.Klasses.Define(k)
	if err != nil {
		b.tb.Fatal(err)
	}
	return defined
}

// Struct defines an instance klass whose fields lie in the given order, each
// at the next aligned offset.
func (b *Builder) Struct(name string, fields ...layout.Field) *layout.Klass {
	b.tb.Helper()
	k, end := layout.Klass{Name: name}, layout.Size(layout.FieldsOffset)
	for _, f := range fields {
		size := f.Type.Size()
		f.Offset = (end + size - 1) / size * size
		end = f.Offset + size*layout.Size(max(f.Count, 1))
		k.Fields = append(k.Fields, f)
	}
	return b.Define(k)
}

// ArrayOf defines an array klass whose elements are single values.
func (b *Builder) ArrayOf(name string, t layout.Type) *layout.Klass {
	b.tb.Helper()
	return b.Define(layout.Klass{Name: name, Element: t.Size(), Fields: []layout.Field{{Type: t}}})
}

// Object appends a zeroed instance and stores refs in its first slots.
func (b *Builder) Object(k *layout.Klass, refs ...layout.Ref) layout.Ref {
	return b.Array(k, 0, refs...)
}

// Array appends a zeroed array and stores refs in its first slots.
func (b *Builder) Array(k *layout.Klass, length uint32, refs ...layout.Ref) layout.Ref {
	a := b.extend(k.SizeOf(length))
	*b.Memory.Klass(a), *b.Memory.Length(a) = k.ID, length
	b.Link(a.Ref(), refs...)
	return a.Ref()
}

// Bytes appends a byte array that holds s.
func (b *Builder) Bytes(s string) layout.Ref {
	r := b.Array(b.Klasses.Klass(layout.ByteArray), uint32(len(s)))
	copy(b.Memory.Bytes(layout.SpanOf(r.Addr()+layout.ArrayHeader, layout.Size(len(s)))), s)
	return r
}

// Filler appends a filler of an aligned size.
func (b *Builder) Filler(size layout.Size) layout.Addr {
	a := b.extend(size)
	b.Memory.Fill(layout.SpanOf(a, size))
	return a
}

// Link stores refs in the first slots of an object's oop map, each in the form
// that its slot's type has.
func (b *Builder) Link(holder layout.Ref, refs ...layout.Ref) {
	o := b.Heap.Object(holder)
	for slot, t := range o.Klass.Slots(o.Addr, o.Length) {
		if len(refs) == 0 {
			return
		}
		switch t {
		case layout.Tagged:
			*b.Memory.Value(slot) = layout.RefValue(refs[0])
		case layout.Ambiguous:
			*b.Memory.Value(slot) = layout.Value(refs[0].Addr())
		default:
			*b.Memory.Slot(slot) = refs[0]
		}
		refs = refs[1:]
	}
	if len(refs) > 0 {
		b.tb.Fatalf("%s has too few slots", o.Class())
	}
}

// Root adds a named root.
func (b *Builder) Root(name string, r layout.Ref) {
	b.Roots = append(b.Roots, walker.Root{Kind: walker.RootNamed, Name: name, Ref: r})
}

func (b *Builder) extend(size layout.Size) layout.Addr {
	s := &b.Spaces[len(b.Spaces)-1]
	a := s.End
	s.End = a.Add(size)
	s.Capacity = s.Size()
	limit := layout.Addr(b.mapping.Size())
	if s.End > limit {
		b.tb.Fatalf("%d bytes do not fit at %v; NewWide gives the most room", size, a)
	}
	if s.End > b.committed {
		b.committed = min(s.End+1<<20, limit)
		if size < 1<<30 || !(vm.Host{}).Charges() {
			b.commit(layout.Span{Start: a, End: b.committed})
		} else { // the system would refuse all of it, and tests touch only its ends
			b.commit(layout.SpanOf(a, 1<<20))
			b.commit(layout.Span{Start: s.End - 1<<20, End: b.committed})
		}
	}
	return a
}

func (b *Builder) commit(s layout.Span) {
	if err := b.mapping.Commit(s); err != nil {
		b.tb.Fatal(err)
	}
}
