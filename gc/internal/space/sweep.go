package space

import (
	"github.com/heapkit/heapkit/gc/internal/bitmap"
	"github.com/heapkit/heapkit/internal/asm"
	"github.com/heapkit/heapkit/internal/fit"
	"github.com/heapkit/heapkit/layout"
)

// sweep is where a Regional space has got to in the bitmap of its last marking. Two
// cursors go through it in address order, and no hole belongs to both:
//
//   - The sweeper lists each hole that touches an end of a region, or that is not small.
//   - Allocation follows, and takes the small holes. Until then they hold dead objects,
//     so a small hole that nobody needs costs no write.
//
// Both skip the regions that wait to be evacuated.
type sweep struct {
	marks  bitmap.Bitmap // nil if the space has no holes
	extent layout.Addr   // no bit of it is set from here up
	end    layout.Addr   // the top when the sweep began

	next layout.Addr // the sweeper's cursor, at the start of a region
	open layout.Addr // the start of the hole that reaches next, or next if none does

	small    layout.Span // what allocation has left of the region that it is in
	block    layout.Addr // of the bitmap, in which it last found a hole
	tooLarge layout.Size // a size for which it has lately found no small hole
	skips    int         // how many more requests of that size are not to look for one
	walkable bool        // every small hole has a filler
}

// StartSweep frees all that is not marked in Arena.Marks, of which live bytes are. It
// keeps that bitmap, and leaves the arena with the one that it had before. It returns
// the part of that one which must be cleared before the next marking. Holes count as wide from
// the given size.
func (r *Regional) StartSweep(live, width layout.Size) (stale layout.Span) {
	a := r.arena
	stale = layout.Span{End: r.sweep.extent}
	a.Marks, a.swept = a.swept, a.Marks
	if r.regions == nil {
		r.regions = make([]region, r.regionOf(a.Bounds.End)+1)
		r.stayed = make([]bool, len(r.regions))
	}
	r.used, r.width = live, max(width, leastWidth)
	if !r.candidates.withhold() {
		r.dropCandidates()
	}
	r.restartSweep()
	return stale
}

func (r *Regional) restartSweep() {
	marks, extent, wide := r.arena.swept, r.top, r.WideRoom()
	if r.candidates == nil { // or else the top could drop into one, and copies go there
		// This is in a pause, so the search is bounded. What it leaves becomes a hole.
		const searched = 1 << 30
		r.lowerTop(marks, layout.Span{Start: max(r.start, r.top-min(r.top, searched)), End: r.top})
		r.black = nil
	} else {
		extent = r.arena.Bounds.End // chunks from above the top will be marked too
	}
	r.forgetHoles(marks)
	r.arena.beginVacancy(marks, r.top)
	clear(r.regions)
	r.unswept = max(wide-r.WideRoom(), 0)
	r.sweep = sweep{marks: marks, extent: extent, end: r.top, next: r.start, open: r.start}
	r.sweep.small = layout.Span{Start: r.start, End: r.start}
	if r.Swept() {
		r.unswept = 0
	}
}

// Swept reports whether the sweeper has listed every hole that it will.
func (r *Regional) Swept() bool { return r.sweep.next >= r.sweep.end }

// SweepProgress returns the share of the space that has been swept.
func (r *Regional) SweepProgress() float64 {
	return float64(r.sweep.next-r.start) / float64(max(r.sweep.end-r.start, 1))
}

// Sweep sweeps up to n regions, or more that are empty, and reports whether there were any.
func (r *Regional) Sweep(n int) bool {
	if r.Swept() {
		return false
	}
	const emptyToOne = 32
	for empty := 0; n > empty/emptyToOne && !r.Swept(); {
		i := r.regionOf(r.sweep.next)
		if r.sweepRegion(i, r.sweptPart(i)); r.regions[i].empty {
			empty++
		} else {
			n--
		}
	}
	if r.Swept() {
		r.closeHole(r.sweep.end)
		r.unswept = 0
	}
	return true
}

// sweptPart returns the part of region i that the sweep covers.
func (r *Regional) sweptPart(i int) layout.Span {
	s := r.regionSpan(i)
	return layout.Span{Start: max(s.Start, r.start), End: min(s.End, r.sweep.end)}
}

func (r *Regional) sweepRegion(i int, part layout.Span) {
	s := &r.sweep
	r.arena.vacateUnmarked(part.End)
	first := s.marks.NextSet(part.Start, part.End)
	free := part.Size() - s.marks.Count(layout.Span{Start: first, End: part.End})
	r.regions[i] = region{narrow: int32(free), empty: free == r.RegionSize()}
	if s.next = part.End; r.candidates.withholds(i) {
		r.closeHole(part.Start)
		s.open = part.End
		return
	}
	if first == part.End {
		return
	}
	r.closeHole(first)
	last, _ := s.marks.Last(part)
	s.open = last + layout.Alignment

	// A hole that is not small covers at least one aligned quarter of a block, so the
	// search can pass over the small ones without looking at each.
	inner, small := layout.Span{Start: first, End: s.open}, free
	small -= part.Size() - inner.Size()
	for at := inner.Start; ; {
		if at = s.marks.NextClearQuarter(at, inner.End); at == inner.End {
			break
		}
		before, _ := s.marks.Last(layout.Span{Start: first, End: at})
		hole := layout.Span{Start: before + layout.Alignment, End: s.marks.NextSet(at, inner.End)}
		if at = hole.End; hole.Size() >= SmallHole {
			r.listSwept(hole)
			small -= hole.Size()
		}
	}
	r.regions[i].small = small > 0
}

func (r *Regional) closeHole(end layout.Addr) {
	r.listSwept(layout.Span{Start: r.sweep.open, End: end})
	r.sweep.open = end
}

