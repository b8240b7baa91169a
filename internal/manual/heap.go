// Package manual holds what the hand-managed allocators have in common: a
// reservation that is used from the bottom up, and a record of the live blocks.
//
// A block is the elements of a byte array, and its user may write anything
// there, a convincing header included. So a bitmap outside the heap marks the
// real headers, and none is believed until the bitmap vouches for it. A block is
// live if its header is marked and has the klass of a byte array.
//
//	| guard | objects and fillers ... Top | unused ... limit | guard | bitmap |
package manual

import (
	"cmp"
	"errors"
	"fmt"
	"unsafe"

	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
)

// These errors are exported, and described, by package alloc.
var (
	ErrOutOfMemory  = errors.New("out of memory")
	ErrClosed       = errors.New("heap is closed")
	ErrBadSize      = errors.New("invalid size")
	ErrDoubleFree   = errors.New("block is already free")
	ErrInteriorFree = errors.New("pointer is not the start of a block")
	ErrForeignFree  = errors.New("pointer is not from this allocator")
	ErrOverrun      = errors.New("write outside a block")
	ErrUseAfterFree = errors.New("write to a freed block")
	ErrLeak         = errors.New("memory leak")
)

const (
	// Start is the address of the first object.
	Start layout.Addr = layout.Guard
	// DefaultMaxSize stands in for a MaxSize of zero.
	DefaultMaxSize = 4 << 30
	// MaxAlign is the greatest alignment of a block.
	MaxAlign = 1 << 30

	minCommit = 256 << 10
	// maxHugePage bounds the memory that huge pages take ahead of need.
	maxHugePage = 2 << 20
)

// Heap is a heap that grows and shrinks at its top.
type Heap struct {
	layout.Memory
	Starts Bitmap    // nil once closed
	_      [128]byte // goroutines that read the fields above do not wait for one that writes those below
	// Top is the end of the objects and fillers. Read it freely; Extend and
	// Retract change it.
	Top       layout.Addr
	committed layout.Addr
	limit     layout.Addr
	peak      layout.Addr // the highest Top before the last Retract
	huge      layout.Span // where huge pages have been asked for
	mapping   *vm.Mapping
	bitmap    layout.Addr // where Starts lies in the mapping
}

// Open reserves room for maxSize bytes of objects.
func Open(host vm.Host, maxSize layout.Size) (Heap, error) {
	maxSize = cmp.Or(maxSize, DefaultMaxSize)
	if maxSize < layout.ArrayHeader || maxSize > layout.MaxHeap {
		return Heap{}, fmt.Errorf("%w: MaxSize is %d, and must lie between %d bytes and 32 GiB",
			ErrBadSize, maxSize, layout.ArrayHeader)
	}
	limit := min(Start.Add(maxSize&^(layout.Alignment-1)), layout.MaxHeap)
	bitmap := layout.SpanOf((limit+2*layout.Guard-1)&^(layout.Guard-1), layout.Size(limit/wordSpan+1)*8)
	m, err := host.Reserve(layout.Size(bitmap.End))
	if err != nil {
		return Heap{}, fmt.Errorf("%w: %w", ErrOutOfMemory, err)
	}
	if err := m.Commit(bitmap); err != nil {
		m.Close()
		return Heap{}, fmt.Errorf("%w: %w", ErrOutOfMemory, err)
	}
	return Heap{
		Memory: m.Memory, mapping: m, bitmap: bitmap.Start,
		Starts: unsafe.Slice((*uint64)(m.Pointer(bitmap.Start)), bitmap.Size()/8), // exactly the span just committed
		Top:    Start, committed: Start, limit: limit,
	}, nil
}

// Closed reports whether the heap has been closed.
func (h *Heap) Closed() bool { return h.Starts == nil }

// Close unmaps the heap, after which no block is live and none fits.
func (h *Heap) Close() error {
	if h.Closed() {
		return nil
	}
	h.Starts, h.Top, h.committed, h.peak = nil, Start, Start, Start
	return h.mapping.Close()
}

// Ready returns how far the top can rise without a system call.
func (h *Heap) Ready() layout.Size { return layout.Size(h.committed - h.Top) }

// Extend raises the top by n bytes, and returns where it was.
func (h *Heap) Extend(n layout.Size) (layout.Addr, error) {
	if n > h.Ready() {
		if err := h.commit(n); err != nil {
			return 0, err
		}
	}
	return h.ExtendReady(n), nil
}

// ExtendReady is Extend for no more than Ready bytes.
func (h *Heap) ExtendReady(n layout.Size) layout.Addr {
	at := h.Top
	h.Top = at.Add(n)
	return at
}

// commit makes at least n bytes ready. It asks for more than that, to save
// calls, and for just enough if the system refuses.
func (h *Heap) commit(n layout.Size) (err error) {
	if n > layout.Size(h.limit-h.Top) {
		return fmt.Errorf("%w: no room for %d bytes within the MaxSize of %d", ErrOutOfMemory, n, h.limit-Start)
	}
	need := h.Top.Add(n)
	for _, end := range [...]layout.Addr{min((need+need/4+minCommit)&^(layout.Guard-1), h.limit), need} {
		if err = h.mapping.Commit(layout.Span{Start: h.committed, End: end}); err == nil {
			h.committed = end
			return nil
		}
	}
	return fmt.Errorf("%w: %w", ErrOutOfMemory, err)
}

