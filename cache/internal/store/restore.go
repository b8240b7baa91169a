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
	for i := range st.shards {
		s := &st.shards[i]
		s.call, s.restoring = c, true
		if count > 0 {
			held := s.capacity(count, size+layout.Size(count)*extentOf(entryHeader))
			s.rebuild(cardsFor(min(count/len(st.shards), held)))
		}
	}
	err := fill(c.restore)
	for _, s := range st.all {
		s.endRestoring()
	}
	st.OnRemoval = listener
	return err
}

func (c *Call) restore(e Entry) error {
	st, value := c.store, Encoded(e.Value)
	c.Seek(append(c.Key[:0], e.Key...))
	if e.Expires != Never {
		st.expiring.Store(true)
		c.readClock()
	}
	// A key that moved to or from the annex during the save may come twice, and the later value is the newer.
	c.Delete()
	extent, err := st.admit(c.Key, value, e.Expires)
	s := c.home
	switch {
	case err != nil || e.Expires <= c.now:
		return nil //nolint:nilerr // it could not fit, like those that are evicted
	case s.isCrowdedBy(extent):
		// It may not push out entries that are likely to be better.
		if st.Stats().Used+extent > st.largest {
			return nil
		}
		return st.annex.add(c, value, extent, e.Expires)
	}
	rank := rankOf(min(e.Uses, MaxUses), extent)
	if s.queued+extent > s.room() && s.queued > 0 && s.entry(s.lowestRanked()).queue() >= rank {
		return nil
	}
	s.addSlot(c.hash, min(e.Uses, MaxUses))
	r := s.addBlock(rank, entrySize(len(c.Key), len(e.Value), e.Expires))
	return s.fill(resident{r, c.hash, s.table.locate(c.hash.tag(), layout.Nil)}, c.Key, value, e.Expires)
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
