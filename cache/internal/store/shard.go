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

	mu              sync.Mutex // guards the rest
	call            *Call      // that holds the lock, and is told of removals
	isUnpreemptible bool       // see lock.go
	steps           uint32     // see lock.go
	heap            *freelist.Compacting
	table           *table      // nil after Close
	limit           layout.Size // the heap's
	count           int         // of entries
	pieces          int         // among them
	Removals
	policy
	expiry
	claims map[string]*claim
	queues
	moving place // of the entry that the heap is moving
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

func (s *shard) open(store *Store, share layout.Size) (err error) {
	s.store, s.limit, s.windowShare, s.expiry = store, limitOf(share), 0.5, noExpiry
	s.heap, err = freelist.NewCompacting(s.limit, s)
	if err == nil {
		s.mem = s.heap.Memory()
		s.table = s.newTable(1)
		s.published.Store(s.table)
	}
	return err
}

// usable returns how many bytes the entries and the table may take.
func (s *shard) usable() layout.Size { return s.limit - s.limit/slackPart }

// room returns how many bytes the entries may take.
func (s *shard) room() layout.Size { return s.usable() - s.table.extent() }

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

// find returns a key's entry.
func (s *shard) find(h hash, key []byte) (_ resident, found bool) {
	p, found := s.table.find(h.tag(), key, s.heap)
	return resident{s.table.cell(p).load().ref(), h, p}, found
}

// set stores a record, and returns its key's uses. If the value cannot be encoded after all, the key
// is left with none.
func (s *shard) set(r *record) (Uses, error) {
	old, found := s.find(r.hash, r.key)
	if !found {
		uses := s.arrive(r.hash)
		return uses, s.add(r, window, uses)
	}
	e, c := s.entry(old.ref), s.table.cell(old.place)
	s.report(e, Replaced)
	s.table.withdraw(old.place)
	used := c.load().used()
	c.store(used)
	if layout.Size(len(e)) == r.size() {
		return used.uses(), s.fill(old, r)
	}
	in := e.queue()
	s.free(old.ref)
	return used.uses(), s.addBlock(r, in)
}

// add stores the record of a key that is absent.
func (s *shard) add(r *record, in queueID, uses Uses) error {
	s.growTable()
	s.table.insert(newSlot(r.hash.tag(), uses))
	s.count++
	return s.addBlock(r, in)
}

// addBlock gives the withdrawn slot a block, at the new end of a queue.
func (s *shard) addBlock(r *record, in queueID) error {
	size := r.size()
	s.makeRoom(extentOf(size))
	block := s.alloc(size)
	s.push(in, block)
	return s.fill(resident{block, r.hash, s.table.locate(r.hash.tag(), layout.Nil)}, r)
}

// fill writes the block of the withdrawn slot, and publishes it.
func (s *shard) fill(to resident, r *record) error {
	if err := s.entry(to.ref).write(r); err != nil {
		s.discard(to)
		return err
	}
	s.schedule(to.place, r.expires)
	s.table.publish(to.place, to.ref)
	return nil
}

// makeRoom removes entries until so many more bytes fit. What the room cannot hold even alone
// takes the slack too.
func (s *shard) makeRoom(incoming layout.Size) {
	s.largest = max(s.largest, incoming)
	if s.queued+incoming > s.room() {
		s.expireSome()
		// A large entry's room is made in steps, so that some of it comes from a table that the
		// remaining entries no longer need.
		for made := layout.Size(0); made < incoming; {
			made = min(made+s.limit/slackPart, incoming)
			s.evictFor(made)
			s.shrinkTable(incoming)
		}
	}
	s.candidate(incoming) // the main part fills as the shard does, and not all at once when it is full
}

func (s *shard) evictFor(incoming layout.Size) {
	for s.queued > s.queue[pinned].size && s.queued+incoming > s.room() {
		s.evict(incoming)
	}
}

// remove removes an entry and leaves its ghost, with a mark or with zero. It returns the cause
// that it has reported.
func (s *shard) remove(r resident, why Cause, mark ghost) Cause {
	if e := s.entry(r.ref); e.kind() == piece {
		s.losePiece(e)
	} else {
		why = s.report(e, why)
		s.table.ghosts.remember(r.hash, s.table.cell(r.place).load().uses(), mark)
	}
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
		s.awaitReaders()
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
