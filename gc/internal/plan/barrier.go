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
//  2. Shading greys what a store overwrites, or what it writes.
//  3. Noting tells the candidates for evacuation of a slot that gains a reference to one.
//
// It changes only in a pause.
type precise struct {
	young layout.Addr // references from here up are remembered
	// logged counts those slots. When it passes most, wake is called.
	logged *atomic.Int64
	most   int
	wake   func()

	marker    *mark.Marker // nil unless it shades
	insertion bool

	candidates *space.Candidates // nil unless it notes
}

// Batch is the most stores that a Barrier is given at once.
const Batch = 256

func (b *precise) record(log *Log, stores []Store) {
	if b.logged != nil {
		b.remember(log, stores)
	}
	if b.marker != nil {
		b.shade(stores)
	}
	if b.candidates != nil {
		b.note(stores)
	}
}

// needed reports whether any part is on.
func (b *precise) needed() bool { return b.logged != nil || b.marker != nil || b.candidates != nil }

// latelySlots is the size of a cache that keeps a few busy slots from filling the log.
const latelySlots = 1 << 10

func (b *precise) remember(log *Log, stores []Store) {
	// A mutator that passes no safepoint may log the same slots over and over.
	const long = 1 << 20
	if n := len(log.slots); n >= long && n+len(stores) > cap(log.slots) {
		slices.Sort(log.slots)
		log.slots = slices.Compact(log.slots)
		log.slots = slices.Grow(log.slots, len(log.slots))
	}
	was := len(log.slots)
	slots, n := slices.Grow(log.slots, len(stores))[:was+len(stores)], was
	if log.lately == nil {
		log.lately = new([latelySlots]oop.Slot)
	}
	for _, s := range stores {
		// A slot that held a young reference has been logged already.
		if s.Next.Addr() >= b.young && s.Old.Addr() < b.young {
			seen := &log.lately[uint64(s.Slot)*0x9e3779b97f4a7c15>>54%latelySlots]
			slots[n] = s.Slot
			n += work.One(*seen != s.Slot)
			*seen = s.Slot
		}
	}
	if log.slots = slots[:n]; n > was && int(b.logged.Add(int64(n-was))) > b.most {
		b.wake()
	}
}

func (b *precise) shade(stores []Store) {
	var refs [Batch]layout.Ref
	n := 0
	for _, s := range stores {
		if refs[n] = s.Old; b.insertion {
			refs[n] = s.Next
		}
		n += work.One(refs[n] != layout.Nil)
	}
	if n > 0 {
		b.marker.ShadeLater(refs[:n])
	}
}

func (b *precise) note(stores []Store) {
	var noted [Batch]oop.Slot
	n := 0
	for _, s := range stores {
		noted[n] = s.Slot
		n += work.One(b.candidates.Holds(s.Next))
	}
	b.candidates.Remember(noted[:n])
}