// Retract lowers the top.
func (h *Heap) Retract(top layout.Addr) { h.peak, h.Top = max(h.peak, h.Top), top }

// Used returns the span that objects and fillers cover.
func (h *Heap) Used() layout.Span { return layout.Span{Start: Start, End: h.Top} }

// Extent returns the span that objects and fillers can ever cover.
func (h *Heap) Extent() layout.Span { return layout.Span{Start: Start, End: h.limit} }

// Release gives back the pages inside s, which holds no live block, and those
// of the bitmap that cover only s.
func (h *Heap) Release(s layout.Span) {
	if s.Size() >= h.mapping.PageSize() {
		h.mapping.Release(s)
		h.mapping.ReleaseZeros(h.wordsInside(s))
	}
}

// ReleaseAboveTop gives back the pages that lie wholly above the top.
func (h *Heap) ReleaseAboveTop() {
	page := layout.Addr(h.mapping.PageSize())
	h.Release(layout.Span{Start: h.Top, End: (h.committed + page - 1) &^ (page - 1)})
}

// CommitAll makes all the memory up to the limit ready, and gives up the guard. It asks for the huge
// pages that lie wholly within the limit, but for the first, so that a heap which holds little takes little.
func (h *Heap) CommitAll() error {
	if err := h.mapping.Commit(layout.Span{End: h.limit}); err != nil {
		return fmt.Errorf("%w: %w", ErrOutOfMemory, err)
	}
	h.committed = h.limit
	if page := layout.Addr(h.mapping.HugePage()); page != 0 && page <= maxHugePage && h.limit >= 4*page {
		h.huge = layout.Span{Start: page, End: h.limit &^ (page - 1)}
	}
	h.mapping.LimitHugePages(h.huge)
	return nil
}

// CompleteHugePages has the first page that CommitAll left out become a huge one, once it is full.
func (h *Heap) CompleteHugePages() {
	if first := (layout.Span{End: h.huge.Start}); first.End != 0 && h.Top >= first.End {
		h.huge.Start = 0
		h.mapping.LimitHugePages(h.huge)
		h.mapping.Collapse(first)
	}
}

// UseHugePages asks for huge pages up to the one after the top, once the heap is
// half the size of one. They lie in one range, which keeps the count of kernel mappings down.
func (h *Heap) UseHugePages() {
	page := layout.Addr(h.mapping.HugePage())
	if page == 0 || page > maxHugePage || h.Top < page/2 || h.Top+page <= h.huge.End {
		return
	}
	start := (h.Top + page - 1) &^ (page - 1)
	// A fault brings a huge page only if all of it is committed.
	if h.committed < start+page && h.commit(layout.Size(start+page-h.Top)) != nil {
		return
	}
	h.huge = layout.Span{Start: cmp.Or(h.huge.Start, start), End: start + page}
	h.mapping.UseHugePages(h.huge)
}

// ForbidHugePages undoes UseHugePages. Linux would otherwise fill up again the
// huge pages of which a part is released.
func (h *Heap) ForbidHugePages() {
	if h.huge.Size() > 0 {
		h.mapping.LimitHugePages(h.huge) // or the next call might find nothing to change
		h.mapping.LimitHugePages(layout.Span{})
		h.huge = layout.Span{}
	}
}

// Padding returns how far after at an object must start for its block to have
// a machine address that is a multiple of align.
func (h *Heap) Padding(at layout.Addr, align layout.Size) layout.Size {
	return layout.Size(-(uintptr(h.Pointer(0)) + uintptr(at+layout.ArrayHeader))) & (align - 1)
}

// ObjectSize returns the room that a block takes, with its header and padding.
func ObjectSize(size layout.Size) layout.Size { return (layout.ArrayHeader + size).Aligned() }

// Admit returns an error unless the heap is open and the request is well formed.
func (h *Heap) Admit(size, align layout.Size) error {
	if uint64(size) <= layout.MaxLength && uint64(align-1) < MaxAlign && align&(align-1) == 0 && !h.Closed() {
		return nil
	}
	return h.reject(size, align)
}

func (h *Heap) reject(size, align layout.Size) error {
	if h.Closed() {
		return ErrClosed
	}
	return checkRequest(size, align, layout.MaxLength)
}

func checkRequest(size, align, maxSize layout.Size) error {
	switch {
	case size < 0 || size > maxSize:
		return fmt.Errorf("%w: a block holds 0 to %d bytes, not %d", ErrBadSize, maxSize, size)
	case align <= 0 || align > MaxAlign || align&(align-1) != 0:
		return fmt.Errorf("%w: an alignment is a power of two up to %d, not %d", ErrBadSize, MaxAlign, align)
	}
	return nil
}
