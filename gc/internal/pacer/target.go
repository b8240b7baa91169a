package pacer

import (
	"math"
	"time"

	"github.com/heapkit/heapkit/layout"
)

// Target is the longest that a pause should take, or zero if there is no limit.
type Target time.Duration

// Goal returns how long a pause is planned to take. The rest of the target is for
// estimates that are wrong, and for the system.
func (t Target) Goal() time.Duration { return time.Duration(t) * 2 / 5 }

// Small returns the most live data whose full collection is taken to fit in the target,
// at about 2 ns a byte.
func (t Target) Small() layout.Size {
	if t == 0 {
		return math.MaxInt64 / 4
	}
	return min(layout.Size(t), 1<<50) / 2
}

// timed reports whether so much work is to be judged by the clock, since on a slow machine
// it could pass the target. Less is not, so that a small heap is collected in the same way
// in every run.
func (t Target) timed(work layout.Size) bool { return work > t.Small()/4 }

// Fits reports whether a full collection that marks so much fits in the target.
func (t Target) Fits(m Marking) bool { return m.Live+rootCost*layout.Size(m.Roots) <= t.Small() }

// StillFits is Fits for a marking that has taken so long already. Compacting would take
// nearly as long again.
func (t Target) StillFits(m Marking, took time.Duration) bool {
	return t.Fits(m) && (!t.timed(m.Live) || took <= time.Duration(t)/2)
}

// Slots returns how many remembered slots a minor collection can visit within the goal.
func (t Target) Slots() int {
	if t == 0 {
		return math.MaxInt
	}
	return max(int(t.Goal()/(50*time.Nanosecond)), 1<<10)
}

// Roots returns how many roots may gain a young object before a minor collection is due.
// Each costs several times what a slot does.
func (t Target) Roots() int { return t.Slots() / 8 }

// ShrinkShare returns how many bytes of sparse tables a pause may rebuild. That takes under a
// nanosecond for each, and may take half of the goal.
func (t Target) ShrinkShare() layout.Size {
	if t == 0 {
		return math.MaxInt64 / 2
	}
	return max(layout.Size(t.Goal()/2/time.Nanosecond), 1)
}

// Slice returns how long a mutator waits at a time for the collector.
func (t Target) Slice() time.Duration { return min(time.Duration(t)/10, time.Millisecond) }

// Probes decides when to find out whether a full collection still fits in the target.
type Probes struct {
	target Target
	next   layout.Size // the size of the old space that calls for one
}

// NewProbes returns the state of an empty heap.
func NewProbes(t Target) Probes { return Probes{target: t} }

// Fitted says that a full collection fitted when the old space had the given size.
func (p *Probes) Fitted(old layout.Size) { p.next = 2 * max(old, p.target.Small()) }

// Due reports whether to probe: when the old space has doubled, or before a full
// collection, unless that would fit even if all that is used were live.
func (p *Probes) Due(old, used layout.Size, roots int, full bool) bool {
	return !p.target.Fits(Marking{used, roots}) && (full || old > p.next)
}
