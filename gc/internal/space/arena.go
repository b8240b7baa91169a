// Package space divides a heap's memory among the spaces that collectors
// compose, and keeps the side tables that describe it.
//
//	Bump      fills upwards, and is emptied or compacted as a whole
//	Young     eden, which fills downwards, and two Bumps for its survivors
//	Swept     a Bump whose holes go on a free list
//	Regional  a Swept that is swept lazily, and defragmented a region at a time
//
// A space hands out chunks, which a mutator or an evacuating worker fills with
// objects. Spaces do not lock: mutators allocate under the heap's lock, and workers
// under the evacuator's.
package space

import (
	"errors"
	"sync/atomic"
	"unsafe"

	"github.com/heapkit/heapkit/gc/internal/bitmap"
	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
)

// Arena is a heap's memory and its side tables. They are backed only as they are used,
// and committed at once or as commit.go describes.
type Arena struct {
	// Objects has the shapes of the klasses as they were at the last pause.
	oop.Objects
	Mapping *vm.Mapping
	Bounds  layout.Span
	Islands Islands

	// Marks has the bits of every word of every marked object. It is clear
	// between collections. It changes places with swept, from which a Regional space
	// reads its holes.
	Marks, swept bitmap.Bitmap
	// Grey and Shaded have the first bit of each grey object that is on no mark
	// stack. A stripe of Grey has one writer, and Shaded is written atomically.
	Grey, Shaded bitmap.Bitmap
	// Heads has the first bit of each object, while ambiguous words are resolved.
	Heads bitmap.Bitmap
	// Offsets is the compactor's: an entry for each block of Marks.
	Offsets []layout.Ref
	Cards   Cards
	Starts  Starts
	// Logged has a bit for each word, for the remembered set of objects.
	Logged []uint32

	// Host is where more side tables come from.
	Host vm.Host

	tables  *vm.Mapping
	commits commits
	huge    hugePages
	vacancy vacancy
	capture atomic.Pointer[Capture]
}

// NewArena reserves a heap of the given size, or of what fits below MaxHeap. huge
// allows it huge pages.
func NewArena(host vm.Host, size layout.Size, huge bool) (*Arena, error) {
	end := min(layout.Addr(layout.Guard).Add(size)&^(layout.Alignment-1), layout.MaxHeap)
	if host.Ledger == nil {
		host.Ledger = new(vm.Ledger)
	}
	a := &Arena{Host: host, Bounds: layout.Span{Start: layout.Guard, End: end}}
	var err error
	if a.Mapping, err = host.Reserve(layout.Size(end)); err != nil {
		return nil, err
	}
	a.Memory = a.Mapping.Memory

	// The tables have one entry for each card, and room for a last whole stripe.
	entries := int((end + 2*StripeSize) &^ (StripeSize - 1) / CardSize)
	const entrySize = 6*8 + 4 + 4 + 8 + 1
	if a.tables, err = host.Reserve(layout.Size(entries * entrySize)); err != nil {
		return nil, errors.Join(err, a.Mapping.Close())
	}
	c := &carver{mapping: a.tables, cards: entries}
	a.Marks = carve[uint64](c, 1)
	a.swept = carve[uint64](c, 1)
	a.Grey = carve[uint64](c, 1)
	a.Offsets = carve[layout.Ref](c, 1)
	readAtRandom := layout.Span{End: c.used}
	a.Shaded = carve[uint64](c, 1)
	a.Heads = carve[uint64](c, 1)
	a.vacancy.bits = carve[uint64](c, 1)
	a.Starts = carve[layout.Ref](c, 1)
	a.Logged = carve[uint32](c, 2)
	growing, cards := c.tables, layout.SpanOf(c.used, layout.Size(entries))
	a.Cards = carve[byte](c, 1)
	if err = a.commitFirst(); err == nil {
		err = a.Attach(growing...)
	}
	if err == nil && a.commits.gradual { // a store into a young object may dirty any card, and not its own
		err = a.tables.Commit(cards)
	}
	if err != nil {
		return nil, errors.Join(err, a.Close())
	}
	a.initHugePages(huge, readAtRandom)
	return a, nil
}

// StripeSize is the unit in which marking and compacting workers share out the heap.
const StripeSize = 256 << 10

// carver divides one mapping into side tables.
type carver struct {
	mapping *vm.Mapping
	cards   int
	used    layout.Addr
	tables  []SideTable
}

// carve returns the next table of the mapping, which the previous tables have left 8-aligned.
func carve[T any](c *carver, perCard int) []T {
	table := unsafe.Slice((*T)(c.mapping.Pointer(c.used)), perCard*c.cards)
	size := layout.Addr(perCard) * layout.Addr(unsafe.Sizeof(table[0]))
	c.tables = append(c.tables, SideTable{c.mapping, c.used, size})
	c.used += size * layout.Addr(c.cards)
	return table
}

// Close unmaps the heap and its tables.
func (a *Arena) Close() error { return errors.Join(a.Mapping.Close(), a.tables.Close()) }

// FillGaps covers all of s but the islands with fillers, which makes each committed part
// of it walkable.
func (a *Arena) FillGaps(s layout.Span) {
	for part := range a.Committed(s) {
		for gap := range a.Islands.Runs().Gaps(part) {
			a.Fill(gap)
		}
	}
}
