package space

import (
	"github.com/heapkit/heapkit/gc/internal/bitmap"
	"github.com/heapkit/heapkit/layout"
)

// The sweeper reads no object. The marker set a bit for every live word, so:
//
//  1. The top of the space drops to just after the last set bit.
//  2. Each run of clear bits below it is one hole, already coalesced.
//  3. A hole becomes a filler on the free list, at once or when an allocation
//     finds nothing else.

// sweepStep is how much a lazy sweep covers at a time. The holes that it finds
// are still in the cache when they are used.
const sweepStep = 64 << 10

// StartSweep begins a lazy sweep. marks must stay unchanged until it is over.
func (o *Old) StartSweep(marks bitmap.Bitmap, live layout.Size) {
	top := o.Start
	if last, ok := marks.Last(o.Taken()); ok {
		top = last + layout.Alignment
	}
	o.Reset(top, live)
	o.marks, o.unswept = marks, o.Taken()
}

// FinishSweep sweeps all that is left.
func (o *Old) FinishSweep() { o.sweep(o.unswept.Size()) }

// sweep lists the holes that start in the next n bytes, if there are any bytes.
func (o *Old) sweep(n layout.Size) bool {
	if o.unswept.Size() == 0 {
		return false
	}
	at, end := o.unswept.Start, o.unswept.End
	for stop := min(at.Add(n), end); ; {
		if at = o.marks.NextClear(at, max(at, stop)); at >= stop {
			break
		}
		hole := layout.Span{Start: at, End: o.marks.NextSet(at, end)}
		o.add(hole)
		if o.Indexed {
			o.Arena.Starts.Record(hole)
		}
		at = hole.End
	}
	o.unswept.Start = at
	return true
}

// ReleaseHoles gives back the pages of the large holes that the last sweep
// found, except for the first keep bytes of them. Nothing may have been taken
// since it started.
func (o *Old) ReleaseHoles(keep layout.Size) {
	const large = 64 << 10
	o.FinishSweep()
	for at := o.Start; o.marks != nil && at < o.Top; at += large {
		if o.marks[at/bitmap.BlockSize] != 0 {
			continue
		}
		hole := layout.Span{Start: at, End: o.marks.NextSet(at, o.Top)}
		if keep -= hole.Size(); keep < 0 && hole.Size() >= large {
			// The hole's header lies at most 16 bytes past its start.
			o.Arena.Release(hole)
		}
		at = hole.End &^ (large - 1)
	}
}
