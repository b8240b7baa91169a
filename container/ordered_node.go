package container

import (
	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
)

const (
	fanout    = 32 // the items that a node has room for
	firstLeaf = 2  // and the first leaf, which doubles until it has as many
)

// node is a leaf, which has values, or a branch, which has children. Its items are an
// object of their own, so that its fields are the same for any key and value.
type node[S, V any] struct {
	values   gc.Field[gc.Array[item[S, V]]]
	children gc.Field[gc.Array[item[S, gc.Field[node[S, V]]]]]
	ranking
}

type item[S, E any] struct {
	key   S
	value E
}

// ranking sorts a node's items without moving them, which would take a write barrier for
// each reference in them.
type ranking struct {
	count uint8
	// order is a permutation of the items' indexes. The first count are those in use, by
	// key. The other items are zero.
	order [fanout]uint8
}

func nodeType[S, V any](m *gc.Mutator) *gc.Type[node[S, V]] {
	t, err := gc.Register[node[S, V]](m.Heap())
	if err != nil { // as in arrayType, the holder's registration included it
		panic(err)
	}
	return t
}

func newNode[S, V any](m *gc.Mutator, leaf bool, capacity int) gc.Ptr[node[S, V]] {
	p := nodeType[S, V](m).New(m)
	n := p.In(m)
	if leaf {
		n.values.Set(m, newArray[item[S, V]](m, capacity).ptr())
	} else {
		n.children.Set(m, newArray[item[S, gc.Field[node[S, V]]]](m, capacity).ptr())
	}
	for i := range n.order {
		n.order[i] = uint8(i)
	}
	return p
}

func nodeCost[S, V any](m *gc.Mutator, leaf bool, capacity int) layout.Size {
	if leaf {
		return nodeType[S, V](m).Size() + arrayCost[item[S, V]](m, capacity)
	}
	return nodeType[S, V](m).Size() + arrayCost[item[S, gc.Field[node[S, V]]]](m, capacity)
}

func (n *node[S, V]) isLeaf() bool { return n.children.Get().IsNil() }

func (n *node[S, V]) leaf(m *gc.Mutator) view[S, V] {
	return view[S, V]{&n.ranking, n.values.Get().In(m).Slice(), array[item[S, V]](n.values.Get())}
}

func (n *node[S, V]) branch(m *gc.Mutator) view[S, gc.Field[node[S, V]]] {
	a := n.children.Get()
	return view[S, gc.Field[node[S, V]]]{&n.ranking, a.In(m).Slice(), array[item[S, gc.Field[node[S, V]]]](a)}
}

func (n *node[S, V]) child(m *gc.Mutator, rank int) *node[S, V] {
	return n.children.Get().In(m).At(int(n.order[rank])).value.Get().In(m)
}

// key returns the key of the given rank, in either kind of node.
func (n *node[S, V]) key(m *gc.Mutator, rank int) *S {
	if n.isLeaf() {
		return &n.leaf(m).at(rank).key
	}
	return &n.branch(m).at(rank).key
}

// adopt makes child the branch's child of the given rank, under the child's first key.
func (n *node[S, V]) adopt(m *gc.Mutator, rank int, child gc.Ptr[node[S, V]]) {
	branch := n.branch(m)
	branch.insert(m, rank)
	branch.array.kind(m).Copy(m, branch.slot(rank), []item[S, gc.Field[node[S, V]]]{{key: *child.In(m).key(m, 0)}})
	branch.at(rank).value.Set(m, child)
}

// moveTail moves the items from the given rank on to the end of a sibling.
func (n *node[S, V]) moveTail(m *gc.Mutator, rank int, to *node[S, V]) {
	if n.isLeaf() {
		n.leaf(m).moveTail(m, rank, to.leaf(m))
	} else {
		n.branch(m).moveTail(m, rank, to.branch(m))
	}
}

// view is a node of either kind, with its items in place.
type view[S, E any] struct {
	*ranking
	items []item[S, E]
	array array[item[S, E]]
}

func (v view[S, E]) at(rank int) *item[S, E] { return &v.items[v.order[rank]] }

func (v view[S, E]) slot(rank int) []item[S, E] { return v.items[v.order[rank]:][:1] }

func (v view[S, E]) full() bool { return int(v.count) == len(v.items) }

// insert gives a zero item the rank. The node must not be full.
func (v view[S, E]) insert(m *gc.Mutator, rank int) *item[S, E] {
	free := v.order[v.count]
	reuse(m, &v.items[free])
	copy(v.order[rank+1:], v.order[rank:v.count])
	v.order[rank] = free
	v.count++
	return &v.items[free]
}

func (v view[S, E]) remove(m *gc.Mutator, rank int) {
	v.array.kind(m).Clear(m, v.slot(rank))
	retire(m, v.slot(rank))
	freed := v.order[rank]
	copy(v.order[rank:], v.order[rank+1:v.count])
	v.count--
	v.order[v.count] = freed
}

func (v view[S, E]) moveTail(m *gc.Mutator, rank int, to view[S, E]) {
	kind := v.array.kind(m)
	for i := rank; i < int(v.count); i++ {
		to.insert(m, int(to.count))
		kind.Copy(m, to.slot(int(to.count)-1), v.slot(i))
	}
	for int(v.count) > rank {
		v.remove(m, int(v.count)-1)
	}
}
