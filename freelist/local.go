package freelist

import (
	"runtime"

	"github.com/heapkit/heapkit/alloc"
	"github.com/heapkit/heapkit/internal/gate"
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
	c := l.cache
	if c == nil {
		return l.AllocAligned(size, layout.Alignment)
	}
	if c.gate.Enter() == gate.Open && uint64(size) <= maxExact {
		if k := exactClass(uint64(size)); c.lists[k] != layout.Nil {
			b := c.reissue(k, size)
			c.gate.Leave()
			runtime.KeepAlive(l)
			return b, nil
		}
	}
	return l.allocEntered(size)
}

// allocEntered is the rest of Alloc, for a caller that has called Enter. A request
// that fails here is made again by the path that can stop the world.
func (l *Local) allocEntered(size layout.Size) ([]byte, error) {
	c := l.cache
	if c.gate.Enter() == gate.Open {
		if b, err := c.alloc(size, layout.Alignment); err == nil {
			c.gate.Leave()
			runtime.KeepAlive(l)
			return b, nil
		}
	}
	c.gate.Leave()
	return l.AllocAligned(size, layout.Alignment)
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
	if g := c.origin.Granule(b); c.gate.Enter() == gate.Open && c.starts.Holds(g) {
		if h := headerOf(b); h.klass == live && h.length <= maxExact {
			if h.owner == c.id && c.room > 0 {
				c.recycle(h, layout.Ref(g), h.length)
				c.gate.Leave()
				runtime.KeepAlive(l)
				return nil
			}
			if out := c.outboxFor(h.owner); out.accepts(h.owner) {
				c.retire(h.length)
				h.klass = claimed
				out.add(layout.Ref(g), exactClass(uint64(h.length)), h.length)
				c.gate.Leave()
				runtime.KeepAlive(l)
				return nil
			}
		}
	}
	return l.freeEntered(b)
}

// freeEntered is the rest of Free, for a caller that has called Enter.
func (l *Local) freeEntered(b []byte) error {
	c := l.cache
	if b == nil || c.gate.Enter() == gate.Shut {
		c.gate.Leave()
		return l.free(b)
	}
	err := c.free(b, exclusive)
	c.gate.Leave()
	runtime.KeepAlive(l)
	return err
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
