package gc

import (
	"time"

	"github.com/heapkit/heapkit/gc/internal/pacer"
	"github.com/heapkit/heapkit/gc/internal/safepoint"
	"github.com/heapkit/heapkit/internal/clock"
	"github.com/heapkit/heapkit/layout"
)

// A mutator that takes memory while the collector is behind owes it time, and pays at its next
// safepoint. It does the collector's work if it can, since among thousands of runnable
// goroutines the collector's own seldom gets a processor. They take turns at that, and sleep
// until theirs. Only its own turn pays a debt: if all could pay at once, a crowd would allocate
// as many times faster as it has members, and no limit would hold.

// assistance is the queue of those who owe.
type assistance struct {
	turn    chan struct{} // holds a value while one of them works
	release chan struct{} // wakes the first of the others, out of turn
	waiting int           // how many there are; the heap's lock guards it
}

// advise asks the plan what to do next, and passes on what concerns every mutator. It
// needs the heap's lock.
func (h *Heap) advise(extra layout.Size) pacer.Advice {
	a := h.plan.Advise(extra)
	a.Due = a.Due || a.Deferrable
	if a.Wait == pacer.Hold && h.raisedAny(safepoint.Late) { // the collector cannot catch up without a pause
		a.Wait = pacer.Go
	}
	if a.Wait != pacer.Go { // or each of a crowd would take a whole chunk before it joined the queue
		a.Surplus = (a.Surplus / layout.Size(1+h.assistance.waiting)).Aligned()
	}
	h.supply.Surplus = a.Surplus
	if a.Due && extra == 0 {
		h.raise(flagDue)
		if h.postponement.Over(h.plan, 0) {
			h.raise(flagUrgent)
		}
	}
	return a
}

// owe adds bytes to what the mutator has taken while the collector was behind.
func (m *Mutator) owe(taken layout.Size) {
	m.debt += taken
	if m.debt > 0 {
		m.flags = &m.heap.raised
	}
}

// forgive returns the debt, which the caller now answers for.
func (m *Mutator) forgive() (debt layout.Size) {
	debt, m.debt, m.flags = m.debt, 0, &m.heap.world.Flags
	return debt
}

// keepPace waits, in a safe region, while the collector is too far behind for this
// mutator to allocate extra more bytes.
//
// With extra bytes it also returns if a pause is due, which the caller must then lead. No
// flag asks for that pause, and the collector may be unable to go on without it.
func (m *Mutator) keepPace(extra layout.Size) {
	h, debt := m.heap, m.forgive()+extra
	var began time.Time
	var paid time.Duration
	over := func() bool {
		a := h.advise(extra)
		return a.Wait.Over(paid, debt, h.options.target()) || a.Due && extra > 0 && !h.raisedAny(safepoint.Late)
	}
	for h.mu.Lock(); !over(); h.mu.Lock() {
		h.mu.Unlock()
		if began.IsZero() {
			began = clock.Now()
		}
		if h.raisedAny(safepoint.Late) {
			m.awaitLate()
		} else {
			m.parked(func() { h.assist(over, &paid) })
		}
		m.obeyFlags()
	}
	if !began.IsZero() {
		h.stats.addDelay(clock.Since(began))
	}
	h.mu.Unlock()
}

// assist waits for its turn, works for the collector, and adds the time of that to paid. It
// returns once over says so, or the flags need a mutator, or one who owes little would have paid.
func (h *Heap) assist(over func() bool, paid *time.Duration) {
	h.mu.Lock()
	h.assistance.waiting++
	h.mu.Unlock()
	var more bool
	select {
	case h.assistance.turn <- struct{}{}:
		defer func() { <-h.assistance.turn }()
		more = true
	case <-h.assistance.release:
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	for began, before := clock.Now(), *paid; more && !over(); {
		more = h.assistOnce()
		worked := clock.Since(began)
		*paid = before + worked
		more = more && !h.advise(0).Wait.Over(worked, 0, h.options.target())
	}
	h.assistance.waiting--
	if over() && h.advise(0).Wait == pacer.Go {
		h.assistance.releaseTwo()
	}
}

// releaseTwo empties the queue as a tree once the collector has caught up. In a chain each would
// wait for the last to get a processor, and to wake all at once would mostly be in vain.
func (a *assistance) releaseTwo() {
	for range 2 {
		select {
		case a.release <- struct{}{}:
		default:
		}
	}
}

// assistOnce does a step of a save or of the collector's work, or else sleeps for a slice of
// time. It reports false if the flags need the caller to stop that, and run as a mutator. It needs
// the heap's lock, and may let go of it meanwhile.
func (h *Heap) assistOnce() bool {
	if h.raisedAny(flagEnded | safepoint.Late) {
		return false
	}
	if capture := h.arena.Capture(); capture.Active() || h.assistPlan == nil || !h.assistPlan() {
		h.mu.Unlock()
		if !capture.Step() {
			time.Sleep(h.options.target().Slice())
		}
		h.mu.Lock()
	}
	return !h.raisedAny(flagDue | flagUrgent | flagExhausted | flagStress)
}

func (h *Heap) addDelay(d time.Duration) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.stats.addDelay(d)
}
