package space

import (
	"unsafe"

	"github.com/heapkit/heapkit/layout"
)

// Huge pages make a busy heap faster, and an idle one larger: one byte takes a whole
// page, and Linux fills up again each page that was released in part. So they are
// allowed only from when a heap has shown that it is busy until it is told to shrink,
// and never where small holes have been released.
//
// These sizes are in huge pages.
const (
	hugeHeap   = 16 // a smaller heap never has any
	busyHeap   = 2  // the heap gets them once this much is allocated or in use
	busyTables = 32 // and the tables once this much is in use, since they are 64 times as dense
)

type hugePages struct {
	size       layout.Size // zero if the heap never has any
	tables     layout.Span // those that gain by them
	on         bool
	allocated  layout.Size // since they were turned off
	smallBelow layout.Addr // holes below it have been released
}

func (a *Arena) initHugePages(allowed bool, tables layout.Span) {
	size := a.Host.HugePage()
	if allowed && a.Bounds.Size() >= hugeHeap*size {
		a.huge = hugePages{size: size, tables: tables}
	}
	if a.Bounds.Size() >= size { // some systems give huge pages to all who do not refuse them
		a.Mapping.LimitHugePages(layout.Span{})
		a.tables.LimitHugePages(layout.Span{})
	}
}

// Allocating tells the arena that n more bytes are about to be written.
func (a *Arena) Allocating(n layout.Size) {
	if h := &a.huge; !h.on {
		h.allocated += n
		a.Using(min(h.allocated, busyHeap*h.size))
	}
}

// Using tells the arena that a collection, or a snapshot, is about to touch n bytes.
func (a *Arena) Using(n layout.Size) {
	h := &a.huge
	if h.size == 0 || n < busyHeap*h.size {
		return
	}
	h.on = true
	a.limitHugePages()
	if n >= busyTables*h.size {
		a.tables.LimitHugePages(h.tables)
	}
}

// Shrinking tells the arena that every free page is about to be released.
func (a *Arena) Shrinking() {
	if h := &a.huge; h.size > 0 {
		h.on, h.allocated = false, 0
		a.limitHugePages()
		a.tables.LimitHugePages(layout.Span{})
	}
}

// keepSmallBelow forbids huge pages below end, and allows them again above it.
func (a *Arena) keepSmallBelow(end layout.Addr) {
	if a.huge.size > 0 {
		a.huge.smallBelow = end
		a.limitHugePages()
	}
}

func (a *Arena) limitHugePages() {
	var s layout.Span
	if a.huge.on {
		s = layout.Span{Start: max(a.Bounds.Start, a.huge.smallBelow), End: a.Bounds.End}
	}
	a.Mapping.LimitHugePages(s)
}

// release gives the pages of the free memory in s back to the system. It spares the
// islands, the header of a filler after each, and any part of a huge page.
func (a *Arena) release(s layout.Span) {
	for gap := range a.Islands.Runs().Gaps(s) {
		gap.Start += layout.ArrayHeader
		if h := &a.huge; h.on && gap.End > h.smallBelow {
			mask := layout.Addr(h.size - 1)
			gap = layout.Span{Start: (gap.Start + mask) &^ mask, End: gap.End &^ mask}
		}
		if gap.Start < gap.End {
			a.Mapping.Release(gap)
		}
	}
}

// Populate backs s, and its part of the mark bitmaps, with memory. It changes no
// byte, so it needs no lock.
func (a *Arena) Populate(s layout.Span) {
	a.Mapping.Populate(s)
	bitmaps := layout.Addr(len(a.Grey)) * 8 // the size of each: Marks and swept are the first two tables
	bits := layout.Span{Start: s.Start / 64, End: s.End / 64}
	a.tables.Populate(bits)
	a.tables.Populate(layout.Span{Start: bitmaps + bits.Start, End: bitmaps + bits.End})
}

// ReleaseScratch gives back the tables that hold nothing between collections.
func (a *Arena) ReleaseScratch() {
	releaseTable(a, a.Marks)
	releaseTable(a, a.Offsets)
	releaseTable(a, a.Grey)
	releaseTable(a, a.Shaded)
	releaseTable(a, a.Heads)
	a.Host.Ledger.Recount()
}

func releaseTable[T uint64 | layout.Ref](a *Arena, table []T) {
	start := uintptr(unsafe.Pointer(&table[0])) - uintptr(a.tables.Pointer(0))
	a.tables.ReleaseZeros(layout.SpanOf(layout.Addr(start), layout.Size(uintptr(len(table))*unsafe.Sizeof(table[0]))))
}

// Keep says how much of a space's free memory is to stay backed.
type Keep struct {
	// Spare will be used before the next collection.
	Spare layout.Size
	// Slack is how much more may be free before any is released, so that a steady
	// heap makes no system calls.
	Slack layout.Size
}
