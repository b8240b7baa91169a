package space

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/heapkit/heapkit/gc/internal/bitmap"
	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/internal/markword"
	"github.com/heapkit/heapkit/layout"
)

// Candidates are the regions that one cycle means to evacuate. An object belongs to
// the region in which it starts.
//
//  1. They are chosen before marking, by how sparse the last sweep left them: see choose.go.
//  2. From then on, the marker, the write barrier and the evacuator report each slot
//     that refers into one.
//  3. The sweep after marking withholds their holes, so that no copy goes there.
//  4. Pauses condemn a few at a time, and evacuate them through their slots.
//  5. A reported slot may lie in an object that has moved since, and must not be used for
//     anything else while the report stands. So the holes that windows leave are reclaimed with
//     care (see reclaim.go), and the rest by a second sweep, after the last evacuation.
//
// A nil *Candidates has no regions.
type Candidates struct {
	objects     *oop.Objects
	marks       bitmap.Bitmap
	shift       uint
	largest     layout.Size // object that is moved
	index       []uint16    // by region: 1 + its place in list, or 0. It never changes.
	list        []candidate
	next        int // the first that has not been considered for a batch
	batch       []*candidate
	freed       layout.Size // by evacuation, and not yet reclaimed
	unreclaimed int         // the first that has not been considered for that
	round       uint16      // how many holes have been reclaimed
	// overhangs are the ends of evacuated objects that lay in the region after their own.
	overhangs []layout.Span

	mu   sync.Mutex // guards these, and each candidate's reports
	room int        // for more reports
	kept int        // the candidates from here on have been given up for want of it
}

// A candidate goes from chosen to withheld to condemned to evacuated, and may stop
// at either of the first two if it is cancelled.
type candidateState uint8

const (
	chosen candidateState = iota
	withheld
	condemned
	evacuated
)

type candidate struct {
	region    int
	window    int         // which of those that were chosen it is in
	objects   layout.Span // the region, less or plus the objects that straddle its ends
	reports   []report
	state     candidateState
	forced    bool // as its window is
	cancelled atomic.Bool
	// reclaimed is the hole that it has become a part of, and round that hole's number from 1.
	reclaimed layout.Span
	round     uint16
}

// Candidates returns the regions that are still to be evacuated in this cycle, or nil.
func (r *Regional) Candidates() *Candidates { return r.candidates }

func (c *Candidates) at(region int) *candidate {
	if c == nil || c.index[region] == 0 {
		return nil
	}
	return &c.list[c.index[region]-1]
}

func (c *Candidates) of(a layout.Addr) *candidate { return c.at(int(a >> c.shift)) }

// Holds reports whether r is in a candidate. Any goroutine may call it.
func (c *Candidates) Holds(r layout.Ref) bool {
	return c != nil && c.index[r.Addr()>>(c.shift%64)] != 0 && r != layout.Nil
}

// Crosses reports whether a slot of holder that refers to target must be remembered.
// Within a region it need not be, since both move at once.
func (c *Candidates) Crosses(holder, target layout.Ref) bool {
	return c.Holds(target) && (holder^target).Addr()>>(c.shift%64) != 0
}

// Condemns reports whether r is to move in the evacuation in progress.
func (c *Candidates) Condemns(r layout.Ref) bool {
	return c.Holds(r) && c.of(r.Addr()).state == condemned
}

