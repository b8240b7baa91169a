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

// What a minor collection costs, in bytes copied.
const (
	pauseCost    = 8 << 10   // of one that finds nothing
	stopCost     = 256 << 10 // of stopping and waking another mutator
	cardDiscount = 4         // scanning a dirty card is this much cheaper than copying it
	// Eden doubles while the cost is above 1/growAbove of what was allocated,
	// and loses 1/shrinkPart while it is below 1/shrinkBelow.
	growAbove, shrinkBelow, shrinkPart = 32, 128, 4
)

// The bounds of the young generation.
const (
	cachedEden = 1 << 20 // stays in a core's cache, and is where eden starts
	// leastSample is enough of eden to learn from, so the pause target makes it no smaller.
	leastSample = 256 << 10
	// largeEden is exceeded only by an eden of half the old space: a large limit is no reason
	// for a large eden.
	largeEden = 64 << 20
	// youngPart of the heap is the most that the young generation takes, as in HotSpot.
	youngPart = 3
	// Beside cycles, most of the wide room is for what is promoted meanwhile. Eden then has
	// edenPart of it, or leastEdenPart of the heap, and a survivor space survivorPart.
	edenPart, leastEdenPart, survivorPart = 16, 512, 32
	// A mutator takes chunkPart of eden at a time, at most.
	chunkPart = 8
	// Survivors that stay in the cache are copied faster than a whole eden would be, so the time
	// for a byte is taken to be at least this.
	leastCopyTime = 0.5
)

// Young adapts eden, the survivor spaces and the tenuring threshold to how much is
// allocated, how much of that survives, and the pause target.
//
// A minor collection is weighed in bytes copied, so that a small heap is collected at the
// same points in every run. Time only bounds eden, once a pause could pass the target.
type Young struct {
	YoungConfig
	heap           layout.Size
	target         Target
	eden, survivor layout.Size
	tenure         layout.Age
	least, most    layout.Size // bounds of eden

	cost, copied layout.Size // moving averages for a collection
	copyTime     estimate    // nanoseconds of a pause for a byte of its work
	lastCopyTime float64

	allocated layout.Size // in chunks, since the last collection
	unused    layout.Size // of those
	promoted  layout.Size // by it
	kept      layout.Size // young by it
	// promotedShare is how much of the young generation it promoted.
	promotedShare float64

	widest layout.Size // the most that has been allocated between two collections

	pretenuring
}

// NewYoung returns the pacer of a heap's young generation.
func NewYoung(c YoungConfig, heap layout.Size, target Target) *Young {
	ratio := layout.Size(c.SurvivorRatio)
	y := &Young{YoungConfig: c, heap: heap, target: target, tenure: c.MaxTenure, copyTime: usualCopyTime, lastCopyTime: usualCopyTime}
	y.most = heap / youngPart * ratio / (ratio + 2)
	y.least = min(cachedEden, y.most/2)
	if c.Eden != 0 {
		y.least, y.most = c.Eden, c.Eden
	}
	y.eden, y.survivor = y.least, (y.least / ratio).Aligned()
	return y
}

// EdenSize returns how much is allocated between minor collections. It leaves at least as much
// of the room again for what they promote. Beside cycles, room is the wide room. An eden that
// adapts is also no larger than most.
func (y *Young) EdenSize(room layout.Size, cycles bool, most layout.Size) layout.Size {
	size := min(y.eden, max(most, y.Eden))
	if cycles {
		return min(size, max(room/edenPart, y.heap/leastEdenPart, min(y.Eden, room/2)))
	}
	return min(size, room/2)
}

// SurvivorSize returns how much the next minor collection may keep young. most is as for EdenSize.
func (y *Young) SurvivorSize(most layout.Size) layout.Size { return min(y.survivor, max(most, y.Eden)) }

// Tenure returns the age at which it promotes an object.
func (y *Young) Tenure() layout.Age { return y.tenure }

// SurvivorCapacity returns how much of the free memory to set aside for each survivor
// space. bounded says that the pause target will keep them small.
func (y *Young) SurvivorCapacity(free layout.Size, bounded bool) layout.Size {
	ratio := layout.Size(y.SurvivorRatio)
	size := min(y.most/ratio, free/(ratio+2))
	if bounded && y.Eden == 0 {
		size = min(size, free/survivorPart, max(y.target.Small(), leastSample)/2)
	}
	return size &^ (layout.Alignment - 1)
}

// Took counts a chunk that a mutator has taken.
func (y *Young) Took(n layout.Size) { y.allocated += n }

// Returned counts the end of a chunk that a mutator has not used.
func (y *Young) Returned(n layout.Size) { y.unused += n }

