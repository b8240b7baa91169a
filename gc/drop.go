package gc

import (
	"github.com/heapkit/heapkit/internal/asm"
	"github.com/heapkit/heapkit/layout"
)

// In a shortage, a heap counts what the program drops. The count may be too high, which costs a
// marking. It must never be too low, or a request that would now fit would go on being refused.

// dropping is called when a reference other than nil is overwritten.
func (m *Mutator) dropping(r Ref) {
	if h := m.heap; h.access.shortage {
		h.addDropped(m.mostFreedBy(r), m.goroutine)
	}
}

// droppingUnknown is dropping for what cannot be looked at. The caller must be inside Do, or
// hold the lock of the roots.
func (h *Heap) droppingUnknown() {
	if h.access.shortage {
		h.addDropped(h.capacity, asm.Goroutine())
	}
}

// addDropped stops counting at the size of the heap, so that the count cannot overflow. The
// goroutine whose drop calls for an answer may be about to retry.
func (h *Heap) addDropped(size layout.Size, by asm.GoroutineID) {
	s := &h.answers
	if layout.Size(s.dropped.Load()) < h.capacity {
		s.dropped.Add(int64(size))
	}
	if h.droppedEnough() && !h.raisedAny(flagDropped) {
		s.retrying.Store(by, nil)
		h.raise(flagDropped)
	}
}

// droppedEnough reports whether another answer might find room that the last did not.
func (h *Heap) droppedEnough() bool {
	dropped := layout.Size(h.answers.dropped.Load())
	return dropped > 0 && dropped >= h.shortage.Missing()
}

// mostFreedBy returns no less than the size of the objects that may die with r. That is the size of
// the heap, unless r leads to a small tree and is no ephemeron's key.
func (m *Mutator) mostFreedBy(r Ref) (size layout.Size) {
	const mostSlots = 128
	h := m.heap
	if h.audit != nil || h.options.ConservativeObjects || h.klasses.ephemerons.Load() {
		return h.capacity
	}
	found, slots := append(make([]Ref, 0, mostSlots+1), r), 0
	for i := 0; i < len(found); i++ {
		k, at := m.KlassOf(found[i]), found[i].Addr()
		length := *m.memory().Length(at)
		size += k.shape.Size(length)
		for slot, t := range k.layout.Slots(at, length) {
			slots++
			if slots > mostSlots {
				return h.capacity
			}
			if target := h.arena.LoadTarget(slot, t); target != layout.Nil && t != layout.Weak {
				found = append(found, target)
			}
		}
	}
	return size
}
