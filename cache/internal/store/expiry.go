package store

// An expired entry is never returned, whether or not it is still there. To find such entries, a
// sweep goes round the table's cards, and reads the entries of only those that are due.

// expiry is the state of a shard's sweep.
type expiry struct {
	earliest Time // no entry expires before this
	nextCard int
	swept    Time // no entry in a card before nextCard expires before this
}

var noExpiry = expiry{earliest: Never, swept: Never}

func (s *shard) restartSweep() { s.nextCard, s.swept = 0, Never }

// schedule notes when the entry at a place expires.
func (s *shard) schedule(p place, expires Time) {
	if expires != Never {
		due := &s.table.due[p.bucket/cardBuckets]
		*due, s.earliest, s.swept = min(*due, expires), min(s.earliest, expires), min(s.swept, expires)
	}
}

// expireSome takes one short step of the sweep, and reports whether more entries may have expired.
func (s *shard) expireSome() bool {
	const stepCards = 64
	enough := s.queued - batchSize
	for range stepCards {
		if s.earliest > s.call.now || s.queued < enough {
			break
		}
		if s.table.due[s.nextCard] <= s.call.now {
			s.sweepCard(s.nextCard)
		}
		s.swept = min(s.swept, s.table.due[s.nextCard])
		s.nextCard++
		if s.nextCard == len(s.table.due) {
			s.earliest = s.swept
			s.restartSweep()
		}
	}
	return s.earliest <= s.call.now
}

func (s *shard) sweepCard(card int) {
	due := Never
	for _, found := range s.table.occupied(card*cardBuckets, (card+1)*cardBuckets) {
		if found.isWithdrawn() { // it is scheduled when it is published
			continue
		}
		if expires := s.entry(found.ref()).expires(); expires > s.call.now {
			due = min(due, expires)
		} else {
			s.remove(s.resident(found.ref()), Expired, 0)
		}
	}
	s.table.due[card] = due
}

// CleanUp removes the entries that have expired, and gives back memory that has fallen out of use.
func (st *Store) CleanUp() {
	c := st.Begin()
	defer c.End()
	c.readClock()
	for s := range st.all() {
		for more := true; more; c.deliver() {
			more = s.lock(c) && s.expireSome()
			if !more && s.table != nil {
				s.trim()
				s.heap.CompleteHugePages()
			}
			s.unlock()
		}
	}
}
