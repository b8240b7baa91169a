package space

import (
	"slices"

	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/layout"
)

// A window that has been evacuated is reclaimed at once, so that the next one's objects can be
// copied into it. A little room is then enough to join any amount of narrow holes in one cycle.
//
// The later candidates still list the slots of the objects that have left, and what lies there
// now may be anything. So each report carries the number of windows that had been reclaimed before
// it, and is dropped if its memory has been reclaimed since.

// report is a slot, with that number in the bits above its address.
type report uint64

const roundShift = 48

func (c *Candidates) reportOf(s oop.Slot) report { return report(s) | report(c.round)<<roundShift }

// standing appends the slots of the reports that still stand.
func (c *Candidates) standing(slots []oop.Slot, reports []report) []oop.Slot {
	for _, r := range reports {
		s := oop.Slot(r & (1<<roundShift - 1))
		if in := c.of(s.Addr()); in == nil || in.round <= uint16(r>>roundShift) || !in.reclaimed.Contains(s.Addr()) {
			slots = append(slots, s)
		}
	}
	return slots
}

// Reclaim frees the holes in the windows that have been dealt with, and reports whether there
// were any. Even one that is narrow gives the next window the room that this one's copies took.
// The window at the top waits for the second sweep, which lets the top drop.
func (r *Regional) Reclaim() (some bool) {
	c := r.candidates
	end := c.next
	for end > c.unreclaimed && end < len(c.list) && c.list[end-1].window == c.list[end].window {
		end--
	}
	for c.unreclaimed < end {
		run := c.evacuatedRun(c.list[c.unreclaimed:end])
		c.unreclaimed += max(len(run), 1)
		some = len(run) > 0 && r.reclaimRun(run) || some
	}
	return some
}

// evacuatedRun returns the candidates at the start of a list that are evacuated neighbours in one window.
func (c *Candidates) evacuatedRun(list []candidate) []candidate {
	n := 0
	for n < len(list) && list[n].state == evacuated && !list[n].forced && list[n].window == list[0].window && list[n].region == list[0].region+n {
		n++
	}
	return list[:n]
}

func (r *Regional) reclaimRun(run []candidate) (some bool) {
	c := r.candidates
	whole := layout.Span{Start: max(r.regionSpan(run[0].region).Start, r.start), End: r.regionSpan(run[len(run)-1].region).End}
	// What overhangs from one of these regions into the next is free too, as far as they go.
	end := whole.End
	c.overhangs = slices.DeleteFunc(c.overhangs, func(s layout.Span) bool {
		within := s.Start > whole.Start && s.Start <= whole.End
		if within && s.Start < whole.End {
			c.marks.Erase(overlap(s, whole))
		}
		if within {
			end = max(end, s.End)
		}
		return within
	})
	if end > whole.End {
		c.overhangs = append(c.overhangs, layout.Span{Start: whole.End, End: end})
	}
	for gap := range c.marks.Gaps(whole) {
		// A region can note only one gap, so a second that begins in it waits for the sweep.
		if gap.Size() < leastWidth || c.of(gap.Start).round > 0 {
			continue
		}
		c.round++
		for i := r.regionOf(gap.Start); i <= r.regionOf(gap.End-1); i++ {
			c.at(i).round, c.at(i).reclaimed = c.round, gap
		}
		hole := gap
		if gap.End == whole.End && end > whole.End {
			// The overhang needs a filler of its own. Its header goes where no report stands.
			hole.End -= layout.Alignment
			r.arena.Fill(layout.Span{Start: hole.End, End: end})
		}
		r.list(hole)
		c.freed, some = max(c.freed-gap.Size(), 0), true
	}
	return some
}
