package store

import (
	"sync"
	"sync/atomic"

	"github.com/heapkit/heapkit/freelist"
	"github.com/heapkit/heapkit/layout"
)

// shard is a whole cache for some of the keys, in a heap of its own.
type shard struct {
	// published is the table as readers without the lock see it. It is nil while the table's block
	// moves, and after Close.
	published atomic.Pointer[table]
	store     *Store
	_         [2 * cacheLine]byte // so that a writer does not take that line from the readers

	mu    sync.Mutex // guards the rest
	call  *Call      // that holds the lock, and is told of removals
	heap  *freelist.Compacting
	table *table      // nil after Close
	limit layout.Size // the heap's
	count int
	Removals
	policy
	expiry
	claims map[string]*claim
	moving place // of the entry that the heap is moving
	queues
}

const (
	// slackPart is the part of a heap that eviction keeps free. The less is free, the more blocks
	// must slide when no hole fits.
	slackPart = 32
	// bitmapPart is the part of a shard's share that its heap's bitmap takes.
	bitmapPart = 65
)

// limitOf returns the limit of a heap that is to take no more memory than a share.
func limitOf(share layout.Size) layout.Size {
	return (share - share/bitmapPart) &^ (layout.Alignment - 1)
}

// open gives the shard a share of memory, which resize may raise to most.
func (s *shard) open(store *Store, share, most layout.Size) (err error) {
	s.store, s.limit, s.windowShare, s.expiry = store, limitOf(share), 0.5, noExpiry
	s.heap, err = freelist.NewCompacting(limitOf(most), s)
	if err == nil {
		err = s.heap.SetLimit(s.limit)
	}
	if err == nil {
		s.mem = s.heap.Memory()
		s.table = s.newTable(1)
		s.published.Store(s.table)
	}
	return err
}

// lock reports whether the shard is open. The caller must call unlock either way.
func (s *shard) lock(c *Call) bool {
	s.mu.Lock()
	s.call = c
	return s.table != nil
}

func (s *shard) unlock() { s.mu.Unlock() }

// usable returns how many bytes the entries and the table may take.
func (s *shard) usable() layout.Size { return s.limit - s.limit/slackPart }

// room returns how many bytes the entries may take.
func (s *shard) room() layout.Size { return max(s.usable()-s.table.extent(), 1) }

// must panics if the heap has refused what the shard's own counts allow.
func must(err error) {
	if err != nil {
		panic("cache: " + err.Error())
	}
}

func (s *shard) alloc(size layout.Size) layout.Ref {
	r, err := s.heap.Alloc(size)
	must(err)
	return r
}

// set stores a value, whose entry fits in the shard. If the value cannot be encoded after all,
// the key is left with none.
func (s *shard) set(h hash, key []byte, value Value, expires Time) error {
	size := entrySize(len(key), value.Prepared.Size, expires)
	r, in := layout.Nil, window
	if p, found := s.table.find(h.tag(), key); found {
		r = s.table.cell(p).load().ref()
		in = s.entry(r).queue()
		s.report(s.entry(r), Replaced)
		s.table.withdraw(p)
		s.table.cell(p).store(s.table.cell(p).load().used())
		if layout.Size(len(s.entry(r))) != size {
			s.free(r)
			r = layout.Nil
		}
	} else {
		s.addSlot(h, s.arrive(h))
	}
	if r == layout.Nil {
		r = s.addBlock(in, size)
	}
	return s.fill(resident{r, h, s.table.locate(h.tag(), layout.Nil)}, key, value, expires)
}

// addSlot adds a withdrawn slot for a new key.
func (s *shard) addSlot(h hash, uses Uses) {
	s.growTable()
	s.table.insert(newSlot(h.tag(), uses))
	s.count++
}

// addBlock allocates a block for the withdrawn slot, at the new end of a queue.
func (s *shard) addBlock(in queueID, size layout.Size) layout.Ref {
	s.largest = max(s.largest, extentOf(size))
	s.makeRoom(extentOf(size))
	r := s.alloc(size)
	s.push(in, r)
	return r
}

// fill writes the block of the withdrawn slot, and publishes it.
func (s *shard) fill(r resident, key []byte, value Value, expires Time) error {
	e := s.entry(r.ref)
	if err := value.encode(e.format(e.queue(), key, expires)); err != nil {
		s.discard(r)
		return err
	}
	s.schedule(r.place, expires)
	s.table.publish(r.place, r.ref)
	return nil
}

// makeRoom removes entries until so many more bytes fit. What the room cannot hold even alone
// takes the slack too.
func (s *shard) makeRoom(incoming layout.Size) {
	if s.queued+incoming > s.room() {
		s.expireSome()
		before := s.queued
		s.evictFor(incoming)
		s.call.evicted += before - s.queued
		s.shrinkTable(incoming)
	}
	s.candidate(incoming) // the main part fills as the shard does, and not all at once when it is full
}

func (s *shard) evictFor(incoming layout.Size) {
	for s.queued > 0 && s.queued+incoming > s.room() {
		s.evict(incoming)
	}
}

// delete removes a key, if it is there. It reports whether that had a value which had not expired.
func (s *shard) delete(h hash, key []byte, why Cause) bool {
	p, found := s.table.find(h.tag(), key)
	if !found {
		return false
	}
	return s.remove(resident{s.table.cell(p).load().ref(), h, p}, why, 0) != Expired
}

// remove removes an entry and leaves its ghost, with a mark or with zero. It returns the cause
// that it has reported.
func (s *shard) remove(r resident, why Cause, mark ghost) Cause {
	why = s.report(s.entry(r.ref), why)
	s.table.ghosts.remember(r.hash, s.table.cell(r.place).load().uses(), mark)
	s.table.withdraw(r.place)
	s.discard(r)
	return why
}

// discard removes an entry whose slot is withdrawn.
func (s *shard) discard(r resident) {
	s.table.erase(r.place)
	s.free(r.ref)
	s.count--
}

func (s *shard) free(r layout.Ref) {
	s.unlink(r)
	must(s.heap.Free(r))
}

// Moving implements freelist.Mover.
func (s *shard) Moving(from layout.Ref) {
	if from == s.table.block {
		s.published.Store(nil)
		s.store.readers.await()
		return
	}
	s.moving = s.resident(from).place
	s.table.withdraw(s.moving)
}

// Moved implements freelist.Mover.
func (s *shard) Moved(from, to layout.Ref) {
	if from == s.table.block {
		s.table = s.table.movedTo(to)
		s.published.Store(s.table)
		return
	}
	s.introduce(to)
	s.table.publish(s.moving, to)
}
