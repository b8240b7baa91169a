package walker_test

import (
	"errors"
	"reflect"
	"slices"
	"testing"

	"github.com/heapkit/heapkit/internal/testkit/heaptest"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// pair defines a klass of 24 bytes with two references.
func pair(b *heaptest.Builder) *layout.Klass {
	return b.Struct("Pair", layout.Field{Name: "left", Type: layout.Reference}, layout.Field{Name: "right", Type: layout.Reference})
}

func mustVerify(tb testing.TB, h *walker.Heap) {
	tb.Helper()
	if err := walker.Verify(h); err != nil {
		tb.Fatal(err)
	}
}

func TestWalkToTheEndOfTheAddressRange(t *testing.T) {
	b := heaptest.NewWide(t)
	k, longs := pair(b), b.ArrayOf("long[]", layout.Int64)
	first := b.Object(k)
	huge := b.Array(longs, 1<<30)
	free := layout.Size(layout.MaxHeap-b.Spaces[0].End) - 32
	filler := b.Filler(free)
	b.Space("last", layout.MaxHeap-32)
	last := b.Object(k, first, huge)
	b.Filler(8)
	b.Link(first, last)
	b.Root("last", last)

	want := []walker.Object{
		{Addr: layout.Guard, Size: 24, Klass: k},
		{Addr: huge.Addr(), Size: 8<<30 + 16, Klass: longs, Length: 1 << 30},
		{Addr: filler, Size: free},
		{Addr: layout.MaxHeap - 32, Size: 24, Klass: k},
		{Addr: layout.MaxHeap - 8, Size: 8},
	}
	var got []walker.Object
	for o, err := range walker.Walk(b.Heap) {
		if err != nil {
			t.Fatal(err)
		}
		got = append(got, o)
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	mustVerify(t, b.Heap)
}

func TestWalkGoesOnWithTheNextSpace(t *testing.T) {
	b := heaptest.New(t)
	b.Bytes("before")
	bad := b.Bytes("damaged")
	b.Bytes("hidden")
	b.Space("second", 1<<20)
	b.Filler(8)
	*b.Memory.Klass(bad.Addr()) = 9

	var got []string
	for o, err := range walker.Walk(b.Heap) {
		if err != nil {
			got = append(got, err.Error())
		} else {
			got = append(got, o.Class())
		}
	}
	if want := []string{"byte[]", "0x10018: unknown klass 9", "filler"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	if _, err := walker.NewHistogram(b.Heap); !errors.Is(err, walker.ErrCorrupt) {
		t.Errorf("histogram: %v", err)
	}
}

func tally(count int64, bytes layout.Size) walker.Tally {
	return walker.Tally{Count: count, Bytes: bytes}
}

func TestHistogram(t *testing.T) {
	b := heaptest.New(t)
	k := pair(b)
	b.Struct("Unused")
	b.Filler(8)
	b.Filler(16)
	b.Object(k)
	b.Bytes("x")
	b.Object(k)
	b.Filler(16)
	b.Space("adjacent", b.Spaces[0].End)
	b.Filler(120)

	got, err := walker.NewHistogram(b.Heap)
	if err != nil {
		t.Fatal(err)
	}
	want := &walker.Histogram{
		Usage: walker.Usage{Objects: tally(3, 72), Free: tally(3, 160), LargestFree: 120},
		Spaces: []walker.SpaceUsage{
			{b.Spaces[0], walker.Usage{Objects: tally(3, 72), Free: tally(2, 40), LargestFree: 24}},
			{b.Spaces[1], walker.Usage{Objects: tally(0, 0), Free: tally(1, 120), LargestFree: 120}},
		},
		Classes:    []walker.ClassTally{{"Pair", tally(2, 48)}, {"byte[]", tally(1, 24)}},
		FreeChunks: []walker.ChunkTally{{16, tally(2, 40)}, {64, tally(1, 120)}},
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
	if f, none := got.Fragmentation(), (walker.Usage{}).Fragmentation(); f != 0.25 || none != 0 {
		t.Errorf("fragmentation %v, and %v without free space", f, none)
	}
}
