package space

import (
	"cmp"
	"math"
	"slices"

	"github.com/heapkit/heapkit/layout"
)

// Evacuation is how much a cycle should be ready to evacuate.
type Evacuation struct {
	// Sparse is the narrow holes in the sparsest windows, and Top all that lies just below the top.
	Sparse, Top layout.Size
	// Largest is the largest object to move.
	Largest layout.Size
}

// A window is neighbouring regions that are evacuated together, so that they leave a wide
// hole. It is twice as large as one, since the objects that straddle its start stay.
type window struct {
	regions []int
	narrow  layout.Size // in all of them
	forced  bool        // it is to go however much wide room there is, so that the top can drop
}

// Choose picks candidates, and returns nil if there are none. StartMarking must follow in the same pause.
func (r *Regional) Choose(e Evacuation) *Candidates {
	if r.regions == nil || e.Sparse <= 0 && e.Top <= 0 {
		return nil
	}
	var windows []window
	end := r.regionOf(r.top)
	if e.Top > 0 && r.roundTop() {
		var top window
		top, end = r.topWindow(e.Top)
		windows = append(windows, top)
	}
	windows = append(windows, r.sparsest(e.Sparse, end)...)
	clear(r.stayed)

	c := &Candidates{objects: &r.arena.Objects, marks: r.arena.Marks, shift: r.shift, largest: e.Largest, index: make([]uint16, len(r.regions))}
	count := 0
	for _, w := range windows {
		count += len(w.regions)
	}
	c.list = make([]candidate, 0, min(count, math.MaxUint16))
	for n, w := range windows {
		for _, i := range w.regions[:min(len(w.regions), cap(c.list)-len(c.list))] {
			s := r.regionSpan(i)
			s.Start = max(s.Start, r.start)
			c.list = append(c.list, candidate{region: i, window: n, objects: s, forced: w.forced})
			c.index[i] = uint16(len(c.list))
		}
	}
	// The reports lie on Go's heap. At 8 bytes each, they take at most 1/32 as much as a large space.
	const bytesForEach, fewest = 256, 1 << 16
	c.room, c.kept = max(int(r.Taken().Size()/bytesForEach), fewest), len(c.list)
	if count > 0 {
		r.candidates = c
	}
	return r.candidates
}

// add leaves out a region in a wide hole, which may be the only one that holds the pacer's reserve.
func (r *Regional) add(w *window, i int) {
	if found := r.regions[i]; !found.empty || found.narrow > 0 {
		w.regions, w.narrow = append(w.regions, i), w.narrow+layout.Size(found.narrow)
	}
}

// topWindow returns the regions within size bytes of the top, and the lowest that it has considered.
func (r *Regional) topWindow(size layout.Size) (w window, lowest int) {
	w.forced = true
	for lowest = r.regionOf(r.top); lowest > r.regionOf(r.start) && size > 0 && !r.stayed[lowest-1]; size -= r.RegionSize() {
		lowest--
		r.add(&w, lowest)
	}
	return w, lowest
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

// sparsest returns windows below region end with about total bytes of narrow holes, and those first
// in which they have the largest share. One that kept a region back last time sits this cycle out.
func (r *Regional) sparsest(total layout.Size, end int) []window {
	var all []window
	length := int((2*r.width + r.RegionSize() - 1) >> r.shift)
	for first := r.regionOf(r.start); first < end && total > 0; first += length {
		var w window
		last := min(first+length, end)
		for i := first; i < last; i++ {
			r.add(&w, i)
		}
		if w.narrow > 0 && !slices.Contains(r.stayed[first:last], true) {
			all = append(all, w)
		}
	}
	slices.SortStableFunc(all, func(a, b window) int {
		return cmp.Compare(b.narrow/layout.Size(len(b.regions)), a.narrow/layout.Size(len(a.regions)))
	})
	n := 0
	for ; n < len(all) && total > 0; n++ {
		total -= all[n].narrow
	}
	return all[:n]
}

// dropCandidates ends their part in the cycle, and notes those that could not be evacuated.
func (r *Regional) dropCandidates() {
	for i := 0; r.candidates != nil && i < len(r.candidates.list); i++ {
		c := &r.candidates.list[i]
		r.stayed[c.region] = c.cancelled.Load()
	}
	r.candidates = nil
}
