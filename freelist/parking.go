package freelist

// A cache outlives its Local, so that the next Local starts with its objects:
//
//  1. A Local that is closed or lost parks its cache, and a new one takes a parked cache.
//  2. As many may be parked as there can be caches for processors. One more disbands
//     the oldest, so a burst of Locals leaves little behind on Go's heap.
//  3. A disbanded cache's live objects keep its number. They go to the pool when they
//     are freed, until a new cache takes that number and so becomes their owner.

import (
	"slices"

	"github.com/heapkit/heapkit/internal/gate"
)

// maxLocals bounds the caches that Locals have. A lost Local's cache is used
// again only after a collection of Go's heap, and each new cache makes those rarer, so
// a program that keeps losing Locals would otherwise keep adding caches.
const maxLocals = 4096

// parked is a cache whose Local has gone.
type parked struct {
	cache *cache
	on    gate.Processor // where it was last used, and so where its objects are quickest to reach
}

// unpark returns a cache that nobody is using, or nil if there can be none.
func (h *Shared) unpark() *cache {
	h.world.Lock()
	defer h.world.Unlock()
	if len(h.parked) == 0 {
		if h.locals == maxLocals {
			return nil
		}
		h.locals++
		return h.newCache()
	}
	here, choice := gate.Current(), len(h.parked)-1
	for i, p := range slices.Backward(h.parked) {
		if p.on == here {
			choice = i
			break
		}
	}
	c := h.parked[choice].cache
	h.parked = slices.Delete(h.parked, choice, choice+1)
	c.inbox.setLimit(maxInbox)
	return c
}

func (h *Shared) park(c *cache) {
	h.world.Lock()
	defer h.world.Unlock()
	if h.pool.Closed() {
		return
	}
	c.postAll()
	c.inbox.setLimit(maxParkedInbox)
	c.receive()
	c.dropInboxArrays()
	h.parked = append(h.parked, parked{c, gate.Current()})
	if len(h.parked) > len(h.nearby) {
		h.disband(h.parked[0].cache)
		h.parked = slices.Delete(h.parked, 0, 1)
	}
}

// disband gives up a parked cache. The caller holds the world lock.
func (h *Shared) disband(c *cache) {
	h.directory.set(c.id, nil)
	c.inbox.setLimit(0)
	c.receive()
	h.pool.lock()
	c.flush()
	h.pool.unlock()
	h.common.inherit(c)
	h.caches = slices.DeleteFunc(h.caches, func(other *cache) bool { return other == c })
	h.gates = slices.DeleteFunc(h.gates, func(g *gate.Gate) bool { return g == &c.gate })
	h.unused = append(h.unused, c.id)
	h.locals--
}
