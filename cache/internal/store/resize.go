package store

import "github.com/heapkit/heapkit/layout"

const (
	// mostPerCard fills three quarters of a table. Beyond that, searches would often go on to a second bucket.
	mostPerCard = cardSlots * 3 / 4
	// usualPerCard leaves room for the entries to become a little smaller, and so more.
	usualPerCard = cardSlots * 2 / 3
)

func cardsFor(entries int) cards { return cards(entries/usualPerCard + 1) }

// capacity returns how many entries the shard holds, with their table, if so many take so many bytes.
func (s *shard) capacity(count int, size layout.Size) int {
	each := float64(size)/float64(count) + float64(cardSize)/usualPerCard
	return int(float64(s.usable()) / each)
}

// growTable makes sure that the table can take one more key. The old and the new table must both
// fit for a moment, which in a full shard would cost entries. So the table doubles only at first,
// and goes to the size that the full shard will need while there is still room.
func (s *shard) growTable() {
	n := s.table.cards()
	if s.count < int(n)*mostPerCard {
		return
	}
	if full := cardsFor(s.capacity(s.count, s.queued)); full < 4*n {
		s.rebuild(max(full, n+n/8+1))
	} else {
		s.rebuild(2 * n)
	}
}

// shrinkTable gives a full shard's entries the room of a table that they have become too few to
// need. The entry that is on its way in has been counted already.
func (s *shard) shrinkTable(incoming layout.Size) {
	needed := cardsFor(max(s.count, s.capacity(s.count, s.queued+incoming)))
	if s.table.cards() > needed+needed/2 {
		s.rebuild(needed)
	}
}

func (s *shard) newTable(n cards) *table {
	block := s.alloc(n.blockSize())
	clear(s.mem.Bytes(n.contents(block)))
	t := tableAt(s.mem, block, n)
	for i := range t.due {
		t.due[i] = s.earliest
	}
	return t
}

// rebuild moves the slots to a table of another size. Readers use the old one meanwhile. The ghosts
// are lost, since they keep too little of their hashes to be placed again.
func (s *shard) rebuild(n cards) {
	s.allowPreemption()
	s.evictFor(extentOf(n.blockSize()) - s.limit/slackPart)
	fresh := s.newTable(n)
	old := s.table // which making room for the new one may have moved
	for _, found := range old.all() {
		fresh.insert(found)
	}
	s.table = fresh
	s.restartSweep()
	s.published.Store(fresh)
	s.awaitReaders()
	must(s.heap.Free(old.block))
}

// trim gives memory back to the system once less than half of the footprint is in use. So the
// bytes that it moves are fewer than those that were freed.
func (s *shard) trim() {
	const worthwhile = 1 << 20
	if 8*cardsFor(s.count) <= s.table.cards() {
		s.rebuild(2 * cardsFor(s.count))
	}
	if stats := s.heap.Stats(); stats.Footprint > 2*stats.Used+worthwhile {
		must(s.heap.Trim())
	}
}
