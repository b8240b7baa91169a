package gc

import (
	"time"

	"github.com/heapkit/heapkit/gc/internal/mark"
	"github.com/heapkit/heapkit/gc/internal/pacer"
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/gc/internal/window"
	"github.com/heapkit/heapkit/layout"
)

// grain is the sizes in which a heap works. Tests make them small, so that a small heap reaches
// the parallel, overflowing and incremental paths by the same policy as a large one.
type grain struct {
	region layout.Size
	marker mark.Limits
	wake   int // see work.Team
	// step and lag are plan.Config's, and slack is pacer.Config's.
	step, lag time.Duration
	slack     layout.Size

	// A heap with no more in use than quickSave is saved in one pause. Another is copied a part at
	// a time, and its roots are listed so many at a time.
	quickSave, part layout.Size
	roots           int
	// window is how much of a file is in memory while it is saved or opened.
	window layout.Size
}

func (o *Options) usualGrain() *grain {
	const regions, smallest, largest = 512, 4 << 10, 256 << 10
	return &grain{
		region: min(max(o.MaxSize/regions, smallest), largest), marker: mark.Usual,
		step: 50 * time.Microsecond, slack: pacer.UsualSlack,
		quickSave: o.target().Small(), part: space.PartSize, roots: 1 << 10, window: window.Usual,
	}
}
