// Package roots keeps the roots that outlive a call of Do, so that a short pause need
// not visit them all.
//
//  1. A root is recent while it holds an object that the collector watches: one that a
//     short pause may move. Short pauses visit only those.
//  2. A concurrent marker scans the roots a few at a time. Meanwhile, whatever a root
//     loses or gains is shaded, so it does not matter which the scan sees.
//  3. A root with a finalizer keeps nothing alive. When marking finds its object dead
//     it is doomed, and becomes a strong root. When marking ends it is ready to run.
package roots

import (
	"iter"
	"sync"
	"sync/atomic"

	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Strength is how a root holds its object.
type Strength uint8

// The strengths.
const (
	Strong      Strength = iota
	Pinned               // strong, and the object stays in place, so no pause writes to Ref
	Finalizable          // not at all, but it follows the object when that moves
)

// Cell is one root. F is the type of a finalizer.
type Cell[F any] struct {
	Ref layout.Ref
	// Place is 1 + the cell's index in its table, or 0 once it has been released.
	Place    int32
	recent   int32 // the same, for Set.recent
	strength Strength
	round    bool // see listing
	// Unlisted keeps the cell out of a listing. The collector holds it for its own work, so
	// to the program its object may be dead, and must not be saved.
	Unlisted bool

	Kind      walker.RootKind
	Name      string
	Finalizer F
}

// Set is a heap's roots. Its methods need its lock, unless they say otherwise.
type Set[F any] struct {
	sync.Mutex
	tables        [Finalizable + 1][]*Cell[F]
	recent        []*Cell[F]
	reviewed      int // how many of those the last pause left
	doomed, ready []*Cell[F]
	unscanned     int // how much of the start of a table the scan in progress has left
	listing       listing

	watch func(layout.Ref) bool
	shade func(layout.Ref)
}

func push[F any](list *[]*Cell[F], c *Cell[F], place *int32) {
	*list = append(*list, c)
	atomic.StoreInt32(place, int32(len(*list)))
}

// remove fills the gap with the last cell. A scan goes from the end of a table to its
// start, so that cannot hide a cell from it.
func remove[F any](list *[]*Cell[F], c *Cell[F], place func(*Cell[F]) *int32) {
	cells, last, at := *list, len(*list)-1, *place(c)
	cells[at-1] = cells[last]
	atomic.StoreInt32(place(cells[last]), at)
	atomic.StoreInt32(place(c), 0)
	cells[last], *list = nil, cells[:last]
}

func inTable[F any](c *Cell[F]) *int32  { return &c.Place }
func inRecent[F any](c *Cell[F]) *int32 { return &c.recent }

// Add adds a cell whose Ref is set.
func (s *Set[F]) Add(c *Cell[F], strength Strength) {
	c.strength, c.round = strength, s.listing.round
	push(&s.tables[strength], c, &c.Place)
	if s.shadeHeld(c); strength != Pinned {
		s.watchIfPicked(c)
	}
}

func (s *Set[F]) makeRecent(c *Cell[F]) {
	if c.recent == 0 {
		push(&s.recent, c, &c.recent)
	}
}

// Store makes a strong cell hold r. It is called inside Do, and takes the lock if it must.
func (s *Set[F]) Store(c *Cell[F], r layout.Ref) {
	if s.listing.active {
		s.Lock()
		s.list(c)
		s.Unlock()
	}
	if s.shade != nil {
		s.shade(c.load())
		s.shade(r)
	}
	atomic.StoreUint32((*uint32)(&c.Ref), uint32(r))
	if s.watch != nil && atomic.LoadInt32(&c.recent) == 0 && s.watch(r) {
		s.Lock()
		defer s.Unlock()
		if c.Place != 0 {
			s.makeRecent(c)
		}
	}
}

func (c *Cell[F]) load() layout.Ref { return layout.Ref(atomic.LoadUint32((*uint32)(&c.Ref))) }

func (s *Set[F]) shadeHeld(c *Cell[F]) {
	if s.shade != nil {
		s.shade(c.load())
	}
}

// Release removes a cell, and reports false if that has been done before.
func (s *Set[F]) Release(c *Cell[F]) bool {
	if c.Place == 0 {
		return false
	}
	table := s.tables[c.strength]
	s.list(c)
	s.list(table[len(table)-1]) // which is about to take its place
	s.shadeHeld(c)
	if remove(&s.tables[c.strength], c, inTable); c.recent != 0 {
		remove(&s.recent, c, inRecent)
	}
	return true
}

// Len returns the number of cells.
func (s *Set[F]) Len() int {
	return len(s.tables[Strong]) + len(s.tables[Pinned]) + len(s.tables[Finalizable])
}

// Added returns about how many cells have become recent since the last pause.
func (s *Set[F]) Added() int { return len(s.recent) - s.reviewed }

// Cells yields the cells of one strength.
func (s *Set[F]) Cells(strength Strength) iter.Seq[*Cell[F]] {
	return func(yield func(*Cell[F]) bool) {
		for _, c := range s.tables[strength] {
			if !yield(c) {
				return
			}
		}
	}
}

// GatherRecent adds the pins and the recent cells to roots. The world must be stopped.
func (s *Set[F]) GatherRecent(roots *oop.Roots) {
	for _, c := range s.tables[Pinned] {
		roots.Pinned = append(roots.Pinned, c.Ref)
	}
	for _, c := range s.recent {
		s.gather(c, roots)
	}
}

// GatherAll adds every cell but the pins.
func (s *Set[F]) GatherAll(roots *oop.Roots) {
	for _, strength := range [...]Strength{Strong, Finalizable} {
		for _, c := range s.tables[strength] {
			s.gather(c, roots)
		}
	}
}

func (s *Set[F]) gather(c *Cell[F], roots *oop.Roots) {
	switch s.list(c); {
	case c.Ref == layout.Nil:
	case c.strength == Finalizable:
		roots.Finalizable = append(roots.Finalizable, &c.Ref)
	default:
		roots.Slots = append(roots.Slots, &c.Ref)
	}
}

// Review ends a pause. The cells that stay recent are those whose objects watch picks
// out, and all says that it may now pick some that were not recent. shade is called with
// what a cell loses or gains from now on. Either function may be nil.
func (s *Set[F]) Review(watch func(layout.Ref) bool, shade func(layout.Ref), all bool) {
	s.watch, s.shade = watch, shade
	was := s.recent
	s.recent = s.recent[:0]
	for _, c := range was {
		c.recent = 0
		s.watchIfPicked(c)
	}
	clear(was[len(s.recent):])
	for _, strength := range [...]Strength{Strong, Finalizable} {
		for i := 0; all && watch != nil && i < len(s.tables[strength]); i++ {
			s.watchIfPicked(s.tables[strength][i])
		}
	}
	s.reviewed = len(s.recent)
}

func (s *Set[F]) watchIfPicked(c *Cell[F]) {
	if s.watch != nil && s.watch(c.load()) {
		s.makeRecent(c)
	}
}

// StartScan begins a scan of the cells of one strength.
func (s *Set[F]) StartScan(strength Strength) { s.unscanned = len(s.tables[strength]) }

// scan visits up to n more cells, and reports whether the scan is over.
func (s *Set[F]) scan(strength Strength, n int, visit func(*Cell[F])) bool {
	return s.visit(strength, &s.unscanned, n, func(c *Cell[F]) {
		visit(c)
		s.watchIfPicked(c)
	})
}

// visit goes down up to n more of the first left cells of a table, and reports whether
// those were all.
func (s *Set[F]) visit(strength Strength, left *int, n int, visit func(*Cell[F])) bool {
	for *left = min(*left, len(s.tables[strength])); n > 0 && *left > 0; n-- {
		*left--
		visit(s.tables[strength][*left])
	}
	return *left == 0
}

// ScanStrong greys what up to n more strong cells hold, and reports whether it is done.
func (s *Set[F]) ScanStrong(n int, grey func(layout.Ref)) bool {
	return s.scan(Strong, n, func(c *Cell[F]) { grey(c.load()) })
}

// ScanFinalizable is ScanStrong for the cells with finalizers. It dooms and greys those
// whose objects are not live. Nothing may be marked until it is done, since one object
// may have several finalizers.
func (s *Set[F]) ScanFinalizable(n int, live func(layout.Ref) bool, grey func(layout.Ref)) bool {
	return s.scan(Finalizable, n, func(c *Cell[F]) {
		if !live(c.Ref) {
			grey(c.Ref)
			remove(&s.tables[Finalizable], c, inTable)
			c.strength, c.round, s.doomed = Strong, s.listing.round, append(s.doomed, c)
			push(&s.tables[Strong], c, &c.Place)
		}
	})
}

// QueueDoomed makes the doomed finalizers ready, once what they refer to is marked.
func (s *Set[F]) QueueDoomed() {
	if len(s.ready) == 0 {
		s.ready, s.doomed = s.doomed, nil
		return
	}
	s.ready, s.doomed = append(s.ready, s.doomed...), nil
}

// Ready returns how many finalizers are ready to run.
func (s *Set[F]) Ready() int { return len(s.ready) }

// NextReady releases and returns a cell whose finalizer is ready, or nil.
func (s *Set[F]) NextReady() (c *Cell[F]) {
	if len(s.ready) > 0 {
		c, s.ready[0], s.ready = s.ready[0], nil, s.ready[1:]
		s.Release(c)
	}
	return c
}
