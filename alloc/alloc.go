// Package alloc manages memory by hand, outside Go's heap. It defines the
// [Allocator] interface, which package freelist also implements, and provides
// the [Bump] allocator, typed helpers, and the raw [Region].
//
// Go's collector does not see this memory. It must never hold a Go pointer, and
// using a block after Free, or any block after Close, is as wrong as it is in C.
//
// # Debug mode
//
// An allocator's Debug option, or HEAPKIT_DEBUG=1 in the environment, turns on
// these checks:
//
//   - Each block has a canary on either side. Free, Realloc, Verify and Close
//     report a damaged one as [ErrOverrun], with the stack that allocated it.
//   - Close reports the blocks that were never freed as [ErrLeak], by stack.
//   - New blocks are filled with 0xCD and freed ones with 0xDD, up to 1 MiB.
//   - A freed block is not used again at once. A write to it meanwhile is
//     reported as [ErrUseAfterFree], with the stacks that allocated and freed it:
//     by Verify and Close, and by the Free or Realloc that ends its wait.
//   - Realloc always moves the block.
package alloc

import (
	"errors"

	"github.com/heapkit/heapkit/internal/manual"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Allocator hands out blocks of memory. A block is a slice whose length and
// capacity are the size that was asked for, from 0 to [layout.MaxLength]. It is
// named by its first byte, so b[:n] stands for the same block as b.
//
// Zero is a size like any other: the block is empty but not nil, differs from
// every other live block, and must be freed.
//
// A call that returns an error has changed no block.
type Allocator interface {
	// Alloc returns an 8-aligned block. Its contents are unspecified.
	Alloc(size layout.Size) ([]byte, error)
	// AllocAligned is Alloc for a block whose machine address is a multiple of
	// align, a power of two up to 1 GiB.
	AllocAligned(size, align layout.Size) ([]byte, error)
	// Realloc resizes b, in place if it can, and keeps the contents that fit.
	// The result replaces b, and if it has moved is only 8-aligned. A nil b
	// makes it Alloc.
	Realloc(b []byte, size layout.Size) ([]byte, error)
	// Free ends the life of b. Freeing nil does nothing.
	Free(b []byte) error
	// Stats describes the allocator. It is zero after Close.
	Stats() Stats
	// Inspect calls f with a view of the heap, in which each block is a byte
	// array. f must not call the allocator or keep the view.
	Inspect(f func(*walker.Heap) error) error
	// Verify checks the heap and the allocator's own records.
	Verify() error
	// Close unmaps the memory, live blocks included. A second Close does nothing.
	Close() error
}

// Stats describes an allocator at one moment.
type Stats struct {
	Blocks        int64       // live blocks
	Requested     layout.Size // the sum of their sizes
	Used          layout.Size // the same with headers, padding and any canaries
	Footprint     layout.Size // the extent of the heap, gaps included
	PeakFootprint layout.Size // the greatest Footprint so far
	MaxSize       layout.Size // the limit on Footprint
}

// The errors of this package and of package freelist wrap these.
var (
	// ErrOutOfMemory says that MaxSize is reached or the system refused memory.
	ErrOutOfMemory = manual.ErrOutOfMemory
	// ErrClosed says that the allocator or region has been closed.
	ErrClosed = manual.ErrClosed
	// ErrBadSize refuses a size, alignment or span that is out of range.
	ErrBadSize = manual.ErrBadSize
	// ErrDoubleFree refuses a pointer to memory that is free. Once a new block
	// starts at the same address, an old pointer names that block instead.
	ErrDoubleFree = manual.ErrDoubleFree
	// ErrInteriorFree refuses a pointer into the middle of a block.
	ErrInteriorFree = manual.ErrInteriorFree
	// ErrForeignFree refuses a pointer to memory that the allocator never used.
	ErrForeignFree = manual.ErrForeignFree
	// ErrOverrun reports a damaged canary, in debug mode.
	ErrOverrun = manual.ErrOverrun
	// ErrUseAfterFree reports a write to a block that had been freed, in debug mode.
	ErrUseAfterFree = manual.ErrUseAfterFree
	// ErrLeak reports blocks that are live at Close, in debug mode.
	ErrLeak = manual.ErrLeak
	// ErrBadType refuses a type that holds Go pointers.
	ErrBadType = errors.New("unsuitable type")
	// ErrBadCheckpoint refuses a checkpoint that is stale or another allocator's.
	ErrBadCheckpoint = errors.New("invalid checkpoint")
)
