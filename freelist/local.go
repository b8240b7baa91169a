package freelist

import (
	"runtime"

	"github.com/heapkit/heapkit/alloc"
	"github.com/heapkit/heapkit/internal/manual"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Local allocates from a [Shared] heap for one goroutine at a time. Most of its
// calls take no lock and use no atomic read-modify-write.
//
// Blocks belong to the heap. Any of them may be freed or resized through any
// Local or through the Shared, and they outlive the Local that made them. What a
// Local has cached is taken back when the heap needs it, whether the Local is in
// use, idle, closed or lost.
//
// A second free of a block is refused, as everywhere. But two frees of one block
// at the same moment, of which one is through a Local, are a data race: both may
// succeed and corrupt the heap. Debug mode refuses one of them.
//
// In debug mode, with a policy other than Segregated, and if it was made while
// 4,096 others were open, a Local passes each call to the Shared.
type Local struct {
	// cache is nil if calls go to the Shared, and after Close. Each method keeps the
	// Local alive until it has left the gate. Otherwise the cleanup could give the
	// cache to a new Local in the middle of the call.
	cache   *cache
	heap    *Shared // nil after Close
	cleanup runtime.Cleanup
}

var _ alloc.Allocator = (*Local)(nil)

// Local returns an allocator for one goroutine. Close it when the goroutine is
// done, so that the next Local can start with its cache.
func (h *Shared) Local() *Local {
	l := &Local{heap: h}
	if h.pool.caching {
		l.cache = h.unpark()
	}
	if l.cache != nil {
		l.cleanup = runtime.AddCleanup(l, h.park, l.cache)
	}
	return l
}

// Alloc implements [alloc.Allocator].
//
//go:nosplit
func (l *Local) Alloc(size layout.Size) ([]byte, error) {
	if c := l.cache; c != nil {
		if c.gate.Enter(); c.gate.IsOpen() {
			if k := exactClass(uint64(size)); uint64(size) <= maxExact && c.lists[k] != layout.Nil {
				b := c.issue(c.pop(k, k.exactSize()), size)
				c.gate.Leave()
				runtime.KeepAlive(l)
				return b, nil
			}
			return l.allocInside(size)
		}
		c.gate.Leave()
	}
	return l.AllocAligned(size, layout.Alignment)
}

// allocInside is the rest of Alloc, for a caller that is inside the gate. A request
// that fails here is made again by the path that can stop the world.
func (l *Local) allocInside(size layout.Size) ([]byte, error) {
	b, err := l.cache.alloc(size, layout.Alignment)
	if l.cache.gate.Leave(); err != nil {
		return l.AllocAligned(size, layout.Alignment)
	}
	runtime.KeepAlive(l)
	return b, nil
}

// AllocAligned implements [alloc.Allocator].
func (l *Local) AllocAligned(size, align layout.Size) ([]byte, error) {
	switch {
	case l.heap == nil:
		return nil, alloc.ErrClosed
	case l.cache == nil:
		return l.heap.AllocAligned(size, align)
	}
	b, err := l.heap.alloc(l.cache, size, align)
	runtime.KeepAlive(l)
	return b, err
}

// Free implements [alloc.Allocator].
//
//go:nosplit
func (l *Local) Free(b []byte) error {
	c := l.cache
	if c == nil {
		return l.free(b)
	}
	g := manual.GranuleOf(c.mem, b)
	if c.gate.Enter(); !c.gate.IsOpen() || !c.starts.Holds(g) || headerOf(b).klass != live {
		c.gate.Leave()
		return l.free(b)
	}
	switch h := headerOf(b); {
	case h.length <= maxExact && h.owner == c.id && c.idle < c.reviewAt:
		c.recycle(h, layout.Ref(g), h.length)
	case h.length <= maxExact && c.outboxFor(h.owner).accepts(h.owner):
		c.retire(h.length)
		h.klass = claimed
		c.outboxFor(h.owner).add(layout.Ref(g), exactClass(uint64(h.length)), h.length)
	default:
		return l.freeInside(h, layout.Ref(g))
	}
	c.gate.Leave()
	runtime.KeepAlive(l)
	return nil
}

// freeInside is the rest of Free, for a live block and a caller that is inside the gate.
func (l *Local) freeInside(h *header, r layout.Ref) error {
	h.klass = claimed
	l.cache.discard(h, r.Addr())
	l.cache.gate.Leave()
	runtime.KeepAlive(l)
	return nil
}

// free is Free for a caller that is outside the gate.
func (l *Local) free(b []byte) error {
	switch {
	case b == nil:
		return nil
	case l.heap == nil:
		return alloc.ErrClosed
	case l.cache == nil:
		return l.heap.Free(b)
	}
	err := l.heap.free(l.cache, b)
	runtime.KeepAlive(l)
	return err
}

// Realloc implements [alloc.Allocator], as [Heap.Realloc] does.
func (l *Local) Realloc(b []byte, size layout.Size) ([]byte, error) {
	switch {
	case b == nil:
		return l.Alloc(size)
	case l.heap == nil:
		return nil, alloc.ErrClosed
	case l.cache == nil:
		return l.heap.Realloc(b, size)
	}
	b, err := l.heap.realloc(l.cache, b, size)
	runtime.KeepAlive(l)
	return b, err
}

// Stats is [Shared.Stats]: it describes the whole heap.
func (l *Local) Stats() alloc.Stats {
	if l.heap == nil {
		return alloc.Stats{}
	}
	return l.heap.Stats()
}

// Inspect is [Shared.Inspect]: it shows the whole heap.
func (l *Local) Inspect(f func(*walker.Heap) error) error {
	if l.heap == nil {
		return alloc.ErrClosed
	}
	return l.heap.Inspect(f)
}

// Verify is [Shared.Verify]: it checks the whole heap.
func (l *Local) Verify() error {
	if l.heap == nil {
		return alloc.ErrClosed
	}
	return l.heap.Verify()
}

// Close ends the use of l, whose calls then return [alloc.ErrClosed]. The heap
// stays open and every block stays live. A second Close does nothing.
func (l *Local) Close() error {
	if l.cache != nil {
		l.cleanup.Stop()
		l.heap.park(l.cache)
	}
	*l = Local{}
	return nil
}
