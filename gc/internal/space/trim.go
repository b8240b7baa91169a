package space

import (
	"github.com/heapkit/heapkit/gc/internal/bitmap"
	"github.com/heapkit/heapkit/layout"
)

// Trim finishes the sweep, and gives back the free pages that are not to be kept.
func (r *Regional) Trim(k Keep) {
	r.Sweep(len(r.regions))
	for step := r.Trimmer(k); step(); {
		continue
	}
}

// Trimmer returns a function that gives back a few MiB of the free pages that are not
// to be kept, and reports whether any are left. The sweep must be over. Chunks may be
// taken between the calls.
//
// Holes are used before the top rises, so they count first towards what is kept. If they are more
// than that, every empty region goes, since nobody knows which of them allocation will choose.
func (r *Regional) Trimmer(k Keep) (step func() bool) {
	const most = 8 << 20
	kept := r.start.Add(r.used + k.Spare)
	tail := max(r.top, kept).Add(k.Slack) < min(r.peak, r.limit)
	next := 0
	if r.HasHoles() && r.startReleasingHoles(k) {
		next = r.regionOf(r.sweep.end)
	}
	empty := func(i int) bool { return r.regions[i].empty }
	return func() bool {
		if keep, end := max(r.top, kept), min(r.peak, r.limit); tail && keep < end {
			start := max(keep, end-min(end, most))
			r.releaseFrom(start)
			r.arena.releaseBits(layout.Span{Start: start, End: end})
			return true
		}
		tail = false // or it would chase what is backed ahead of the top from now on
		for next > 0 && !empty(next-1) {
			next--
		}
		s := layout.Span{Start: r.regionSpan(next).Start, End: r.regionSpan(next).Start}
		for ; next > 0 && empty(next-1) && s.Size() < most; next-- {
			s.Start = r.regionSpan(next - 1).Start
		}
		r.arena.release(s)
		r.arena.releaseBits(s)
		return next > 0
	}
}

// releaseBits gives back the pages of the bitmaps that describe only s, which is free. No marking
// may be in progress. A save may then overlook the hole, and finds it all zeros.
func (a *Arena) releaseBits(s layout.Span) {
	first, end := (s.Start+bitmap.BlockSize-1)/bitmap.BlockSize, s.End/bitmap.BlockSize
	for _, b := range [...]bitmap.Bitmap{a.Marks, a.swept, a.Grey, a.Shaded, a.vacancy.bits} {
		if first < end {
			releaseTable(a, b[first:end])
		}
	}
}
