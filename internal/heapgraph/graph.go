// Package heapgraph numbers the objects of a sound heap, follows their
// references and finds their dominators. Package walker presents it to users.
// heaptool uses it directly, because a JVM's heap has edges and sizes of its own.
package heapgraph

import (
	"iter"
	"slices"
	"sync"

	"github.com/heapkit/heapkit/internal/asm"
	"github.com/heapkit/heapkit/layout"
)

// Visitor is told of an edge: a slot, and the object that it leads to.
type Visitor = func(slot layout.Addr, to layout.Ref)

// Graph says which objects retain which, by a collector's rules. It is safe for
// concurrent use.
type Graph struct {
	Index
	mem     layout.Memory
	klasses []*layout.Klass
	roots   iter.Seq[layout.Ref]
	marks   func() Bitset // the reachable objects; computed on first use
}

// New returns the graph of the objects in starts. roots yields none that is nil.
func New(mem layout.Memory, klasses *layout.Table, starts *Starts, roots iter.Seq[layout.Ref]) *Graph {
	g := &Graph{Index: newIndex(starts), mem: mem, klasses: klasses.All(), roots: roots}
	g.marks = sync.OnceValue(g.mark)
	return g
}

// Klass returns the klass of the object r.
func (g *Graph) Klass(r layout.Ref) *layout.Klass { return g.klasses[*g.mem.Klass(r.Addr())-1] }

// Size returns the size of the object r.
func (g *Graph) Size(r layout.Ref) layout.Size { return g.Klass(r).SizeOf(*g.mem.Length(r.Addr())) }

// Prefetch starts loading the first 32 of some objects. It leaves one alone, and a
// few that lie close together, since the call would cost more than it saves.
func (g *Graph) Prefetch(objects []layout.Ref) {
	const bytes = 32         // the header, and the first few fields
	const few, near = 4, 512 // objects, and units of a Ref
	if len(objects) < 2 || len(objects) <= few && slices.Max(objects)-slices.Min(objects) < near {
		return
	}
	var tasks [batchObjects]uint64
	n := min(len(objects), len(tasks))
	for i, r := range objects[:n] {
		tasks[i] = uint64(r)
	}
	asm.Prefetch(g.mem.Pointer(0), tasks[:n], bytes)
}

// Containing returns the object that contains a, or nil.
func (g *Graph) Containing(a layout.Addr) layout.Ref {
	if a < layout.Guard || a >= layout.MaxHeap {
		return layout.Nil
	}
	if g.Has(a.Ref()) {
		return a.Ref()
	}
	if r := g.floor(a.Ref()); r != layout.Nil && a < r.Addr().Add(g.Size(r)) {
		return r
	}
	return layout.Nil
}

// IsReachable reports whether r is an object that the roots retain.
func (g *Graph) IsReachable(r layout.Ref) bool { return g.Has(r) && g.marks().Has(g.Number(r)) }

// Holds visits each slot by which r retains an object.
func (g *Graph) Holds(r layout.Ref, visit Visitor) { g.holds(r, g.IsReachable, visit) }

// Edges visits each slot of r that leads to an object, whether or not it retains it.
func (g *Graph) Edges(r layout.Ref, visit Visitor) {
	for slot, t := range g.Klass(r).Slots(r.Addr(), *g.mem.Length(r.Addr())) {
		to := Load(g.mem, slot, t)
		if t == layout.Ambiguous {
			to = g.Containing(layout.Addr(*g.mem.Value(slot)))
		}
		if to != layout.Nil {
			visit(slot, to)
		}
	}
}

// holds asks keyLives, once, about the key of an ephemeron that has one.
func (g *Graph) holds(r layout.Ref, keyLives func(key layout.Ref) bool, visit Visitor) {
	mem, a, k := g.mem, r.Addr(), g.Klass(r)
	asked, lives := false, false
	for slot, t := range k.Slots(a, *mem.Length(a)) {
		to := Load(mem, slot, t)
		switch t {
		case layout.Weak:
			continue
		case layout.Ambiguous:
			to = g.Containing(layout.Addr(*mem.Value(slot)))
		case layout.Dependent:
			if !asked {
				key := g.key(k, a)
				asked, lives = true, key != layout.Nil && keyLives(key)
			}
			if !lives {
				continue
			}
		}
		if to != layout.Nil {
			visit(slot, to)
		}
	}
}

// key returns the target of an ephemeron's one Weak slot.
func (g *Graph) key(k *layout.Klass, a layout.Addr) layout.Ref {
	weak := slices.IndexFunc(k.OopMap, func(b layout.Block) bool { return b.Type == layout.Weak })
	return *g.mem.Slot(a.Add(k.OopMap[weak].Offset))
}

// mark finds the reachable objects. An ephemeron that is met before its key
// waits for it and is then scanned once more, so the time stays linear.
func (g *Graph) mark() Bitset {
	marks := NewBitset(g.Len())
	waiting := map[layout.Ref][]layout.Ref{} // ephemerons by key
	var stack []layout.Ref
	var holder layout.Ref
	push := func(_ layout.Addr, r layout.Ref) {
		if i := g.Number(r); !marks.Has(i) {
			marks.Add(i)
			stack = append(stack, r)
			if len(waiting) > 0 {
				stack = append(stack, waiting[r]...)
				delete(waiting, r)
			}
		}
	}
	keyLives := func(key layout.Ref) bool {
		lives := marks.Has(g.Number(key))
		if !lives {
			waiting[key] = append(waiting[key], holder)
		}
		return lives
	}
	for r := range g.roots {
		for push(0, r); len(stack) > 0; {
			holder, stack = stack[len(stack)-1], stack[:len(stack)-1]
			g.holds(holder, keyLives, push)
		}
	}
	return marks
}

// Load returns the reference in a slot, or nil if the slot is ambiguous.
func Load(mem layout.Memory, slot layout.Addr, t layout.Type) layout.Ref {
	switch t {
	case layout.Tagged:
		return mem.Value(slot).Ref()
	case layout.Ambiguous:
		return layout.Nil
	default:
		return *mem.Slot(slot)
	}
}
