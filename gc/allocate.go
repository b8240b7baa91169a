package gc

import (
	"fmt"

	"github.com/heapkit/heapkit/gc/internal/pacer"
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
func (m *Mutator) took() {
	h := m.heap
	if h.advise(0).Wait != pacer.Go {
		m.flags = &h.raised
	}
	h.paceShrinking()
	if h.access.Unbarred != nil && !h.access.shortage {
		m.inline = h.inlineFrom(h.access.Unbarred())
		m.armStores()
	}
}

// advise asks the plan what to do next, and passes on what concerns every mutator. It
// needs the heap's lock.
func (h *Heap) advise(extra layout.Size) pacer.Advice {
	a := h.plan.Advise(extra)
	if h.supply.Surplus = a.Surplus; a.Due && extra == 0 {
		h.raise(flagDue)
	}
	return a
}

// exhaust ends the Do, since an object did not fit. If it ever could, a shortage begins.
func (m *Mutator) exhaust(size layout.Size) {
	h := m.heap
	if size <= h.capacity {
		h.mu.Lock()
		h.shortage.Refused(size, m.tlab.Taken())
		h.raise(flagExhausted)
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
		if m.collectFor(n); n <= m.tlab.Left() {
			return nil
		}
		if round == 3 || !m.awaitFinalizers(finalized) {
			return m.heap.outOfMemory(n)
		}
	}
}

// collectFor gives the TLAB n bytes, if any collection can make room for them.
func (m *Mutator) collectFor(n layout.Size) {
	for h := m.heap; ; {
		pauses := h.core.Pauses.Load()
		h.mu.Lock()
		a := h.advise(n)
		stall := !a.Due && a.Wait == pacer.Stall
		done := !a.Due && !stall && m.tlab.Refill(n)
		h.mu.Unlock()
		switch {
		case done:
			return
		case stall:
			m.keepPace(n)
		// If another mutator collects first, that may have been enough.
		case m.collect(request{cause: CauseReserve, need: n}, func() bool { return h.core.Pauses.Load() == pauses }):
			return
		}
	}
}
