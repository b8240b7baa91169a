package pacer

import (
	"time"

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

// A minor collection is weighed in bytes copied, so that a small heap is collected at the
// same points in every run. Time only bounds eden, once a pause could pass the target.
const (
	smallestEden = 1 << 20   // stays in a core's cache
	leastSample  = 256 << 10 // of eden: enough to learn the speed of copying from
	pauseCost    = 8 << 10   // of a collection that finds nothing
	stopCost     = 256 << 10 // of stopping and waking another mutator
	cardDiscount = 4         // scanning a dirty card is this much cheaper than copying it
	// Eden doubles while the cost is above 1/growAbove of what was allocated,
	// and loses a quarter while it is below 1/shrinkBelow.
	growAbove   = 32
	shrinkBelow = 128
)

// usualSlowness is the nanoseconds that a byte of work is taken to need until it is timed.
const usualSlowness = 0.9

// Young adapts eden, the survivor spaces and the tenuring threshold to how much is
// allocated, how much of that survives, and the pause target.
type Young struct {
	YoungConfig
	target         Target
	eden, survivor layout.Size
	tenure         layout.Age
	least, most    layout.Size // bounds of eden

	cost, copied layout.Size // decaying averages
	slowness     float64     // and that of the nanoseconds for each byte of work

	allocated layout.Size // in chunks, since the last collection
	unused    layout.Size // of those
	promoted  layout.Size // by it
	kept      layout.Size // young by it

	pretenure, pretenured layout.Size // how much is to skip eden, and how much has
	sampling              bool        // only a small part of eden is to be tried again
}

// NewYoung returns the pacer of a heap's young generation.
func NewYoung(c YoungConfig, heap layout.Size, target Target) *Young {
	// As in HotSpot, the young generation is at most a third of the heap.
	ratio := layout.Size(c.SurvivorRatio)
	y := &Young{YoungConfig: c, target: target, tenure: c.MaxTenure, most: heap / 3 * ratio / (ratio + 2), slowness: usualSlowness}
	y.least = min(smallestEden, y.most/2)
	if c.Eden != 0 {
		y.least, y.most = c.Eden, c.Eden
	}
	y.eden, y.survivor = y.least, (y.least / ratio).Aligned()
	return y
}

// EdenSize returns how much is allocated between minor collections. It leaves at least
// as much room again for what they promote.
func (y *Young) EdenSize(room layout.Size) layout.Size { return min(y.eden, room/2) }

// SurvivorSize returns how much the next minor collection may keep young.
func (y *Young) SurvivorSize() layout.Size { return y.survivor }

// Tenure returns the age at which it promotes an object.
func (y *Young) Tenure() layout.Age { return y.tenure }

// SurvivorCapacity returns how much of the free memory to set aside for each survivor
// space. bounded says that the pause target will keep them small.
func (y *Young) SurvivorCapacity(free layout.Size, bounded bool) layout.Size {
	ratio := layout.Size(y.SurvivorRatio)
	size := min(y.most/ratio, free/(ratio+2))
	if bounded && y.Eden == 0 {
		size = min(size, free/32, max(y.target.Small()/2, smallestEden/8))
	}
	return size &^ (layout.Alignment - 1)
}

// Took counts a chunk that a mutator has taken.
func (y *Young) Took(n layout.Size) { y.allocated += n }

// Returned counts the end of a chunk that a mutator has not used.
func (y *Young) Returned(n layout.Size) { y.unused += n }

// ChunkSize returns the most that a mutator should take at a time, unless it needs more.
func (y *Young) ChunkSize(room layout.Size) layout.Size {
	if y.sampling {
		return (y.interval(room) / 8).Aligned()
	}
	return (y.EdenSize(room) / 8).Aligned()
}

// interval returns how much may be allocated before the next minor collection. That is
// less than eden while eden is only being tried again, since it is likely to survive.
func (y *Young) interval(room layout.Size) layout.Size {
	size := y.EdenSize(room)
	if y.pretenure > 0 {
		size = size / 8 * 5
	}
	if y.sampling {
		size = min(size, max(size/8, leastSample))
	}
	return size
}

// Due reports whether a minor collection is due before extra more bytes are allocated.
func (y *Young) Due(room, extra layout.Size) bool {
	return y.allocated > 0 && y.allocated+extra > y.interval(room)
}

// Promotion returns about how much of the used young memory the next collection promotes.
func (y *Young) Promotion(used layout.Size) layout.Size { return min(y.promoted, used) }

// Emptied is told of each collection that has emptied eden.
func (y *Young) Emptied(promoted layout.Size) {
	y.allocated, y.unused, y.promoted, y.kept = 0, 0, promoted, 0
}

// Minor is what one minor collection did.
type Minor struct {
	evacuate.Result
	Survivor     layout.Size // the room that it had for survivors
	Old          layout.Size // used of the old space
	Roots, Slots int
	Recent       int // of the roots, those that it visited only because their objects were young or soon to move
	Mutators     int // that had allocated
	Took         time.Duration
	Incremental  bool // cycles collect the old space
}

// Collected learns from a minor collection.
func (y *Young) Collected(m *Minor) {
	// The threshold is the age at which the survivors pass their target.
	var survived layout.Size
	y.tenure = y.MaxTenure
	for age, size := range m.Survived {
		if survived += size; survived > m.Survivor*layout.Size(y.TargetSurvivorRatio)/100 {
			y.tenure = min(y.tenure, layout.Age(age))
		}
	}
	// Each slot or root that still refers to a young object would be visited again.
	if len(m.Listed) > y.target.Slots()/2 || m.Recent > y.target.Roots() {
		y.tenure = 0
	}
	if y.Eden == 0 && y.allocated > 0 {
		y.considerPretenuring(m, survived+m.Promoted-y.kept)
		y.resize(m, survived+m.Promoted)
	}
	y.Emptied(m.Promoted)
	y.kept = survived
}

// considerPretenuring decides, in an incremental heap, whether eden is worth its copying.
// If most of it survives, objects are born old for a while. Eden is then tried again, and
// each time that the answer is the same, the while is twice as long.
//
// A try begins with a sample, whose pause is short. More of a sample survives than of the
// whole, so it settles the question only if nearly all of it does. What new roots have
// cut short counts as a sample too, or a program that roots every object would never get an answer.
func (y *Young) considerPretenuring(m *Minor, survivedEden layout.Size) {
	born := y.allocated - y.unused
	least, most := y.eden/2, born/3*2
	if y.sampling || y.allocated < least && m.Recent > y.target.Roots() {
		least, most = min(least, leastSample/2), born/16*15
	}
	switch {
	case !m.Incremental:
		y.pretenure, y.pretenured, y.sampling = 0, 0, false
	case y.allocated < least: // the collection came early
	case survivedEden >= most && born >= least/4:
		y.pretenure, y.pretenured, y.sampling = min(max(2*y.pretenure, 4*y.eden), 128*y.eden), 0, true
	case y.sampling:
		y.sampling = false
	default:
		y.pretenure, y.pretenured = 0, 0
	}
}

// Pretenuring reports whether new objects are to be born old.
func (y *Young) Pretenuring() bool { return y.pretenured < y.pretenure }

// Pretenured counts a chunk of the old space that a mutator has taken in place of eden.
func (y *Young) Pretenured(n layout.Size) { y.pretenured += n }

func (y *Young) resize(m *Minor, copied layout.Size) {
	work := copied + m.Scanned/cardDiscount + rootCost*layout.Size(m.Roots+m.Slots)
	cost := work + pauseCost + stopCost*layout.Size(max(m.Mutators-1, 0))
	y.cost, y.copied = (y.cost+cost)/2, (3*y.copied+copied)/4
	switch {
	case min(cost, y.cost)*growAbove > max(y.allocated, y.eden):
		y.eden *= 2
	case y.cost*shrinkBelow < y.eden:
		y.eden -= y.eden / 4
	}
	// A large limit is no reason for a large eden: it follows the live data.
	y.eden = max(y.least, min(y.eden, y.most, max(64<<20, m.Old/2)))
	switch {
	case !m.Incremental && !y.target.timed(copied):
		y.slowness += (usualSlowness - y.slowness) / 8 // or one slow pause would keep eden small for good
	case work > smallestEden/8:
		// A pause that was too long matters more than one that could have been longer.
		change := float64(m.Took)/float64(work) - y.slowness
		y.slowness += max(change/2, change/8)
	}
	if y.target != 0 && m.Old+y.eden > y.target.Small() {
		// A program may turn from making garbage to keeping all that it makes, so eden is
		// sized for that, and not for what has survived lately.
		fits := layout.Size(float64(y.target.Goal()) / max(y.slowness, 0.5))
		y.eden = min(y.eden, max(fits, y.least/4))
	}
	y.eden = y.eden.Aligned()
	y.survivor = max(y.eden/layout.Size(y.SurvivorRatio), min(y.copied*100/layout.Size(y.TargetSurvivorRatio), y.eden/2)).Aligned()
}
