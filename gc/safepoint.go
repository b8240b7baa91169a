package gc

import (
	"github.com/heapkit/heapkit/gc/internal/safepoint"
)

// The world's flags, besides safepoint's own. Any of them sends a safepoint to its slow path.
const (
	flagDue       = safepoint.Spare << iota // the collector wants a pause
	flagUrgent                              // and there is no room to put it off any longer
	flagExhausted                           // an allocation failed, or may fail again
	flagDropped                             // in a shortage, enough data may have been dropped, or an inquiry is in progress
	flagStress                              // every safepoint collects
	flagShrink                              // some Maps want a pause in which to shrink
	flagEnded                               // the heap is closed or corrupt
)

// raise sets flags. It writes only if it must, since every safepoint reads them.
func (h *Heap) raise(flags safepoint.Flag) {
	if h.world.Flags.Load()&flags != flags {
		h.world.Flags.Or(flags)
	}
}

func (h *Heap) lower(flags safepoint.Flag) { h.world.Flags.And(^flags) }

// raisedAny reports whether any of the flags is set.
func (h *Heap) raisedAny(flags safepoint.Flag) bool { return h.world.Flags.Load()&flags != 0 }

// Safepoint lets a collection happen, if one is wanted. Otherwise it costs a load
// and a branch.
func (m *Mutator) Safepoint() {
	if m.flags.Load() != 0 {
		m.safepoint()
	}
}

func (m *Mutator) safepoint() {
	m.mustRunToSafepoint()
	m.poll()
	m.arm()
}

func (m *Mutator) poll() {
	m.obeyFlags()
	if m.flags == &m.heap.raised {
		m.keepPace(0)
	}
}

// obeyFlags does what the world's flags ask for.
func (m *Mutator) obeyFlags() {
	if m.heap.raisedAny(flagDropped) {
		m.answerDrops()
	}
	m.obeyDemands()
}

// obeyDemands takes part in any pause that the flags ask for.
func (m *Mutator) obeyDemands() {
	h, pauses := m.heap, m.heap.core.Pauses.Load()
	if h.raisedAny(safepoint.Stop) || m.seat.Awaited() {
		m.yield()
	}
	// A pause that another mutator leads does as well as its own, if it leaves nothing asked for.
	switch flags := m.checkEnded(); {
	case flags&(flagUrgent|flagExhausted) != 0:
		m.collect(request{cause: CauseAllocation, urgency: needed}, func() bool { return h.raisedAny(flagUrgent | flagExhausted) })
	case flags&flagStress != 0:
		// If each mutator led a collection of its own, no two would ever run at once.
		m.collect(request{cause: h.stressCause()}, func() bool { return h.core.Pauses.Load() == pauses })
	case flags&safepoint.Late != 0: // the last to arrive will try again
	case flags&flagDue != 0:
		m.collect(request{cause: CauseAllocation, urgency: optional}, func() bool { return h.raisedAny(flagDue) })
		if h.raisedAny(flagUrgent) { // it was called off, and cannot be done without
			m.obeyDemands()
		}
	case flags&flagShrink != 0:
		m.pauseToShrink()
	}
}

func (h *Heap) stressCause() Cause {
	if h.raisedAny(flagDue) {
		return CauseAllocation
	}
	return CauseStress
}

func always() bool { return true }

func (m *Mutator) checkEnded() (flags safepoint.Flag) {
	if flags = m.heap.world.Flags.Load(); flags&flagEnded != 0 {
		m.fail(*m.heap.ended.Load())
	}
	return flags
}

// Collect is a safepoint that frees everything that is unreachable, and gives the
// free memory back to the system.
func (m *Mutator) Collect() {
	m.mustRunToSafepoint()
	m.awaitCapture()
	m.collect(request{cause: CauseExplicit}, always)
	m.arm()
}
