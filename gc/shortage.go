package gc

import (
	"fmt"

	"github.com/heapkit/heapkit/gc/internal/pacer"
	"github.com/heapkit/heapkit/internal/clock"
	"github.com/heapkit/heapkit/layout"
)

// This file has what follows a refusal: see pacer.Shortage. Whether a request could ever fit
// depends on what is live, and only marking can tell. Where the others have room to go on, one
// mutator waits for a cycle to mark, and the world stops for a full collection only if that would help.

// exhaust ends the Do, since an object did not fit. If it ever could, a shortage begins.
func (m *Mutator) exhaust(size layout.Size) {
	h := m.heap
	if size <= h.capacity {
		h.mu.Lock()
		if !h.hopeless(size) {
			h.shortage.Refused(size, m.tlab.Taken(), h.supply.Allocated)
			if h.canMarkFor(size) {
				m.mustAnswer()
			} else {
				h.raise(flagExhausted)
			}
		}
		h.mu.Unlock()
	}
	m.fail(h.outOfMemory(size))
}

func (h *Heap) outOfMemory(size layout.Size) error {
	err := fmt.Errorf("%w: no room for %d bytes in a heap of %d", ErrOutOfMemory, size, h.options.MaxSize)
	if h.capacity < h.arena.Bounds.Size() {
		err = fmt.Errorf("%w, half of which is kept for copying", err)
	}
	if size > h.capacity {
		return fmt.Errorf("%w (%w: it would not fit even if the heap were empty)", err, ErrBadSize)
	}
	if refusal := h.arena.Refusal(); refusal != nil {
		return fmt.Errorf("%w: %w", err, refusal)
	}
	return err
}

// hopeless reports whether size bytes are known not to fit beside the live data. It needs
// the heap's lock, as canMarkFor does.
func (h *Heap) hopeless(size layout.Size) bool {
	return h.access.shortage && h.shortage.Hopeless(size, layout.Size(h.dropped.Load()))
}

// canMarkFor reports whether a cycle is the way to learn if size bytes could fit: they do
// not fit beside what is used, and the other mutators have room.
func (h *Heap) canMarkFor(size layout.Size) bool {
	return h.access.RequestCycle != nil && h.plan.Used()+size > h.capacity && pacer.Roomy(h.plan, h.arena.Bounds.Size())
}

// mustAnswer has m answer the shortage at its next safepoint, or when its Do ends.
func (m *Mutator) mustAnswer() {
	if !m.answers {
		m.heap.shortage.Answering(+1)
	}
	m.answers, m.flags = true, &m.heap.raised
}

// answerShortage makes room for the chunk that was refused, if any collection can.
func (m *Mutator) answerShortage() {
	h := m.heap
	h.mu.Lock()
	chunk := h.shortage.Chunk()
	h.mu.Unlock()
	if m.markForShortage(chunk) {
		return
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if !h.plan.Fits(max(chunk, layout.ArrayHeader)) {
		h.raise(flagExhausted)
	}
}

// markForShortage follows mustAnswer. It finds out what is live while the other mutators go on, and
// reports whether a chunk could not fit beside that.
func (m *Mutator) markForShortage(chunk layout.Size) (hopeless bool) {
	h := m.heap
	m.answers = false
	defer func() {
		h.shortage.Answering(-1)
		if h.access.shortage { // what was dropped meanwhile may be enough
			h.addDropped(0)
		}
	}()
	h.mu.Lock()
	if !h.canMarkFor(chunk) {
		h.mu.Unlock()
		return false
	}
	h.dropped.Store(0)
	began, ended, held, tasks := clock.Now(), h.access.RequestCycle(), h.shrinking.held, len(h.shrinking.tasks)
	for ; !ended(); h.mu.Lock() {
		h.advise(0)
		h.mu.Unlock()
		m.parked(func() {
			h.mu.Lock()
			defer h.mu.Unlock()
			h.assistOnce()
		})
		m.obeyDemands()
	}
	defer h.mu.Unlock()
	h.stats.addDelay(clock.Since(began))
	live := h.plan.Usage().Live
	if tasks > 0 || h.shrinking.held != held { // a Map that waits to shrink is kept alive, tables and all
		live = 0
	}
	h.shortage.Marked(h.plan, live)
	return live-layout.Size(h.shrinking.waiting.Load())+chunk > h.capacity
}

// countDrop lowers flagDropped only after it has raised flagExhausted, so that no retry
// on another goroutine gets between the two.
func (m *Mutator) countDrop() {
	h := m.heap
	h.mu.Lock()
	if !h.raisedAny(flagDropped) {
		h.mu.Unlock()
		return
	}
	answer := h.shortage.Dropped(h.supply.Allocated, h.access.RequestCycle != nil)
	if answer && h.canMarkFor(h.shortage.Chunk()) {
		m.mustAnswer()
	} else if answer {
		h.raise(flagExhausted)
	}
	if !h.access.unseenDrops {
		h.lower(flagDropped)
	}
	h.mu.Unlock()
	if m.answers {
		m.answerShortage()
	}
}

// dropping is called when a reference other than nil is overwritten. It counts all that the
// reference leads to as dropped, so a store that cannot have freed enough costs no collection.
func (m *Mutator) dropping(r Ref) {
	if h := m.heap; h.access.shortage {
		h.addDropped(m.reachableFrom(r))
	}
}

// droppingUnseen is dropping where there is no mutator to look with. The caller must be inside
// Do, or hold the lock of the roots.
func (h *Heap) droppingUnseen() {
	if h.access.shortage {
		h.addDropped(h.capacity)
	}
}

// addDropped stops counting at the size of the heap, so that the count cannot overflow.
func (h *Heap) addDropped(size layout.Size) {
	if layout.Size(h.dropped.Load()) >= h.capacity {
		size = 0
	}
	if h.shortage.Enough(layout.Size(h.dropped.Add(int64(size)))) {
		h.raise(flagDropped)
	}
}

// reachableFrom returns no less than the size of the objects that r leads to. It gives up on
// any but a small tree, and then returns the size of the heap.
func (m *Mutator) reachableFrom(r Ref) (size layout.Size) {
	const mostSlots = 128
	h := m.heap
	if h.audit != nil || h.options.ConservativeObjects {
		return h.capacity
	}
	found, slots := append(make([]Ref, 0, mostSlots+1), r), 0
	for i := 0; i < len(found); i++ {
		k, at := m.KlassOf(found[i]), found[i].Addr()
		length := *m.memory().Length(at)
		size += k.shape.Size(length)
		for slot, t := range k.layout.Slots(at, length) {
			if slots++; slots > mostSlots {
				return h.capacity
			}
			if target := h.arena.LoadTarget(slot, t); target != layout.Nil && t != layout.Weak {
				found = append(found, target)
			}
		}
	}
	return size
}
