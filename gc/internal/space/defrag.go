package space

import (
	"iter"
	"math"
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
//  1. They are chosen before marking, by how sparse the last sweep left them.
//  2. From then on, the marker, the write barrier and the evacuator report each slot
//     that refers into one.
//  3. The sweep after marking withholds their holes, so that no copy goes there.
//  4. Pauses condemn a few at a time, and evacuate them through their slots.
//  5. Only after the last of those does a second sweep free them. A reported slot may
//     lie in an object that has moved since, and must not be used for anything else
//     while the report stands.
//
// A nil *Candidates has no regions.
type Candidates struct {
	objects *oop.Objects
	marks   bitmap.Bitmap
	shift   uint
	index   []uint16 // by region: 1 + its place in list, or 0. It never changes.
	list    []candidate
	next    int // the first that has not been considered for a batch
	batch   []*candidate
	freed   layout.Size
	// overhangs are the ends of evacuated objects that lay in the region after their own.
	overhangs []layout.Span

	mu sync.Mutex // guards each candidate's slots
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
	objects   layout.Span // the region, less or plus the objects that straddle its ends
	slots     []oop.Slot
	state     candidateState
	forced    bool // it is to go however full it is, so that the top can drop
	cancelled atomic.Bool
}

// Choose picks candidates: the regions within lower bytes of the top, and up to sparse
// bytes of others. It leaves out those that the fixed spans touch, and returns nil if
// none is worth evacuating. StartMarking must follow in the same pause.
func (r *Regional) Choose(sparse, lower layout.Size, fixed iter.Seq[layout.Span]) *Candidates {
	if r.regions == nil || sparse <= 0 && lower <= 0 {
		return nil
	}
	barred := make([]bool, len(r.regions))
	for s := range fixed {
		for i := r.regionOf(s.Start); i <= r.regionOf(s.End-1); i++ {
			barred[i] = true
		}
	}
	var picked []int
	if lower > 0 && r.roundTop() {
		for i := r.regionOf(r.top) - 1; i >= r.regionOf(r.start) && lower > 0 && !barred[i]; i-- {
			// An empty region may be a part of the only hole that holds the pacer's reserve.
			if barred[i], lower = true, lower-r.RegionSize(); !r.regions[i].empty {
				picked = append(picked, i)
			}
		}
	}
	forced := len(picked)
	picked = append(picked, r.sparsest(sparse, barred)...)
	if len(picked) == 0 {
		return nil
	}
	c := &Candidates{
		objects: &r.arena.Objects, marks: r.arena.Marks, shift: r.shift,
		index: make([]uint16, len(r.regions)), list: make([]candidate, min(len(picked), math.MaxUint16)),
	}
	for n := range c.list {
		s := r.regionSpan(picked[n])
		s.Start = max(s.Start, r.start)
		c.list[n].region, c.list[n].objects, c.list[n].forced = picked[n], s, n < forced
		c.index[picked[n]] = uint16(n + 1)
	}
	r.candidates = c
	return c
}

// roundTop raises the top to the end of a region, if no island is in the way.
func (r *Regional) roundTop() bool {
	rest := layout.Span{Start: r.top, End: r.regionSpan(r.regionOf(r.top - 1)).End}
	if rest.End > r.limit || len(r.arena.Islands.Runs().Within(rest)) > 0 || !r.Skip(rest.End) {
		return false
	}
	r.floor = r.top
	return true
}

// sparsest returns whole regions below the top, of which at least a sixteenth is in narrow
// holes, with the sparsest first.
func (r *Regional) sparsest(total layout.Size, barred []bool) []int {
	var byFree [32][]int
	for i, found := range r.regions[:r.regionOf(r.top)] {
		if class := min(int(found.narrow)*len(byFree)>>r.shift, len(byFree)-1); !barred[i] && class >= len(byFree)/16 {
			byFree[len(byFree)-1-class] = append(byFree[len(byFree)-1-class], i)
		}
	}
	all := slices.Concat(byFree[:]...)
	return all[:min(len(all), int((max(total, 0)+r.RegionSize()-1)>>r.shift))]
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
func (c *Candidates) Remember(slots []oop.Slot) {
	if len(slots) == 0 {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, s := range slots {
		target := c.objects.Target(s.Addr(), s.Type())
		if !c.Holds(target) || !c.marks.Has(s.Addr().Ref()) {
			continue
		}
		switch to := c.of(target.Addr()); {
		case to.cancelled.Load() || to.state > withheld:
		case len(to.slots) > 1<<c.shift/layout.RefSize: // too many to update in a pause
			to.cancelled.Store(true)
			to.slots = nil
		default:
			to.slots = append(to.slots, s)
		}
	}
}

// Marked is told of each object that the marker blackens.
func (c *Candidates) Marked(object layout.Span) {
	if (object.Start^(object.End-1))>>(c.shift%64) != 0 || markword.Pinned(*c.objects.Mark(object.Start)) {
		c.markedUnusual(object)
	}
}

func (c *Candidates) markedUnusual(object layout.Span) {
	// An object of more than a region is not worth copying. A pin bit may come from a
	// snapshot, and would make the evacuator pass over the object.
	if object.Size() > 1<<c.shift || markword.Pinned(*c.objects.Mark(object.Start)) {
		c.cancel(object)
		return
	}
	if first := c.of(object.Start); first != nil {
		first.objects.End = object.End
	}
	if second := c.of(object.End - 1); second != nil {
		second.objects.Start = object.End
	}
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
		if touched := c.at(i); touched != nil {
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

// Freed returns the size of the regions that have been evacuated.
func (c *Candidates) Freed() layout.Size { return c.freed }

// Forced reports whether any of the regions at the top are still to go.
func (c *Candidates) Forced() bool { return c.next < len(c.list) && c.list[c.next].forced }

// Condemn is step 4. It takes the next candidates, until they hold about size bytes of
// objects and slots, and returns the slots that refer into them. It reports false if
// none is left. A candidate stays if a pin or an ambiguous word may hold an object in it.
func (r *Regional) Condemn(size layout.Size, roots *oop.Roots) (slots []oop.Slot, ok bool) {
	const slotCost = 32 // a miss in the cache costs about as much as copying this many bytes
	c := r.candidates
	for _, pinned := range roots.Pinned {
		c.cancel(layout.SpanOf(pinned.Addr(), 1))
	}
	for _, word := range roots.Words {
		if word < r.top {
			c.cancel(layout.SpanOf(word, 1))
			if before := c.of(word - min(word, 1<<c.shift)); before != nil && before.objects.Contains(word) {
				before.cancelled.Store(true)
			}
		}
	}
	for c.batch = c.batch[:0]; c.next < len(c.list) && size > 0; c.next++ {
		next := &c.list[c.next]
		free := layout.Size(r.regions[next.region].narrow)
		if next.cancelled.Load() || !next.forced && free < r.RegionSize()/8 {
			next.cancelled.Store(true)
		} else {
			next.state, c.batch, slots = condemned, append(c.batch, next), append(slots, next.slots...)
			size -= r.RegionSize() - free + slotCost*layout.Size(len(next.slots))
		}
		next.slots = nil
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
			// The next region's holes are in use, so what reaches into it stays marked.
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

// Resweep is step 5. It begins a sweep that frees the evacuated regions.
func (r *Regional) Resweep() {
	for _, s := range r.candidates.overhangs {
		r.sweep.marks.Erase(s)
	}
	r.candidates = nil
	r.restartSweep()
}
