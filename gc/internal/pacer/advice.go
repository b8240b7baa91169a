package pacer

import (
	"time"

	"github.com/heapkit/heapkit/layout"
)

// Advice is what mutators are to do next.
type Advice struct {
	// Due asks for a pause at the next safepoint. Deferrable does too, but for one that would
	// move or free old objects, and so may wait for the end of a save.
	Due, Deferrable bool
	// Surplus is the most that a mutator may take when it needs less.
	Surplus layout.Size
	// Wait is what the mutator that is allocating must do at its next safepoint.
	Wait Wait
}

// Wait is what a mutator owes a collector that has fallen behind.
type Wait uint8

// The waits.
const (
	Go    Wait = iota // nothing
	Hold              // time until the collector has caught up, but no more than its own debt is worth
	Stall             // time until it has caught up: the alternative is a full collection
)

// heldChunk is what a mutator takes at a time while it is held. Each is worth a planned pause.
const heldChunk = 16 << 10

// Over reports whether a mutator may go on that has waited so long for taking debt bytes. One
// who takes little is not held up for long by what others have taken.
func (w Wait) Over(waited time.Duration, debt layout.Size, t Target) bool {
	worth := max(t.Goal(), shortestWait) * time.Duration(max(debt/heldChunk, 1))
	return w == Go || w == Hold && waited >= worth
}

// Postponement paces a heap whose pause has been called off. Mutators go on until they have used
// half of the largest free range. The other half is for what the pause will promote, and for
// what they allocate during the cycle that it may begin.
type Postponement struct {
	least layout.Size // the range that must stay free in any case
	keep  layout.Size // and that which must now, or zero if no pause has been called off
}

// NewPostponement returns the state of a heap of the given size.
func NewPostponement(heap layout.Size) Postponement { return Postponement{least: roomy(heap)} }

// Begin is told of each pause that is called off.
func (p *Postponement) Begin(s Space) {
	if p.keep == 0 {
		p.keep = largestRange(s) / 2
	}
}

// End is told of each collection.
func (p *Postponement) End() { p.keep = 0 }

// Over reports whether a pause that is due must come before extra more bytes are allocated.
func (p *Postponement) Over(s Space, extra layout.Size) bool {
	return !s.Fits(max(p.keep, p.least) + extra)
}
