package container

import (
	"cmp"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
)

// tree is an OrderedMap's B+ tree, with keys stored as S.
//
//  1. Values are in the leaves, which all lie at one depth.
//  2. A branch's key is at most every key in its child, and above every key in the child
//     before. A search ignores the first, but it is kept right for the day of a merge.
//  3. To add to a full leaf, the full nodes above it are split one at a time, from the
//     top down. Each split allocates first and leaves a whole tree, so running out of
//     memory loses nothing.
//  4. A sparse node is merged with a sibling if the two fit in one with room to spare.
//     Nothing is borrowed, so deleting changes no branch's key and allocates nothing.
type tree[K cmp.Ordered, S, V any] struct {
	root gc.Field[node[S, V]] // nil while there is no key
	tally
}

type tally struct {
	count   uint32
	changes uint32 // tells a loop that it must find its place again
}

// mergeLimit is below fanout so that a key that comes and goes does not split and merge
// the same nodes each time.
const mergeLimit = fanout * 3 / 4

// place is a node and a rank in it.
type place[S, V any] struct {
	*node[S, V]
	rank int
}

// route is the outcome of a search.
type route[S, V any] struct {
	leaf  place[S, V] // where the key is or belongs; no node in an empty tree
	found bool
	// roomy is the lowest branch on the way that is not full, if any. Between it and the
	// leaf lie so many full branches, the first of which is crowded.
	roomy, crowded place[S, V]
	full           int
}

// childFor returns the rank of the child of a branch in which k belongs.
func childFor[K cmp.Ordered, S, V any](m *gc.Mutator, n *node[S, V], k *sought[K]) int {
	rank, found := search(m, n.order[1:n.count], n.children.Get().In(m).Slice(), k)
	if found {
		rank++
	}
	return rank
}

func rankIn[K cmp.Ordered, S, V any](m *gc.Mutator, leaf *node[S, V], k *sought[K]) (rank int, found bool) {
	return search(m, leaf.order[:leaf.count], leaf.values.Get().In(m).Slice(), k)
}

func (t *tree[K, S, V]) locate(m *gc.Mutator, k *sought[K]) (r route[S, V]) {
	if t.root.Get().IsNil() {
		return r
	}
	n := t.root.Get().In(m)
	for !n.isLeaf() {
		at := place[S, V]{n, childFor(m, n, k)}
		if n.count < fanout {
			r.roomy, r.full = at, 0
		} else if r.full++; r.full == 1 {
			r.crowded = at
		}
		n = n.child(m, at.rank)
	}
	r.leaf.node = n
	r.leaf.rank, r.found = rankIn(m, n, k)
	return r
}

func (t *tree[K, S, V]) get(m *gc.Mutator, k sought[K]) *V {
	if r := t.locate(m, &k); r.found {
		return &r.leaf.leaf(m).at(r.leaf.rank).value
	}
	return nil
}

func (t *tree[K, S, V]) put(m *gc.Mutator, k sought[K]) *V {
	r := t.locate(m, &k)
	if r.found {
		return &r.leaf.leaf(m).at(r.leaf.rank).value
	}
	tail := newText(m, k.tail())
	for t.changes++; r.leaf.node == nil || r.leaf.leaf(m).full(); r = t.locate(m, &k) {
		t.grow(m, &r)
	}
	added := r.leaf.leaf(m).insert(m, r.leaf.rank)
	storeKey(m, &added.key, &k, tail)
	t.count++
	return &added.value
}

// grow takes one step towards room in a route's leaf.
func (t *tree[K, S, V]) grow(m *gc.Mutator, r *route[S, V]) {
	switch {
	case r.leaf.node == nil:
		t.root.Set(m, newNode[S, V](m, true, firstLeaf))
	case r.leaf.count < fanout:
		old := r.leaf.leaf(m).items
		next := newArray[item[S, V]](m, 2*len(old))
		next.kind(m).Copy(m, next.in(m), old)
		r.leaf.values.Set(m, next.ptr())
		retire(m, old)
	case r.roomy.node == nil:
		root := newNode[S, V](m, false, fanout)
		root.In(m).adopt(m, 0, t.root.Get())
		t.root.Set(m, root)
	case r.full > 0:
		r.crowded.split(m, r.roomy)
	default:
		r.leaf.split(m, r.roomy)
	}
}

// cost adds up the steps of grow.
func (t *tree[K, S, V]) cost(m *gc.Mutator, k sought[K]) layout.Size {
	switch r := t.locate(m, &k); {
	case r.found:
		return 0
	case r.leaf.node == nil:
		return k.tailCost() + nodeCost[S, V](m, true, firstLeaf)
	case !r.leaf.leaf(m).full():
		return k.tailCost()
	case r.leaf.count < fanout:
		return k.tailCost() + arrayCost[item[S, V]](m, 2*int(r.leaf.count))
	default:
		if r.roomy.node == nil {
			r.full++
		}
		return k.tailCost() + nodeCost[S, V](m, true, fanout) + layout.Size(r.full)*nodeCost[S, V](m, false, fanout)
	}
}

// split gives a full node a sibling. If it is growing at one end, the keys are likely to
// be coming in order, so the part that will get no more is left nearly full.
func (p place[S, V]) split(m *gc.Mutator, parent place[S, V]) {
	keep := fanout / 2
	if p.rank == 0 {
		keep = fanout / 8
	} else if p.rank >= fanout-1 {
		keep = fanout - fanout/8
	}
	sibling := newNode[S, V](m, p.isLeaf(), fanout)
	p.moveTail(m, keep, sibling.In(m))
	parent.adopt(m, parent.rank+1, sibling)
}

func (t *tree[K, S, V]) delete(m *gc.Mutator, k sought[K]) bool {
	r := t.locate(m, &k)
	if !r.found {
		return false
	}
	r.leaf.leaf(m).remove(m, r.leaf.rank)
	t.changes++
	if t.count--; t.count == 0 {
		t.root.Set(m, 0)
	} else if r.leaf.sparse() {
		root := t.root.Get().In(m)
		for mergeAlong(m, root, &k); !root.isLeaf() && root.count == 1; root = t.root.Get().In(m) {
			t.root.Set(m, root.branch(m).at(0).value.Get())
		}
	}
	return true
}

func (n *node[S, V]) sparse() bool { return n.count <= mergeLimit/2 }

// mergeAlong merges the sparse nodes on the way from n to k, from the bottom up.
func mergeAlong[K cmp.Ordered, S, V any](m *gc.Mutator, n *node[S, V], k *sought[K]) {
	if n.isLeaf() {
		return
	}
	rank := childFor(m, n, k)
	child := n.child(m, rank)
	if mergeAlong(m, child, k); child.sparse() && !n.merge(m, rank) {
		n.merge(m, rank+1)
	}
}

// merge moves the child of the given rank into the one before it, if both exist and fit.
func (n *node[S, V]) merge(m *gc.Mutator, rank int) bool {
	if rank == 0 || rank == int(n.count) {
		return false
	}
	left, right := n.child(m, rank-1), n.child(m, rank)
	if left.count+right.count > mergeLimit && left.count > 0 && right.count > 0 {
		return false
	}
	right.moveTail(m, 0, left)
	n.branch(m).remove(m, rank)
	return true
}
