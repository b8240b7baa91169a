package gc

import (
	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/internal/markword"
	"github.com/heapkit/heapkit/layout"
)

// Ref refers to an object of any klass. Like a [Ptr], it is valid until the next
// safepoint. The methods that take one panic if it is nil.
type Ref = layout.Ref

// check panics unless r may be followed.
func (m *Mutator) check(r Ref) layout.Addr {
	if r <= m.suspect {
		m.checkSuspect(r)
	}
	return r.Addr()
}

func (m *Mutator) checkSuspect(r Ref) {
	m.mustRun()
	if r == layout.Nil {
		panic(misuse("following a nil reference"))
	}
	if m.heap.audit == nil {
		return
	}
	if err := m.heap.audit.Check(r); err != nil {
		panic(misuse("%w", err))
	}
}

// checkHeld is check for a reference that is only kept, and so may be nil.
func (m *Mutator) checkHeld(r Ref) {
	if m.suspect != layout.Nil {
		m.checkHeldSuspect(r)
	}
}

func (m *Mutator) checkHeldSuspect(r Ref) {
	if m.mustRun(); r != layout.Nil {
		m.checkSuspect(r)
	}
}

func (m *Mutator) memory() layout.Memory { return layout.MemoryAt(m.base) }

// KlassOf returns an object's klass.
func (m *Mutator) KlassOf(r Ref) *Klass {
	return (*m.heap.klasses.byID.Load())[*m.memory().Klass(m.check(r))]
}

// Len returns an array's length, or 0 for an instance.
func (m *Mutator) Len(r Ref) int {
	if !m.KlassOf(r).layout.IsArray() {
		return 0
	}
	return int(*m.memory().Length(r.Addr()))
}

// Hash returns an object's identity hash, which is random, not zero, and the same
// after every move and in a snapshot.
func (m *Mutator) Hash(r Ref) layout.Hash {
	for at := m.check(r); ; {
		mark := oop.LoadMark(m.memory(), at)
		if mark.Hash() != 0 {
			return mark.Hash()
		}
		m.heap.arena.Capture().Preserve(layout.SpanOf(at, layout.Alignment))
		m.random ^= m.random << 13
		m.random ^= m.random >> 7
		m.random ^= m.random << 17
		oop.SwapMark(m.memory(), at, mark, markword.WithHash(mark, layout.Hash(m.random>>33)))
	}
}

// Data returns an object's bytes in place, valid until the next safepoint: an
// array's elements, or an instance from [layout.FieldsOffset] on. Write only the
// fields that hold no reference through it.
func (m *Mutator) Data(r Ref) []byte {
	k := m.KlassOf(r)
	if m.suspect != layout.Nil {
		m.preserve(r)
	}
	return oop.Data(m.memory(), r.Addr(), k.layout)
}

// Load returns the reference at an offset from an object's start. It panics unless
// the oop map has a strong, weak or dependent slot there.
func (m *Mutator) Load(r Ref, offset layout.Size) Ref {
	slot, t := m.slotAt(r, offset, layout.RefSize)
	if t != layout.Reference {
		return m.loadWeak(m.memory().Slot(slot))
	}
	return *m.memory().Slot(slot)
}

// Store writes the slot that Load reads, with the write barrier.
func (m *Mutator) Store(r Ref, offset layout.Size, target Ref) {
	slot, t := m.slotAt(r, offset, layout.RefSize)
	if t == layout.Weak { // an ephemeron's value may be waiting for the marker to find its old key
		m.loadWeak(m.memory().Slot(slot))
	}
	m.store(m.memory().Slot(slot), target, storeLogged)
}

// LoadValue returns the tagged value at an offset from an object's start. It
// panics unless the oop map has a tagged slot there.
func (m *Mutator) LoadValue(r Ref, offset layout.Size) Value {
	slot, _ := m.slotAt(r, offset, layout.Tagged.Size())
	return *m.memory().Value(slot)
}

// StoreValue writes the slot that LoadValue reads, with the write barrier.
func (m *Mutator) StoreValue(r Ref, offset layout.Size, v Value) {
	slot, _ := m.slotAt(r, offset, layout.Tagged.Size())
	m.storeValue(m.memory().Value(slot), v)
}

// slotAt finds a precise slot of the given size.
func (m *Mutator) slotAt(r Ref, offset, size layout.Size) (layout.Addr, layout.Type) {
	k, within := m.KlassOf(r).layout, offset
	if k.IsArray() {
		within -= layout.ArrayHeader
		if uint64(within) < uint64(k.Element)*uint64(*m.memory().Length(r.Addr())) {
			within %= k.Element
		} else {
			within = -1
		}
	}
	for _, b := range k.OopMap {
		if uint64(within-b.Offset) < uint64(b.Count)*uint64(size) && offset&(size-1) == 0 &&
			b.Type.Size() == size && b.Type != layout.Ambiguous {
			return r.Addr().Add(offset), b.Type
		}
	}
	panic(misuse("the %s at %v has no such slot at offset %d", k.Name, r, offset))
}
