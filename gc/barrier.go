package gc

import (
	"sync/atomic"
	"unsafe"

	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/gc/internal/plan"
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/internal/asm"
	"github.com/heapkit/heapkit/layout"
)

// The fast paths here are written for Go's inliner, which charges most of its
// budget for a call by name but little for a call of a parameter. So each takes
// its slow path as one. TestFastPathsInline keeps watch.

// store writes a reference and dirties its card. Its one branch takes every other
// case to logged, which is storeLogged and inlines too.
func (m *Mutator) store(slot *Ref, r Ref, logged func(*Mutator, *Ref, Ref, slowStore)) {
	if card := (uintptr(unsafe.Pointer(slot)) - m.cardBase) / space.CardSize; card < m.cardLimit {
		*slot = r
		*(*byte)(unsafe.Add(m.cards, card)) = asm.Dirty
		return
	}
	logged(m, slot, r, storeSlow)
}

type slowStore func(*Mutator, *Ref, Ref)

// storeLogged writes a reference and leaves the store for the collector's barrier, which
// takes a batch at a time. A call here would double the time of a loop that misses the
// cache, since the processor could no longer reach the next miss while it waits for one.
//
// The rest goes to slow: a full batch, debug mode, a save, or a slot that is not in the heap.
func storeLogged(m *Mutator, slot *Ref, r Ref, slow slowStore) {
	if at := uintptr(unsafe.Pointer(slot)) - uintptr(m.base); at < m.logLimit && m.logged != plan.Batch-1 {
		m.stores[m.logged] = plan.Store{Slot: oop.Slot(at), Old: *slot, Next: r}
		m.logged++
		*slot = r
		return
	}
	slow(m, slot, r)
}

func storeSlow(m *Mutator, slot *Ref, r Ref) { m.swap(slot, r) }

// logStore adds a store to the batch, and hands that to the barrier if it is full.
func (m *Mutator) logStore(s plan.Store) {
	if m.stores == nil {
		m.stores = new([plan.Batch]plan.Store)
		m.armStores()
	}
	m.stores[m.logged] = s
	if m.logged++; m.logged == 0 {
		m.heap.access.Barrier(&m.log, m.stores[:])
	}
}

// flushStores hands the barrier the rest of the batch, in a pause. One log serves for all seats,
// since to give a new seat's log its storage would allocate on Go's heap. That can begin a Go
// collection, which puts the leader behind every runnable goroutine.
func (m *Mutator) flushStores() {
	if m.logged > 0 {
		m.heap.access.Barrier(&m.heap.lastStores, m.stores[:m.logged])
		m.logged = 0
	}
}

// swap is store, atomically.
func (m *Mutator) swap(slot *Ref, r Ref) {
	m.update(unsafe.Pointer(slot), layout.Reference, r, func() (Ref, bool) {
		return Ref(atomic.SwapUint32((*uint32)(slot), uint32(r))), true
	})
}

func (m *Mutator) storeValue(slot *Value, v Value) {
	if card := (uintptr(unsafe.Pointer(slot)) - m.cardBase) / space.CardSize; card < m.cardLimit {
		*slot = v
		*(*byte)(unsafe.Add(m.cards, card)) = asm.Dirty
		return
	}
	if at := uintptr(unsafe.Pointer(slot)) - uintptr(m.base); at < m.logLimit {
		old := *slot
		if *slot = v; old.Ref()|v.Ref() != layout.Nil {
			m.logStore(plan.Store{Slot: oop.SlotAt(layout.Addr(at), layout.Tagged), Old: old.Ref(), Next: v.Ref()})
		}
		return
	}
	m.update(unsafe.Pointer(slot), layout.Tagged, v.Ref(), func() (Ref, bool) {
		return Value(atomic.SwapUint64((*uint64)(slot), uint64(v))).Ref(), true
	})
}

// update is the barrier in full. write tries to put r in the slot, and returns the
// reference that it replaced.
func (m *Mutator) update(slot unsafe.Pointer, t layout.Type, r Ref, write func() (old Ref, ok bool)) bool {
	h, at := m.heap, m.addressOf(slot)
	if m.suspect != layout.Nil {
		h.arena.Capture().Preserve(layout.SpanOf(at, t.Size()))
	}
	if h.audit != nil {
		return m.updateAudited(at, t, r, write)
	}
	old, ok := write()
	if old != layout.Nil && old != r {
		m.dropping(old)
	}
	switch {
	case !ok:
	case h.access.Barrier != nil:
		m.logStore(plan.Store{Slot: oop.SlotAt(at, t), Old: old, Next: r})
	default:
		h.arena.Cards[at/space.CardSize] = asm.Dirty
	}
	return ok
}

