package gc

import (
	"github.com/heapkit/heapkit/gc/internal/safepoint"
	"github.com/heapkit/heapkit/internal/clock"
)

// urgency says what the leader of a pause does if that is called off because a mutator is
// late. The other mutators go on in any case, unless they want a pause themselves.
type urgency uint8

const (
	// asked is for a pause that the program has asked for. Such leaders take turns, and
	// then do as for one that is needed.
	asked urgency = iota
	// needed waits until the late have arrived, and tries again with twice the patience. So
	// it succeeds even where some mutator is always slow.
	needed
	// optional goes on. The flag that called for the pause stays raised.
	optional
)

// stopTheWorld calls f while no other mutator runs and the heap is walkable. It
// does nothing if wanted turns false while it waits.
//
// alone, if not nil, is called first: the others have stopped, and m may still use the heap.
func (m *Mutator) stopTheWorld(u urgency, wanted func() bool, alone, f func()) (done bool) {
	if u == asked {
		m.parked(m.heap.world.TakeTurn)
		defer m.heap.world.EndTurn()
	}
	if done = m.stopOthers(u, wanted); done {
		m.leadPause(alone, f)
	}
	m.checkEnded()
	return done
}

// stopOthers reports whether m has stopped the world, and must therefore resume it.
func (m *Mutator) stopOthers(u urgency, wanted func() bool) bool {
	h := m.heap
	for patience := h.options.target().Patience(h.options.StallTimeout); ; {
		late := m.checkEnded()&safepoint.Late != 0
		if !wanted() || late && u == optional {
			return false
		}
		began := clock.Now()
		if late {
			m.awaitLate()
			if u == needed {
				h.addDelay(clock.Since(began))
			}
			continue
		}
		others, leads := h.world.Lead(m.seat)
		if !leads {
			m.yield()
			continue
		}
		stopped := h.world.AwaitStop(patience)
		now := clock.Now()
		if others > 0 {
			h.addDelay(now.Sub(began))
		}
		if stopped {
			h.pause.Start, h.toSafepoint = now, now.Sub(began)
			return true
		}
		h.calledOff()
		patience *= 2
	}
}

// awaitLate returns once the mutators that a pause was called off for have arrived.
func (m *Mutator) awaitLate() {
	if m.pulledByLateMutator() {
		m.fail(ErrNested)
	}
	m.parked(m.heap.world.AwaitLate)
}

// calledOff decides how far mutators may go on without the pause.
func (h *Heap) calledOff() {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.stats.CalledOff++
	h.postponement.Begin(h.plan)
	h.advise(0)
}
