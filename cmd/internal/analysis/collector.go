package analysis

import (
	"slices"
	"sync"

	"github.com/heapkit/heapkit/cmd/internal/hprof"
	"github.com/heapkit/heapkit/internal/heapgraph"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// collectorRules are the rules of heapkit's collectors.
type collectorRules struct {
	*heapgraph.Graph
	heap  *Heap
	roots []walker.Root // without a JVM's records, which stay in a heap that a program has added to
	reach func(layout.Ref) hprof.Strength
}

func newCollectorRules(h *Heap) *collectorRules {
	m := &collectorRules{Graph: h.Graph, heap: h}
	m.roots = slices.DeleteFunc(slices.Clone(h.Roots), func(r walker.Root) bool { return hprof.IsRecord(r.Kind) })
	m.reach = m.reachBy(m.IsReachable)
	return m
}

func (m *collectorRules) Roots() []walker.Root { return m.roots }

func (*collectorRules) FieldAt(o walker.Object, slot layout.Addr) string { return o.FieldAt(slot) }

func (m *collectorRules) Link(o walker.Object, slot layout.Addr) hprof.Strength {
	f, _ := FieldCovering(o, slot)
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

func (m *collectorRules) Reach(r layout.Ref) hprof.Strength { return m.reach(r) }

// reachBy returns a Reach that takes retained's word for what the roots retain.
func (m *collectorRules) reachBy(retained func(layout.Ref) bool) func(layout.Ref) hprof.Strength {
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
func (m *collectorRules) weaklyHeld(retained func(layout.Ref) bool) heapgraph.Bitset {
	found := heapgraph.NewBitset(m.Len())
	hasWeak := PerKlass(m.heap, func(k *layout.Klass) bool {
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

// PerKlass returns f's result for each klass, by its ID.
func PerKlass[T any](h *Heap, f func(*layout.Klass) T) []T {
	klasses := h.Klasses.All()
	results := make([]T, len(klasses)+1)
	for _, k := range klasses {
		results[k.ID] = f(k)
	}
	return results
}

// FieldCovering returns the field that covers a slot, and the address from which
// its offset counts: that of the object, or of an array's element.
func FieldCovering(o walker.Object, slot layout.Addr) (_ layout.Field, base layout.Addr) {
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
