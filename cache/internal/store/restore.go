package store

// A saved store is restored in one pass, in any order, and keeps its best entries if they do not
// all fit. Meanwhile each entry lies in the queue of its rank, and eviction takes from the lowest.

import (
	"math"

	"github.com/heapkit/heapkit/layout"
)

// rankOf orders entries by their uses for each byte, in steps of about a quarter.
func rankOf(uses Uses, extent layout.Size) queueID {
	if uses == 0 {
		return firstRank
	}
	const stepsPerDoubling = 3
	return firstRank + 1 + queueID(stepsPerDoubling*math.Log2(float64(uses)*layout.MaxLength/float64(extent)))
}

func (s *shard) lowestRanked() layout.Ref {
	rank := firstRank
	for s.queue[rank].isEmpty() {
		rank++
	}
	return s.queue[rank].oldest
}

// Restore fills a new store, which nothing else may use meanwhile. fill calls add for each entry,
// and is expected to add so many, whose keys and values come to about size bytes. An entry that has
// expired or cannot fit is left out. The listener is not told of them, and nothing is counted.
func (st *Store) Restore(count int, size layout.Size, fill func(add func(Entry) error) error) error {
	listener := st.OnRemoval
	st.OnRemoval = nil
	c := st.Begin()
	defer c.End()
	c.readClock()
	for s := range st.all() {
		s.call, s.restoring = c, true
		if count > 0 {
			held := s.capacity(count, size+layout.Size(count)*extentOf(entryHeader))
			s.rebuild(cardsFor(min(count/len(st.shards), held)))
		}
	}
	err := fill(c.restore)
	for s := range st.all() {
		s.endRestoring()
	}
	st.OnRemoval = listener
	return err
}

func (c *Call) restore(e Entry) error {
	st := c.store
	c.Seek(append(c.Key[:0], e.Key...))
	if e.Expires != Never {
		st.expiring.Store(true)
		c.readClock()
	}
	c.Delete() // keys that were different may have been converted to the same
	defer c.settle()
	r := record{hash: c.hash, key: c.Key, value: Encoded(e.Value), expires: e.Expires}
	size, err := st.admit(&r)
	if err != nil || e.Expires <= c.now {
		return nil
	}
	uses := min(e.Uses, MaxUses)
	rank := rankOf(uses, size)
	if !st.isCrowding(len(e.Value)) {
		if c.home.roomAbove(rank, size) < size {
			return nil
		}
		return c.home.add(&r, rank, uses)
	}
	var room layout.Size
	for s := range st.all() {
		room += s.roomAbove(rank, size)
	}
	if room < size {
		return nil
	}
	return c.spread(e.Value, e.Expires, rank, func(r *record) (Uses, bool, error) { return uses, true, c.home.add(r, rank, uses) })
}

// roomAbove returns the room that there is at the cost of only the entries below a rank. It stops
// counting once that is enough.
func (s *shard) roomAbove(rank queueID, enough layout.Size) layout.Size {
	room := s.room() - s.queued
	for below := firstRank; below < rank && room < enough; below++ {
		room += s.queue[below].size
	}
	return room
}

// endRestoring moves the entries to the main part, with the worst first in line to go. The window
// begins with the room that they leave.
func (s *shard) endRestoring() {
	s.restoring, s.Removals = false, Removals{}
	for rank := firstRank; rank < queueCount; rank++ {
		for q := &s.queue[rank]; !q.isEmpty(); {
			if s.queue[probation].size <= s.margin() {
				s.requeue(probation, q.oldest)
			} else {
				s.requeue(protected, q.oldest)
			}
		}
	}
	s.setWindowShare(min(s.windowShare, 1-float64(s.queued)/float64(s.room())))
}
