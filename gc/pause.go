package gc

import (
	"fmt"
	"time"

	"github.com/heapkit/heapkit/gc/internal/plan"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// request is a mutator's reason to collect.
type request struct {
	cause Cause
	need  layout.Size // to reserve for the mutator before any other runs again
}

// stopTheWorld calls f while no other mutator runs and the heap is walkable. It
// does nothing if wanted turns false while it waits for its turn.
func (m *Mutator) stopTheWorld(wanted func() bool, f func()) (done bool) {
	h := m.heap
	if done = h.world.Lead(m.seat, wanted); done {
		m.leadPause(f)
	}
	m.checkEnded()
	return done
}

func (m *Mutator) leadPause(f func()) {
	h := m.heap
	defer h.world.Resume()
	m.checkEnded()
	m.disarm()
	defer m.arm()
	began := time.Now()
	h.world.StopOthers(m.seat, h.options.StallTimeout, func(running int) {
		h.reportStall(Stall{Waited: time.Since(began), Mutators: running})
	})
	h.pause.Lap = time.Now()
	h.toSafepoint = h.pause.Lap.Sub(began)

	h.mu.Lock()
	defer h.mu.Unlock()
	h.arena.Shapes = h.klasses.currentShapes()
	for seat := range h.world.Seats {
		seat.Mutator.retire()
	}
	f()
}

// collect stops the world, collects, and reports what it did.
func (m *Mutator) collect(r request, wanted func() bool) bool {
	h := m.heap
	var event Event
	done := m.stopTheWorld(wanted, func() { event = m.collectStopped(r) })
	if done {
		h.reportCollection(event)
		h.startFinalizers()
	}
	return done
}

func (m *Mutator) collectStopped(r request) Event {
	h, p := m.heap, &m.heap.pause
	if m.flags.Load()&flagExhausted != 0 && r.cause != CauseExplicit {
		r.cause = CauseExhausted
	}
	event := Event{Cause: r.cause, Start: p.Lap, ToSafepoint: h.toSafepoint, Before: h.plan.Usage().Used}
	p.Shrink, p.Need = r.cause == CauseExplicit, r.need
	p.Full = p.Shrink || r.cause == CauseExhausted
	p.Phases, p.Promoted, p.Fallback = p.Phases[:0], 0, false

	reserved := func() bool { return r.need == 0 || m.refill(r.need) }
	m.runPlan(p)
	if event.After = h.plan.Usage().Used; !reserved() && (p.Kind != plan.Full || h.audit != nil) {
		p.Full, p.Fallback = true, true
		m.runPlan(p)
		event.After = h.plan.Usage().Used
		reserved()
	}
	h.pauses.Add(1)
	return h.record(event, p)
}

// runPlan runs the collector once, between the checks that were asked for.
func (m *Mutator) runPlan(p *plan.Pause) {
	h := m.heap
	h.roots.mu.Lock() // Release may be called from outside Do
	defer h.roots.mu.Unlock()
	defer p.Roots.Reset()
	h.gatherRoots(&p.Roots)
	p.Logs, p.Allocators = p.Logs[:0], 0
	for seat := range h.world.Seats {
		p.Logs = append(p.Logs, &seat.Mutator.log)
		if seat.Mutator.tlab.decay() {
			p.Allocators++
		}
	}
	p.End("roots")
	m.verify("before", p, func(spans []layout.Span) error { return h.audit.Begin(spans) })

	// The collector may ask for its next pause before this one is over.
	m.flags.And(^uint32(flagDue | flagExhausted))
	h.plan.Collect(p)
	for _, log := range p.Logs {
		log.Reset()
	}
	h.updateAccess()
	h.finalizers.queue(p.Roots.Dying)
	m.verify("after", p, func(spans []layout.Span) error { h.audit.End(spans); return nil })
}

// verify ends the heap if it is damaged. In debug mode it runs audit first.
func (m *Mutator) verify(when string, p *plan.Pause, audit func([]layout.Span) error) {
	h := m.heap
	if !h.options.Verify {
		return
	}
	view := h.view()
	var err error
	if h.audit != nil {
		err = audit(plan.Spans(view.Spaces))
	}
	if err == nil {
		for slot := range p.Roots.Movable {
			view.Roots = append(view.Roots, walker.Root{Kind: walker.RootGlobal, Ref: *slot})
		}
		for _, r := range p.Roots.Pinned {
			view.Roots = append(view.Roots, walker.Root{Kind: walker.RootPinned, Ref: r})
		}
		err = walker.Verify(view)
	}
	if err != nil {
		err = fmt.Errorf("%w %s collection %d: %w", ErrCorrupt, when, h.pauses.Load()+1, err)
		h.ended.CompareAndSwap(nil, &err)
		m.flags.Or(flagEnded)
		m.fail(err)
	}
	p.End("verify")
}

// view describes the stopped heap, but for its roots.
func (h *Heap) view() *walker.Heap {
	return &walker.Heap{
		Memory: h.arena.Memory, Klasses: h.klasses.table, Spaces: h.plan.Spaces(),
		Origin: h.options.Collector.String(),
	}
}

// describe returns a view of the stopped heap with its roots and cards.
func (h *Heap) describe() *walker.Heap {
	view := h.view()
	view.Roots = h.listRoots(plan.Spans(view.Spaces))
	if h.options.Collector.Capabilities().Generations && h.audit == nil {
		for run := range h.arena.Cards.Runs(view.Spaces[0].Span) {
			view.DirtyCards = append(view.DirtyCards, run)
		}
	}
	return view
}

// inspect lets f look at the stopped heap, and call Stats.
func (h *Heap) inspect(f func(*walker.Heap) error) error {
	view := h.describe()
	h.mu.Unlock()
	defer h.mu.Lock()
	return f(view)
}
