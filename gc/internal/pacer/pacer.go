// Package pacer decides when to collect. Plans ask it, and keep no triggers of their own.
//
//	Pacer     when a full collection is due, and the promise about room
//	Young     when a minor one is, and how large the young generation's spaces are
//	Counting  when reference counts are reconciled
//	Cycles    when concurrent marking starts, what it defragments, and who must wait for it
//	Shortage  when to collect again in a heap that has refused an allocation
//
// The promise is that mutators which together allocate no more than the allowance between
// their safepoints are not refused. It is kept like this:
//
//  1. The reserve is the allowance and one TLAB. When no free range is that large, room
//     is scarce: a pause is due, and mutators are given only what they need.
//  2. Each mutator then gets to a safepoint on what is left.
//  3. A pause that would end with room still scarce compacts the heap first.
//  4. If even that leaves less than twice the reserve, the heap is nearly full. The
//     promise lapses until there is room again, or every safepoint would collect.
package pacer

import (
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/gc/internal/tlab"
	"github.com/heapkit/heapkit/layout"
)

// Space is the memory that a pacer watches.
type Space interface {
	Used() layout.Size
	// Room is the free memory, in ranges of any size.
	Room() layout.Size
	// Fits reports whether one free range has size bytes.
	Fits(size layout.Size) bool
}

// rootCost is how many bytes of objects take as long to collect as one root does.
const rootCost = 32

// Reserve returns the contiguous room that a heap of the given size keeps for its
// mutators' way to a safepoint.
func Reserve(heap layout.Size) layout.Size { return (heap / 128).Aligned() + tlab.Largest(heap) }

// Config tunes a Pacer.
type Config struct {
	// Heap is the size of the whole heap, and Capacity that of the space.
	Heap, Capacity layout.Size
	// Growth is how far the space grows past its live data, in percent. It grows by
	// LeastGrowth however little is live, or by a quarter of Capacity if that is less.
	Growth      int
	LeastGrowth layout.Size
	// Budget, if not zero, is how much live data the program means to keep. A marking is due
	// once the space has grown to that, and then by a quarter of the rest of Capacity.
	Budget layout.Size
}

// Pacer paces the full collections of one space.
type Pacer struct {
	Config
	space    Space
	reserve  layout.Size
	promised bool

	markings int
	last     Marking
	used     layout.Size // just after it
	trigger  layout.Size // collect when more is used
	floor    layout.Size // or when no free range is this large
}

// Marking is what a marking found.
type Marking struct {
	// Live leaves out what is kept only until its finalizer has run.
	Live  layout.Size
	Roots int
}

// New returns a pacer for an empty space.
func New(c Config, s Space) *Pacer {
	p := &Pacer{Config: c, space: s, reserve: Reserve(c.Heap)}
	p.Collected(Marking{})
	return p
}

// Collected plans the next full collection, after one that has freed all it can.
func (p *Pacer) Collected(m Marking) {
	p.promised = false
	p.Marked(m)
}

// Marked is Collected after a collection that may have left the free memory in pieces
// that a compaction would join.
func (p *Pacer) Marked(m Marking) {
	room := p.space.Room()
	work := m.Live + rootCost*layout.Size(m.Roots)
	growth := max(work/100*layout.Size(p.Growth), min(p.Capacity/4, p.LeastGrowth))
	if p.markings++; p.Budget > 0 {
		growth = min(growth, max(p.Budget-m.Live, 0)+(p.Capacity-p.Budget)/4)
	}
	// A quarter of the free memory is kept for what mutators allocate on their way to a
	// safepoint. Holes may be too small to use, so the same goes for the largest range.
	p.last, p.used = m, p.space.Used()
	p.trigger = p.used + min(growth, room/4*3)
	for p.floor = room / 4; p.floor > p.reserve && !p.space.Fits(4*p.floor); {
		p.floor /= 2
	}
	if p.floor <= p.reserve {
		p.floor = 0
	}
	p.Freed()
}

// Freed says that a lesser collection has freed some memory.
func (p *Pacer) Freed() {
	p.promised = p.promised || p.space.Fits(2*p.reserve)
	// What awaited its finalizer is gone, and must not leave room for as much again.
	if used := p.space.Used(); used < p.used {
		p.trigger, p.used = p.trigger-(p.used-used), used
	}
}

// Live returns the live data that the last marking found.
func (p *Pacer) Live() layout.Size { return p.last.Live }

// Markings counts the markings.
func (p *Pacer) Markings() int { return p.markings }

// Grown reports whether extra more bytes would take the space past its trigger.
func (p *Pacer) Grown(extra layout.Size) bool { return p.space.Used()+extra > p.trigger }

// NearlyFull reports whether the promise about room has lapsed.
func (p *Pacer) NearlyFull() bool { return !p.promised }

// Scarce reports whether room would be scarce after extra more bytes.
func (p *Pacer) Scarce(extra layout.Size) bool { return p.promised && !p.space.Fits(p.reserve+extra) }

// Enough reports whether a pause may end, if a chunk of need bytes is to be taken next.
func (p *Pacer) Enough(need layout.Size) bool {
	return !p.Scarce(0) && (need == 0 || p.space.Fits(need))
}

// Roomy reports whether a compaction would add nothing that the promise or a chunk of
// need bytes calls for.
func (p *Pacer) Roomy(need layout.Size) bool { return p.space.Fits(max(2*p.reserve, need)) }

// Advice is what mutators are to do next.
type Advice struct {
	// Due asks for a pause at the next safepoint.
	Due bool
	// Surplus is the most that a mutator may take when it needs less.
	Surplus layout.Size
	// Wait is what the mutator that is allocating must do at its next safepoint.
	Wait Wait
}

// Advise is the advice, before extra more bytes are allocated, for a plan whose own
// reason to pause is due.
func (p *Pacer) Advise(due bool, extra layout.Size) Advice {
	if p.Scarce(0) {
		return Advice{Due: true}
	}
	return Advice{Due: due || extra > 0 && p.Scarce(extra), Surplus: tlab.Largest(p.Heap)}
}

// Due reports whether a full collection is due before extra more bytes are allocated.
func (p *Pacer) Due(extra layout.Size) bool {
	return p.Grown(extra) || p.floor > 0 && !p.space.Fits(p.floor)
}

// Keep returns which free pages are to stay backed: none if the heap is to shrink.
func (p *Pacer) Keep(shrink bool) space.Keep {
	if shrink {
		return space.Keep{}
	}
	return space.Keep{Spare: max(p.trigger-p.space.Used(), 0), Slack: p.trigger}
}
