package analysis

import (
	"slices"
	"sync"

	"github.com/heapkit/heapkit/cmd/internal/hprof"
	"github.com/heapkit/heapkit/internal/heapgraph"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// ownModel is the model of one of heapkit's own heaps, which follows a collector's rules.
type ownModel struct {
	*heapgraph.Graph
	heap  *Heap
	reach func(layout.Ref) hprof.Strength
}

func newOwnModel(h *Heap) *ownModel {
	m := &ownModel{Graph: h.graph, heap: h}
	m.reach = m.reachBy(m.IsReachable)
	return m
}

func (m *ownModel) Roots() []walker.Root { return m.heap.Roots }

func (*ownModel) FieldAt(o walker.Object, slot layout.Addr) string { return o.FieldAt(slot) }

func (m *ownModel) Link(o walker.Object, slot layout.Addr) hprof.Strength {
	f, _ := fieldCovering(o, slot)
	link := hprof.Strong
	if f.Type == layout.Weak || f.Type == layout.Dependent {
		link = hprof.Weak
	}
	if f.Type == layout.Dependent { // it retains while its key lives
		m.Holds(o.Addr.Ref(), func(held layout.Addr, _ layout.Ref) {
			if held == slot {
				link = hprof.Strong
			}
		})
	}
	return link
}

func (m *ownModel) Reach(r layout.Ref) hprof.Strength { return m.reach(r) }

// reachBy returns a Reach that takes retained's word for what the roots retain.
func (m *ownModel) reachBy(retained func(layout.Ref) bool) func(layout.Ref) hprof.Strength {
	weakly := sync.OnceValue(func() heapgraph.Bitset { return m.weaklyHeld(retained) })
	return func(r layout.Ref) hprof.Strength {
		switch {
		case retained(r):
			return hprof.Strong
		case weakly().Has(m.Number(r)):
			return hprof.Weak
		}
		return hprof.Unreachable
	}
}

// weaklyHeld returns the objects that are not retained, but that a retained one leads to.
func (m *ownModel) weaklyHeld(retained func(layout.Ref) bool) heapgraph.Bitset {
	found := heapgraph.NewBitset(m.Len())
	hasWeak := perKlass(m.heap, func(k *layout.Klass) bool {
		return slices.ContainsFunc(k.OopMap, func(b layout.Block) bool { return b.Type == layout.Weak })
	})
	if !slices.Contains(hasWeak, true) {
		return found
	}
	var stack []layout.Ref
	push := func(_ layout.Addr, r layout.Ref) {
		if i := m.Number(r); !found.Has(i) && !retained(r) {
			found.Add(i)
			stack = append(stack, r)
		}
	}
	for r := range m.All {
		if !hasWeak[m.Klass(r).ID] || !retained(r) {
			continue
		}
		for m.Edges(r, push); len(stack) > 0; {
			next := stack[len(stack)-1]
			stack = stack[:len(stack)-1]
			m.Edges(next, push)
		}
	}
	return found
}

// perKlass returns f's result for each klass, by its ID.
func perKlass[T any](h *Heap, f func(*layout.Klass) T) []T {
	klasses := h.Klasses.All()
	results := make([]T, len(klasses)+1)
	for _, k := range klasses {
		results[k.ID] = f(k)
	}
	return results
}

// fieldCovering returns the field that covers a slot, and the address from which
// its offset counts: that of the object, or of an array's element.
func fieldCovering(o walker.Object, slot layout.Addr) (_ layout.Field, base layout.Addr) {
	base = o.Addr
	if first := o.Addr + layout.ArrayHeader; o.Klass.IsArray() && slot >= first {
		base = slot - (slot-first)%layout.Addr(o.Klass.Element)
	} else if o.Klass.IsArray() {
		return layout.Field{}, base
	}
	for f := range o.Klass.AllFields() {
		if layout.SpanOf(base.Add(f.Offset), f.Type.Size()*layout.Size(f.Count)).Contains(slot) {
			return f, base
		}
	}
	return layout.Field{}, base
}

// roleOf returns what the target of a slot stores.
func (h *Heap) roleOf(from heapgraph.Step) storage {
	o := h.Object(from.Ref)
	f, _ := fieldCovering(o, from.Slot)
	role, _ := containerField(o.Klass, f)
	return role
}

// storageRoles returns what each object stores, by its number. It is nil for a JVM's heap.
func (h *Heap) storageRoles() []storage {
	if h.JVM != nil {
		return nil
	}
	type slot struct {
		offset layout.Size
		role   storage
	}
	slots := perKlass(h, func(k *layout.Klass) (slots []slot) {
		for f := range k.AllFields() {
			if role, _ := containerField(k, f); role > selfNamed {
				slots = append(slots, slot{f.Offset, role})
			}
		}
		return slots
	})
	roles := make([]storage, h.graph.Len())
	for r := range h.graph.All {
		o := h.Object(r)
		base, count := o.Addr, uint32(1)
		if o.Klass.IsArray() {
			base, count = o.Addr+layout.ArrayHeader, o.Length
		}
		for _, s := range slots[o.Klass.ID] {
			for i := range layout.Size(count) {
				if to := *h.Memory.Slot(base.Add(i*o.Klass.Element + s.offset)); to != layout.Nil {
					roles[h.graph.Number(to)] = s.role
				}
			}
		}
	}
	return roles
}
