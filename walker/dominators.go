package walker

import (
	"iter"

	"github.com/heapkit/heapkit/internal/heapgraph"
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
	graph *Graph
	tree  *heapgraph.Tree
}

// Dominators computes the dominator tree in near-linear time. It takes about 40
// bytes for each object and up to 8 for each reference, and keeps 20 an object.
func (g *Graph) Dominators() *DominatorTree {
	rules := heapgraph.Rules{Roots: []iter.Seq[layout.Ref]{g.roots}, Holds: g.graph.Holds, Size: g.graph.Size}
	return &DominatorTree{g, g.graph.Dominators(rules)}
}

// Len returns the number of nodes: the reachable objects, and [Top].
func (t *DominatorTree) Len() Node { return Node(t.tree.Len()) }

// Node returns the node of r, and false if r is not a reachable object.
func (t *DominatorTree) Node(r layout.Ref) (Node, bool) {
	n := Node(t.tree.Node(r))
	return n, n != Top
}

// Object returns a node's object, or the zero Object for [Top].
func (t *DominatorTree) Object(n Node) Object {
	if n == Top {
		return Object{}
	}
	return t.graph.heap.Object(t.tree.Refs[n])
}

// Parent returns n's immediate dominator. That of [Top] is Top.
func (t *DominatorTree) Parent(n Node) Node { return Node(t.tree.Parents[n]) }

// Retained returns the size of n's object and of all those it dominates: what
// would be freed with it. That of [Top] is the size of all reachable objects.
func (t *DominatorTree) Retained(n Node) layout.Size { return t.tree.Retained[n] }

// Largest returns up to limit nodes besides [Top], those that retain most first.
// Of two that retain the same, the lower address comes first.
func (t *DominatorTree) Largest(limit int) []Node {
	var nodes []Node
	for _, n := range t.tree.Largest(limit, nil) {
		nodes = append(nodes, Node(n))
	}
	return nodes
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
	for _, c := range t.graph.graph.Classes(t.tree, t.graph.graph.Size, nil) {
		classes = append(classes, ClassRetention{ClassTally{c.Name, Tally{c.Count, c.Bytes}}, c.Retained})
	}
	return classes
}
