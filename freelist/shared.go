package freelist

import (
	"errors"
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/heapkit/heapkit/alloc"
	"github.com/heapkit/heapkit/internal/gate"
	"github.com/heapkit/heapkit/internal/manual"
	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Shared is a free-list allocator that is safe for concurrent use. Any
// goroutine may free any block. One that allocates much does so faster through
// a [Local].
//
// With Segregated, each processor has a cache of blocks of up to 64 KiB, so that
// goroutines seldom wait for each other. The other policies keep their exact
// placement, and take one lock for every call.
type Shared struct {
	// world.go has the rules for all of these.
	nearby    []atomic.Pointer[cache] // by processor, made on first use; empty if nothing is cached
	directory directory
	debug     *manual.Checker // nil outside debug mode
	pool      pool

	world  sync.Mutex
	caches []*cache
	unused []owner      // the numbers of disbanded caches
	common *cache       // for a caller that can enter no other
	gates  []*gate.Gate // of all the other caches
	parked []parked
	locals int // how many caches belong to Locals or are parked
}

var _ alloc.Allocator = (*Shared)(nil)

// NewShared returns an empty heap that goroutines can share.
func NewShared(opts Options) (*Shared, error) { return newShared(vm.Host{}, opts) }

func newShared(host vm.Host, opts Options) (*Shared, error) {
	h := new(Shared)
	opts.Debug = manual.Debugging(opts.Debug)
	if err := h.pool.open(host, opts); err != nil {
		return nil, err
	}
	h.common = h.newCache()
	if h.pool.caching {
		h.pool.shared, h.pool.auditAt = true, manual.Start.Add(minAudit)
		processors := max(runtime.GOMAXPROCS(0), runtime.NumCPU(), 64) // GOMAXPROCS may rise
		h.nearby = make([]atomic.Pointer[cache], min(processors, maxOwners-maxLocals-1))
	}
	if opts.Debug {
		h.debug = manual.NewChecker(&h.pool.Heap, manual.Unchecked{
			Alloc:      func(size, align layout.Size) ([]byte, error) { return h.alloc(nil, size, align) },
			Free:       func(b []byte) error { return h.free(nil, b) },
			MarkIntact: h.pool.markIntact,
		})
	}
	return h, nil
}

// Alloc implements [alloc.Allocator].
//
//go:nosplit
func (h *Shared) Alloc(size layout.Size) ([]byte, error) {
	if c := h.cacheOn(gate.Pin()); c != nil && !c.gate.Busy() {
		if c.gate.Enter() == gate.Open && uint64(size) <= maxExact {
			if k := exactClass(uint64(size)); c.lists[k] != layout.Nil {
				b := c.reissue(k, size)
				c.gate.Leave()
				gate.Unpin()
				return b, nil
			}
		}
		c.gate.Leave()
	}
	gate.Unpin()
	return h.AllocAligned(size, layout.Alignment)
}

// AllocAligned implements [alloc.Allocator].
func (h *Shared) AllocAligned(size, align layout.Size) ([]byte, error) {
	if h.debug != nil {
		return h.debug.Alloc(size, align)
	}
	return h.alloc(nil, size, align)
}

// Free implements [alloc.Allocator]. If goroutines race to free one block
// through Shared, exactly one of them succeeds.
//
//go:nosplit
func (h *Shared) Free(b []byte) error {
	b = b[:0:0] // only the address need outlive the calls
	if c := h.cacheOn(gate.Pin()); c != nil && !c.gate.Busy() {
		if g := c.origin.Granule(b); c.gate.Enter() == gate.Open && c.starts.Holds(g) {
			o := headerOf(b)
			// A second look at the bitmap vouches for the state, as in claim.
			if state := o.load(); c.starts.Holds(g) && o.seize(state) {
				if size := uint32(state >> 32); size <= maxExact && o.owner == c.id && c.room > 0 {
					c.recycle(o, layout.Ref(g), size)
					c.gate.Leave()
					gate.Unpin()
					return nil
				}
				gate.Unpin()
				c.discard(o, layout.Ref(g).Addr())
				c.gate.Leave()
				return nil
			}
		}
		c.gate.Leave()
	}
	gate.Unpin()
	switch {
	case b == nil:
		return nil
	case h.debug != nil:
		return h.debug.Free(b)
	}
	return h.free(nil, b)
}

// Realloc implements [alloc.Allocator], as [Heap.Realloc] does.
func (h *Shared) Realloc(b []byte, size layout.Size) ([]byte, error) {
	switch {
	case b == nil:
		return h.Alloc(size)
	case h.debug != nil:
		return h.debug.Realloc(b, size)
	}
	return h.realloc(nil, b, size)
}

// Trim coalesces all free memory, that in any Local included, and gives its whole
// pages back to the system. Other calls wait meanwhile.
func (h *Shared) Trim() error {
	return h.debug.Drained(func() error {
		return h.settled(func() error {
			for _, c := range h.caches {
				c.dropArrays()
				c.thriftSpent = 0
			}
			h.planAudit()
			return h.pool.trim()
		})
	})
}

// Stats implements [alloc.Allocator]. Other calls wait meanwhile.
func (h *Shared) Stats() alloc.Stats {
	return alloc.Stats(h.debug.Stats(func() (s manual.Stats) {
		_ = h.stopped(func() error {
			s = h.pool.Stats(tally(&h.pool, h.caches...))
			return nil
		})
		return s
	}))
}

// Inspect implements [alloc.Allocator]. Other calls, those on a Local included,
// wait until f returns, so f must not make, use or close a Local. Goroutines may
// go on writing to their blocks.
func (h *Shared) Inspect(f func(*walker.Heap) error) error {
	return h.debug.Drained(func() error {
		return h.settled(func() error { return f(h.pool.View(h.pool.policy.String())) })
	})
}

// Verify implements [alloc.Allocator].
func (h *Shared) Verify() error {
	if err := h.debug.Verify(); err != nil {
		return err
	}
	return h.settled(func() error { return h.pool.verify(tally(&h.pool, h.caches...)) })
}

// Close implements [alloc.Allocator]. It waits for the calls in progress, and
// later ones, on any Local too, return [alloc.ErrClosed].
func (h *Shared) Close() error {
	leaks := h.debug.Close()
	err := h.stopped(func() error {
		for _, c := range h.caches {
			c.close()
		}
		h.caches, h.gates, h.parked = nil, nil, nil
		h.directory.table.Store(nil)
		return h.pool.close()
	})
	gate.AwaitPrepared()
	if errors.Is(err, alloc.ErrClosed) {
		err = nil
	}
	return errors.Join(leaks, err)
}
