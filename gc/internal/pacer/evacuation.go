package pacer

import (
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/layout"
)

// Evacuation returns what a cycle that begins now should be ready to evacuate. It must say so
// before marking, which finds the slots that refer there.
func (c *Cycles) Evacuation(s State, roots int) (e space.Evacuation) {
	if c.target == 0 {
		return e
	}
	left, margin := c.left(s), c.margins(s)[wide]
	unusedHoles := left[free]-left[wide] > margin
	if left[wide] < c.least() || c.low(s, 0)[wide] && (unusedHoles || left[wide] < margin) {
		// Mutators may use up the wide room that is left before evacuation begins.
		e.Sparse = c.headroom(s)/aimPart - min(left[wide], 0)
	}
	// The young generation needs the top below the floor, and side tables shrink only as it drops.
	if wanted := max(c.full.Capacity-c.ceiling(s)-margin, c.floor(s)); s.Top < wanted {
		e.Top = wanted + margin - s.Top
	}
	// Every pause of the cycle visits the roots that refer into what is chosen.
	if few := c.target.Slots(); roots > few {
		share := func(of layout.Size) layout.Size { return of / layout.Size(roots) * layout.Size(few) }
		e.Sparse, e.Top = min(e.Sparse, share(s.Free-s.Wide)), min(e.Top, share(s.Used))
	}
	// An object that takes longer than a pause to copy is moved only to avoid a full compaction.
	e.Largest = c.full.reserve
	if c.ceiling(s) < c.full.Capacity-c.floor(s) {
		e.Largest = min(e.Largest, c.target.Small())
	}
	return e
}

// ShouldEvacuate reports whether wide room is still short, with so much evacuated.
func (c *Cycles) ShouldEvacuate(s State, evacuated layout.Size) bool {
	return c.left(s)[wide]+evacuated < (c.ceiling(s)-s.Used)/aimPart
}

// Evacuated is told of each batch of copies, whose room does not count against the mutators' grant.
func (c *Cycles) Evacuated(before, after State) {
	c.start.Used += after.Used - before.Used
	c.start.Free += after.Free - before.Free
	c.start.Wide += after.Wide - before.Wide
	c.start.Opened += after.Opened - before.Opened
}
