package gc

import (
	"sync"
	"time"

	"github.com/heapkit/heapkit/gc/internal/pacer"
	"github.com/heapkit/heapkit/gc/internal/safepoint"
	"github.com/heapkit/heapkit/internal/clock"
	"github.com/heapkit/heapkit/layout"
)

// A mutator that takes memory while the collector is behind owes it time, and pays at its next
// safepoint. It does the collector's work if it can, since among thousands of runnable
// goroutines the collector's own seldom gets a processor. One does so at a time, and any others
// sleep until it is done.

// assistance is guarded by the heap's lock.
type assistance struct {
	given bool // some mutator is giving it
	over  sync.Cond
}

// advise asks the plan what to do next, and passes on what concerns every mutator. It
// needs the heap's lock.
func (h *Heap) advise(extra layout.Size) pacer.Advice {
	a := h.plan.Advise(extra)
	a.Due = a.Due || a.Deferrable
	if a.Wait == pacer.Hold && h.raisedAny(safepoint.Late) { // the collector cannot catch up without a pause
		a.Wait = pacer.Go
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
	var waited time.Duration
	over := func() bool {
		a := h.advise(extra)
		return a.Wait.Over(waited, debt, h.options.target()) || a.Due && extra > 0 && !h.raisedAny(safepoint.Late)
	}
	for h.mu.Lock(); !over(); h.mu.Lock() {
		h.mu.Unlock()
		if began := clock.Now(); h.raisedAny(safepoint.Late) {
			m.awaitLate()
			waited += clock.Since(began)
		} else {
			m.parked(func() { h.assist(over, &waited) })
		}
		m.obeyFlags()
	}
	if waited > 0 {
		h.stats.addDelay(waited)
	}
	h.mu.Unlock()
}

// assist works for the collector, or waits for whoever does, and adds that time to waited. It
// returns once over says so, or the flags need a mutator, or those who sleep may have waited enough.
func (h *Heap) assist(over func() bool, waited *time.Duration) {
	began, before, target := clock.Now(), *waited, h.options.target()
	count := func() { *waited = before + max(clock.Since(began), 1) }
	h.mu.Lock()
	defer h.mu.Unlock()
	defer count()
	if h.assistance.given {
		h.assistance.over.Wait()
		return
	}
	h.assistance.given = true
	defer h.assistance.over.Broadcast()
	defer func() { h.assistance.given = false }()
	for {
		h.assistOnce()
		count()
		sleepersMayGo := h.advise(0).Wait.Over(*waited-before, 0, target)
		if over() || sleepersMayGo || h.needsMutator() {
			return
		}
	}
}

// assistOnce does a step of a save or of the collector's work, or else sleeps for a slice of
// time. It needs the heap's lock, and lets go of it meanwhile.
func (h *Heap) assistOnce() {
	h.mu.Unlock()
	copied := h.arena.Capture().Step()
	h.mu.Lock()
	if copied || h.assistPlan != nil && h.assistPlan() {
		return
	}
	h.mu.Unlock()
	defer h.mu.Lock()
	time.Sleep(h.options.target().Slice())
}

// needsMutator reports whether obeyFlags would end its Do or lead a pause.
func (h *Heap) needsMutator() bool {
	return h.raisedAny(flagEnded|flagUrgent|flagExhausted|flagStress) || h.raisedAny(flagDue) && !h.raisedAny(safepoint.Late)
}

func (h *Heap) addDelay(d time.Duration) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.stats.addDelay(d)
}
