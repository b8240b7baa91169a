package cache

import (
	"runtime"

	"github.com/heapkit/heapkit/cache/internal/store"
	"github.com/heapkit/heapkit/layout"
)

// Stats counts what a cache has done since it was made or opened, and what it holds.
type Stats struct {
	// Hits and Misses count the calls of Get, GetInto, Append and Load.
	Hits, Misses uint64
	// Loads counts the calls of a loader, and LoadErrors those that failed or panicked.
	Loads, LoadErrors      uint64
	Evictions, Expirations uint64

	Entries int
	// Used is the part of MaxSize that the entries and the index take.
	Used, MaxSize layout.Size
}

// HitRatio returns the hits as a fraction of the reads, or zero if there have been none.
func (s Stats) HitRatio() float64 { return float64(s.Hits) / float64(max(s.Hits+s.Misses, 1)) }

// Stats returns the counts. They are always kept.
func (c *Cache[K, V]) Stats() Stats {
	defer runtime.KeepAlive(c)
	return c.stats()
}

func (c *core) stats() Stats {
	s := c.store.Stats()
	return Stats{
		Hits: s.Hits, Misses: s.Misses, Loads: c.loads.Load(), LoadErrors: c.loadErrors.Load(),
		Evictions: s.Removals[store.Evicted], Expirations: s.Removals[store.Expired],
		Entries: s.Entries, Used: s.Used, MaxSize: c.store.MaxSize,
	}
}
