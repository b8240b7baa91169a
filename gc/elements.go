package gc

import (
	"reflect"

	"github.com/heapkit/heapkit/layout"
)

// View is p.In(m).Slice() for a caller that only reads. It never waits for a save, whereas In
// must first copy all of an array that the save has not reached. It panics if p is nil.
func View[E any](m *Mutator, p Ptr[Array[E]]) []E {
	return (*Array[E])(m.follow(Ref(p), layout.LengthOffset, (*Array[E])(nil), checkView)).Slice()
}

// Elements is p.In(m).Slice()[i:j:j]. During a save it waits only for those elements to be copied.
func Elements[E any](m *Mutator, p Ptr[Array[E]], i, j int) []E {
	elements := View(m, p)[i:j]
	if m.suspect != layout.Nil {
		m.preserveElements(Ref(p), i, j)
	}
	return elements[: j-i : j-i]
}

func checkView(m *Mutator, r Ref, typed any) {
	m.mustRun()
	if r == layout.Nil {
		panic(misuse("following a nil reference to %s", typeName(reflect.TypeOf(typed).Elem())))
	}
	if m.heap.audit != nil {
		m.auditPtr(r, reflect.TypeOf(typed).Elem())
	}
}

// preserveElements is preserve for a part of an array.
func (m *Mutator) preserveElements(r Ref, i, j int) {
	if c := m.heap.arena.Capture(); c.Active() {
		if k := m.KlassOf(r).layout; !onlySlots(k) {
			c.Preserve(layout.SpanOf(r.Addr().Add(layout.ArrayHeader+layout.Size(i)*k.Element), layout.Size(j-i)*k.Element))
		}
	}
}
