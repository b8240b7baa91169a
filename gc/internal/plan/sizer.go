package plan

import (
	"github.com/heapkit/heapkit/gc/internal/evacuate"
	"github.com/heapkit/heapkit/layout"
)

// YoungConfig tunes the young generation.
type YoungConfig struct {
	Eden                layout.Size // zero lets the sizes adapt
	SurvivorRatio       int
	TargetSurvivorRatio int
	MaxTenure           layout.Age
}

// The sizer weighs a minor collection in bytes copied, not in time, so that a
// program is collected at the same points in every run.
const (
	smallestEden = 1 << 20   // stays in a core's cache
	pauseCost    = 8 << 10   // of a collection that finds nothing
	stopCost     = 256 << 10 // of stopping and waking another mutator
	cardDiscount = 4         // scanning a dirty card is this much cheaper than copying it
	// Eden doubles while the cost is above 1/growAbove of what was allocated,
	// and loses a quarter while it is below 1/shrinkBelow.
	growAbove   = 32
	shrinkBelow = 128
)

// sizer adapts eden, the survivor spaces and the tenuring threshold to how much
// is allocated and how much of that survives.
type sizer struct {
	YoungConfig
	eden, survivor layout.Size
	tenure         layout.Age
	least, most    layout.Size // bounds of eden
	cost, copied   layout.Size // decaying averages
}

func newSizer(c YoungConfig, heap layout.Size) sizer {
	// As in HotSpot, the young generation is at most a third of the heap.
	ratio := layout.Size(c.SurvivorRatio)
	s := sizer{YoungConfig: c, tenure: c.MaxTenure, most: heap / 3 * ratio / (ratio + 2)}
	s.least = min(smallestEden, s.most/2)
	if c.Eden != 0 {
		s.least, s.most = c.Eden, c.Eden
	}
	s.eden, s.survivor = s.least, (s.least / ratio).Aligned()
	return s
}

// survivorCapacity returns how much to set aside for each survivor space.
func (s *sizer) survivorCapacity(free layout.Size) layout.Size {
	ratio := layout.Size(s.SurvivorRatio)
	return min(s.most/ratio, free/(ratio+2)) &^ (layout.Alignment - 1)
}

// adapt learns from a minor collection whose survivor space had the given size.
func (s *sizer) adapt(r *evacuate.Result, allocated, old, survivor layout.Size, mutators int) {
	// The threshold is the age at which the survivors pass their target.
	var survived layout.Size
	s.tenure = s.MaxTenure
	for age, size := range r.Survived {
		if survived += size; survived > survivor*layout.Size(s.TargetSurvivorRatio)/100 {
			s.tenure = min(s.tenure, layout.Age(age))
		}
	}
	if s.Eden != 0 {
		return
	}
	copied := survived + r.Promoted
	cost := copied + r.Scanned/cardDiscount + pauseCost + stopCost*layout.Size(max(mutators-1, 0))
	s.cost, s.copied = (s.cost+cost)/2, (3*s.copied+copied)/4
	switch allocated = max(allocated, s.eden); {
	case min(cost, s.cost)*growAbove > allocated:
		s.eden *= 2
	case s.cost*shrinkBelow < s.eden:
		s.eden -= s.eden / 4
	}
	// A large limit is no reason for a large eden: it follows the live data.
	s.eden = max(s.least, min(s.eden, s.most, max(64<<20, old/2))).Aligned()
	s.survivor = max(s.eden/layout.Size(s.SurvivorRatio), min(s.copied*100/layout.Size(s.TargetSurvivorRatio), s.eden/2)).Aligned()
}
