package store

import (
	"sync"
	"sync/atomic"

	"github.com/heapkit/heapkit/alloc"
	"github.com/heapkit/heapkit/layout"
)

// annex is a shard for the entries that would crowd their own, so that an entry may be nearly as
// large as the whole store. It takes its share from the others, in equal parts.
//
//  1. It grows by what each new entry needs, up to nearly all of the store.
//  2. Each byte that the others evict puts it in debt by its part of that byte. When the debt comes
//     to an entry, one that has not been used meanwhile goes, and the others get the room back. So
//     an unused entry lasts for about one turnover of the store, wherever it lies.
//  3. A key's home lock covers every write of it, here too. Readers look at home first.
//
// The locks are taken in this order: sizing, a home shard's, the annex's.
type annex struct {
	isUsed atomic.Bool // it has had an entry
	shard

	sizing sync.Mutex // guards share, and is held while it is handed from one side to the other
	share  layout.Size
	// repayAfter is how many more bytes the others may evict before an entry is owed.
	repayAfter atomic.Int64
}

// crowdingPart is the greatest part of its shard that an entry may take, if there is an annex.
const crowdingPart = 8

func (s *shard) isCrowdedBy(extent layout.Size) bool {
	return extent > s.limit/crowdingPart && len(s.store.shards) > 1
}

// greatestAnnex is enough for the largest entry, and leaves the others a thirty-second.
func greatestAnnex(maxSize layout.Size) layout.Size { return maxSize - maxSize/32 }

func (a *annex) othersShare(st *Store) layout.Size {
	return (st.MaxSize - a.share) / layout.Size(len(st.shards))
}

// shareFor returns a share with room for so many more bytes, and for the table to grow. It changes in
// steps that are worth a visit to every shard. The caller holds the annex's lock.
func (a *annex) shareFor(incoming layout.Size) layout.Size {
	entries := a.queued + incoming
	if entries == 0 && a.table.cards() == 1 {
		return LeastSize
	}
	step := a.store.MaxSize / 512
	share := entries + entries/(slackPart/2) + 4*a.table.extent() + LeastSize
	return min((share+step-1)/step*step, greatestAnnex(a.store.MaxSize))
}

// reshare makes the annex's share what its entries need, with so many bytes more. The side that
// gives goes first, so that the store is never over its limit. The caller holds sizing.
func (a *annex) reshare(c *Call, incoming layout.Size) error {
	if !a.lock(c) {
		a.unlock()
		return alloc.ErrClosed
	}
	share := a.shareFor(incoming)
	a.unlock()
	if share == a.share {
		return nil
	}
	if share < a.share {
		if err := a.lockAndResize(c, share); err != nil {
			return err
		}
	}
	a.share = share
	for i := range a.store.shards {
		if err := a.store.shards[i].lockAndResize(c, a.othersShare(a.store)); err != nil {
			return err
		}
	}
	return a.lockAndResize(c, share)
}

func (s *shard) lockAndResize(c *Call, share layout.Size) error {
	defer s.unlock()
	if !s.lock(c) {
		return alloc.ErrClosed
	}
	return s.resize(share)
}

// add is Call.Set for an entry that would crowd its home.
func (a *annex) add(c *Call, value Value, extent layout.Size, expires Time) error {
	a.sizing.Lock()
	defer a.sizing.Unlock()
	a.isUsed.Store(true)
	if err := a.reshare(c, extent); err != nil {
		c.Delete()
		return err
	}
	defer c.home.unlock()
	if !c.home.lock(c) {
		return alloc.ErrClosed
	}
	if !c.mayWrite() {
		return nil
	}
	// The old value goes last, so that readers find one or the other.
	defer c.home.delete(c.hash, c.Key, Replaced)
	defer a.unlock()
	if !a.lock(c) {
		return alloc.ErrClosed
	}
	err := a.set(c.hash, c.Key, value, expires)
	if a.count == 1 {
		a.postpone()
	}
	return err
}

// forget removes the call's key, and reports whether it had a value. The caller holds the home lock.
func (a *annex) forget(c *Call, why Cause) bool {
	if !a.isUsed.Load() || a.read(c.hash.tag(), c.Key, nil, new(reading)) == absent {
		return false
	}
	defer a.unlock()
	return a.lock(c) && a.delete(c.hash, c.Key, why)
}

// postpone starts the debt again. It comes to an entry of average size when the others have
// evicted the whole store's size, divided by the number of entries.
func (a *annex) postpone() { a.repayAfter.Store(int64(a.store.MaxSize) / int64(max(a.count, 1))) }

// charge adds what a call has evicted to the debt, and repays that if it is due.
func (a *annex) charge(c *Call) {
	if a.repayAfter.Add(-int64(c.evicted)) > 0 || !a.sizing.TryLock() {
		return
	}
	defer a.sizing.Unlock()
	if a.lock(c) {
		a.evictUnused()
		a.postpone()
	}
	a.unlock()
	_ = a.reshare(c, 0) // the call's own entry is stored, and the shares stay within the limit
}

// evictUnused evicts the oldest entry of the first queue that has any, unless that has been used
// since it was last here.
func (a *annex) evictUnused() {
	for _, in := range []queueID{probation, protected, window} {
		if a.queue[in].isEmpty() {
			continue
		}
		oldest := a.resident(a.queue[in].oldest)
		if c := a.table.cell(oldest.place); c.load()&referenced != 0 {
			c.store(c.load() &^ referenced)
			a.requeue(window, oldest.ref)
		} else {
			a.remove(oldest, Evicted, 0)
		}
		return
	}
}

// fit gives the others the room of the entries that have gone.
func (a *annex) fit(c *Call) {
	if a.isUsed.Load() {
		a.sizing.Lock()
		defer a.sizing.Unlock()
		_ = a.reshare(c, 0) // as in charge
	}
}
