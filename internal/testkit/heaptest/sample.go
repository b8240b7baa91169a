package heaptest

import (
	"bytes"
	"reflect"
	"slices"
	"testing"

	"github.com/heapkit/heapkit/internal/markword"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Sample returns a small sound heap with something of everything: each type of
// slot, inheritance, arrays, fillers, garbage, an empty space, two spaces in one
// page, roots and dirty cards.
func Sample(tb testing.TB) *Builder { return New(tb).sample() }

// WideSample is [Sample] with the room of [NewWide].
func WideSample(tb testing.TB) *Builder { return NewWide(tb).sample() }

func (b *Builder) sample() *Builder {
	base := b.Struct("Base", layout.Field{Name: "id", Type: layout.Int32})
	node := b.Define(layout.Klass{Name: "Node", Super: base, Fields: []layout.Field{
		{Name: "next", Type: layout.Reference, Offset: 16, Target: "Node"},
		{Name: "name", Type: layout.Reference, Offset: 20, Target: "byte[]"},
		{Name: "value", Type: layout.Tagged, Offset: 24},
	}})
	ephemeron := b.Struct("Ephemeron", layout.Field{Name: "key", Type: layout.Weak}, layout.Field{Name: "value", Type: layout.Dependent})
	stack := b.Struct("Stack", layout.Field{Name: "words", Type: layout.Ambiguous, Count: 2})
	table := b.ArrayOf("Object[]", layout.Reference)

	tail := b.Object(node, layout.Nil, b.Bytes("tail"))
	*b.Memory.Value(tail.Addr() + 24) = layout.IntValue(-7)
	b.Filler(40)
	head := b.Object(node, tail, b.Bytes("head"), b.Bytes("boxed"))
	*b.Memory.Mark(head.Addr()) = markword.WithHash(markword.WithAge(layout.Mark(0), 3), 0x2a)
	b.Bytes("garbage")
	b.Space("empty", b.Spaces[0].End)
	b.Space("young", b.Spaces[0].End+64)
	entry := b.Object(ephemeron, tail, b.Bytes("dependent"))
	all := b.Array(table, 3, entry, layout.Nil, b.Object(stack, b.Bytes("on the stack")+1))
	b.Filler(8)
	b.Spaces[2].Capacity = 1 << 20

	b.Root("list", head)
	b.Roots = append(b.Roots, walker.Root{Kind: walker.RootGlobal, Ref: all}, walker.Root{Kind: walker.RootHandle})
	b.DirtyCards = []layout.Span{layout.SpanOf(layout.Guard, 512)}
	return b
}

// WantEqual fails the test unless two heaps have the same metadata, the same
// objects at the same addresses, and the same fillers, whatever those contain.
func WantEqual(tb testing.TB, got, want *walker.Heap) {
	tb.Helper()
	if got.Origin != want.Origin || got.Manual != want.Manual || !slices.Equal(got.Spaces, want.Spaces) ||
		!slices.Equal(got.Roots, want.Roots) || !slices.Equal(got.DirtyCards, want.DirtyCards) {
		tb.Fatalf("got  %+v\nwant %+v", got, want)
	}
	sameKlass := func(a, b *layout.Klass) bool {
		return a.Name == b.Name && a.Size == b.Size && a.Element == b.Element && reflect.DeepEqual(a.OopMap, b.OopMap) &&
			slices.Equal(a.Fields, b.Fields) && (a.Super == nil) == (b.Super == nil) && (a.Super == nil || a.Super.ID == b.Super.ID)
	}
	if !slices.EqualFunc(got.Klasses.All(), want.Klasses.All(), sameKlass) {
		tb.Fatal("the klasses differ")
	}
	for o, err := range walker.Walk(want) {
		if err != nil {
			tb.Fatal(err)
		}
		if o.IsFiller() {
			if mark := *got.Memory.Mark(o.Addr); markword.WithSpare(mark, 0) != layout.FillerMark(o.Size) {
				tb.Fatalf("%v: got %v, want a filler of %d bytes", o.Addr, mark, o.Size)
			}
			continue
		}
		used := layout.SpanOf(o.Addr, o.Klass.Size+o.Klass.Element*layout.Size(o.Length))
		if !bytes.Equal(got.Memory.Bytes(used), want.Memory.Bytes(used)) {
			tb.Fatalf("the %s at %v differs", o.Class(), o.Addr)
		}
	}
}
