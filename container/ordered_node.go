package container

import (
	"unsafe"

	"github.com/heapkit/heapkit/layout"
)

const (
	fanout    = 32 // the items that a node has room for
	firstLeaf = 2  // and the first leaf, which doubles until it has as many
)

// node is a leaf, which has values, or a branch, which has children. Its items are an
// object of their own, so that its fields are the same for any key and value.
//
// Snapshots hold these fields, so they can never change.
type node struct {
	values   slot
	children slot
	ranking
}

// ranking sorts a node's items without moving them, which would take a write barrier for
// each reference in them.
type ranking struct {
	count uint8
	// order is a permutation of the items' indexes. The first count are those in use, by
	// key. The other items are zero.
	order [fanout]uint8
}

func (n *node) isLeaf() bool { return n.children.Get().IsNil() }

func (n *node) sparse() bool { return n.count <= mergeLimit/2 }

// itemsOf returns the type of a leaf's or a branch's items.
func (t tree) itemsOf(leaf bool) *pairType {
	if leaf {
		return &t.typ.leaf
	}
	return &t.typ.branch
}

func (t tree) newNode(leaf bool, capacity int) object {
	p, items := newInstance(t.m, t.typ.node), newElements(t.m, t.itemsOf(leaf).array, capacity)
	n := instance[node](t.m, p)
	if leaf {
		n.values.Set(t.m, items)
	} else {
		n.children.Set(t.m, items)
	}
	for i := range n.order {
		n.order[i] = uint8(i)
	}
	return p
}

func (t tree) nodeCost(leaf bool, capacity int) layout.Size {
	return klassOf(t.m, t.typ.node).Size + elementsCost(t.m, t.itemsOf(leaf).array, capacity)
}

// openNode is a node of either kind, with its items at hand.
type openNode struct {
	*node
	of    *pairType
	items unsafe.Pointer
}

func (t tree) open(p object) openNode {
	n := instance[node](t.m, p)
	if n.isLeaf() {
		return openNode{n, &t.typ.leaf, elementsOf(t.m, n.values.Get())}
	}
	return openNode{n, &t.typ.branch, elementsOf(t.m, n.children.Get())}
}

func (n openNode) item(rank int) unsafe.Pointer { return n.of.at(n.items, int(n.order[rank])) }

// child returns the slot of a branch's item.
func (n openNode) child(rank int) *slot { return (*slot)(unsafe.Add(n.item(rank), n.of.valueOffset)) }

func (t tree) isFull(leaf openNode) bool { return int(leaf.count) == lengthOf(t.m, leaf.values.Get()) }

// insert gives a zero item the rank, and returns it. The node must not be full.
func (t tree) insert(n openNode, rank int) unsafe.Pointer {
	free := n.order[n.count]
	copy(n.order[rank+1:], n.order[rank:n.count])
	n.order[rank] = free
	n.count++
	reuse(t.m, n.item(rank))
	return n.item(rank)
}

func (t tree) removeItem(n openNode, rank int) {
	n.of.clear(t.m, n.item(rank))
	retire(t.m, n.item(rank), n.of.size, t.typ.value)
	freed := n.order[rank]
	copy(n.order[rank:], n.order[rank+1:n.count])
	n.count--
	n.order[n.count] = freed
}

// adopt makes child the branch's child of the given rank, under the child's first key.
func (t tree) adopt(branch openNode, rank int, child object) {
	t.copyKey(t.insert(branch, rank), t.open(child).item(0))
	branch.child(rank).Set(t.m, child)
}

// moveTail moves the items from the given rank on to the end of a sibling.
func (t tree) moveTail(n openNode, rank int, to openNode) {
	for i := rank; i < int(n.count); i++ {
		n.of.copy(t.m, t.insert(to, int(to.count)), n.item(i), 1)
	}
	for int(n.count) > rank {
		t.removeItem(n, int(n.count)-1)
	}
}