// ChunkSize returns the most that a mutator should take of an eden at a time, unless it needs more.
func (y *Young) ChunkSize(eden layout.Size) layout.Size {
	return (y.interval(eden) / chunkPart).Aligned()
}

// Due reports whether a minor collection is due before extra more bytes are allocated.
func (y *Young) Due(eden, extra layout.Size) bool {
	return y.allocated > 0 && y.allocated+extra > y.interval(eden)
}

// Overflows reports whether extra more bytes would stretch the eden of a small heap too far, so
// that they are to be born old. A program that loads its data with no safepoint would otherwise
// have all of it copied in one pause.
//
// Eden may always double, since mutators go on allocating until they reach a safepoint. It may also
// go as far as it has before: the heap is small, so what was allocated then has died since.
func (y *Young) Overflows(extra layout.Size) bool {
	return y.allocated+extra > max(2*y.eden, y.widest+y.target.Small())
}

// Outgrown learns from a full collection that has followed an overflow, and found so much live
// that the heap is no longer small. One load is often followed by another.
func (y *Young) Outgrown(live layout.Size) {
	if y.Eden == 0 {
		y.judge(trial{eden: y.eden, taken: y.allocated, born: y.allocated, survived: live})
	}
}

// Promotion returns about how much of the used young memory the next collection promotes.
func (y *Young) Promotion(used layout.Size) layout.Size {
	return min(layout.Size(y.promotedShare*float64(used)), max(y.promoted, y.eden))
}

// Emptied is told of each collection that has emptied eden.
func (y *Young) Emptied(promoted layout.Size) {
	if young := y.allocated + y.kept; young > 0 { // or else it tells nothing of the next
		y.promoted, y.promotedShare = promoted, min(float64(promoted)/float64(young), 1)
	}
	y.widest = max(y.widest, y.allocated)
	y.allocated, y.unused, y.kept = 0, 0, 0
}

// Minor is what one minor collection did.
type Minor struct {
	evacuate.Result
	Eden         layout.Size // as EdenSize gave it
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
		survived += size
		if survived > m.Survivor*layout.Size(y.TargetSurvivorRatio)/100 {
			y.tenure = min(y.tenure, layout.Age(age))
		}
	}
	// Each slot or root that still refers to a young object would be visited again.
	manyRoots := m.Recent > y.target.Roots()
	if len(m.Listed) > y.target.Slots()/2 || manyRoots {
		y.tenure = 0
	}
	if !m.Incremental {
		y.pretenuring = pretenuring{}
	}
	if y.Eden == 0 && y.allocated > 0 {
		if m.Incremental {
			y.judge(trial{eden: m.Eden, taken: y.allocated, born: y.allocated - y.unused, survived: survived + m.Promoted - y.kept, cutShort: manyRoots})
		}
		y.resize(m, survived+m.Promoted)
	}
	y.Emptied(m.Promoted)
	y.kept = survived
}

func (y *Young) resize(m *Minor, copied layout.Size) {
	work := copied + m.Scanned/cardDiscount + rootCost*layout.Size(m.Roots+m.Slots)
	cost := work + pauseCost + stopCost*layout.Size(max(m.Mutators-1, 0))
	y.cost, y.copied = (y.cost+cost)/2, (y.copied+copied)/2
	switch {
	case min(cost, y.cost)*growAbove > max(y.allocated, y.eden):
		y.eden *= 2
	case y.cost*shrinkBelow < y.eden:
		y.eden -= y.eden / shrinkPart
	}
	y.eden = max(y.least, min(y.eden, y.most, max(largeEden, m.Old/2)))

	// A pause that copied little says little of the rate, but must let one slow pause be forgotten.
	if m.Incremental && work > leastSample/2 || y.target.timed(copied) {
		// One slow pause may only have lost its processor, so it takes two to shrink eden.
		sample := float64(m.Took) / float64(work)
		y.copyTime.observe(min(sample, y.lastCopyTime), 1)
		y.lastCopyTime = sample
	} else if y.copyTime > usualCopyTime {
		y.copyTime.observe(usualCopyTime, 1)
	}
	if y.target != 0 && m.Old+y.eden > y.target.Small() {
		// A program may turn from making garbage to keeping all that it makes, so eden is
		// sized for that, and not for what has survived lately.
		fits := layout.Size(float64(y.target.Goal()) / float64(max(y.copyTime, leastCopyTime)))
		y.eden = min(y.eden, max(fits, min(y.least, leastSample)))
	}
	y.eden = y.eden.Aligned()
	y.survivor = max(y.eden/layout.Size(y.SurvivorRatio), min(y.copied*100/layout.Size(y.TargetSurvivorRatio), y.eden/2)).Aligned()
}
