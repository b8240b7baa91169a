package gc

import (
	"fmt"
	"sync/atomic"

	"github.com/heapkit/heapkit/gc/internal/pacer"
	"github.com/heapkit/heapkit/gc/internal/safepoint"
	"github.com/heapkit/heapkit/internal/clock"
	"github.com/heapkit/heapkit/layout"
)

// This file has what follows a refusal: see pacer.Shortage. Whether a request could ever fit
// depends on what is live, and only marking can tell. So a shortage is answered in one of two ways:
//
//   - By a full collection, at anybody's next safepoint.
//   - Where the others have room to go on, by a cycle. Only the goroutine that was refused, or that
//     has dropped enough, waits for that. A full collection follows only if it could help.

// answers is how far a shortage has been answered.
type answers struct {
	dropped atomic.Int64 // the most that has been, since the last marking began
	marking atomic.Int32 // how many mutators are to wait for a cycle, or are waiting
	// refused and dropper are the goroutines that wait. While refused is zero, everybody does.
	refused, dropper atomic.Uintptr
}

// exhaust ends the Do, since an object did not fit. If it ever could, a shortage begins.
func (m *Mutator) exhaust(size layout.Size) {
	h := m.heap
	if size <= h.capacity {
		h.mu.Lock()
		if !h.hopeless(size) {
			h.shortage.Refused(size, m.tlab.Taken(), h.supply.Allocated)
			m.chooseAnswer()
		} else if h.answers.refused.Load() != 0 {
			h.answers.refused.Store(uintptr(m.goroutine))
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
// the heap's lock, as the next two do.
func (h *Heap) hopeless(size layout.Size) bool {
	return h.access.shortage && h.answers.marking.Load() == 0 && h.shrinking.waiting.Load() == 0 &&
		h.shortage.Hopeless(size, layout.Size(h.answers.dropped.Load()))
}

// canMarkFor reports whether a cycle is the way to learn if size bytes could fit: they do
// not fit beside what is used, and the other mutators have room.
func (h *Heap) canMarkFor(size layout.Size) bool {
	return h.access.RequestCycle != nil && h.plan.Used()+size > h.capacity && pacer.Roomy(h.plan, h.arena.Bounds.Size())
}

// chooseAnswer asks for a full collection, or has m wait for a cycle at its next safepoint or when its Do ends.
func (m *Mutator) chooseAnswer() {
	h := m.heap
	if !h.canMarkFor(h.shortage.Chunk()) {
		h.answers.refused.Store(0)
		h.raise(flagExhausted)
		return
	}
	if !m.answering {
		h.answers.marking.Add(1)
	}
	h.answers.refused.Store(uintptr(m.goroutine))
	m.answering, m.flags = true, &h.raised
}

// countDrop answers flagDropped, if that is for m to do. The flag stays raised until flagExhausted
// is, or the cycle has ended, so that no retry gets between the two.
func (m *Mutator) countDrop() {
	h, s, own := m.heap, &m.heap.answers, uintptr(m.goroutine)
	refused := s.refused.Load()
	if m.checkEnded()&flagDropped == 0 || refused != 0 && refused != own && s.dropper.Load() != own {
		return
	}
	h.mu.Lock()
	if h.raisedAny(flagDropped) && (s.marking.Load() > 0 || h.shortage.Dropped()) {
		m.chooseAnswer()
		if m.answering && refused != 0 {
			s.refused.Store(refused)
		}
	}
	if !m.answering && !h.access.unseenDrops {
		h.lowerDropped()
	}
	h.mu.Unlock()
	if m.answering {
		m.answerShortage(needed)
	}
}

func (h *Heap) lowerDropped() {
	h.answers.dropper.Store(0)
	h.lower(flagDropped)
}

// answerShortage follows chooseAnswer. It makes room for the retry, if any collection can.
func (m *Mutator) answerShortage(u urgency) {
	h := m.heap
	h.mu.Lock()
	chunk := h.shortage.Chunk()
	h.mu.Unlock()
	m.markForShortage(chunk, u, func() {
		if !h.plan.Fits(max(h.shortage.Retry(), layout.ArrayHeader)) {
			h.raise(flagExhausted)
		}
	})
}

// markForShortage finds out what is live while the other mutators go on. Unless a chunk could not
// fit beside that, it calls mightFit with the heap's lock. If the wait is optional and a mutator
// is late, it leaves all of this for the goroutine's next safepoint.
func (m *Mutator) markForShortage(chunk layout.Size, u urgency, mightFit func()) {
	h, s := m.heap, &m.heap.answers
	m.answering = false
	defer func() {
		if s.marking.Add(-1) == 0 && h.access.shortage { // what was dropped meanwhile may be enough
			h.addDropped(0, 0)
		}
	}()
	m.checkEnded()
	live, known := m.awaitMarking(chunk, u)
	h.mu.Lock()
	defer h.mu.Unlock()
	if !known {
		s.dropped.Store(int64(h.capacity))
		h.raise(flagDropped)
		return
	}
	if live-layout.Size(h.shrinking.waiting.Load())+chunk <= h.capacity {
		mightFit()
	}
	h.shortage.Marked(h.plan, live)
	h.lowerDropped()
}

// awaitMarking returns no more than what was live at some time after the call.
func (m *Mutator) awaitMarking(chunk layout.Size, u urgency) (live layout.Size, known bool) {
	h := m.heap
	h.mu.Lock()
	if !h.canMarkFor(chunk) {
		h.mu.Unlock()
		return 0, true
	}
	h.answers.dropped.Store(0)
	began, ended, held, tasks := clock.Now(), h.access.RequestCycle(), h.shrinking.held, len(h.shrinking.tasks)
	for ; !ended(); h.mu.Lock() {
		h.advise(0)
		h.mu.Unlock()
		switch late := h.raisedAny(safepoint.Late); {
		case late && u == optional:
			return 0, false
		case late:
			m.awaitLate()
		default:
			m.parked(func() {
				h.mu.Lock()
				defer h.mu.Unlock()
				h.assistOnce()
			})
		}
		m.obeyDemands()
	}
	defer h.mu.Unlock()
	h.stats.addDelay(clock.Since(began))
	if tasks > 0 || h.shrinking.held != held { // a Map that waits to shrink is kept alive, tables and all
		return 0, true
	}
	return h.plan.Usage().Live, true
}

// reviewShortage ends a collection.
func (h *Heap) reviewShortage(full bool) {
	s := &h.answers
	switch {
	case full:
		s.dropped.Store(0)
		h.shortage.Collected(h.plan, h.plan.Usage().Live, h.supply.Allocated)
		h.lowerDropped()
	case s.refused.Load() != 0 && s.marking.Load() == 0:
		h.shortage.Allocating(h.supply.Allocated)
	}
	if h.shortage.Missing() == 0 && s.marking.Load() == 0 && full || !h.shortage.On() {
		s.refused.Store(0)
	}
	if !h.shortage.On() {
		h.lowerDropped()
	}
}
