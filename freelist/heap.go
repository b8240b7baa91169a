// Package freelist is a malloc for Go: memory outside Go's heap that is
// allocated and freed by hand, with a choice of placement [Policy].
//
// A [Heap] serves one goroutine at a time, and a [Shared] any number, each of
// which is served faster by a [Local] of its own. All three implement
// [alloc.Allocator]; package alloc describes blocks, errors and debug mode, and has
// the helpers for typed values, slices and strings.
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
	plain bool            // the heap is open, and every call goes straight to the pool
	cache cache
}

var _ alloc.Allocator = (*Heap)(nil)

// New returns an empty heap.
func New(opts Options) (*Heap, error) { return newHeap(vm.Host{}, opts) }

func newHeap(host vm.Host, opts Options) (*Heap, error) {
	h := new(Heap)
	opts.Debug = manual.Debugging(opts.Debug)
	if err := h.pool.open(host, opts); err != nil {
		return nil, err
	}
	h.cache.open(&h.pool, nobody+1)
	h.plain = !h.pool.caching && !opts.Debug
	if opts.Debug {
		h.debug = manual.NewChecker(&h.pool.Heap, manual.Unchecked{
			Alloc:      h.cache.alloc,
			Free:       func(b []byte) error { return h.cache.free(b, exclusive) },
			MarkIntact: h.pool.markIntact,
		})
	}
	return h, nil
}

// Alloc implements [alloc.Allocator].
//
//go:nosplit
func (h *Heap) Alloc(size layout.Size) ([]byte, error) {
	if c := &h.cache; uint64(size) <= maxExact {
		if k := exactClass(uint64(size)); c.lists[k] != layout.Nil {
			return c.reissue(k, size), nil
		}
	}
	return h.allocUnlisted(size)
}

// allocUnlisted is the rest of Alloc.
func (h *Heap) allocUnlisted(size layout.Size) ([]byte, error) {
	c, p := &h.cache, &h.pool
	if h.plain && uint64(size) <= layout.MaxLength {
		extent := manual.ObjectSize(size)
		s, ok := p.reuse(extent, extent)
		if !ok {
			var err error
			s, err = p.grow(extent, extent)
			if err != nil {
				return nil, err
			}
		}
		return c.issue(p.create(s), size), nil
	}
	if b := c.takeListed(size); b != nil {
		return b, nil
	}
	return h.AllocAligned(size, layout.Alignment)
}

// AllocAligned implements [alloc.Allocator]. The policy chooses a hole that
// would fit at any address, which is one with align-8 bytes to spare.
func (h *Heap) AllocAligned(size, align layout.Size) ([]byte, error) {
	if h.debug != nil {
		return h.debug.Alloc(size, align)
	}
	b, err := h.cache.alloc(size, align)
	if err != nil && errors.Is(err, alloc.ErrOutOfMemory) {
		h.settle()
		return h.cache.alloc(size, align)
	}
	return b, err
}

// Free implements [alloc.Allocator].
//
//go:nosplit
func (h *Heap) Free(b []byte) error {
	c := &h.cache
	if g := c.origin.Granule(b); c.starts.Holds(g) {
		if o := headerOf(b); o.klass == live {
			switch {
			case o.owner == c.id && o.length <= maxExact:
				c.recycle(o, layout.Ref(g), o.length)
				c.reviewIfDue()
				return nil
			case o.owner == c.id:
				c.recycleRounded(o, layout.Ref(g))
				return nil
			case h.plain:
				c.retire(o.length)
				h.pool.remove(layout.SpanOf(layout.Ref(g).Addr(), manual.ObjectSize(layout.Size(o.length))), nobody)
				return nil
			}
		}
	}
	switch {
	case b == nil:
		return nil
	case h.debug != nil:
		return h.debug.Free(b)
	}
	return c.free(b, exclusive)
}

// Realloc implements [alloc.Allocator]. A block shrinks in place, and grows in
// place into a hole behind it or at the end of the heap. Segregated moves
// it instead if a block of the new size is cached.
func (h *Heap) Realloc(b []byte, size layout.Size) ([]byte, error) {
	switch {
	case b == nil:
		return h.Alloc(size)
	case h.debug != nil:
		return h.debug.Realloc(b, size)
	}
	resized, err := h.cache.realloc(b, size, exclusive)
	if err != nil && errors.Is(err, alloc.ErrOutOfMemory) {
		h.settle()
		return h.cache.realloc(b, size, exclusive)
	}
	return resized, err
}

// settle puts every free byte in a hole.
func (h *Heap) settle() {
	h.cache.flush()
	h.pool.tighten()
}

// settled calls f once every free byte is in a hole.
func (h *Heap) settled(f func() error) error {
	if h.pool.Closed() {
		return alloc.ErrClosed
	}
	h.settle()
	return f()
}

// Trim coalesces all free memory and gives its whole pages back to the system.
// Nothing else does that, short of Close.
func (h *Heap) Trim() error {
	h.cache.thriftSpent = 0
	return h.debug.Drained(func() error { return h.settled(h.pool.trim) })
}

// Stats implements [alloc.Allocator].
func (h *Heap) Stats() alloc.Stats {
	return alloc.Stats(h.debug.Stats(func() manual.Stats { return h.pool.Stats(tally(&h.pool, &h.cache)) }))
}

// Inspect implements [alloc.Allocator]. It first coalesces all free memory.
func (h *Heap) Inspect(f func(*walker.Heap) error) error {
	return h.debug.Drained(func() error {
		return h.settled(func() error { return f(h.pool.View(h.pool.policy.String())) })
	})
}

// Verify implements [alloc.Allocator].
func (h *Heap) Verify() error {
	if err := h.debug.Verify(); err != nil {
		return err
	}
	return h.settled(func() error { return h.pool.verify(tally(&h.pool, &h.cache)) })
}

// Close implements [alloc.Allocator].
func (h *Heap) Close() error {
	h.plain = false
	h.cache.close()
	return errors.Join(h.debug.Close(), h.pool.close())
}