func (m *Mutator) updateAudited(slot layout.Addr, t layout.Type, r Ref, write func() (Ref, bool)) (ok bool) {
	audit := m.heap.audit
	if !audit.Holds(slot) {
		_, err := audit.Describe(slot)
		panic(misuse("%w", err))
	}
	if err := audit.Check(r); r != layout.Nil && err != nil {
		where, _ := audit.Describe(slot)
		panic(misuse("storing to %s: %w", where, err))
	}
	audit.Store(slot, t, func() { _, ok = write() })
	return ok
}

// addressOf returns the heap address of a slot.
func (m *Mutator) addressOf(slot unsafe.Pointer) layout.Addr {
	m.mustRun()
	at := layout.Addr(uintptr(slot) - uintptr(m.base))
	if !m.heap.arena.Bounds.Contains(at) {
		panic(misuse("a store to a field that is not in this heap: it is in a Go variable or in another heap"))
	}
	return at
}

// loadWeak reads a slot that the marker does not follow.
func (m *Mutator) loadWeak(slot *Ref) Ref {
	m.mustRun()
	r := Ref(atomic.LoadUint32((*uint32)(slot)))
	if read := m.heap.access.ReadWeak; read != nil {
		return read(r)
	}
	return r
}

// storesInline reports whether a store to p needs no more than its card.
func (m *Mutator) storesInline(p unsafe.Pointer) bool {
	return (uintptr(p)-m.cardBase)/space.CardSize < m.cardLimit
}

// copyElements copies n elements of an array klass, which may overlap.
func (m *Mutator) copyElements(k *Klass, dst, src unsafe.Pointer, n int) {
	size := layout.Size(n) * k.layout.Element
	to, from := unsafe.Slice((*byte)(dst), size), unsafe.Slice((*byte)(src), size)
	if len(k.layout.OopMap) == 0 {
		copy(to, from)
		return
	}
	at := m.addressOf(dst)
	if m.storesInline(dst) && (m.heap.access.ReadWeak == nil || k.shape.Scanner == oop.RefArray) {
		copy(to, from)
		m.heap.arena.Cards.Dirty(layout.SpanOf(at, size))
		return
	}
	// Element by element, in the direction that reads each before it is overwritten.
	for i := range n {
		if uintptr(dst) > uintptr(src) {
			i = n - 1 - i
		}
		if offset := layout.Size(i) * k.layout.Element; k.shape.Scanner == oop.RefArray {
			m.store((*Ref)(unsafe.Add(dst, offset)), *(*Ref)(unsafe.Add(src, offset)), storeLogged)
		} else {
			m.copyElement(k.layout, to[offset:offset+k.layout.Element], from[offset:])
		}
	}
}

// clearElements zeroes n elements of an array klass. Nil needs no card.
func (m *Mutator) clearElements(k *Klass, dst unsafe.Pointer, n int) {
	if !m.storesInline(dst) {
		for slot, t := range k.layout.Slots(0, uint32(n)) {
			switch p := unsafe.Add(dst, slot-layout.ArrayHeader); t {
			case layout.Reference, layout.Weak:
				m.store((*Ref)(p), layout.Nil, storeLogged)
			case layout.Tagged:
				m.storeValue((*Value)(p), 0)
			}
		}
	}
	clear(unsafe.Slice((*byte)(dst), layout.Size(n)*k.layout.Element))
}

// copyElement copies the slots through the barrier, and the bytes between them plainly.
func (m *Mutator) copyElement(k *layout.Klass, to, from []byte) {
	var done layout.Addr
	for slot, t := range k.Slots(0, 1) {
		offset := slot - layout.ArrayHeader
		copy(to[done:offset], from[done:])
		done = offset.Add(t.Size())
		dst, src := unsafe.Pointer(&to[offset]), unsafe.Pointer(&from[offset])
		switch t {
		case layout.Reference:
			m.store((*Ref)(dst), *(*Ref)(src), storeLogged)
		case layout.Weak:
			m.store((*Ref)(dst), m.loadWeak((*Ref)(src)), storeLogged)
		case layout.Tagged:
			m.storeValue((*Value)(dst), *(*Value)(src))
		default:
			done = offset
		}
	}
	copy(to[done:], from[done:])
}
