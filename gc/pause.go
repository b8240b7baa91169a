package gc

import (
	"fmt"

	"github.com/heapkit/heapkit/gc/internal/plan"
	"github.com/heapkit/heapkit/gc/internal/roots"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// request is a mutator's reason to collect.
type request struct {
	cause   Cause
	urgency urgency
	need    layout.Size // to reserve for the mutator before any other runs again
	pack    bool        // for a snapshot, which is best mapped from the start of a heap
	round   int         // how many pauses before it had no room to finish shrinking

	// afterPromoting, if not nil, asks only for the young objects to be promoted, and ends the pause.
	afterPromoting func()
}

// explicitlyFull reports whether the program has asked for a full collection.
func (r request) explicitlyFull() bool { return r.cause == CauseExplicit && r.afterPromoting == nil }

// leadPause runs a pause in a world that m has stopped: see stopTheWorld.
func (m *Mutator) leadPause(alone, f func()) {
	h := m.heap
	defer h.world.Resume()
	m.disarm()
	defer m.arm()
	h.pause.Lap = h.pause.Start
	h.pause.Phases = h.pause.Phases[:0]
	if alone != nil {
		m.arm()
		alone()
		m.disarm()
	}
	if monitor := h.core.Monitor; monitor != nil {
		if err := monitor.Pause(); err != nil {
			h.end(err)
			return
		}
	}

	h.mu.Lock()
	defer h.mu.Unlock()
	h.arena.Shapes = h.klasses.currentShapes()
	h.pause.Logs = append(h.pause.Logs[:0], &h.lastStores)
	for seat := range h.world.Seats {
		seat.Mutator.tlab.Retire()
		seat.Mutator.flushStores()
		h.pause.Logs = append(h.pause.Logs, &seat.Mutator.log)
	}
	f()
}

// collect stops the world, collects, and reports what it did.
func (m *Mutator) collect(r request, wanted func() bool) bool {
	h := m.heap
	var event Event
	if !m.stopTheWorld(r.urgency, wanted, func() { m.shrink(r) }, func() { event = m.collectStopped(r) }) {
		return false
	}
	h.reportCollection(event)
	h.startFinalizers()
	if h.shrinking.waiting.Load() > 0 && r.round < lastRound && r.afterPromoting == nil && (event.Cause == CauseExplicit || event.Cause == CauseExhausted || r.need > m.tlab.Left()) {
		// Shrinking may free more, and has room to work in now.
		r.round++
		if r.cause != CauseExplicit {
			r.cause, r.urgency = CauseExhausted, needed
		}
		m.collect(r, always)
	}
	return true
}

// pauseWithoutCollecting is stopTheWorld for a pause that is reported, though it frees nothing.
// It shrinks as any other does, and then calls f with both of the heap's locks.
func (m *Mutator) pauseWithoutCollecting(kind plan.Kind, r request, wanted func() bool, f func()) {
	h, p := m.heap, &m.heap.pause
	var event Event
	done := m.stopTheWorld(r.urgency, wanted, func() { m.shrink(request{cause: CauseAllocation}) }, func() {
		h.roots.Lock()
		defer h.roots.Unlock()
		p.Outcome = plan.Outcome{Kind: kind}
		f()
		p.End(string(kind))
		h.core.Pauses.Add(1)
		used := h.plan.Used()
		event = h.record(Event{Cause: r.cause, Start: p.Start, ToSafepoint: h.toSafepoint, Before: used, After: used}, p)
	})
	if done {
		h.reportCollection(event)
	}
}

// collectStopped runs the collector once, between the checks that were asked for.
func (m *Mutator) collectStopped(r request) Event {
	h, p := m.heap, &m.heap.pause
	h.roots.Lock() // Release may be called from outside Do
	defer h.roots.Unlock()
	defer p.Roots.Reset()
	// Any pause lowers the flag, so one that would not be a full collection must become one.
	if h.raisedAny(flagExhausted) && !r.explicitlyFull() {
		r.cause = CauseExhausted
	}
	event := Event{Cause: r.cause, Start: p.Start, ToSafepoint: h.toSafepoint, Before: h.plan.Used()}
	h.arena.Using(event.Before)
	h.arena.RetryCommit()
	h.beginPause(r)
	m.verify("before", p, func(spans []layout.Span) error { return h.audit.Begin(spans) })

	h.lower(flagDue | flagUrgent | flagExhausted)
	h.postponement.End()
	h.plan.Collect(p)
	h.world.Prune() // now that the plan has emptied the logs
	event.After = h.plan.Used()
	if r.need > 0 && !h.plan.Fits(r.need) {
		h.shortage.Refused(r.need, 0, h.supply.Allocated)
	}
	h.reviewShortage(p.Kind == plan.Full)
	h.updateAccess()
	m.verify("after", p, func(spans []layout.Span) error { h.audit.End(spans); return nil })
	if r.need > 0 {
		m.tlab.Refill(r.need)
	}
	if r.afterPromoting != nil {
		r.afterPromoting()
		p.End("save")
	}
	h.core.Pauses.Add(1)
	return h.record(event, p)
}

// beginPause gathers what the plan is to be given.
func (h *Heap) beginPause(r request) {
	p := &h.pause
	p.Request = plan.Request{Need: r.need, Pack: r.pack, Promote: r.afterPromoting != nil}
	p.Shrink = r.explicitlyFull()
	p.Full = p.Shrink
	if r.cause == CauseExhausted {
		p.Full, p.Need = true, max(p.Need, h.shortage.Chunk())
	}
	p.Outcome, p.Filled, p.Allocators = plan.Outcome{}, p.Filled[:0], 0
	for seat := range h.world.Seats {
		t := &seat.Mutator.tlab
		if t.Taken() > 0 {
			p.Allocators++
		}
		p.Filled = t.Collecting(p.Filled)
	}
	p.Local = h.gatherRoots(&p.Roots)
	p.End("roots")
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
		view.Roots = h.listCells(roots.Strong, roots.Finalizable)
		for slot := range p.Roots.Movable {
			view.Roots = append(view.Roots, walker.Root{Kind: walker.RootGlobal, Ref: *slot})
		}
		for _, r := range p.Roots.Pinned {
			view.Roots = append(view.Roots, walker.Root{Kind: walker.RootPinned, Ref: r})
		}
		err = walker.Verify(view)
	}
	if err != nil {
		err = fmt.Errorf("%w %s collection %d: %w", ErrCorrupt, when, h.core.Pauses.Load()+1, err)
		h.end(err)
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
	h.roots.Lock()
	defer h.roots.Unlock()
	view.Roots = append(h.listCells(roots.Strong), h.listShortRoots()...)
	if dirty := h.access.DirtyCards; dirty != nil {
		view.DirtyCards = dirty(h.pause.Logs)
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
