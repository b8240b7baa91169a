package freelist

// A Shared has one cache for each processor, one for each Local, and a common
// one. These rules keep them apart:
//
//  1. A cache has one user at a time, who is either inside its gate or holds the
//     world lock. A Local enters its own gate. A goroutine enters a processor's
//     gate only while pinned to that processor, and only if it is not busy. With
//     the world lock, a Local may use its own cache, and anyone the common one.
//  2. Whoever holds the world lock and has shut every gate has stopped the world,
//     and may use every cache and the pool. No call is then half done.
//  3. Holes, the top, the bitmap and mark words change only under the pool's lock.
//     An object's bit and owner stay the same from before it is first live until
//     after it is last freed, so whoever holds its block reads them with no lock.
//  4. An object's state is written only by the one who has it: the holder of a live
//     block, the cache whose call, batch or inbox has a claimed one, the owner of a
//     listed one. Claims through Shared are atomic, in case two hold one block.
//  5. The order is the checker's lock, the world lock or a gate, and then the pool's
//     lock or one inbox's. Nobody waits for the world lock inside a gate, or for
//     anything while pinned.

import (
	"errors"
	"runtime"

	"github.com/heapkit/heapkit/alloc"
	"github.com/heapkit/heapkit/internal/gate"
	"github.com/heapkit/heapkit/layout"
)

const (
	// Between two audits the heap grows by one part in auditShare, and at least minAudit.
	auditShare = 8
	minAudit   = 1 << 20
	// An audit allows ampleIdle to at most this many caches for each processor, and
	// divides the sum among all. Otherwise idle memory would grow with the number of Locals.
	busyPerProcessor = 4
)

// newCache adds a cache, or returns nil if the heap is closed. The caller holds
// the world lock.
func (h *Shared) newCache() *cache {
	if h.pool.Closed() {
		return nil
	}
	id := owner(len(h.caches) + 1)
	if n := len(h.unused); n > 0 {
		id, h.unused = h.unused[n-1], h.unused[:n-1]
	}
	c := new(cache)
	c.open(&h.pool, id)
	c.directory, c.inbox.limit = &h.directory, maxInbox
	h.directory.set(id, &c.inbox)
	h.caches = append(h.caches, c)
	if h.common != nil {
		h.gates = append(h.gates, &c.gate)
	}
	h.pool.lock()
	h.pool.crowded = len(h.gates) > 1
	h.pool.unlock()
	return c
}

// cacheOn returns the cache of a processor, or nil if it has none.
func (h *Shared) cacheOn(p gate.Processor) *cache {
	if p < gate.Processor(len(h.nearby)) {
		return h.nearby[p].Load()
	}
	return nil
}

// enter returns a cache to use until leave: own, unless that is nil. It reports
// whether it took the world lock.
func (h *Shared) enter(own *cache) (c *cache, locked bool) {
	if own != nil {
		if own.gate.TryEnter() {
			return own, false
		}
		h.world.Lock()
		return own, true
	}
	p := gate.Pin()
	c = h.cacheOn(p)
	entered := c != nil && !c.gate.Busy() && c.gate.TryEnter()
	gate.Unpin()
	if entered {
		return c, false
	}
	h.world.Lock()
	if p < gate.Processor(len(h.nearby)) && h.nearby[p].Load() == nil {
		c = h.newCache()
		if c != nil {
			c.gate.Enter() // it is open, since only the holder of the world lock shuts gates
			h.nearby[p].Store(c)
			h.world.Unlock()
			return c, false
		}
	}
	return h.common, true
}

func (h *Shared) leave(c *cache, locked bool) {
	if locked {
		h.world.Unlock()
	} else {
		c.gate.Leave()
	}
}

// stopped calls f while no other call runs, and every free object is in a hole
// or with its owner. It fails if the heap is closed.
func (h *Shared) stopped(f func() error) error {
	h.world.Lock()
	defer h.world.Unlock()
	if h.pool.Closed() {
		return alloc.ErrClosed
	}
	gate.ShutAll(h.gates)
	defer gate.OpenAll(h.gates)
	for _, c := range h.caches {
		c.postAll()
	}
	for _, c := range h.caches {
		c.receive()
	}
	err := f()
	if len(h.gates) > 0 && !h.pool.Closed() {
		gate.Prepare() // a heap that stays open is likely to be stopped again
	}
	return err
}

// settled is stopped, with every free byte in a hole.
func (h *Shared) settled(f func() error) error {
	return h.stopped(func() error {
		h.settle()
		return f()
	})
}

func (h *Shared) settle() {
	for _, c := range h.caches {
		c.flush()
	}
	h.pool.tighten()
}

// In alloc, free and realloc, own is the cache of a Local, or nil.

func (h *Shared) alloc(own *cache, size, align layout.Size) ([]byte, error) {
	c, locked := h.enter(own)
	b, err := c.alloc(size, align)
	h.leave(c, locked)
	if err != nil {
		return h.retry(c, err, func() ([]byte, error) { return c.alloc(size, align) })
	}
	return b, nil
}

func (h *Shared) free(own *cache, b []byte) error {
	c, locked := h.enter(own)
	defer h.leave(c, locked)
	return c.free(b, own == nil)
}

func (h *Shared) realloc(own *cache, b []byte, size layout.Size) ([]byte, error) {
	c, locked := h.enter(own)
	resized, err := c.realloc(b, size, own == nil)
	h.leave(c, locked)
	if err != nil {
		return h.retry(c, err, func() ([]byte, error) { return c.realloc(b, size, own == nil) })
	}
	return resized, nil
}

// retry deals with an operation on c that failed. If it needs memory that other
// caches may hold, it runs again with the world stopped: after an audit, and if
// that is not enough, with all that they hold.
func (h *Shared) retry(c *cache, err error, op func() ([]byte, error)) ([]byte, error) {
	if !errors.Is(err, errAuditDue) && !errors.Is(err, alloc.ErrOutOfMemory) {
		return nil, err
	}
	var b []byte
	err = h.stopped(func() (err error) {
		was, found := h.pool.auditAt, h.audit(c)
		h.pool.auditAt = never
		b, err = op()
		if errors.Is(err, alloc.ErrOutOfMemory) {
			h.settle()
			b, err = op()
		}
		// An audit that finds much does not raise the limit. If it did, memory that
		// keeps gathering in idle caches would make the heap grow without end.
		h.planAudit()
		if found > h.auditStep()/2 {
			h.pool.auditAt = max(was, h.pool.Top)
		}
		return err
	})
	return b, err
}

func (h *Shared) auditStep() layout.Size { return max(minAudit, h.pool.footprint()/auditShare) }

func (h *Shared) planAudit() {
	if h.pool.caching {
		h.pool.auditAt = h.pool.Top.Add(h.auditStep())
	}
}

// audit relieves the caches, other than the one that asks, that have not allocated
// since the last audit or hold more than their share. It returns the bytes found.
func (h *Shared) audit(asker *cache) layout.Size {
	before := h.pool.taken
	n := len(h.caches)
	busy := min(n, busyPerProcessor*runtime.GOMAXPROCS(0))
	share := (layout.Size(busy)*ampleIdle + h.pool.footprint()/idleShare) / layout.Size(n)
	for _, c := range h.caches {
		if c != asker && (c.allocs == c.audited || c.idle()+c.run.Size() > share) {
			c.relieve()
		}
		c.audited = c.allocs
	}
	return before - h.pool.taken
}
