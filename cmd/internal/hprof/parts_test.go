package hprof

import (
	"fmt"
	"math"
	"testing"

	"github.com/heapkit/heapkit/internal/testkit/heaptest"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

func put[T int64 | float32 | uint8 | layout.Ref | layout.Value](h *walker.Heap, a layout.Addr, v T) {
	*(*T)(h.Memory.Pointer(a)) = v
}

// elementAt returns the address of an array's element.
func (v view) elementAt(i int) layout.Addr {
	return (v.addr + layout.ArrayHeader).Add(layout.Size(i) * v.klass.Element)
}

func (v view) element(i int) view { return viewOf(v.heap, read[layout.Ref](v.heap, v.elementAt(i))) }

// valueAt finds a single value of element i, in an array that was split either way.
func valueAt(array view, i int, name string) layout.Addr {
	if part := array.element(0); part.klass.Name == partName(array.klass.Name, "$columns") {
		return part.follow(name).elementAt(i)
	}
	return array.element(i).at(name)
}

// retained returns the bytes that an object retains.
func retained(t *testing.T, o view) layout.Size {
	t.Helper()
	tree := graphOf(t, o.heap).Dominators()
	node, isReachable := tree.Node(o.addr.Ref())
	equal(t, "is reachable", isReachable, true)
	return tree.Retained(node)
}

func TestArraysOfStructsKeepEveryValue(t *testing.T) {
	const fields = 5
	for _, length := range []int{1, fields, fields + 1, segmentSize/8 + 1} {
		t.Run(fmt.Sprint(length), func(t *testing.T) {
			b := heaptest.New(t)
			k := b.Define(layout.Klass{Name: "[]Pair", Element: 24, Fields: []layout.Field{
				{Name: "key", Type: layout.Int64},
				{Name: "share", Type: layout.Float32, Offset: 8},
				{Name: "value", Type: layout.Reference, Offset: 12},
				{Name: "rank", Type: layout.Uint32, Offset: 16},
				{Name: "other", Type: layout.Reference, Offset: 20},
			}})
			target := b.Object(b.Struct("Target"))
			before := viewOf(b.Heap, b.Array(k, uint32(length)))
			b.Root("pairs", before.addr.Ref())
			for i := range length {
				put(b.Heap, before.elementAt(i), int64(-1-i))
				put(b.Heap, before.elementAt(i)+8, float32(i)+0.5)
			}
			put(b.Heap, before.elementAt(length-1)+12, target)

			h := roundTrip(t, b.Heap)
			after := first(t, h, "Pair[]")
			for i := range length {
				key, share := read[int64](h, valueAt(after, i, "key")), read[float32](h, valueAt(after, i, "share"))
				if key != int64(-1-i) || share != float32(i)+0.5 {
					t.Fatalf("element %d has %d and %g", i, key, share)
				}
			}
			equal(t, "reference", read[layout.Ref](h, valueAt(after, length-1, "value")), first(t, h, "Target").addr.Ref())
			equal(t, "is split by element", after.element(0).klass.Name == "Pair$element", length <= fields)
			got, was := retained(t, after), retained(t, before)
			if got < was || got > was+layout.Size(24*min(length, fields)+32) {
				t.Errorf("the array retains %d bytes, and retained %d", got, was)
			}
		})
	}
}

func TestArraysOfSlotsKeepEveryValue(t *testing.T) {
	b := heaptest.New(t)
	held, unheld := b.Object(b.Struct("Held")), b.Object(b.Struct("Unheld"))
	values := viewOf(b.Heap, b.Array(b.ArrayOf("Value[]", layout.Tagged), 4, held))
	put(b.Heap, values.elementAt(1), layout.IntValue(-7))
	put(b.Heap, values.elementAt(2), layout.IntValue(0))
	b.Root("values", values.addr.Ref())
	b.Root("weak", b.Array(b.ArrayOf("Weak[]", layout.Weak), 2, layout.Nil, unheld))
	b.Root("empty", b.Array(b.ArrayOf("Empty[]", layout.Tagged), 0))

	h := roundTrip(t, b.Heap)
	values = first(t, h, "Value[]")
	equal(t, "numbers", read[[4]int64](h, valueAt(values, 0, "value$number")), [4]int64{math.MinInt64, -7, 0, math.MinInt64})
	equal(t, "references", read[[4]layout.Ref](h, valueAt(values, 0, "value")), [4]layout.Ref{first(t, h, "Held").addr.Ref()})
	equal(t, "weak slots", read[[2]layout.Addr](h, valueAt(first(t, h, "Weak[]"), 0, "value")), [2]layout.Addr{1: unheld.Addr()})
	equal(t, "weakly held is reachable", graphOf(t, h).IsReachable(first(t, h, "Unheld").addr.Ref()), false)
	equal(t, "empty length", first(t, h, "Empty[]").length(), 0)
}

func TestArraysOfArraysKeepTheirOrder(t *testing.T) {
	b := heaptest.New(t)
	k := b.Define(layout.Klass{Name: "[3]uint8[]", Element: 3, Fields: []layout.Field{{Type: layout.Uint8, Count: 3}}})
	copy(b.Memory.Bytes(layout.SpanOf(b.Array(k, 2).Addr()+layout.ArrayHeader, 6)), "abcdef")

	h := roundTrip(t, b.Heap)
	values := first(t, h, "([3]uint8)$columns").follow("value")
	equal(t, "values", string(h.Memory.Bytes(layout.SpanOf(values.elementAt(0), layout.Size(values.length())))), "abcdef")
}

func TestArraysOfReferencesAreNotSplit(t *testing.T) {
	b := heaptest.New(t)
	k := b.Define(layout.Klass{Name: "Link[]", Element: 8, Fields: []layout.Field{{Type: layout.Reference, Offset: 4}}})
	b.Array(k, 2, layout.Nil, b.Object(b.Struct("Target")))

	h := roundTrip(t, b.Heap)
	links := first(t, h, "Link[]")
	equal(t, "length", links.length(), 4)
	equal(t, "elements", read[[4]layout.Ref](h, links.elementAt(0)), [4]layout.Ref{3: first(t, h, "Target").addr.Ref()})
}

func TestWideInstancesKeepEveryValue(t *testing.T) {
	b := heaptest.New(t)
	k := b.Struct("Big", layout.Field{Name: "r", Type: layout.Reference}, layout.Field{Name: "b", Type: layout.Uint8, Count: 1 << 16})
	big := viewOf(b.Heap, b.Object(k, b.Object(b.Struct("Target"))))
	put(b.Heap, big.at("b")+1<<16-1, uint8(9))
	fields := make([]layout.Field, maxFields+1)
	for i := range fields {
		fields[i] = layout.Field{Name: fmt.Sprint("f", i), Type: layout.Int64}
	}
	many := viewOf(b.Heap, b.Object(b.Struct("Many", fields...)))
	for i, f := range many.klass.Fields {
		put(b.Heap, many.addr.Add(f.Offset), int64(i))
	}

	h := roundTrip(t, b.Heap)
	big, many = first(t, h, "Big"), first(t, h, "Many")
	equal(t, "reference", big.follow("r").klass.Name, "Target")
	equal(t, "last byte", read[uint8](h, big.follow("b").elementAt(1<<16-1)), 9)
	equal(t, "last field that fits", read[int64](h, many.at("f65533")), 65533)
	equal(t, "first of the rest", read[int64](h, many.follow(restField).at("f65534")), 65534)
	equal(t, "last of the rest", read[int64](h, many.follow(restField).at("f65535")), 65535)
}
