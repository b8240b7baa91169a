package space

import (
	"github.com/heapkit/heapkit/gc/internal/bitmap"
	"github.com/heapkit/heapkit/internal/fit"
	"github.com/heapkit/heapkit/layout"
)

// Regional is an old space that is collected a little at a time. It is divided into
// regions of one size, which objects may straddle.
//
//  1. While it is being marked, every chunk that it hands out is marked too.
//  2. It is swept lazily, a region at a time: see sweep.go. Small holes go on no list.
//     They are handed out in address order, straight from the bitmap, as in Immix.
//  3. Sparse regions may be chosen before marking and evacuated after it: see defrag.go.
//
// Until its first sweep, and after each compaction, it has no holes and fills like a Bump.
type Regional struct {
	Bump
	holes fit.Index
	floor layout.Addr // the top does not fall below it between pauses

	shift   uint     // a region is 1<<shift bytes
	regions []region // nil until the first sweep
	sweep   sweep

	width   layout.Size // from which a hole is wide
	wide    layout.Size // in the listed holes of that size
	unswept layout.Size // what was in them when the sweep began, and it has not found again
	lost    layout.Size // in holes that allocation has passed over
	opened  layout.Span // what is left of the last wide hole that has become narrow
	// black is the bitmap that new chunks are marked in, or nil.
	black bitmap.Bitmap
	// candidates is nil unless regions are to be evacuated.
	candidates *Candidates
	stayed     []bool // by region: it was one last time, and could not be
	limits     CopyLimits
}

// leastWidth keeps every wide hole on the free list. It is less than any heap's reserve.
const leastWidth = 4 * SmallHole

// region is what the last sweep found in a region.
type region struct {
	// narrow is its free memory outside wide holes, which is what evacuating it would gain.
	// Only half of what has been taken since is subtracted: where objects have died once,
	// more are likely to.
	narrow int32
	small  bool // it has small holes
	empty  bool // nothing in it is live, and no chunk has been taken from it
}

// NewRegional returns an empty space over the whole arena. regionSize is a power of
// two, and at least 1 KiB.
func NewRegional(a *Arena, policy fit.Policy, regionSize layout.Size) (*Regional, error) {
	holes, err := fit.NewOn(a.Host, policy, a.Memory, a.Bounds)
	r := &Regional{Bump: *NewBump(a, a.Bounds), holes: holes}
	for r.RegionSize() < regionSize {
		r.shift++
	}
	r.width = leastWidth
	return r, err
}

// RegionSize returns the size of a region.
func (r *Regional) RegionSize() layout.Size { return 1 << r.shift }

func (r *Regional) regionOf(a layout.Addr) int { return int(a >> r.shift) }

func (r *Regional) regionSpan(i int) layout.Span {
	return layout.SpanOf(layout.Addr(i)<<r.shift, r.RegionSize())
}

// Take returns a chunk of at least least bytes, and of want if it can. It prefers the
// smallest holes, and sweeps only a little unless it would otherwise fail.
func (r *Regional) Take(least, want layout.Size) (layout.Span, bool) {
	const patience = 4 // regions
	tries := 1
	if r.Bump.Room() < r.Bounds().Size()/16 { // what is left above the top is hard to win back
		tries = 16
	}
	chunk, ok := r.takeHole(least, want)
	for ; !ok && tries > 0 && r.Sweep(patience); tries-- {
		chunk, ok = r.takeHole(least, want)
	}
	if !ok && !r.limits.SpareTop && r.affords(r.Bump.Room(), want) {
		top := r.top
		if chunk, ok = r.Bump.Take(least, want); ok {
			r.blacken(layout.Span{Start: top, End: chunk.End})
			r.floor = chunk.Start // where a walk may begin, so no later chunk may straddle it
			return chunk, true
		}
	}
	for !ok && (r.Sweep(patience) || least < SmallHole && r.hasSmallHoles()) {
		r.sweep.skips = 0
		chunk, ok = r.takeHole(least, want)
	}
	return chunk, ok
}

func (r *Regional) takeHole(least, want layout.Size) (layout.Span, bool) {
	if least < SmallHole {
		if chunk, ok := r.takeFromSmall(least, want); ok {
			return chunk, true
		}
	}
	return r.takeListed(least, want)
}

func (r *Regional) takeListed(least, want layout.Size) (layout.Span, bool) {
	hole, ok := r.holes.Take(least)
	// A narrow hole is not worth a window. A wide one may be all that holds the pacer's reserve.
	for ok && r.ifWide(hole.Size()) == 0 && r.candidates.straddles(layout.SpanOf(hole.Start, min(want, hole.Size()))) {
		r.passOver(hole)
		hole, ok = r.holes.Take(least)
	}
	if !ok {
		return hole, false
	}
	if !r.affords(hole.Size(), want) {
		r.holes.Add(hole)
		return hole, false
	}
	r.wide -= r.ifWide(hole.Size())
	chunk := layout.SpanOf(hole.Start, min(want, hole.Size()))
	rest := layout.Span{Start: chunk.End, End: hole.End}
	if hole.End == r.opened.End || r.ifWide(hole.Size()) > 0 && r.ifWide(rest.Size()) == 0 {
		r.opened = rest
	}
	if r.list(rest); r.ifWide(hole.Size()) == 0 {
		r.addNarrow(chunk, -1)
	} else if r.ifWide(rest.Size()) == 0 {
		r.addNarrow(rest, +2)
	}
	for i := r.regionOf(chunk.Start); i <= r.regionOf(chunk.End-1) && r.regions != nil; i++ {
		r.regions[i].empty = false
	}
	r.used += chunk.Size()
	r.blacken(chunk)
	return chunk, true
}

