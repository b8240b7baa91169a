package pacer

import "github.com/heapkit/heapkit/layout"

// Shortage paces a heap that has refused an allocation, or is nearly full. Allocation
// cannot collect, so a retry succeeds only if a safepoint has collected since the caller
// dropped its data. While a shortage lasts, mutators report that they may have dropped
// some, and the next safepoint collects in full.
//
// Nothing short of marking tells a drop from another store, so those collections are
// rationed. The first few follow every drop. After that they come further and further
// apart, and once a few have found no less live data than before, the shortage is over.
type Shortage struct {
	heap    layout.Size
	moves   bool
	on      bool
	wasFull bool // the last full collection left the heap nearly full

	chunk, room layout.Size // what must be free for it to end
	live        layout.Size // the least that a collection has found during it
	drops, next int         // the number of the drop that will be collected after
	fruitless   int
}

// rationed is about how much marking the first collections may take together.
const rationed = 256 << 20

// NewShortage returns the state of a heap that has room. moves says that its collector
// makes the promise about room.
func NewShortage(heap layout.Size, moves bool) Shortage { return Shortage{heap: heap, moves: moves} }

// On reports whether mutators must report their drops.
func (s *Shortage) On() bool { return s.on }

// Chunk returns the largest chunk that has been refused, or zero.
func (s *Shortage) Chunk() layout.Size {
	if !s.on {
		return 0
	}
	return s.chunk
}

// Refused begins a shortage: a chunk was refused, to a mutator that had taken some
// memory before. Its retry needs both, and more that it had not got to.
func (s *Shortage) Refused(chunk, taken layout.Size) {
	if s.on {
		chunk = max(chunk, s.chunk)
	}
	*s = Shortage{
		heap: s.heap, moves: s.moves, on: true, wasFull: true, live: s.heap + 1,
		chunk: chunk, room: 2 * (chunk + taken + Reserve(s.heap)),
	}
}

// Dropped is told of each safepoint that follows a possible drop, and reports whether
// that is to collect.
func (s *Shortage) Dropped() bool {
	s.drops++
	return s.on && s.drops >= s.next
}

func (s *Shortage) ration() int { return int(min(max(rationed/(s.live+1), 1), 64)) }

// Collected is told of each full collection.
func (s *Shortage) Collected(space Space) {
	roomy := space.Fits(2 * Reserve(s.heap))
	full := s.moves && !roomy
	if full && !s.wasFull {
		s.Refused(0, 0)
	}
	if s.wasFull = full; !s.on {
		return
	}
	if used := space.Used(); used < s.live {
		s.live = used
	} else {
		s.fruitless++
	}
	s.next = s.drops + 1 + max(s.drops-2, 0)/s.ration()
	// A hole for the refused chunk is not enough, since the next request may be a little larger.
	enough := roomy && space.Fits(s.chunk) && (space.Room() >= s.room || s.live == 0)
	s.on = !enough && s.fruitless <= 2+s.ration()
}