// Remember takes slots that have been seen to refer into candidates. Any goroutine may
// call it. It drops a slot that is not marked: if its object lives, the marker has yet
// to scan it, and if not, its memory is about to be used for something else.
//
// A mutator stores to a slot and then loads its mark here, and the marker sets the mark and then
// loads the slot. Both loads are atomic, or each could pass its store and miss the other's.
func (c *Candidates) Remember(slots []oop.Slot) {
	if len(slots) == 0 {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, s := range slots {
		target := c.objects.LoadTarget(s.Addr(), s.Type())
		if !c.Holds(target) || !c.marks.HasShared(s.Addr().Ref()) {
			continue
		}
		switch to := c.of(target.Addr()); {
		case to.cancelled.Load() || to.state > withheld:
		case len(to.reports) > 1<<c.shift/layout.RefSize: // too many to update in a pause
			c.giveUp(to)
		default:
			to.reports, c.room = append(to.reports, c.reportOf(s)), c.room-1
		}
		for c.room < 0 && c.kept > c.next { // the last are the least worth evacuating
			c.kept--
			c.giveUp(&c.list[c.kept])
		}
	}
}

func (c *Candidates) giveUp(on *candidate) {
	on.cancelled.Store(true)
	c.forgetReports(on)
}

func (c *Candidates) forgetReports(of *candidate) { c.room, of.reports = c.room+len(of.reports), nil }

// Marked is told of each object that the marker blackens.
func (c *Candidates) Marked(object layout.Span) {
	if (object.Start^(object.End-1))>>(c.shift%64) != 0 || markword.Pinned(*c.objects.Mark(object.Start)) {
		c.markedUnusual(object)
	}
}

func (c *Candidates) markedUnusual(object layout.Span) {
	// A pin bit may come from a snapshot, and would make the evacuator pass over the object.
	if object.Size() > c.largest || markword.Pinned(*c.objects.Mark(object.Start)) {
		c.cancel(object)
		return
	}
	if first := c.of(object.Start); first != nil {
		first.objects.End = object.End
	}
	for i := int(object.Start>>c.shift) + 1; i <= int((object.End-1)>>c.shift); i++ {
		if covered := c.at(i); covered != nil {
			covered.objects.Start = min(object.End, layout.Addr(i+1)<<c.shift)
		}
	}
}

// straddles reports whether a chunk that is allocated would keep a candidate from being evacuated.
func (c *Candidates) straddles(chunk layout.Span) bool {
	if c == nil || (chunk.Start^(chunk.End-1))>>c.shift == 0 {
		return false
	}
	for i := int(chunk.Start >> c.shift); i <= int((chunk.End-1)>>c.shift); i++ {
		if touched := c.at(i); touched != nil && touched.state == chosen && !touched.cancelled.Load() {
			return true
		}
	}
	return false
}

// allocated is told of each new chunk. Nobody will say which of its objects straddles
// the end of a region, so the regions on both sides must stay.
func (c *Candidates) allocated(chunk layout.Span) {
	if c != nil && (chunk.Start^(chunk.End-1))>>c.shift != 0 {
		c.cancel(chunk)
	}
}

func (c *Candidates) cancel(s layout.Span) {
	for i := int(s.Start >> c.shift); i <= int((s.End-1)>>c.shift); i++ {
		if touched := c.at(i); touched != nil && touched.state != evacuated {
			touched.cancelled.Store(true)
		}
	}
}

// withhold is step 3, and reports whether any candidate is left.
func (c *Candidates) withhold() (some bool) {
	for i := 0; c != nil && i < len(c.list); i++ {
		if !c.list[i].cancelled.Load() {
			c.list[i].state, some = withheld, true
		}
	}
	return some
}

func (c *Candidates) stateOf(region int) candidateState {
	if found := c.at(region); found != nil {
		return found.state
	}
	return chosen
}

func (c *Candidates) withholds(region int) bool { return c.stateOf(region) >= withheld }
func (c *Candidates) evacuated(region int) bool { return c.stateOf(region) == evacuated }

// Progress returns the share of the candidates that have been dealt with.
func (c *Candidates) Progress() float64 { return float64(c.next) / float64(len(c.list)) }

// Freed returns the size of the regions that have been evacuated, and not yet reclaimed.
func (c *Candidates) Freed() layout.Size { return c.freed }

// Forced reports whether the next regions are those at the top.
func (c *Candidates) Forced() bool { return c.next < len(c.list) && c.list[c.next].forced }

// TopWillDrop reports whether all that lay just below the top has been evacuated.
func (r *Regional) TopWillDrop() bool {
	last := r.regionOf(r.top - 1)
	return r.candidates.evacuated(last) && !r.sweep.marks.Has((r.top - layout.Alignment).Ref())
}

// InWindow reports whether the next region is in the same window as the last.
func (c *Candidates) InWindow() bool {
	return c.next > 0 && c.next < len(c.list) && c.list[c.next].window == c.list[c.next-1].window
}

// SkipWindow gives up the rest of a window in which some object has had to stay.
func (c *Candidates) SkipWindow() {
	c.list[c.next-1].cancelled.Store(true)
	for ; c.InWindow(); c.next++ {
		c.forgetReports(&c.list[c.next])
	}
}

// Condemn is step 4. It takes the next candidates, until they hold about size bytes of
// objects and slots, and returns the slots that refer into them. It reports false if
// none is left. A candidate stays if a pin or an ambiguous word may hold an object in it.
func (r *Regional) Condemn(size layout.Size, roots *oop.Roots) (slots []oop.Slot, ok bool) {
	const slotCost = 32 // a miss in the cache costs about as much as copying this many bytes
	c := r.candidates
	for _, pinned := range roots.Pinned {
		c.cancel(layout.SpanOf(pinned.Addr(), 1))
	}
	words, forced := slices.Sorted(slices.Values(roots.Words)), c.Forced()
	for c.batch = c.batch[:0]; c.next < len(c.list) && size > 0 && (c.Forced() == forced || len(c.batch) == 0); c.next++ {
		next := &c.list[c.next]
		if i, _ := slices.BinarySearch(words, next.objects.Start); i < len(words) && words[i] < next.objects.End {
			next.cancelled.Store(true)
		}
		if !next.cancelled.Load() {
			next.state, c.batch, slots = condemned, append(c.batch, next), c.standing(slots, next.reports)
			size -= c.marks.Count(next.objects) + slotCost*layout.Size(len(next.reports))
		}
		c.forgetReports(next)
	}
	return slots, len(c.batch) > 0
}

// Evacuated covers what has left the condemned regions with fillers. stayed are the
// objects for which there was no room elsewhere. The list is sorted.
func (r *Regional) Evacuated(stayed []layout.Ref) {
	c := r.candidates
	kept := unpin(c.objects, stayed)
	for _, done := range c.batch {
		end := r.regionSpan(done.region).End
		for gap := range kept.Gaps(done.objects) {
			r.used -= c.marks.Count(gap)
			r.arena.Fill(gap)
			// The next regions' holes are in use, so what reaches into them stays marked.
			if gap.Start < end {
				c.marks.Erase(layout.Span{Start: gap.Start, End: min(gap.End, end)})
			}
			if gap.End > end {
				c.overhangs = append(c.overhangs, layout.Span{Start: end, End: gap.End})
			}
		}
		done.state, c.freed = evacuated, c.freed+r.RegionSize()
	}
	c.batch = c.batch[:0]
}

// Resweep begins the second sweep.
func (r *Regional) Resweep() {
	for _, s := range r.candidates.overhangs {
		r.sweep.marks.Erase(s)
	}
	r.dropCandidates()
	r.restartSweep()
}
