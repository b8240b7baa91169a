package store

// A value that would crowd its shard is spread over all the shards. So it may be nearly as large as
// the store, and yet no step under a lock is long, and one policy weighs it against the other entries.
//
//  1. Its pieces are entries, with keys of their own, in one shard after another. They are pinned until
//     the last is in place and the value's key has a head, which is an entry that names them.
//  2. Pieces never change, so a reader that finds them all has the value that the head stood for.
//  3. When a piece is evicted the head must go, and when the head goes the pieces must. Those lie
//     under other locks, so the call notes the work and settles it once it holds none.

import (
	"bytes"
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/heapkit/heapkit/alloc"
	"github.com/heapkit/heapkit/layout"
)

// A shard that is pinned to nine tenths and one piece still has room for any key and value that are not spread.
const (
	crowdingPart = 32  // the greatest part of a shard that a whole value takes, or a key
	piecePart    = 128 // the part that a piece takes
	// pieceOverhead covers a piece's header, key and slot.
	pieceOverhead = 96
)

func (st *Store) isCrowding(size int) bool {
	return size > int(st.ShardSize/crowdingPart) && len(st.shards) > 1
}

func (st *Store) pieceSize() int { return int(st.ShardSize / piecePart) }

func (st *Store) piecesIn(size int) int { return (size + st.pieceSize() - 1) / st.pieceSize() }

// spreadID is the value of a head, and the start of its pieces' keys. It is random, so that no key of
// the program's is also a piece's, and it is never zero.
type spreadID uint64

func spreadIDOf(b []byte) spreadID { return spreadID(binary.LittleEndian.Uint64(b)) }

// pieceKey is a spreadID and the number of a piece.
type pieceKey [12]byte

// spread describes one value.
type spread struct {
	id   spreadID
	key  []byte
	size int

	// If there is a listener, salvage gets each piece that goes. Whoever has removed the head
	// knows the cause, and has the whole value once it has looked for every piece.
	salvage func() []byte
	cause   Cause
}

// spreads lists the values that have a head or any piece.
type spreads struct {
	pinning sync.Mutex // lets one value at a time have pinned pieces. It is taken before a shard's lock.
	mu      sync.RWMutex
	byID    map[spreadID]*spread
}

func (ss *spreads) add(key []byte, size int) *spread {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	if ss.byID == nil {
		ss.byID = map[spreadID]*spread{}
	}
	v := &spread{id: spreadID(rand.Uint64() | 1), key: bytes.Clone(key), size: size}
	v.salvage = sync.OnceValue(func() []byte { return make([]byte, size) })
	ss.byID[v.id] = v
	return v
}

func (ss *spreads) find(id spreadID) *spread {
	ss.mu.RLock()
	defer ss.mu.RUnlock()
	return ss.byID[id]
}

func (ss *spreads) forget(v *spread) {
	ss.mu.Lock()
	defer ss.mu.Unlock()
	delete(ss.byID, v.id)
}

// piece returns where a value's ith piece belongs.
func (st *Store) piece(v *spread, i int) (_ *shard, _ hash, key pieceKey) {
	binary.LittleEndian.PutUint64(key[:], uint64(v.id))
	binary.LittleEndian.PutUint32(key[8:], uint32(i))
	return &st.shards[(uint64(v.id>>32)+uint64(i))%uint64(len(st.shards))], st.hash(key[:]), key
}

// eachPiece calls f, under the lock, for each of a value's pieces that is there.
func (c *Call) eachPiece(v *spread, f func(*shard, resident)) {
	for i := range c.store.piecesIn(v.size) {
		s, h, key := c.store.piece(v, i)
		if s.lock(c) {
			if r, found := s.find(h, key[:]); found {
				f(s, r)
			}
		}
		s.unlock()
	}
}

// setSpread is Set for a large value, which takes so many bytes. It looks at the key only once its turn
// has come, since the value before it may have been for the same key.
func (c *Call) setSpread(r *record, size layout.Size) error {
	encoded, err := r.value.Bytes()
	if err != nil {
		c.Delete()
		return err
	}
	c.store.spreads.pinning.Lock()
	defer c.store.spreads.pinning.Unlock()
	if c.isOvertaken() { // and its pieces could evict the value that has overtaken it
		return nil
	}
	if c.store.Stats().Used+size > c.store.largest {
		// The key's old value may be large too, and should make room before any other does.
		c.removeHead(c.hash, c.Key, Replaced, func(spreadID) bool { return !c.held.isOvertaken() })
		c.settle()
	}
	return c.spread(encoded, r.expires, window, c.setAtHome)
}

