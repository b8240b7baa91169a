// Package space divides a heap's memory among the spaces that collectors
// compose, and keeps the side tables that describe it.
//
// Nothing here locks. Mutators allocate under the heap's lock, and evacuating
// workers under the evacuator's.
package space

import (
	"errors"
	"unsafe"

	"github.com/heapkit/heapkit/gc/internal/bitmap"
	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
)

// hugeHeap is the size from which a heap uses huge pages. They cost a few MiB
// however little is used, which a smaller heap would notice.
const hugeHeap = 32 << 20

// Arena is a heap's memory and its side tables. All of it is committed at once
// and backed only as it is used, so no collection can fail for want of a commit.
type Arena struct {
	// Objects has the shapes of the klasses as they were at the last pause.
	oop.Objects
	Mapping *vm.Mapping
	Bounds  layout.Span
	// Islands are the objects that stand in memory which is otherwise free.
	Islands Islands

	// Marks has the bits of every word of every marked object. It is clear
	// between collections. Unswept takes turns with it in a concurrent heap.
	Marks, Unswept bitmap.Bitmap
	// Grey and Shaded have the first bit of each grey object that is on no mark
	// stack. A chunk of Grey has one writer, and Shaded is written atomically.
	Grey, Shaded bitmap.Bitmap
	// Heads has the first bit of each object, while ambiguous words are resolved.
	Heads bitmap.Bitmap
	// Offsets is the compactor's: an entry for each block of Marks.
	Offsets []layout.Ref
	Cards   Cards
	Starts  Starts
	// Logged has a bit for each 4 bytes, for the precise remembered sets.
	Logged []uint32

	// Host is where more side tables come from.
	Host vm.Host

	tables *vm.Mapping
}

// NewArena reserves a heap of the given size, or of what fits below MaxHeap.
func NewArena(host vm.Host, size layout.Size) (*Arena, error) {
	end := min(layout.Addr(layout.Guard).Add(size)&^(layout.Alignment-1), layout.MaxHeap)
	a := &Arena{Host: host, Bounds: layout.Span{Start: layout.Guard, End: end}}
	var err error
	if a.Mapping, err = host.Commit(a.Bounds); err != nil {
		return nil, err
	}
	a.Memory = a.Mapping.Memory

	// The tables have one entry for each card, and room for a last whole chunk.
	entries := int((end + 2*ChunkSize) &^ (ChunkSize - 1) / CardSize)
	const entrySize = 5*8 + 4 + 4 + 16 + 1
	if a.tables, err = host.Commit(layout.SpanOf(0, layout.Size(entries*entrySize))); err != nil {
		return nil, errors.Join(err, a.Mapping.Close())
	}
	var used layout.Addr
	a.Marks = carve[uint64](a, &used, entries)
	a.Unswept = carve[uint64](a, &used, entries)
	a.Grey = carve[uint64](a, &used, entries)
	a.Offsets = carve[layout.Ref](a, &used, entries)
	if size >= hugeHeap {
		a.Mapping.UseHugePages(a.Bounds)
	}
	if size >= 8*hugeHeap {
		a.tables.UseHugePages(layout.Span{End: used}) // these are read at random
	}
	a.Shaded = carve[uint64](a, &used, entries)
	a.Heads = carve[uint64](a, &used, entries)
	a.Starts = carve[layout.Ref](a, &used, entries)
	a.Logged = carve[uint32](a, &used, 4*entries)
	a.Cards = carve[byte](a, &used, entries)
	return a, nil
}

// ChunkSize is the unit in which workers share out the heap.
const ChunkSize = 256 << 10

// carve returns the next n entries of the tables' mapping, which is committed
// and which the previous tables have left 8-aligned.
func carve[T any](a *Arena, used *layout.Addr, n int) []T {
	table := unsafe.Slice((*T)(a.tables.Pointer(*used)), n)
	*used += layout.Addr(uintptr(n) * unsafe.Sizeof(table[0]))
	return table
}

// Close unmaps the heap and its tables.
func (a *Arena) Close() error { return errors.Join(a.Mapping.Close(), a.tables.Close()) }

// Release gives the pages of free memory in s back to the system, sparing the
// islands and the header of a filler after each.
func (a *Arena) Release(s layout.Span) {
	for gap := range a.Islands.Gaps(s) {
		a.Mapping.Release(layout.Span{Start: min(gap.Start+layout.ArrayHeader, gap.End), End: gap.End})
	}
}

// ReleaseScratch gives back the tables that hold nothing once the heap is swept.
func (a *Arena) ReleaseScratch() {
	release(a, a.Marks)
	release(a, a.Unswept)
	release(a, a.Offsets)
	release(a, a.Grey)
	release(a, a.Shaded)
	release(a, a.Heads)
}

func release[T any](a *Arena, table []T) {
	start := uintptr(unsafe.Pointer(&table[0])) - uintptr(a.tables.Pointer(0))
	a.tables.Release(layout.SpanOf(layout.Addr(start), layout.Size(uintptr(len(table))*unsafe.Sizeof(table[0]))))
}

// Pave covers all of s but the islands with fillers, which makes it walkable.
func (a *Arena) Pave(s layout.Span) {
	for gap := range a.Islands.Gaps(s) {
		a.Fill(gap)
	}
}
