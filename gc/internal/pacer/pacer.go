package pacer

import (
	"math"
	"sort"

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

// A constant whose name ends in Part is a divisor: the allowance is 1/allowancePart of the heap.
const (
	// UsualSlack is Config.Slack outside tests. The young generation, what is backed ahead of the
	// top, and rounding to huge pages take the rest of the 64 MiB that a heap may have beyond twice its live data.
	UsualSlack = 32 << 20
	// rootCost is how many bytes of objects take as long to collect as one root does.
	rootCost = 32

	allowancePart = 128
	// tablesPart of the growth is left to the side tables.
	tablesPart = 6
	// leewayPart of the Budget may be added before the program is told. That leaves the rest
	// of a tenth for TLABs, and for its evictions to take effect.
	leewayPart = 12
	// sparePart of the free memory is kept for the mutators' way to a safepoint, and the
	// Slack is no more than that of a small heap.
	sparePart = 4
	// steadyPart of the growth may stay backed without need, so that a steady heap makes no system calls.
	steadyPart = 16

	unlimited = math.MaxInt64 / 4
)

// Reserve returns the contiguous room that a heap of the given size keeps for its
// mutators' way to a safepoint.
func Reserve(heap layout.Size) layout.Size {
	return (heap / allowancePart).Aligned() + tlab.Largest(heap)
}

// roomy returns the free range that a heap has unless it is nearly full.
func roomy(heap layout.Size) layout.Size { return 2 * Reserve(heap) }

// Roomy reports whether a space in a heap of the given size is not nearly full.
func Roomy(s Space, heap layout.Size) bool { return s.Fits(roomy(heap)) }

// largestRange returns the size of the largest free range.
func largestRange(s Space) layout.Size {
	words := sort.Search(int(s.Room()/layout.Alignment), func(n int) bool { return !s.Fits(layout.Size(n+1) * layout.Alignment) })
	return layout.Size(words) * layout.Alignment
}

// Config tunes a Pacer.
type Config struct {
	// Heap is the size of the whole heap, and Capacity that of the space.
	Heap, Capacity layout.Size
	// Growth is how far the space grows past its live data, in percent, and Slack how much
	// further, however little is live.
	Growth int
	Slack  layout.Size
	// Budget, if not zero, is how much live data the program means to keep.
	Budget layout.Size
}

// Marking is what a marking found.
type Marking struct {
	// Live leaves out what is kept only until its finalizer has run.
	Live  layout.Size
	Roots int
}

func (m Marking) work() layout.Size { return m.Live + rootCost*layout.Size(m.Roots) }

func (c *Config) growth(m Marking) layout.Size {
	grown := m.work() / 100 * layout.Size(c.Growth)
	return grown - grown/tablesPart + min(c.Slack, c.Capacity/sparePart)
}

// leeway grows with the excess in a program that does not heed its budget, which would otherwise
// be marked twelve times over for nothing. It is less than the excess, so that shrinks in one that does.
func (c *Config) leeway(m Marking) layout.Size {
	if c.Budget == 0 {
		return unlimited
	}
	return max(max(c.Budget-m.Live, 0)+c.Budget/leewayPart, (m.Live-c.Budget)/2)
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
	widest   layout.Size // or when no free range is this large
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
	p.markings, p.last, p.used = p.markings+1, m, p.space.Used()
	p.trigger = p.used + min(p.growth(m), p.leeway(m), room-room/sparePart)
	// Holes may be too small to use, so a part of the largest range is kept too.
	p.widest = largestRange(p.space) / sparePart
	if p.widest <= p.reserve {
		p.widest = 0
	}
	p.Freed()
}

// Freed says that a lesser collection has freed some memory.
func (p *Pacer) Freed() {
	p.promised = p.promised || Roomy(p.space, p.Heap)
	// What awaited its finalizer is gone, and must not leave room for as much again.
	if used := p.space.Used(); used < p.used {
		p.trigger, p.used = p.trigger-(p.used-used), used
	}
}

// Live returns the live data that the last marking found.
func (p *Pacer) Live() layout.Size { return p.last.Live }

// Leeway returns how much the Budget lets mutators allocate between two markings.
func (p *Pacer) Leeway() layout.Size { return p.leeway(p.last) }

// Budgeted returns how much is used once the leeway has been.
func (p *Pacer) Budgeted() layout.Size { return p.used + p.Leeway() }

// MostPromoted returns how much one minor collection may add. It adds all of that at once, before
// any marking has made progress.
func (p *Pacer) MostPromoted() layout.Size { return Allowed(p.Leeway(), 0).Aligned() }

// Overdrawn reports whether extra more bytes would take the space past the leeway.
func (p *Pacer) Overdrawn(extra layout.Size) bool { return p.space.Used()+extra > p.Budgeted() }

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
func (p *Pacer) Roomy(need layout.Size) bool { return p.space.Fits(max(roomy(p.Heap), need)) }

// Advise adds what the promise calls for, before extra more bytes are allocated, to a plan's
// own reasons to pause.
func (p *Pacer) Advise(a Advice, extra layout.Size) Advice {
	if p.Scarce(0) {
		return Advice{Due: true}
	}
	a.Deferrable = a.Deferrable || extra > 0 && p.Scarce(extra)
	a.Surplus = tlab.Largest(p.Heap)
	return a
}

// AdviseFull is the advice for a plan whose only pauses are full collections.
func (p *Pacer) AdviseFull(extra layout.Size) Advice {
	return p.Advise(Advice{Deferrable: p.Due(extra)}, extra)
}

// Due reports whether a full collection is due before extra more bytes are allocated.
func (p *Pacer) Due(extra layout.Size) bool {
	return p.Grown(extra) || p.widest > 0 && !p.space.Fits(p.widest)
}

// Keep returns which free pages are to stay backed: none if the heap is to shrink.
func (p *Pacer) Keep(shrink bool) space.Keep {
	if shrink {
		return space.Keep{}
	}
	return p.keepUpTo(p.trigger)
}

func (p *Pacer) keepUpTo(used layout.Size) space.Keep {
	return space.Keep{Spare: max(used-p.space.Used(), 0), Slack: p.growth(p.last) / steadyPart}
}
