package pacer

import (
	"cmp"
	"math"
	"time"

	"github.com/heapkit/heapkit/layout"
)

// Target is the longest that a pause should take, or zero if there is no limit.
type Target time.Duration

// UsualTarget is the default.
const UsualTarget = Target(10 * time.Millisecond)

const (
	// goalPercent of the target is planned for. The rest is for estimates that are wrong, and for the system.
	goalPercent = 40
	// shortestWait is about the least that a sleep takes.
	shortestWait = time.Millisecond

	// Work takes about so many nanoseconds, where it has not been timed or cannot be.
	usualMarkTime = 2   // for a byte that is marked and compacted
	usualCopyTime = 0.9 // for a byte that is copied
	slotTime      = 50  // for a remembered slot
	rootTime      = 400 // for a root that has gained a young object
	shrinkTime    = 2   // for a byte of a sparse table, so that rebuilding takes half of the pause

	// fewestSlots are allowed whatever the target, since visiting them takes no longer than stopping.
	fewestSlots = 1 << 10
	// Work that takes under 1/untimedPart of the target on a usual machine is not timed, so that
	// a small heap is collected in the same way in every run.
	untimedPart = 4
	// A mutator that waits for the collector looks again after 1/slicePart of the target.
	slicePart = 10
)

// Goal returns how long a pause is planned to take.
func (t Target) Goal() time.Duration { return time.Duration(t) / 100 * goalPercent }

// Patience returns how long a pause waits for the mutators before it is called off. That is
// no longer than it takes for them to be reported as stalling it.
func (t Target) Patience(stall time.Duration) time.Duration {
	return max(min(time.Duration(cmp.Or(t, UsualTarget)), stall), shortestWait)
}

// Slice returns how long a mutator sleeps at a time while it waits for the collector.
func (t Target) Slice() time.Duration { return t.Patience(slicePart*shortestWait) / slicePart }

// Small returns the most live data whose full collection is taken to fit in the target.
func (t Target) Small() layout.Size {
	if t == 0 {
		return unlimited
	}
	return min(layout.Size(t)/usualMarkTime, unlimited)
}

// timed reports whether so much work could pass the target on a slow machine.
func (t Target) timed(work layout.Size) bool { return work > t.Small()/untimedPart }

// Fits reports whether a full collection that marks so much fits in the target.
func (t Target) Fits(m Marking) bool { return m.work() <= t.Small() }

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
	return max(int(t.Goal()/slotTime), fewestSlots)
}

// Roots returns how many roots may gain a young object before a minor collection is due.
func (t Target) Roots() int { return t.Slots() / (rootTime / slotTime) }

// ShrinkShare returns how many bytes of sparse tables a pause may rebuild.
func (t Target) ShrinkShare() layout.Size {
	if t == 0 {
		return unlimited
	}
	return max(layout.Size(t.Goal()/shrinkTime), 1)
}

// Batch returns how much a pause evacuates between two readings of the clock. Each batch
// visits the roots, so it must be large enough to repay that.
func (t Target) Batch(roots int) layout.Size {
	return min(2*rootCost*layout.Size(roots), t.Small()/untimedPart)
}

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
