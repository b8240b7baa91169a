// Package arena holds what the hand-managed allocators have in common: a
// reservation that is used from the bottom up, and a record of the live blocks.
//
// A block is the elements of a byte array, and its user may write anything
// there, a convincing header included. So a bitmap outside the heap marks the
// live blocks, and no header is believed until the bitmap vouches for it.
//
//	| guard | objects and fillers ... Top | unused ... limit | guard | bitmap |
package arena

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
)

// Arena is a heap that grows and shrinks at its top.
type Arena struct {
	layout.Memory
	live []uint64 // a bit for each aligned address; nil once closed
	// Top is the end of the objects and fillers. Read it freely; Extend and
	// Retract change it.
	Top       layout.Addr
	committed layout.Addr
	limit     layout.Addr
	peak      layout.Addr // the highest Top before the last Retract
	mapping   *vm.Mapping
	bitmap    layout.Addr // where live lies in the mapping
}

// Open reserves room for maxSize bytes of objects.
func Open(host vm.Host, maxSize layout.Size) (Arena, error) {
	maxSize = cmp.Or(maxSize, DefaultMaxSize)
	if maxSize < layout.ArrayHeader || maxSize > layout.MaxHeap {
		return Arena{}, fmt.Errorf("%w: MaxSize is %d, and must lie between %d bytes and 32 GiB",
			ErrBadSize, maxSize, layout.ArrayHeader)
	}
	limit := min(Start.Add(maxSize&^(layout.Alignment-1)), layout.MaxHeap)
	bitmap := layout.SpanOf((limit+2*layout.Guard-1)&^(layout.Guard-1), layout.Size(limit/wordSpan+1)*8)
	m, err := host.Reserve(layout.Size(bitmap.End))
	if err != nil {
		return Arena{}, fmt.Errorf("%w: %w", ErrOutOfMemory, err)
	}
	if err := m.Commit(bitmap); err != nil {
		m.Close()
		return Arena{}, fmt.Errorf("%w: %w", ErrOutOfMemory, err)
	}
	return Arena{
		Memory: m.Memory, mapping: m, bitmap: bitmap.Start,
		live: unsafe.Slice((*uint64)(m.Pointer(bitmap.Start)), bitmap.Size()/8), // exactly the span just committed
		Top:  Start, committed: Start, limit: limit,
	}, nil
}

// Closed reports whether the arena has been closed.
func (a *Arena) Closed() bool { return a.live == nil }

// Close unmaps the arena, after which no block is live and none fits.
func (a *Arena) Close() error {
	if a.Closed() {
		return nil
	}
	a.live, a.Top, a.committed, a.peak = nil, Start, Start, Start
	return a.mapping.Close()
}

// Ready returns how far the top can rise without a system call.
func (a *Arena) Ready() layout.Size { return layout.Size(a.committed - a.Top) }

// Extend raises the top by n bytes, and returns where it was.
func (a *Arena) Extend(n layout.Size) (layout.Addr, error) {
	if n > a.Ready() {
		if err := a.commit(n); err != nil {
			return 0, err
		}
	}
	return a.ExtendReady(n), nil
}

// ExtendReady is Extend for no more than Ready bytes.
func (a *Arena) ExtendReady(n layout.Size) layout.Addr {
	at := a.Top
	a.Top = at.Add(n)
	return at
}

// commit makes at least n bytes ready. It asks for more than that, to save
// calls, and for just enough if the system refuses.
func (a *Arena) commit(n layout.Size) (err error) {
	if n > layout.Size(a.limit-a.Top) {
		return fmt.Errorf("%w: no room for %d bytes within the MaxSize of %d", ErrOutOfMemory, n, a.limit-Start)
	}
	need := a.Top.Add(n)
	for _, end := range [...]layout.Addr{min((need+need/4+minCommit)&^(layout.Guard-1), a.limit), need} {
		if err = a.mapping.Commit(layout.Span{Start: a.committed, End: end}); err == nil {
			a.committed = end
			return nil
		}
	}
	return fmt.Errorf("%w: %w", ErrOutOfMemory, err)
}

// Retract lowers the top.
func (a *Arena) Retract(top layout.Addr) { a.peak, a.Top = max(a.peak, a.Top), top }

// Used returns the span that objects and fillers cover.
func (a *Arena) Used() layout.Span { return layout.Span{Start: Start, End: a.Top} }

// Extent returns the span that objects and fillers can ever cover.
func (a *Arena) Extent() layout.Span { return layout.Span{Start: Start, End: a.limit} }

// Release gives back the pages inside s, which holds no live block, and those
// of the bitmap that cover only s.
func (a *Arena) Release(s layout.Span) {
	if s.Size() >= a.mapping.PageSize() {
		a.mapping.Release(s)
		a.mapping.Release(a.wordsInside(s))
	}
}

// ReleaseAboveTop gives back the pages that lie wholly above the top.
func (a *Arena) ReleaseAboveTop() {
	page := layout.Addr(a.mapping.PageSize())
	a.Release(layout.Span{Start: a.Top, End: (a.committed + page - 1) &^ (page - 1)})
}

// Padding returns how far after at an object must start for its block to have
// a machine address that is a multiple of align.
func (a *Arena) Padding(at layout.Addr, align layout.Size) layout.Size {
	return layout.Size(-(uintptr(a.Pointer(0)) + uintptr(at+layout.ArrayHeader))) & (align - 1)
}

// ObjectSize returns the room that a block takes, with its header and padding.
func ObjectSize(size layout.Size) layout.Size { return (layout.ArrayHeader + size).Aligned() }

// Admit returns an error unless the arena is open and the request is well formed.
func (a *Arena) Admit(size, align layout.Size) error {
	if uint64(size) <= layout.MaxLength && uint64(align-1) < MaxAlign && align&(align-1) == 0 && !a.Closed() {
		return nil
	}
	return a.reject(size, align)
}

func (a *Arena) reject(size, align layout.Size) error {
	if a.Closed() {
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
