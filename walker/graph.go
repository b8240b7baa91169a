package walker

import (
	"iter"

	"github.com/heapkit/heapkit/internal/heapgraph"
	"github.com/heapkit/heapkit/layout"
)

// RootManual stands for the hold that a program has on each object of a
// [Heap] whose Manual field is set.
const RootManual RootKind = "manual"

// Graph says which objects retain which. It follows a collector's rules:
//
//   - A Reference or Tagged slot retains its target, and a Weak slot does not.
//   - A Dependent slot retains its target if its holder's Weak key is reachable.
//   - An Ambiguous word retains the object that contains the address in it.
//   - In a Manual heap, every object is a root.
//
// A Graph reads the heap, which must stand still for as long as the Graph or
// anything made from it is in use. It is safe for concurrent use.
type Graph struct {
	heap  *Heap
	graph *heapgraph.Graph
}

// NewGraph verifies h and indexes its objects. Its error is that of [Verify].
func NewGraph(h *Heap) (*Graph, error) {
	starts, err := verified(h)
	if err != nil {
		return nil, err
	}
	g := &Graph{heap: h}
	g.graph = heapgraph.New(h.Memory, h.Klasses, starts, g.roots)
	return g, nil
}

// ObjectAt returns the object that contains a, if there is one.
func (g *Graph) ObjectAt(a layout.Addr) (Object, bool) {
	r := g.graph.Containing(a)
	if r == layout.Nil {
		return Object{}, false
	}
	return g.heap.Object(r), true
}

// IsReachable reports whether r is an object that the roots retain.
func (g *Graph) IsReachable(r layout.Ref) bool { return g.graph.IsReachable(r) }

// Reachable yields the objects that the roots retain, in address order.
func (g *Graph) Reachable() iter.Seq[Object] {
	return func(yield func(Object) bool) {
		for r := range g.graph.All {
			if g.graph.IsReachable(r) && !yield(g.heap.Object(r)) {
				return
			}
		}
	}
}

// roots yields what the roots point at, some of it more than once.
func (g *Graph) roots(yield func(layout.Ref) bool) {
	if g.heap.Manual {
		g.graph.All(yield)
		return
	}
	for _, root := range g.heap.Roots {
		if root.Ref != layout.Nil && !yield(root.Ref) {
			return
		}
	}
}
