// Package fit indexes free chunks, so that each placement policy finds its
// chunk without scanning a list. The free-list allocators and the sweeping
// collectors share it.
//
// An index writes only the first 16 bytes of a chunk: the filler's mark word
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
	Segregated Policy = iota // a chunk from the smallest size class that has one
	FirstFit                 // the lowest chunk that fits
	NextFit                  // the lowest that starts at or after the last one taken, wrapping round
	BestFit                  // a smallest chunk that fits
)

// MinChunk is the size of the smallest chunk that is indexed. A smaller one
// has no room for links, and no object fits in it.
const MinChunk = layout.ArrayHeader

// Index holds free chunks. It is not safe for concurrent use.
type Index interface {
	// Add covers an aligned span with a filler and indexes it. It does not
	// coalesce. A chunk below MinChunk is only filled; an empty one is ignored.
	Add(chunk layout.Span)
	// Take removes and returns the whole chunk that the policy chooses for an
	// aligned size of at least MinChunk. It fails only if no chunk fits.
	Take(size layout.Size) (layout.Span, bool)
	// Remove forgets a chunk that was added, and leaves its filler in place.
	Remove(chunk layout.Span)
	// Chunks yields the start of every indexed chunk, in no given order. It
	// reads a chunk only after yielding it, so a verifier can stop at a bad link.
	Chunks() iter.Seq[layout.Ref]
	// Reset forgets every chunk, without touching the heap.
	Reset()
	// Close frees the index's own memory.
	Close() error
}

// New returns an empty index for chunks that lie in span, which must not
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

// chunkAt returns the extent of the filler at r.
func chunkAt(mem layout.Memory, r layout.Ref) layout.Span {
	return layout.SpanOf(r.Addr(), mem.Mark(r.Addr()).FillerSize())
}

// granules is a size below MaxHeap, divided by the alignment.
type granules uint32

func granulesIn(size layout.Size) granules { return granules(uint64(size) / layout.Alignment) }
