package report

// The retention tree is the dominator tree, merged by class:
//
//  1. Take the objects in an order that has each one after its dominator.
//  2. Put an object in the child, for its class, of its dominator's node. If
//     that node is of the same class, put it there: a list is then one node.
//  3. Put the unreachable objects, by class, under a node of their own.
//  4. Add the sizes up from the leaves.

import (
	"cmp"
	"slices"

	"github.com/heapkit/heapkit/cmd/internal/analysis"
	"github.com/heapkit/heapkit/internal/heapgraph"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Past either bound, an object goes to a node nearer the root. It still counts
// once, under its own class.
const (
	maxDepth = 48
	maxNodes = 1 << 17 // and then two for each label
)

type (
	nodeIndex  int32
	labelIndex int32
)

// maxGarbage is how many classes of garbage get a box in the treemap.
const maxGarbage = 200

// The nodes that hold no objects. Each has the label of the same number.
const (
	rootNode nodeIndex = iota
	unreachableNode
	overflowNode
	noNode nodeIndex = -1
)

// label is what objects are merged by: their class, except that a JVM's class
// objects each have their own.
type label struct {
	name  string
	class classIndex
}

type node struct {
	walker.Tally // of its own objects
	parent       nodeIndex
	label        labelIndex
	depth        int
	retained     layout.Size
	top          layout.Ref // the object that retains most
	topRetained  layout.Size
}

type edge struct {
	parent nodeIndex
	label  labelIndex
}

type tree struct {
	labels   []label
	nodes    []node // each after its parent
	children map[edge]nodeIndex
}

func newTree(h *analysis.Heap, c *census) *tree {
	t := &tree{
		labels: []label{{"reachable objects", classOther}, {"(unreachable)", classOther}, {"(other chains)", classOther}},
		nodes: []node{
			rootNode:        {parent: noNode},
			unreachableNode: {label: labelIndex(unreachableNode), depth: 1},
			overflowNode:    {label: labelIndex(overflowNode), depth: 1},
		},
		children: map[edge]nodeIndex{},
	}
	labels := t.labelKlasses(h, c)

	dominators := h.Tree()
	nodeOf := make([]nodeIndex, dominators.Len())
	for n := heapgraph.Top + 1; n < dominators.Len(); n++ {
		r := dominators.Refs[n]
		nodeOf[n] = t.add(nodeOf[dominators.Parents[n]], labels[h.Object(r).Klass.ID], r, h.Size(r), dominators.Retained[n])
	}
	for r, n := range dominators.All {
		if n == heapgraph.Top {
			t.add(unreachableNode, labels[h.Object(r).Klass.ID], r, h.Size(r), h.Size(r))
		}
	}
	for i := len(t.nodes) - 1; i > 0; i-- {
		n := &t.nodes[i]
		n.retained += n.Bytes
		t.nodes[n.parent].retained += n.retained
	}
	return t
}

// labelKlasses returns the label of each klass ID.
func (t *tree) labelKlasses(h *analysis.Heap, c *census) []labelIndex {
	klasses := h.Klasses.All()
	byKlass, byName := make([]labelIndex, len(klasses)+1), map[string]labelIndex{}
	for _, k := range klasses {
		name := h.Dialect.Klass(k).Label
		if _, ok := byName[name]; !ok {
			byName[name] = labelIndex(len(t.labels))
			t.labels = append(t.labels, label{name, c.byKlass[k.ID]})
		}
		byKlass[k.ID] = byName[name]
	}
	return byKlass
}

// add counts r, whose dominator is in the node parent, and returns its node.
func (t *tree) add(parent nodeIndex, l labelIndex, r layout.Ref, size, retained layout.Size) nodeIndex {
	i := parent
	if p := t.nodes[parent]; p.label != l && p.depth == maxDepth {
		i = t.child(p.parent, l)
	} else if p.label != l {
		i = t.child(parent, l)
	}
	n := &t.nodes[i]
	n.Count++
	if n.Bytes += size; retained > n.topRetained {
		n.top, n.topRetained = r, retained
	}
	return i
}

func (t *tree) child(parent nodeIndex, l labelIndex) nodeIndex {
	if i, ok := t.children[edge{parent, l}]; ok {
		return i
	}
	if len(t.nodes) >= maxNodes && parent != unreachableNode && parent != overflowNode {
		return t.child(overflowNode, l)
	}
	i := nodeIndex(len(t.nodes))
	t.nodes = append(t.nodes, node{parent: parent, label: l, depth: t.nodes[parent].depth + 1})
	t.children[edge{parent, l}] = i
	return i
}

// largest returns the root and then the nodes that retain most, up to limit in
// all. Each comes after its parent, which retains no less and is older. Garbage
// gets only a few of the places.
func (t *tree) largest(limit int) []nodeIndex {
	order := []nodeIndex{rootNode}
	for i := rootNode + 1; int(i) < len(t.nodes); i++ {
		if t.nodes[i].retained > 0 {
			order = append(order, i)
		}
	}
	slices.SortFunc(order, func(a, b nodeIndex) int {
		return cmp.Or(cmp.Compare(t.nodes[b].retained, t.nodes[a].retained), cmp.Compare(a, b))
	})
	garbage := 0
	order = slices.DeleteFunc(order, func(i nodeIndex) bool {
		if t.nodes[i].parent != unreachableNode {
			return false
		}
		garbage++
		return garbage > maxGarbage
	})
	return order[:min(limit, len(order))]
}