func (r *Regional) listSwept(hole layout.Span) {
	r.list(hole)
	if r.ifWide(hole.Size()) > 0 {
		r.unswept = max(r.unswept-hole.Size(), 0)
		r.addNarrow(hole, -2)
	}
}

// smallPart returns the part of region i in which the small holes are allocation's:
// from its first marked word to its last.
func (r *Regional) smallPart(i int) layout.Span {
	part := r.sweptPart(i)
	if !r.regions[i].small {
		return layout.Span{Start: part.End, End: part.End}
	}
	last, _ := r.sweep.marks.Last(part)
	return layout.Span{Start: r.sweep.marks.NextSet(part.Start, part.End), End: last + layout.Alignment}
}

// hasSmallHoles reports whether allocation has yet to catch up with the sweeper.
func (r *Regional) hasSmallHoles() bool { return r.sweep.small.Start < r.sweep.next }

// TakeSmall fills holes with the next small holes of at least least bytes, as far as there
// are any and they come to no more than most. It returns those that it has taken, whole.
func (r *Regional) TakeSmall(holes []layout.Span, least, most layout.Size) []layout.Span {
	n := 0
	for ; n < len(holes) && most >= SmallHole; n++ {
		hole, ok := r.nextSmall(least)
		if !ok {
			break
		}
		holes[n], most = hole, most-hole.Size()
		r.tookSmall(hole)
	}
	return holes[:n]
}

func (r *Regional) tookSmall(chunk layout.Span) {
	r.regions[r.regionOf(chunk.Start)].narrow -= int32(chunk.Size() / 2)
	r.used += chunk.Size()
	r.blacken(chunk)
}

// takeFromSmall takes a chunk from the next small hole that fits.
func (r *Regional) takeFromSmall(least, want layout.Size) (layout.Span, bool) {
	hole, ok := r.nextSmall(least)
	if !ok {
		return hole, false
	}
	chunk := layout.SpanOf(hole.Start, min(want, hole.Size()))
	if rest := (layout.Span{Start: chunk.End, End: hole.End}); rest.Size() >= fit.MinHole {
		r.sweep.small.Start = rest.Start
		r.arena.Fill(rest)
	} else {
		r.passOver(rest)
	}
	r.tookSmall(chunk)
	return chunk, true
}

// nextSmall moves allocation's cursor past the next small hole that fits, and returns that. It
// gives up after some, and then for a while does not look, or it would pass over every hole
// that smaller objects could use.
func (r *Regional) nextSmall(least layout.Size) (layout.Span, bool) {
	const patience = 32
	s := &r.sweep
	if s.skips > 0 && least >= s.tooLarge {
		s.skips--
		return layout.Span{}, false
	}
	for tries := 0; r.hasSmallHoles(); {
		if tries == patience {
			s.tooLarge, s.skips = least, 4*patience
			break
		}
		at := s.marks.NextClear(s.small.Start, s.small.End)
		if at == s.small.End {
			r.nextSmallRegion()
			continue
		}
		if block := at &^ (bitmap.BlockSize - 1); block != s.block {
			s.block = block
			r.prefetchAfter(block)
		}
		hole := layout.Span{Start: at, End: s.marks.NextSet(at, s.small.End)}
		switch s.small.Start = hole.End; {
		case hole.Size() >= SmallHole:
		case hole.Size() >= least:
			return hole, true
		default:
			r.passOver(hole)
			tries++
		}
	}
	return layout.Span{}, false
}

// prefetchAfter starts to load a block's worth of the memory that allocation is coming to. Small
// holes are written too irregularly for the processor to do that, and each lock waits for those writes.
func (r *Regional) prefetchAfter(block layout.Addr) {
	const (
		ahead     = 4 * bitmap.BlockSize // about what a batch of holes spans
		cacheLine = 64
	)
	var lines [bitmap.BlockSize / cacheLine]uint64
	for i := range lines {
		lines[i] = uint64((block + ahead + layout.Addr(i)*cacheLine).Ref())
	}
	asm.Prefetch(r.arena.Pointer(0), lines[:], cacheLine)
}

// nextSmallRegion moves allocation's cursor to the next swept region, or to the sweeper's.
func (r *Regional) nextSmallRegion() {
	s := &r.sweep
	at := s.small.End
	if at > r.start {
		at = min(r.regionSpan(r.regionOf(at-1)).End, s.next)
	}
	if s.small = (layout.Span{Start: at, End: at}); at < s.next {
		s.small = r.smallPart(r.regionOf(at))
	}
}

// Walkable finishes the sweep, covers every dead object with a filler, and returns
// the range that holds the space's objects.
func (r *Regional) Walkable() layout.Span {
	s := &r.sweep
	if r.Sweep(len(r.regions)); s.walkable || s.marks == nil {
		return r.Taken()
	}
	s.walkable = true
	r.fillSmallHoles(s.small)
	for i := r.regionOf(r.start); r.regionSpan(i).Start < s.end; i++ {
		if r.candidates.withholds(i) && !r.candidates.evacuated(i) {
			for hole := range s.marks.Gaps(r.sweptPart(i)) {
				r.arena.Fill(hole)
			}
		} else if r.sweptPart(i).Start >= s.small.End {
			r.fillSmallHoles(r.smallPart(i))
		}
	}
	return r.Taken()
}

func (r *Regional) fillSmallHoles(part layout.Span) {
	for hole := range r.sweep.marks.Gaps(part) {
		if hole.Size() < SmallHole {
			r.arena.Fill(hole)
		}
	}
}

// Holes calls visit with each hole that the last sweep found.
func (r *Regional) Holes(visit func(layout.Span)) {
	for hole := range r.sweep.marks.Gaps(layout.Span{Start: r.start, End: r.sweep.end}) {
		visit(hole)
	}
}
