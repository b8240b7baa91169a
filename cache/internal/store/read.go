package store

import (
	"encoding/binary"
	"slices"

	"github.com/heapkit/heapkit/internal/gate"
	"github.com/heapkit/heapkit/layout"
)

// A read takes no lock, and writes to nothing shared unless it has a use or a near miss to count.
//
//  1. It enters its processor's gate, which keeps the table in place and the heap mapped.
//  2. It reads a bucket's version, finds a slot there, and copies the entry.
//  3. If the version is as it was, the copy is sound. If not, it reads again under the lock.

// outcome is how a read has ended.
type outcome uint8

const (
	absent    outcome = iota
	copied            // the value has been copied
	tooLong           // the value is there, and does not fit
	contended         // a writer was in the way
)

// reading is one lookup of a key.
type reading struct {
	afterLength bool // it leaves out the uvarint that the value begins with
	quiet       bool // it does not count as a use
	// claimant, if not nil, is to be overtaken by exactly the writes that the read does not see.
	claimant *holding

	kind       kind
	length     int // of the value
	expires    Time
	isNearMiss bool
	on         gate.Processor
}

// read copies a key's value to dst, if it fits. It neither blocks nor allocates, and it cannot panic.
func (t *table) read(h hash, key, dst []byte, r *reading) outcome {
	wanted := h.tag()
	for i := range t.chain(t.home(wanted)) {
		b := &t.buckets[i]
		version := b.version.Load()
		for cells := b.matching(wanted); cells != 0; cells = cells.rest() {
			c := &b.cells[cells.first()]
			found := c.load()
			if found.isWithdrawn() { // or emptied just now
				return contended
			}
			prefetchEntry(t.mem, found.ref())
			length := layout.Size(*t.mem.Length(found.ref().Addr()))
			if !b.isStill(version) { // or the length might lead out of the heap
				return contended
			}
			stored, value, expires, kind := entry(t.mem.Bytes(layout.SpanOf(found.ref().Addr()+layout.ArrayHeader, length))).parts()
			if r.afterLength && kind == whole {
				_, n := binary.Uvarint(value)
				value = value[max(n, 0):]
			}
			isWanted := string(stored) == string(key)
			if isWanted && len(value) <= len(dst) {
				copy(dst, value)
			}
			switch {
			case !b.isStill(version):
				return contended
			case !isWanted:
				continue
			}
			r.kind, r.length, r.expires = kind, len(value), expires
			if len(value) > len(dst) {
				return tooLong
			}
			if !r.quiet {
				c.countUse(found)
			}
			return copied
		}
	}
	g, _ := t.ghosts.find(h)
	r.isNearMiss = g&justRefused != 0
	return absent
}

// readUnlocked is table.read from within the caller's processor's gate.
func (s *shard) readUnlocked(h hash, key, dst []byte, r *reading) outcome {
	result, processors := contended, s.store.readers.processors
	r.on = gate.Pin()
	if int(r.on) < len(processors) && processors[r.on].gate.TryEnter() {
		if t := s.published.Load(); t != nil {
			result = t.read(h, key, dst, r)
		}
		processors[r.on].gate.Leave()
	}
	gate.Unpin()
	return result
}

// read tries without the lock first.
func (s *shard) read(h hash, key, dst []byte, r *reading) outcome {
	if r.claimant == nil {
		if result := s.readUnlocked(h, key, dst, r); result != contended {
			return result
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.table == nil {
		return absent
	}
	if r.claimant != nil {
		r.claimant.seen = r.claimant.writes
	}
	return s.table.read(h, key, dst, r)
}

// countRead counts a lookup as a hit or a miss.
func (s *shard) countRead(r *reading, isHit bool) {
	processors := s.store.readers.processors
	counts := &processors[min(int(r.on), len(processors)-1)]
	if isHit {
		counts.hits.Add(1)
		return
	}
	counts.misses.Add(1)
	if r.isNearMiss {
		s.nearMisses.Add(1)
	}
}

func (st *Store) hasExpired(expires Time) bool { return expires != Never && expires <= st.Now() }

// QuickGet is the usual case of [Call.Get], and needs no Call. It copies the value to dst, and returns
// its length. If that would take the lock or more room, isDone is false and the caller must use a Call.
// afterLength is as for [Call.GetAfterLength].
func (st *Store) QuickGet(key, dst []byte, afterLength bool) (length int, found, isDone bool) {
	h, r := st.hash(key), reading{afterLength: afterLength}
	s := st.home(h)
	result := s.readUnlocked(h, key, dst, &r)
	if result != absent && (result != copied || r.kind != whole) {
		return 0, false, false
	}
	found = result == copied && !st.hasExpired(r.expires)
	s.countRead(&r, found)
	if !found {
		return 0, false, true
	}
	return r.length, true, true
}

// fetch copies a key's value to dst's spare capacity, which it enlarges if need be.
func (s *shard) fetch(h hash, key, dst []byte, r *reading) (_ []byte, found bool) {
	for {
		if result := s.read(h, key, dst[len(dst):cap(dst)], r); result != tooLong {
			return dst, result == copied
		}
		dst = slices.Grow(dst, r.length)
	}
}

// Get appends the key's value to dst, if it has one that has not expired. It may write to dst's
// spare capacity even if not.
func (c *Call) Get(dst []byte) (_ []byte, found bool) { return c.get(dst, &reading{}) }

// GetAfterLength is Get for the encoding of a string or a []byte, of which it appends only the bytes.
func (c *Call) GetAfterLength(dst []byte) (_ []byte, found bool) {
	return c.get(dst, &reading{afterLength: true})
}

// Peek is Get, but it is neither a hit nor a miss, and also returns when the value expires.
func (c *Call) Peek(dst []byte) (_ []byte, expires Time, found bool) {
	var r reading
	if c.held.isUpdate {
		r.claimant = &c.held
	}
	dst, found = c.read(dst, &r)
	return dst, r.expires, found
}

func (c *Call) get(dst []byte, r *reading) (_ []byte, found bool) {
	dst, found = c.read(dst, r)
	c.home.countRead(r, found)
	return dst, found
}

func (c *Call) read(dst []byte, r *reading) (_ []byte, found bool) {
	var broken spreadID
	for {
		dst, found = c.home.fetch(c.hash, c.Key, dst, r)
		if !found || c.store.hasExpired(r.expires) {
			return dst, false
		}
		if r.kind != head {
			return dst[:len(dst)+r.length], true
		}
		id := spreadIDOf(dst[len(dst):][:r.length])
		if id == broken {
			return dst, false
		}
		dst, found = c.gather(dst, id, r)
		if found {
			return dst, true
		}
		broken = id // and the key may have another value by now
	}
}
