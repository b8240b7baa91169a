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

// Small returns the most live data whose full collection is sure to fit in the target,
// at about 2 ns a byte. It is an estimate and no measurement, so that a heap of a
// given size is collected in the same way in every run.
func (t Target) Small() layout.Size {
	if t == 0 {
		return math.MaxInt64 / 4
	}
	return min(layout.Size(t), 1<<50) / 2
}

// Fits reports whether a full collection that marks so much fits in the target.
func (t Target) Fits(m Marking) bool { return m.Live+rootCost*layout.Size(m.Roots) <= t.Small() }

// Slots returns how many remembered slots a minor collection can visit within the goal.
func (t Target) Slots() int {
	if t == 0 {
		return math.MaxInt
	}
	return max(int(t.Goal()/(50*time.Nanosecond)), 1<<10)
}

// CleanupSteps returns how many steps of cleaning up, of up to 0.1 ms each, a pause may add.
func (t Target) CleanupSteps() int {
	if t == 0 {
		return math.MaxInt
	}
	return max(int(t.Goal()/(250*time.Microsecond)), 1)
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
