package gc

import (
	"fmt"

	"github.com/heapkit/heapkit/gc/internal/pacer"
	"github.com/heapkit/heapkit/gc/internal/safepoint"
	"github.com/heapkit/heapkit/layout"
)

// allocate returns a zeroed object when the inlined path has no room.
func (m *Mutator) allocate(k *Klass, length uint32) Ref {
	m.mustRun()
	h, size := m.heap, k.shape.Size(length)
	if k.heap != h {
		panic(misuse("the klass %s belongs to another heap", k.Name()))
	}
	at := m.tlab.TakeCell(size)
	if at == 0 {
		var ok bool
		if at, ok = m.tlab.Allocate(size); !ok {
			m.exhaust(size)
		}
	}
	*m.memory().Klass(at), *m.memory().Length(at) = k.id, length
	if h.audit != nil {
		h.audit.Allocated(layout.SpanOf(at, size), k.id)
	}
	return at.Ref()
}

// took is called, with the heap's lock held, whenever the TLAB has taken memory.
func (m *Mutator) took(size layout.Size) {
	h := m.heap
	if h.advise(0).Wait != pacer.Go {
		m.owe(size)
	}
	h.paceShrinking()
	if h.access.Unbarred != nil && !h.access.shortage {
		m.inline = h.inlineFrom(h.access.Unbarred())
		m.armStores()
	}
}

// Reserve is a safepoint after which objects of n bytes in all, headers included,
// are sure to fit until the next safepoint, whatever other mutators do. It collects as
// much as it must, and waits for the finalizers that a goroutine has yet to run. It
// returns [ErrOutOfMemory] only if there are still no n contiguous bytes, so there is no
// use in calling it again until some data has been dropped.
func (m *Mutator) Reserve(n layout.Size) error {
	if m.flags.Load() == 0 && uint64(n) <= uint64(m.tlab.Left()) && m.running {
		return nil
	}
	return m.reserve(n)
}

func (m *Mutator) reserve(n layout.Size) error {
	m.safepoint()
	switch {
	case n < 0:
		return fmt.Errorf("%w: cannot reserve a negative size, or that of an impossible array", ErrBadSize)
	case n > m.heap.capacity:
		return m.heap.outOfMemory(n)
	case n <= m.tlab.Left():
		return nil
	}
	n = max(n.Aligned(), layout.ArrayHeader)
	defer m.arm()
	// Other mutators may keep adding finalizers, so the rounds are limited.
	for round := 1; ; round++ {
		finalized := m.heap.finalized.Load()
		if m.mightFit(n) {
			m.collectFor(n)
		}
		if n <= m.tlab.Left() {
			return nil
		}
		if round == 3 || !m.awaitFinalizers(finalized) {
			return m.heap.outOfMemory(n)
		}
	}
}

// mightFit reports false if it has found, with no full collection, that n bytes do not fit
// beside the live data.
func (m *Mutator) mightFit(n layout.Size) bool {
	h := m.heap
	h.mu.Lock()
	inquire := h.hopeless(n) || h.canInquire(n)
	h.mu.Unlock()
	if !inquire {
		return true
	}
	m.awaitInquiry(needed) // which may have begun before the caller dropped its data
	h.mu.Lock()
	if h.canInquire(n) {
		m.refuse(n, 0)
	}
	h.mu.Unlock()
	live := m.awaitInquiry(needed)
	h.mu.Lock()
	defer h.mu.Unlock()
	return live+n <= h.capacity && !h.hopeless(n)
}

// collectFor gives the TLAB n bytes, if any collection can make room for them.
func (m *Mutator) collectFor(n layout.Size) {
	h := m.heap
	for pauses := h.core.Pauses.Load(); ; pauses = h.core.Pauses.Load() {
		h.mu.Lock()
		a, r := h.advise(n), request{cause: CauseReserve, urgency: needed, need: n}
		roomy := !h.postponement.Over(h.plan, n)
		due := a.Due && (!roomy || !h.raisedAny(safepoint.Late))
		if due && roomy {
			r.urgency = optional
		}
		stall := !due && a.Wait == pacer.Stall
		done := !due && !stall && m.tlab.Refill(n)
		h.mu.Unlock()
		switch {
		case done:
			return
		case stall:
			m.keepPace(n)
		// If another mutator collects first, that may have been enough.
		case m.collect(r, func() bool { return h.core.Pauses.Load() == pauses }):
			return
		}
	}
}
