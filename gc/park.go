package gc

import (
	"sync"

	"github.com/heapkit/heapkit/gc/internal/plan"
	"github.com/heapkit/heapkit/internal/core"
)

// Blocking is a safepoint that lasts as long as f runs: collections go on without
// waiting for this goroutine. f must not use m, nor touch any object that is not
// pinned. Use it round I/O, channel operations and locks that another mutator may
// hold across a safepoint.
func (m *Mutator) Blocking(f func()) {
	m.mustRunToSafepoint()
	m.parked(f)
	m.Safepoint()
}

// parked calls f in a safe region. The mutator gives up its seat meanwhile, and leaves its
// buffers there with a stand-in, for whoever runs next. So there are only as many TLABs and
// logs as goroutines run at once, and a pause visits a parked mutator only for its handles.
func (m *Mutator) parked(f func()) {
	h, seat := m.heap, m.seat
	m.disarm()
	standIn := h.standIns.Get().(*Mutator)
	standIn.takeBuffers(m)
	seat.Mutator = standIn
	if len(m.handles) > 0 {
		h.holders.add(m)
	}
	h.world.Park(seat)
	defer m.unpark()
	f()
}

func (m *Mutator) unpark() {
	h := m.heap
	m.seat = h.world.Unpark(m.goroutine)
	if len(m.handles) > 0 {
		h.holders.remove(m)
	}
	displaced := m.seat.Mutator
	m.takeBuffers(displaced)
	m.owe(displaced.forgive())
	m.seat.Mutator = m
	h.standIns.Put(displaced)
	m.arm()
}

// yield waits out any pause in progress, and tells one that was called off that m has arrived.
func (m *Mutator) yield() { m.parked(func() {}) }

// takeBuffers moves all that a pause must collect from a mutator to m, which has none of it.
func (m *Mutator) takeBuffers(from *Mutator) {
	m.tlab.TakeOver(&from.tlab)
	m.stores, from.stores = from.stores, nil
	m.logged, from.logged = from.logged, 0
	m.log, from.log = from.log, plan.Log{}
	m.inline, from.inline = from.inline, inlineStores{}
	*core.ShrinksOf(m), *core.ShrinksOf(from) = *core.ShrinksOf(from), core.Shrinks[Mutator]{}
}

// holders are the parked mutators that have handles. Only a mutator with a seat changes the
// list, so a pause reads it without the lock.
type holders struct {
	mu   sync.Mutex
	list []*Mutator
}

func (s *holders) add(m *Mutator) {
	s.mu.Lock()
	defer s.mu.Unlock()
	m.holderIndex, s.list = len(s.list), append(s.list, m)
}

func (s *holders) remove(m *Mutator) {
	s.mu.Lock()
	defer s.mu.Unlock()
	last := len(s.list) - 1
	s.list[m.holderIndex], s.list[last].holderIndex = s.list[last], m.holderIndex
	s.list[last], s.list = nil, s.list[:last]
}
