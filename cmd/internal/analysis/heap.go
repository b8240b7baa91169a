// Package analysis answers a person's questions about a heap: where memory piles
// up, who holds it, and by which path. It serves a JVM's heap and heapkit's own
// alike. What it knows of the JDK's classes is in java.go, and what it knows of
// package container is in containers.go.
package analysis

import (
	"iter"
	"runtime"
	"sync"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"

	"github.com/heapkit/heapkit/cmd/internal/hprof"
	"github.com/heapkit/heapkit/internal/heapgraph"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Heap is a sound heap under analysis. It computes what it needs on first use,
// and is not safe for concurrent use.
type Heap struct {
	*walker.Heap
	JVM *hprof.JVM // nil unless the heap is a JVM's

	model model
	graph *heapgraph.Graph
	roots func() *rootTable
	tree  func() *heapgraph.Tree
	parts func() []bool // by klass ID: whether it is a piece of a JDK collection
	paths *pathFinder

	collections func() []bool // by klass ID: whether it is a JDK collection

	discoveredAt []layout.Size // by klass ID
	discovered   []layout.Ref
}

// model is what differs between a JVM's heap and heapkit's own.
type model interface {
	Roots() []walker.Root
	// Holds visits the edges that retain, and Edges all of them.
	Holds(layout.Ref, heapgraph.Visitor)
	Edges(layout.Ref, heapgraph.Visitor)
	Link(from walker.Object, slot layout.Addr) hprof.Strength
	Reach(layout.Ref) hprof.Strength
	FieldAt(from walker.Object, slot layout.Addr) string
}

// New indexes the objects of h, which has passed [walker.Verify]. jvm is its view
// as a JVM's heap, or nil.
func New(h *walker.Heap, jvm *hprof.JVM) (*Heap, error) {
	starts := new(heapgraph.Starts)
	for o, err := range walker.Walk(h) {
		if err != nil {
			return nil, err
		}
		if !o.IsFiller() {
			starts.Add(o.Addr.Ref())
		}
	}
	a := &Heap{Heap: h, JVM: jvm, model: jvm}
	a.graph = heapgraph.New(h.Memory, h.Klasses, starts, a.trueRoots)
	a.graph.HugePages = true
	if jvm == nil {
		a.model = newOwnModel(a)
	}
	a.parts = sync.OnceValue(func() []bool {
		return perKlass(a, func(k *layout.Klass) bool { return collectionPart.MatchString(k.Name) })
	})
	a.collections = sync.OnceValue(func() []bool { return perKlass(a, isCollection) })
	a.discoveredAt = perKlass(a, discoveredOffset)
	a.roots = sync.OnceValue(a.rankRoots)
	a.tree = sync.OnceValue(func() *heapgraph.Tree { return a.dominators(a.model.Holds, a.trueRoots) })
	return a, nil
}

// Tree returns the dominator tree.
func (h *Heap) Tree() *heapgraph.Tree { return h.tree() }

func (h *Heap) dominators(holds func(layout.Ref, heapgraph.Visitor), rounds ...iter.Seq[layout.Ref]) *heapgraph.Tree {
	h.recycle()
	defer h.recycle()
	return h.graph.Dominators(heapgraph.Rules{Roots: rounds, Holds: holds, Size: h.Size})
}

// recycle lets the next step have the memory of the last one's tables. They hold no
// pointers, so a collection costs far less than fresh pages would.
func (h *Heap) recycle() {
	const leastObjects = 1 << 19
	if h.graph.Len() >= leastObjects {
		runtime.GC()
	}
}

func (h *Heap) trueRoots(yield func(layout.Ref) bool) {
	if h.Manual {
		h.graph.All(yield)
		return
	}
	for _, root := range h.model.Roots() {
		if root.Ref != layout.Nil && !yield(root.Ref) {
			return
		}
	}
}

// Object reads the header of the object r.
func (h *Heap) Object(r layout.Ref) walker.Object {
	o := walker.Object{Addr: r.Addr(), Klass: h.graph.Klass(r)}
	if o.Klass.IsArray() {
		o.Length = *h.Memory.Length(o.Addr)
	}
	o.Size = o.Klass.SizeOf(o.Length)
	return o
}

// Size returns the size that the object r had in the program that made it.
func (h *Heap) Size(r layout.Ref) layout.Size {
	if h.JVM == nil || !h.JVM.IsResized() {
		return h.graph.Size(r)
	}
	return h.JVM.Size(h.Object(r))
}

// Containing returns the object that contains a, or nil.
func (h *Heap) Containing(a layout.Addr) layout.Ref { return h.graph.Containing(a) }

// Reach returns how strongly the roots hold the object r.
func (h *Heap) Reach(r layout.Ref) hprof.Strength { return h.model.Reach(r) }

// Held is Reach for an object that is known to be retained. It costs no marking.
func (h *Heap) Held(r layout.Ref) hprof.Strength {
	if h.JVM == nil {
		return hprof.Strong
	}
	return h.JVM.Reach(r)
}

// Link returns the strength of the edge that leaves by a step's slot.
func (h *Heap) Link(from heapgraph.Step) hprof.Strength {
	return h.model.Link(h.Object(from.Ref), from.Slot)
}

// FieldAt names a step's slot as it lies in the heap.
func (h *Heap) FieldAt(from heapgraph.Step) string {
	return h.model.FieldAt(h.Object(from.Ref), from.Slot)
}

// Totals counts all objects by how strongly the roots hold them.
type Totals [hprof.Unreachable + 1]walker.Tally

// Retained counts the objects that are in a dominator tree.
func (t Totals) Retained() (sum walker.Tally) {
	for _, tally := range t[:hprof.Weak] {
		add(&sum, tally)
	}
	return sum
}

// Totals counts all objects. A tree, if there is one, spares it most of the work.
func (h *Heap) Totals(tree *heapgraph.Tree) (totals Totals) {
	count := func(s hprof.Strength, r layout.Ref) { add(&totals[s], walker.Tally{Count: 1, Bytes: h.Size(r)}) }
	if tree == nil {
		for r := range h.graph.All {
			count(h.Reach(r), r)
		}
		return totals
	}
	reach := h.Reach
	if own, ok := h.model.(*ownModel); ok {
		reach = own.reachBy(func(r layout.Ref) bool { return tree.Node(r) != heapgraph.Top })
	}
	for r, n := range tree.All {
		if n == heapgraph.Top {
			count(reach(r), r)
		} else if held := h.Held(r); held != hprof.Strong {
			count(held, r)
		}
	}
	weaker := totals.Retained()
	add(&totals[hprof.Strong], walker.Tally{Count: int64(tree.Len()-1) - weaker.Count, Bytes: tree.Retained[heapgraph.Top] - weaker.Bytes})
	return totals
}

func add(sum *walker.Tally, t walker.Tally) {
	sum.Count += t.Count
	sum.Bytes += t.Bytes
}

// Unretained says how much of the heap is in no dominator tree, and why, a reason to a line.
func (h *Heap) Unretained(totals Totals) (lines []string) {
	explain := func(t walker.Tally, reason string) {
		if t.Count > 0 {
			objects := humanize.Comma(t.Count) + " " + english.PluralWord(int(t.Count), "object", "")
			lines = append(lines, humanize.IBytes(uint64(t.Bytes))+" in "+objects+" that "+reason)
		}
	}
	explain(totals[hprof.Weak], "only weak references lead to")
	unreachable := totals[hprof.Unreachable]
	if h.JVM == nil {
		explain(unreachable, "no root leads to: garbage")
		return lines
	}
	fillers := h.JVM.Fillers()
	explain(walker.Tally{Count: unreachable.Count - fillers.Count, Bytes: unreachable.Bytes - fillers.Bytes},
		"no root leads to: garbage, or held by the JVM in ways that a dump omits")
	explain(fillers, "the JVM's collector put in unused memory: fillers")
	return lines
}
