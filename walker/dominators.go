package walker

import (
	"cmp"
	"slices"

	"github.com/heapkit/heapkit/layout"
)

// Node is a place in a [DominatorTree], from [Top] up to its Len. A node's number
// is above its parent's.
type Node uint32

// Top is the node that stands for all the roots together.
const Top Node = 0

// DominatorTree has a node for each reachable object. An object's parent is the
// last object that every path from a root to it goes through, or [Top]. An
// ephemeron's value counts as held by the ephemeron, and not by the key.
type DominatorTree struct {
	graph    *Graph
	nodes    []Node // by the graph's index; Top if unreachable
	refs     []layout.Ref
	parents  []Node
	retained []layout.Size
}

// Dominators computes the dominator tree in near-linear time. It takes about 40
// bytes for each object and up to 8 for each reference, and keeps 20 an object.
func (g *Graph) Dominators() *DominatorTree {
	t := &DominatorTree{graph: g}
	t.parents = t.number().solve()
	for n := t.Len() - 1; n > Top; n-- {
		t.retained[t.parents[n]] += t.retained[n]
	}
	return t
}

// Len returns the number of nodes: the reachable objects, and [Top].
func (t *DominatorTree) Len() Node { return Node(len(t.refs)) }

// Node returns the node of r, and false if r is not a reachable object.
func (t *DominatorTree) Node(r layout.Ref) (Node, bool) {
	if !t.graph.starts.has(r) {
		return Top, false
	}
	n := t.nodes[t.graph.index(r)]
	return n, n != Top
}

// Object returns a node's object, or the zero Object for [Top].
func (t *DominatorTree) Object(n Node) Object {
	if n == Top {
		return Object{}
	}
	return t.graph.heap.Object(t.refs[n])
}

// Parent returns n's immediate dominator. That of [Top] is Top.
func (t *DominatorTree) Parent(n Node) Node { return t.parents[n] }

// Retained returns the size of n's object and of all those it dominates: what
// would be freed with it. That of [Top] is the size of all reachable objects.
func (t *DominatorTree) Retained(n Node) layout.Size { return t.retained[n] }

// Largest returns up to limit nodes besides [Top], those that retain most first.
// Of two that retain the same, the lower address comes first.
func (t *DominatorTree) Largest(limit int) []Node {
	order := func(a, b Node) int {
		if t.retained[a] != t.retained[b] {
			return cmp.Compare(t.retained[b], t.retained[a])
		}
		return cmp.Compare(t.refs[a], t.refs[b])
	}
	var best []Node
	cutoff := Top // if not Top, limit nodes come before or with this one
	for n := Top + 1; n < t.Len() && limit > 0; n++ {
		if cutoff != Top && order(cutoff, n) < 0 {
			continue
		}
		if best = append(best, n); len(best)/2 >= limit {
			slices.SortFunc(best, order)
			best, cutoff = best[:limit], best[limit-1]
		}
	}
	slices.SortFunc(best, order)
	return best[:min(len(best), max(limit, 0))]
}

// ClassRetention is what the reachable objects of one class take and retain.
type ClassRetention struct {
	ClassTally
	// Retained is the size of everything that an object of the class dominates,
	// counted once. It leaves out what several of them hold only jointly.
	Retained layout.Size
}

// Classes sums the tree by klass name. The class that retains most is first.
func (t *DominatorTree) Classes() []ClassRetention {
	var classes []ClassRetention
	byName, byKlass := map[string]int{}, make([]int, len(t.graph.klasses))
	for i, k := range t.graph.klasses {
		if _, seen := byName[k.Name]; !seen {
			byName[k.Name] = len(classes)
			classes = append(classes, ClassRetention{ClassTally: ClassTally{Name: k.Name}})
		}
		byKlass[i] = byName[k.Name]
	}
	order, ends := t.preorder()
	counted := make([]uint32, len(classes)) // the end of the last subtree counted for each
	for i := uint32(1); i < uint32(len(order)); i++ {
		n := order[i]
		o := t.Object(n)
		c := byKlass[o.Klass.ID-1]
		if classes[c].add(Tally{1, o.Size}); i >= counted[c] {
			classes[c].Retained += t.retained[n]
			counted[c] = ends[n]
		}
	}
	classes = slices.DeleteFunc(classes, func(c ClassRetention) bool { return c.Count == 0 })
	slices.SortFunc(classes, func(a, b ClassRetention) int {
		return cmp.Or(cmp.Compare(b.Retained, a.Retained), cmp.Compare(a.Name, b.Name))
	})
	return classes
}

// preorder lists the nodes so that each subtree is a run, which begins with its
// root n and ends before position ends[n].
func (t *DominatorTree) preorder() (order []Node, ends []uint32) {
	order, ends = make([]Node, t.Len()), make([]uint32, t.Len())
	for n := t.Len() - 1; n > Top; n-- { // at first, the number of descendants
		ends[t.parents[n]] += ends[n] + 1
	}
	ends[Top] = 1
	for n := Top + 1; n < t.Len(); n++ { // then, the position of the next child
		at := ends[t.parents[n]]
		order[at] = n
		ends[t.parents[n]] += ends[n] + 1
		ends[n] = at + 1
	}
	return order, ends
}
