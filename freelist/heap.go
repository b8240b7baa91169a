// Package freelist is a malloc for Go: memory outside Go's heap that is
// allocated and freed by hand, with a choice of placement [Policy].
//
// A [Heap] serves one goroutine at a time, and a [Shared] any number. Both
// implement [alloc.Allocator]; package alloc describes blocks, errors and debug
// mode, and has the helpers for typed values, slices and strings.
package freelist

import (
	"errors"

	"github.com/heapkit/heapkit/alloc"
	"github.com/heapkit/heapkit/internal/manual"
	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Options configures a [Heap] or a [Shared]. The zero value is the default.
type Options struct {
	// Policy chooses among the holes. The default is Segregated.
	Policy Policy
	// MaxSize limits the footprint, and is at most 32 GiB. It is reserved as
	// address space and backed as it is used. The default is 4 GiB.
	MaxSize layout.Size
	// Debug turns on debug mode, as HEAPKIT_DEBUG=1 does.
	Debug bool
}

// Heap is a free-list allocator. It is not safe for concurrent use.
type Heap struct {
	pool  pool
	debug *manual.Checker // nil outside debug mode
	// fast is the least block size that leaves the fast paths. It is zero
	// if nothing is cached, in debug mode and after Close.
	fast uint64
	// crest is the most blocks that were live since the last sweep, and sweepAt
	// its sweepLevel. Both are as of the last call that left the fast paths.
	crest, sweepAt int64
	cache          cache
}

var _ alloc.Allocator = (*Heap)(nil)

// New returns an empty heap.
func New(opts Options) (*Heap, error) { return newHeap(vm.Host{}, opts) }

func newHeap(host vm.Host, opts Options) (*Heap, error) {
	h := &Heap{sweepAt: -1}
	if err := h.pool.open(host, opts); err != nil {
		return nil, err
	}
	h.cache.limit = limitFor(opts.Policy)
	if manual.Debugging(opts.Debug) {
		h.debug = manual.NewChecker(&h.pool.Heap, h.alloc, h.free)
	} else if h.cache.limit > 0 {
		h.fast = maxCached + 1
	}
	return h, nil
}

// Alloc implements [alloc.Allocator].
func (h *Heap) Alloc(size layout.Size) ([]byte, error) {
	if uint64(size) < h.fast {
		object := manual.ObjectSize(size)
		at := h.cache.pop(h.pool.Memory, object)
		if at == 0 {
			at = h.cache.cut(h.pool.Memory, object)
		}
		if at != 0 {
			h.pool.SetLive(at)
			h.cache.Add(size)
			return h.pool.Format(at, size), nil
		}
	}
	if h.debug != nil {
		return h.debug.Alloc(size, layout.Alignment)
	}
	return h.alloc(size, layout.Alignment)
}

// AllocAligned implements [alloc.Allocator]. The policy chooses a hole that
// would fit at any address, which is one with align-8 bytes to spare.
func (h *Heap) AllocAligned(size, align layout.Size) ([]byte, error) {
	if h.debug != nil {
		return h.debug.Alloc(size, align)
	}
	return h.alloc(size, align)
}

func (h *Heap) alloc(size, align layout.Size) ([]byte, error) {
	if err := h.pool.Admit(size, align); err != nil {
		return nil, err
	}
	at := h.cache.ready(h.pool.Memory, manual.ObjectSize(size), align)
	if at == 0 {
		var err error
		if at, err = h.cache.take(&h.pool, manual.ObjectSize(size), align); err != nil {
			return nil, err
		}
	}
	h.pool.SetLive(at)
	h.cache.Add(size)
	if h.fast > 0 {
		h.crest = max(h.crest, h.cache.Blocks)
		h.sweepAt = sweepLevel(h.crest, h.pool.Used().Size())
	}
	return h.pool.Format(at, size), nil
}

// Free implements [alloc.Allocator].
func (h *Heap) Free(b []byte) error {
	if at := h.pool.Header(b); h.pool.IsLive(at) {
		if size := h.pool.BlockSize(at); uint64(size) < h.fast {
			h.pool.ClearLive(at)
			h.cache.Remove(size)
			h.cache.push(h.pool.Memory, at, manual.ObjectSize(size))
			if h.cache.Blocks <= h.sweepAt {
				h.review()
			}
			return nil
		}
	}
	switch {
	case b == nil:
		return nil
	case h.debug != nil:
		return h.debug.Free(b)
	}
	return h.free(b)
}

func (h *Heap) free(b []byte) error {
	at := h.pool.Header(b)
	if !h.pool.IsLive(at) {
		return h.pool.Refuse(b)
	}
	h.pool.ClearLive(at)
	h.cache.Remove(h.pool.BlockSize(at))
	h.cache.give(&h.pool, h.pool.Object(at))
	if h.cache.Blocks <= h.sweepAt {
		h.review()
	}
	return nil
}

// review sweeps the heap if enough of it has been freed.
func (h *Heap) review() {
	if h.cache.Blocks <= sweepLevel(h.crest, h.pool.Used().Size()) {
		h.cache.sweep(&h.pool)
		h.crest = h.cache.Blocks
	}
	h.sweepAt = sweepLevel(h.crest, h.pool.Used().Size())
}

// Realloc implements [alloc.Allocator]. A block shrinks in place, and grows in
// place into a hole behind it or at the end of the heap. Segregated moves
// it instead if a block of the new size is cached.
func (h *Heap) Realloc(b []byte, size layout.Size) ([]byte, error) {
	at := h.pool.Header(b)
	switch {
	case b == nil:
		return h.Alloc(size)
	case h.debug != nil:
		return h.debug.Realloc(b, size)
	case !h.pool.IsLive(at):
		return nil, h.pool.Refuse(b)
	}
	if err := h.pool.Admit(size, layout.Alignment); err != nil {
		return nil, err
	}
	if h.cache.resize(&h.pool, at, size) {
		return h.pool.Format(at, size), nil
	}
	moved, err := h.Alloc(size)
	if err == nil {
		copy(moved, h.pool.Block(at))
		return moved, h.Free(b)
	}
	// Failing has flushed the cache, which may have freed the room behind b.
	if h.cache.resize(&h.pool, at, size) {
		return h.pool.Format(at, size), nil
	}
	return nil, err
}

// settled calls f once every free byte is in a hole.
func (h *Heap) settled(f func() error) error {
	if h.pool.Closed() {
		return alloc.ErrClosed
	}
	h.cache.flush(&h.pool)
	return f()
}

// Trim coalesces all free memory and gives its whole pages back to the system.
// Nothing else does that, short of Close.
func (h *Heap) Trim() error { return h.settled(h.pool.trim) }

// Stats implements [alloc.Allocator].
func (h *Heap) Stats() alloc.Stats { return alloc.Stats(h.pool.Stats(h.cache.Tally, h.debug)) }

// Inspect implements [alloc.Allocator]. It first coalesces all free memory.
func (h *Heap) Inspect(f func(*walker.Heap) error) error {
	return h.settled(func() error { return f(h.pool.View(h.pool.policy.String())) })
}

// Verify implements [alloc.Allocator].
func (h *Heap) Verify() error {
	if err := h.debug.Verify(); err != nil {
		return err
	}
	return h.settled(func() error { return h.pool.verify(h.cache.Tally) })
}

// Close implements [alloc.Allocator].
func (h *Heap) Close() error {
	h.fast = 0
	return errors.Join(h.debug.Close(), h.pool.close())
}
