// Package fit indexes holes, which are runs of free memory, so that each
// placement policy finds its hole without scanning a list. The free-list
// allocators and the sweeping collectors share it.
//
// An index writes only the first 16 bytes of a hole: the filler's mark word
// and two links.
package fit

import (
	"fmt"
	"iter"

	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
)

// Policy is a placement rule. Its values are those of freelist.Policy.
type Policy uint8

// The policies.
const (
	Segregated Policy = iota // a hole from the smallest size class that has one
	FirstFit                 // the lowest hole that fits
	NextFit                  // the lowest that starts at or after the last one taken, wrapping round
	BestFit                  // a smallest hole that fits
)

// MinHole is the size of the smallest hole that is indexed. A smaller one
// has no room for links, and no object fits in it.
const MinHole = layout.ArrayHeader

// Index is a set of holes. It is not safe for concurrent use.
type Index interface {
	// Add covers an aligned span with a filler and indexes it. It does not
	// coalesce. A hole below MinHole is only filled; an empty one is ignored.
	Add(hole layout.Span)
	// Take removes and returns the whole hole that the policy chooses for an
	// aligned size of at least MinHole. It fails only if no hole fits.
	Take(size layout.Size) (layout.Span, bool)
	// Cut is Take, and then Add of all but the first most bytes of the hole. It
	// returns the whole hole, or an empty span if none fits.
	Cut(least, most layout.Size) layout.Span
	// Merge is Add for a hole whose first head bytes and last tail bytes were holes of
	// their own, which it removes. Either size may be zero.
	Merge(hole layout.Span, head, tail layout.Size)
	// Remove forgets a hole that was added, and leaves its filler in place.
	Remove(hole layout.Span)
	// Holes yields the start of every indexed hole, in no given order. It
	// reads a hole only after yielding it, so a verifier can stop at a bad link.
	Holes() iter.Seq[layout.Ref]
	// Reset forgets every hole, without touching the heap.
	Reset()
	// Close frees the index's own memory.
	Close() error
}

// New returns an empty index for holes that lie in span, which must not
// contain address zero.
func New(p Policy, mem layout.Memory, span layout.Span) (Index, error) {
	return NewOn(vm.Host{}, p, mem, span)
}

// NewOn is New with the host that side tables are mapped from.
func NewOn(host vm.Host, p Policy, mem layout.Memory, span layout.Span) (Index, error) {
	switch p {
	case Segregated:
		return &segregated{bins: bins{mem: mem}}, nil
	case BestFit:
		return &best{bins: bins{mem: mem}}, nil
	case FirstFit, NextFit:
		return newOrdered(host, mem, span, p == NextFit)
	}
	return nil, fmt.Errorf("unknown placement policy %d", p)
}

// holeAt returns the extent of the filler at r.
func holeAt(mem layout.Memory, r layout.Ref) layout.Span {
	return layout.SpanOf(r.Addr(), mem.Mark(r.Addr()).FillerSize())
}

// after returns what is left of a hole after its first n bytes, which may be nothing.
func after(hole layout.Span, n layout.Size) layout.Span {
	return layout.Span{Start: min(hole.Start.Add(n), hole.End), End: hole.End}
}

// granules is a size below MaxHeap, divided by the alignment.
type granules uint32

func granulesIn(size layout.Size) granules { return granules(uint64(size) / layout.Alignment) }
