package pacer

import (
	"sync/atomic"

	"github.com/heapkit/heapkit/layout"
)

// Shortage paces a heap that has refused an allocation, or is nearly full. Allocation
// cannot collect, so a retry succeeds only if a safepoint has collected since the caller
// dropped its data. While a shortage lasts, mutators count what they may have dropped, and
// once that is as much as is missing, the next safepoint collects.
//
// A store may seem to drop much and free nothing, and only marking can tell. So a program that
// has moved on must not pay for ever:
//
//  1. Drops are answered one by one until that has cost a ration of marking.
//  2. From then on the gap between two answers doubles, and the first that finds no less live
//     data than before ends the shortage.
//  3. A heap that has cycles, and room for all but the refused chunk, ends it as soon as
//     the program has allocated a good deal more.
type Shortage struct {
	heap, capacity layout.Size
	moves          bool
	on             bool
	nearlyFull     bool // after the last full collection

	chunk, taken layout.Size  // what was refused, and what that mutator had taken before
	least        layout.Size  // the smallest request that has yet to be given room
	allocated    layout.Size  // in all, when it began
	live         layout.Size  // at the last marking during it, or negative before the first
	missing      atomic.Int64 // of least, beside that

	marked   layout.Size // by its answers
	gap, due int         // drops between two answers, and until the next
}

const (
	// ration is how much marking a shortage's first answers may take. Each counts as at least
	// leastAnswer, for the cost of stopping.
	ration, leastAnswer = 256 << 20, 4 << 20
	// A program that has allocated movedOn since it was refused is not about to try again.
	movedOn = 16 << 20
)

// Init readies the state of a heap that has room. moves says that its collector makes the
// promise about room.
func (s *Shortage) Init(heap, capacity layout.Size, moves bool) {
	s.heap, s.capacity, s.moves = heap, capacity, moves
}

// On reports whether mutators must count their drops.
func (s *Shortage) On() bool { return s.on }

// Chunk returns the chunk that has been refused, or zero.
func (s *Shortage) Chunk() layout.Size {
	if !s.on {
		return 0
	}
	return s.chunk
}

// Missing returns how much must be dropped before a collection can help. It needs no lock.
func (s *Shortage) Missing() layout.Size { return layout.Size(s.missing.Load()) }

// retry returns what the mutator that was refused is known to need.
func (s *Shortage) retry() layout.Size { return s.chunk + s.taken }

// CompactionHelps reports whether a request that was refused could fit beside so much live data,
// although the space does not have the room in one range.
func (s *Shortage) CompactionHelps(space Space, live layout.Size) bool {
	return live+s.least <= s.capacity && !space.Fits(max(s.retry(), layout.ArrayHeader))
}

// Hopeless reports whether size bytes are known not to fit, if no more than dropped has been
// dropped since the last marking.
func (s *Shortage) Hopeless(size, dropped layout.Size) bool {
	return s.on && s.Missing() > dropped && size >= s.least
}

// Refused begins a shortage: a chunk was refused, to a mutator that had taken some
// memory before. Its retry needs both, and more that it had not got to. allocated is the heap's total.
func (s *Shortage) Refused(chunk, taken, allocated layout.Size) {
	least := chunk
	if s.on && s.live < 0 { // an earlier request awaits the same answer
		least = min(least, s.least)
	}
	if s.on && s.Missing() == 0 {
		chunk = max(chunk, s.chunk)
	}
	s.on, s.chunk, s.least, s.taken = true, chunk, least, taken
	s.allocated, s.live, s.marked, s.gap, s.due = allocated, -1, 0, 1, 1
	s.missing.Store(0)
}

// Dropped is told of each safepoint before which enough may have been dropped, and reports
// whether that is to answer it.
func (s *Shortage) Dropped() bool {
	s.due--
	return s.on && s.due <= 0
}

// Allocating is step 3. It is given the heap's total.
func (s *Shortage) Allocating(allocated layout.Size) {
	s.on = s.on && allocated-s.allocated <= movedOn
}

// Collected is told of each full collection.
func (s *Shortage) Collected(space Space, live, allocated layout.Size) {
	nearlyFull := s.moves && !Roomy(space, s.heap)
	if nearlyFull && !s.nearlyFull && !s.on {
		s.Refused(0, 0, allocated)
	}
	s.nearlyFull = nearlyFull
	s.Marked(space, live)
}

// Marked is told of each answer.
func (s *Shortage) Marked(space Space, live layout.Size) {
	if !s.on {
		return
	}
	first, roomy := s.live < 0, Roomy(space, s.heap)
	if !first {
		s.marked += max(live, leastAnswer)
	}
	rationed := s.marked >= ration
	if rationed {
		s.gap *= 2
	}
	// A hole for the refused chunk is not enough, since the next request may be a little larger.
	enough := roomy && space.Fits(s.chunk) && (space.Room() >= 2*(s.retry()+Reserve(s.heap)) || live == 0)
	s.on = !enough && (!rationed || live < s.live)
	s.live, s.due = live, s.gap
	if live+s.least <= s.capacity {
		s.least = s.chunk
	}
	// In a heap that is nearly full any request may be refused, so any drop may matter.
	var missing layout.Size
	if roomy {
		missing = max(live+s.least-s.capacity, 0)
	}
	s.missing.Store(int64(missing))
}
