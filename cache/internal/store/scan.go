package store

import "github.com/heapkit/heapkit/alloc"

// Entry is a copy of an entry, with its popularity.
type Entry struct {
	Key, Value []byte
	Expires    Time
	Uses       Uses

	kind kind
}

// batch is the entries that are copied out while a lock is held once.
type batch struct {
	entries []Entry
	bytes   []byte
}

func (b *batch) add(e entry, uses Uses) {
	key, value, expires, kind := e.parts()
	if kind == piece {
		return
	}
	start := len(b.bytes)
	b.bytes = append(append(b.bytes, key...), value...)
	b.entries = append(b.entries, Entry{b.bytes[start:][:len(key)], b.bytes[start+len(key):], expires, uses, kind})
}

// Scan calls yield, with no lock held, until that returns false or has had each entry that has not
// expired. An entry is valid during its call. It has the value that it had at some time during the scan.
//
// A key that is there throughout comes exactly once, since a shard is scanned in the order
// of tags, which no change to its table disturbs.
func (st *Store) Scan(yield func(Entry) bool) error {
	var b batch
	c := st.Begin()
	defer c.End()
	for s := range st.all() {
		for from := tag(0); from < tagCount; {
			b.entries, b.bytes = b.entries[:0], b.bytes[:0]
			if !s.lock(nil) {
				s.unlock()
				return alloc.ErrClosed
			}
			for from < tagCount && len(b.bytes) < batchSize && len(b.entries) < batchSize/cacheLine {
				from = s.copyNext(&b, from)
			}
			s.unlock()
			for _, e := range b.entries {
				if c.complete(&e) && !yield(e) {
					return nil
				}
			}
		}
	}
	if st.closed.Load() { // so a value's pieces may have been out of reach
		return alloc.ErrClosed
	}
	return nil
}

// complete gathers the value of an entry that is a head, and reports whether the entry is still good.
func (c *Call) complete(e *Entry) (found bool) {
	if e.kind != head {
		return !c.store.hasExpired(e.Expires)
	}
	r := reading{quiet: true}
	c.Seek(append(c.Key[:0], e.Key...))
	c.Buffer, found = c.read(c.Buffer[:0], &r)
	e.Value, e.Expires = c.Buffer, r.expires
	return found
}

// copyNext copies the entries that have the least tag from a given one on, if that has the same
// home. It returns the tag to go on from.
func (s *shard) copyNext(b *batch, from tag) tag {
	t, home := s.table, s.table.home(from)
	nextHome := tag((uint64(home+1)*tagCount + uint64(len(t.buckets)) - 1) / uint64(len(t.buckets)))
	least := nextHome
	for i := range t.chain(home) {
		for _, found := range t.occupied(i, i+1) {
			if found.tag() >= from {
				least = min(least, found.tag())
			}
		}
	}
	if least == nextHome {
		return nextHome
	}
	for i := range t.chain(home) {
		for _, found := range t.occupied(i, i+1) {
			if found.tag() == least {
				b.add(s.entry(found.ref()), found.uses())
			}
		}
	}
	return least + 1
}
