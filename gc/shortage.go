package gc

import (
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/heapkit/heapkit/gc/internal/pacer"
	"github.com/heapkit/heapkit/gc/internal/safepoint"
	"github.com/heapkit/heapkit/internal/clock"
	"github.com/heapkit/heapkit/layout"
)

// This file has what follows a refusal: see pacer.Shortage. Whether a request could fit depends
// on what is live, and only marking can tell. So a refusal is answered, and later so is each
// drop that may be enough, in one of two ways:
//
//   - By a full collection, at anybody's next safepoint.
//   - Where the others have room to go on, by an inquiry: one cycle, for which only the goroutines
//     that may be about to retry wait. A full collection follows only if it could help.

// answers is how far a shortage has been answered.
type answers struct {
	dropped atomic.Int64            // the most that has been, since the last answer began
	inquiry atomic.Pointer[inquiry] // the one in progress; it changes under the heap's lock
	// retrying has the asm.GoroutineID of each goroutine that has been refused in this shortage,
	// or whose drop has called for an answer.
	retrying sync.Map
}

// An inquiry finds out what is live while the mutators go on.
type inquiry struct {
	ended func() bool   // its cycle has
	turn  chan struct{} // holds a value while a waiter helps the cycle, so that the others sleep
	// shrunk is what shrinking.held was at the start, or negative if some Maps were held then.
	shrunk int
	live   layout.Size // no more than was, at some time after the start; zero until it is known
}

// exhaust ends the Do, since an object did not fit. If it ever could, a shortage begins.
func (m *Mutator) exhaust(size layout.Size) {
	h := m.heap
	if size <= h.capacity {
		h.mu.Lock()
		m.refuse(size, m.tlab.Taken())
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

// The functions from here to reviewShortage need the heap's lock.

// refuse begins the answer to a request, unless that is known.
func (m *Mutator) refuse(size, taken layout.Size) {
	h := m.heap
	h.answers.retrying.Store(m.goroutine, nil)
	if !h.hopeless(size) {
		h.shortage.Refused(size, taken, h.supply.Allocated)
		h.beginAnswer(size)
	}
}

// hopeless reports whether size bytes are known not to fit beside the live data.
func (h *Heap) hopeless(size layout.Size) bool {
	return h.access.shortage && h.answers.inquiry.Load() == nil && h.shrinking.waiting.Load() == 0 &&
		h.shortage.Hopeless(size, layout.Size(h.answers.dropped.Load()))
}

// othersCanGoOn reports whether the heap has cycles, and room for the mutators during one.
func (h *Heap) othersCanGoOn() bool {
	return h.access.RequestCycle != nil && pacer.Roomy(h.plan, h.arena.Bounds.Size())
}

// canInquire reports whether an inquiry is the way to make room for size bytes. If they would
// fit beside all that is used, only a compaction is lacking.
func (h *Heap) canInquire(size layout.Size) bool {
	return h.plan.Used()+size > h.capacity && h.othersCanGoOn()
}

// beginAnswer asks for a full collection, or sees that an inquiry is in progress.
func (h *Heap) beginAnswer(size layout.Size) {
	switch s := &h.answers; {
	case !h.canInquire(size):
		h.raise(flagExhausted)
	case s.inquiry.Load() == nil:
		q := &inquiry{ended: h.access.RequestCycle(), turn: make(chan struct{}, 1), shrunk: h.shrinking.held}
		if len(h.shrinking.tasks) > 0 {
			q.shrunk = -1
		}
		s.dropped.Store(0)
		s.inquiry.Store(q)
		h.raise(flagDropped)
		h.advise(0)
	}
}

// settleInquiry ends the inquiry if its cycle has ended.
func (h *Heap) settleInquiry() {
	s := &h.answers
	q := s.inquiry.Load()
	if q == nil || !q.ended() {
		return
	}
	if q.shrunk == h.shrinking.held { // a Map that waits to shrink is kept alive, tables and all
		q.live = max(h.plan.Usage().Live-layout.Size(h.shrinking.waiting.Load()), 0)
	}
	if h.shortage.CompactionHelps(h.plan, q.live) {
		h.raise(flagExhausted)
	}
	h.shortage.Marked(h.plan, q.live)
	// The flag is lowered before the count is read, so that no drop is missed by both sides.
	h.lower(flagDropped)
	if h.droppedEnough() {
		h.raise(flagDropped)
	}
	s.inquiry.Store(nil)
}

// reviewShortage ends a collection.
func (h *Heap) reviewShortage(full bool) {
	s := &h.answers
	switch {
	case full:
		s.dropped.Store(0)
		s.inquiry.Store(nil)
		h.lower(flagDropped)
		h.shortage.Collected(h.plan, h.plan.Usage().Live, h.supply.Allocated)
	case s.inquiry.Load() != nil:
		h.settleInquiry()
	case h.access.shortage && h.othersCanGoOn():
		h.shortage.Allocating(h.supply.Allocated)
	}
	if (full || h.access.shortage) && !h.shortage.On() { // to clear allocates, which short pauses avoid
		h.lower(flagDropped)
		s.retrying.Clear()
	}
}

// answerDrops obeys flagDropped. An inquiry that is in progress may have begun before the drop
// that m is counting on, so m may have to wait for a second.
func (m *Mutator) answerDrops() {
	h := m.heap
	m.checkEnded()
	_, retrying := h.answers.retrying.Load(m.goroutine)
	if retrying {
		m.awaitInquiry(needed)
	} else if h.answers.inquiry.Load() != nil {
		return
	}
	h.mu.Lock()
	if h.raisedAny(flagDropped) && h.answers.inquiry.Load() == nil {
		if h.shortage.Dropped() {
			h.beginAnswer(h.shortage.Chunk())
		}
		// The flag is lowered only after flagExhausted is raised, so that no retry gets between the two.
		if h.answers.inquiry.Load() == nil && !h.access.unseenDrops {
			h.lower(flagDropped)
		}
	}
	h.mu.Unlock()
	if retrying {
		m.awaitInquiry(needed)
	}
}

// awaitInquiry helps any inquiry that is in progress to its end, and returns what that has found
// live. If the wait is optional, it gives up once a mutator is late.
func (m *Mutator) awaitInquiry(u urgency) layout.Size {
	h, q := m.heap, m.heap.answers.inquiry.Load()
	if q == nil {
		return 0
	}
	m.checkEnded()
	began := clock.Now()
	for h.mu.Lock(); !h.settled(q); h.mu.Lock() {
		h.advise(0)
		h.mu.Unlock()
		switch late := h.raisedAny(safepoint.Late); {
		case late && u == optional:
			return 0
		case late:
			m.awaitLate()
		default:
			m.parked(func() { h.assistInquiry(q) })
		}
		m.obeyDemands()
	}
	defer h.mu.Unlock()
	h.stats.addDelay(clock.Since(began))
	return q.live
}

// settled reports whether q is over. It needs the heap's lock, and a mutator that is running.
func (h *Heap) settled(q *inquiry) bool {
	h.settleInquiry()
	return h.answers.inquiry.Load() != q
}

// assistInquiry works for the cycle until that ends, or the flags need a mutator.
func (h *Heap) assistInquiry(q *inquiry) {
	q.turn <- struct{}{}
	defer func() { <-q.turn }()
	h.mu.Lock()
	defer h.mu.Unlock()
	for !q.ended() && h.assistOnce() {
		h.advise(0)
	}
}
