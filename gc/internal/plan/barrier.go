package plan

import (
	"slices"
	"sync/atomic"

	"github.com/heapkit/heapkit/gc/internal/mark"
	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/gc/internal/work"
	"github.com/heapkit/heapkit/layout"
)

// precise is the write barrier for stores into old objects, in a heap that is collected
// a part at a time. It has three parts, which a plan turns on as it needs them:
//
//  1. Remembering logs a slot that gains a young reference.
//  2. Shading queues what a store overwrites, or what it writes, for the marker.
//  3. Noting queues a slot that gains a reference to a candidate for evacuation.
//
// Each only appends to the mutator's log, so that a store waits for no miss in the cache.
// It changes only in a pause.
type precise struct {
	young layout.Addr // references from here up are remembered
	// logged counts those slots, in whole queues. When it passes most, wake is called.
	logged *atomic.Int64
	most   int
	wake   func()

	marker    *mark.Marker // nil unless it shades
	insertion bool

	candidates *space.Candidates // nil unless it notes
}

// queue is how many entries a mutator gathers before it shares them.
const queue = 256

// noParts returns a barrier with every part turned off.
func noParts() precise { return precise{young: layout.MaxHeap} }

func (b *precise) record(log *Log, slot layout.Addr, t layout.Type, old, next layout.Ref) {
	// A slot that held a young reference has been logged already.
	if next.Addr() >= b.young && old.Addr() < b.young {
		if log.slots = append(log.slots, oop.SlotAt(slot, t)); len(log.slots)%queue == 0 {
			b.countSlots(log)
		}
	}
	if b.marker != nil {
		if b.insertion {
			old = next
		}
		if log.grey = append(log.grey, old); len(log.grey) == queue {
			b.shade(log)
		}
	}
	if b.candidates.Holds(next) {
		if log.noted = append(log.noted, oop.SlotAt(slot, t)); len(log.noted) == queue {
			b.note(log)
		}
	}
}

func (b *precise) countSlots(log *Log) {
	if int(b.logged.Add(queue)) > b.most {
		b.wake()
	}
	// A mutator that passes no safepoint may log the same slots over and over.
	const long = 1 << 20
	if n := len(log.slots); n >= long && n+queue > cap(log.slots) {
		slices.Sort(log.slots)
		log.slots = slices.Compact(log.slots)
		log.slots = slices.Grow(log.slots, len(log.slots))
	}
}

func (b *precise) shade(log *Log) {
	white := 0
	for _, r := range log.grey { // with no branch on the bitmap, so that the misses overlap
		log.grey[white] = r
		white += work.One(!b.marker.Live(r))
	}
	for _, r := range log.grey[:white] {
		b.marker.Shade(r)
	}
	log.grey = log.grey[:0]
}

func (b *precise) note(log *Log) {
	b.candidates.Remember(log.noted)
	log.noted = log.noted[:0]
}

// flush shares what the mutators have queued. Each pause does that before it moves anything.
func (b *precise) flush(logs []*Log) {
	for _, log := range logs {
		b.shade(log)
		b.note(log)
	}
}