// list puts a hole on the free list, or gives it up if it is small. A small one on
// the list might be handed out a second time, from the bitmap.
func (r *Regional) list(hole layout.Span) {
	if hole.Size() < SmallHole {
		r.passOver(hole)
		return
	}
	r.wide += r.ifWide(hole.Size())
	r.holes.Add(hole)
}

func (r *Regional) passOver(hole layout.Span) {
	r.lost += hole.Size()
	r.arena.Fill(hole)
}

func (r *Regional) ifWide(size layout.Size) layout.Size {
	if size < r.width {
		return 0
	}
	return size
}

// addNarrow adds so many halves of s to the regions' narrow holes.
func (r *Regional) addNarrow(s layout.Span, halves int32) {
	for i := r.regionOf(s.Start); s.Start < s.End && r.regions != nil; i++ {
		end := min(s.End, r.regionSpan(i).End)
		r.regions[i].narrow += halves * int32(end-s.Start) / 2
		s.Start = end
	}
}

func (r *Regional) blacken(s layout.Span) {
	r.arena.occupy(s)
	if r.black != nil {
		r.black.FillShared(s)
		r.candidates.allocated(s)
	}
}

// Return takes back the unused end of a chunk.
func (r *Regional) Return(rest layout.Span) {
	switch {
	case r.black == nil && rest.End == r.top && rest.Start >= r.floor:
		r.Bump.Return(rest)
	case r.HasHoles():
		r.used -= rest.Size()
		if r.list(rest); r.ifWide(rest.Size()) == 0 {
			r.addNarrow(rest, +1)
		}
	default:
		r.arena.Fill(rest)
	}
}

// HasHoles reports whether chunks may come from below the top.
func (r *Regional) HasHoles() bool { return r.sweep.marks != nil }

// Room returns the free memory, less the holes that allocation has passed over.
func (r *Regional) Room() layout.Size {
	if !r.HasHoles() {
		return r.Bump.Room()
	}
	return max(r.Bounds().Size()-r.used-r.lost-r.withheld(), r.Bump.Room())
}

// WideRoom returns the free memory that objects of any usual size can use: the wide holes, and
// what lies above the top unless that is narrower. It counts on a sweep to find those that there were before.
func (r *Regional) WideRoom() layout.Size { return r.ifWide(r.Bump.Room()) + r.wide + r.unswept }

// Opened returns what is left of the last wide hole that has become narrow. Together with the wide
// room it falls only by what is taken, and not by a whole hole at once.
func (r *Regional) Opened() layout.Size { return r.opened.Size() }

// CopyLimits is what an evacuation's copies must leave alone.
type CopyLimits struct {
	Wide     layout.Size // so much wide room
	SpareTop bool        // all that lies above the top
}

// Limited has Take keep to the limits for as long as f runs.
func (r *Regional) Limited(l CopyLimits, f func()) {
	r.limits = l
	defer func() { r.limits = CopyLimits{} }()
	f()
}

// affords reports whether the limits allow want bytes to be taken from a free range.
func (r *Regional) affords(from, want layout.Size) bool {
	lost := r.ifWide(from) - r.ifWide(from-want)
	return lost == 0 || r.WideRoom()-lost >= r.limits.Wide
}

// Fits reports whether a chunk of the given size can be taken without sweeping.
func (r *Regional) Fits(size layout.Size) bool { return r.Bump.Fits(size) || holeFits(r.holes, size) }

// Absorb is Bump's. The top then stays at least where it is until the next pause.
func (r *Regional) Absorb() Runs {
	r.floor = r.top
	return r.Bump.Absorb()
}

// Packed is Bump's, and forgets every hole.
func (r *Regional) Packed(top layout.Addr, live layout.Size) {
	r.Bump.Packed(top, live)
	r.forgetHoles(nil)
	clear(r.regions)
	clear(r.stayed)
	if r.sweep.extent > 0 {
		r.arena.ClearBits(r.arena.swept, layout.Span{End: r.sweep.extent})
		releaseTable(r.arena, r.arena.swept)
	}
	r.sweep = sweep{}
}

func (r *Regional) forgetHoles(marks bitmap.Bitmap) {
	r.holes.Reset()
	r.opened = layout.Span{}
	r.floor, r.wide, r.unswept, r.lost, r.sweep.marks = r.top, 0, 0, 0, marks
}

// Enclose raises the top above the islands, and lists the gaps between them. It is
// for a heap with no young generation, where an island is as old as any object.
func (r *Regional) Enclose() {
	islands := r.arena.Islands.Runs()
	if len(islands) == 0 {
		return
	}
	enclosed := layout.Span{Start: r.top, End: islands[len(islands)-1].End}
	r.Bump.Packed(enclosed.End, r.used)
	r.forgetHoles(r.arena.swept) // with nothing to sweep
	for gap := range islands.Gaps(enclosed) {
		r.list(gap)
	}
}

// StartMarking has the chunks that are handed out from now on marked in Arena.Marks.
func (r *Regional) StartMarking() { r.black = r.arena.Marks }

// Abandon undoes StartMarking and any choice of candidates. The space cannot be made
// walkable or allocated in again until it has been swept or compacted.
func (r *Regional) Abandon() { r.black, r.candidates = nil, nil }

// Close frees the free list.
func (r *Regional) Close() error { return r.holes.Close() }