// spread stores a value's pieces, has setHead store its head, and then moves the pieces to a queue.
// The caller holds pinning, or has the store to itself.
func (c *Call) spread(encoded []byte, expires Time, in queueID, setHead func(*record) (_ Uses, isSet bool, _ error)) error {
	v := c.store.spreads.add(c.Key, len(encoded))
	var uses Uses
	var isSet bool
	err := c.pin(v, encoded)
	if err == nil {
		name := binary.LittleEndian.AppendUint64(nil, uint64(v.id))
		uses, isSet, err = setHead(&record{c.hash, c.Key, head, Encoded(name), expires})
	}
	if !isSet {
		c.removePieces(v)
		return err
	}
	c.eachPiece(v, func(s *shard, r resident) {
		s.table.cell(r.place).store(s.table.cell(r.place).load().withUses(uses))
		s.requeue(in, r.ref)
	})
	return nil
}

func (c *Call) pin(v *spread, encoded []byte) error {
	for i := range c.store.piecesIn(len(encoded)) {
		part := encoded[i*c.store.pieceSize():]
		part = part[:min(len(part), c.store.pieceSize())]
		s, h, key := c.store.piece(v, i)
		err := alloc.ErrClosed
		if s.lock(c) {
			s.pieces++
			err = s.add(&record{h, key[:], piece, Encoded(part), Never}, pinned, 0)
		}
		s.unlock()
		if err != nil {
			return err
		}
		c.settle() // a value that has lost one piece has others that can make room for the next
	}
	return nil
}

// gather appends a value to dst, unless it has lost a piece.
func (c *Call) gather(dst []byte, id spreadID, of *reading) (_ []byte, found bool) {
	v := c.store.spreads.find(id)
	if v == nil {
		return dst, false
	}
	dst = slices.Grow(dst, v.size)
	value := dst[len(dst):][:v.size]
	for i := range c.store.piecesIn(v.size) {
		s, h, key := c.store.piece(v, i)
		if s.read(h, key[:], value[i*c.store.pieceSize():], &reading{quiet: of.quiet}) != copied {
			return dst, false
		}
	}
	if of.afterLength {
		_, n := binary.Uvarint(value)
		value = value[:copy(value, value[n:])]
	}
	return dst[:len(dst)+len(value)], true
}

// losePiece notes that a piece is about to go.
func (s *shard) losePiece(e entry) {
	key, part, _, _ := e.parts()
	v := s.spread(spreadIDOf(key))
	if s.store.OnRemoval != nil {
		copy(v.salvage()[int(binary.LittleEndian.Uint32(key[8:]))*s.store.pieceSize():], part)
	}
	s.pieces--
	if !slices.Contains(s.call.broken, v) {
		s.call.broken = append(s.call.broken, v)
	}
}

// removeHead removes a key's entry if it is the head of one of the wanted values.
func (c *Call) removeHead(h hash, key []byte, why Cause, wanted func(spreadID) bool) {
	s := c.store.home(h)
	defer s.unlock()
	if !s.lock(c) {
		return
	}
	if r, found := s.find(h, key); found {
		if _, value, _, kind := s.entry(r.ref).parts(); kind == head && wanted(spreadIDOf(value)) {
			s.remove(r, why, 0)
		}
	}
}

func (c *Call) removePieces(v *spread) {
	c.eachPiece(v, func(s *shard, r resident) { s.remove(r, Evicted, 0) })
	c.store.spreads.forget(v)
}

// settle removes the rest of each value of which the call has removed a part. It must be called with
// no shard's lock held.
func (c *Call) settle() {
	if c.broken == nil && c.orphaned == nil {
		return
	}
	for _, v := range c.broken {
		c.removeHead(c.store.hash(v.key), v.key, Evicted, func(id spreadID) bool { return id == v.id })
	}
	for _, v := range c.orphaned {
		c.removePieces(v)
		if c.store.OnRemoval != nil && !c.store.closed.Load() { // or else some pieces were out of reach
			c.removed = append(c.removed, Removal{v.key, v.salvage(), v.cause})
		}
	}
	c.broken, c.orphaned = nil, nil
}
