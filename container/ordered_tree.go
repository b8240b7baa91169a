package container

import (
	"unsafe"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/internal/stored"
	"github.com/heapkit/heapkit/layout"
)

// tree is an OrderedMap's B+ tree in the hands of a mutator.
//
//  1. Values are in the leaves, which all lie at one depth.
//  2. A branch's key is at most every key in its child, and above every key in the child
//     before. A search ignores the first, but it is kept right for the day of a merge.
//  3. To add to a full leaf, the full nodes above it are split one at a time, from the
//     top down. Each split allocates first and leaves a whole tree, so running out of
//     memory loses nothing.
//  4. A sparse node is merged with a sibling if the two fit in one with room to spare.
//     Nothing is borrowed, so deleting changes no branch's key and allocates nothing.
type tree struct {
	m   *gc.Mutator
	typ *treeType
	*treeTop
}

// treeTop is the OrderedMap itself.
type treeTop struct {
	root slot // nil while there is no key
	tally
}

type tally struct {
	count   keyCount
	changes uint32 // tells a loop that it must find its place again
}

// mergeLimit is below fanout so that a key that comes and goes does not split and merge
// the same nodes each time.
const mergeLimit = fanout * 3 / 4

func (t tree) beginWrite() { t.count.beginWrite(t.m, unsafe.Pointer(t.treeTop), stored.OrderedMap) }
func (t tree) endWrite()   { t.count.endWrite(stored.OrderedMap) }
func (t tree) beginRead()  { t.count.beginRead(t.m, unsafe.Pointer(t.treeTop)) }

// place is a node and a rank in it.
type place struct {
	openNode
	rank int
}

// descent is the outcome of a search.
type descent struct {
	leaf  place // where the key is or belongs; no node in an empty tree
	found bool
	// roomy is the lowest branch on the way that is not full, if any. Between it and the
	// leaf lie so many full branches, the first of which is crowded.
	roomy, crowded place
	full           int
}

// childFor returns the rank of the child of a branch in which k belongs.
func (t tree) childFor(branch openNode, k *orderedKey) int {
	rank, found := t.search(branch.order[1:branch.count], branch.items, branch.of.size, k)
	return rank + one(found)
}

func (t tree) rankIn(leaf openNode, k *orderedKey) (rank int, found bool) {
	return t.search(leaf.order[:leaf.count], leaf.items, leaf.of.size, k)
}

func (t tree) locate(k *orderedKey, r *descent) {
	*r = descent{}
	if t.root.Get().IsNil() {
		return
	}
	n := t.open(t.root.Get())
	for !n.isLeaf() {
		at := place{n, t.childFor(n, k)}
		switch {
		case n.count < fanout:
			r.roomy, r.full = at, 0
		case r.full == 0:
			r.crowded, r.full = at, 1
		default:
			r.full++
		}
		n = t.open(n.child(at.rank).Get())
	}
	r.leaf.openNode = n
	r.leaf.rank, r.found = t.rankIn(n, k)
}

func (t tree) get(key unsafe.Pointer) unsafe.Pointer {
	t.beginRead()
	if t.root.Get().IsNil() {
		return nil
	}
	k, n := t.seek(key), t.open(t.root.Get())
	for !n.isLeaf() {
		n = t.open(n.child(t.childFor(n, &k)).Get())
	}
	if rank, found := t.rankIn(n, &k); found {
		return n.of.value(t.m, n.item(rank))
	}
	return nil
}

func (t tree) put(key unsafe.Pointer) unsafe.Pointer {
	t.beginWrite()
	defer t.endWrite()
	k := t.seek(key)
	item, _ := t.findOrAdd(&k)
	return t.typ.leaf.value(t.m, item)
}

func (t tree) findOrAdd(k *orderedKey) (item unsafe.Pointer, added bool) {
	var r descent
	t.locate(k, &r)
	if r.found {
		return r.leaf.item(r.leaf.rank), false
	}
	t.count.checkRoom(t.m)
	tail := newText(t.m, k.tail)
	for t.changes++; r.leaf.node == nil || t.isFull(r.leaf.openNode); t.locate(k, &r) {
		t.grow(&r)
	}
	item = t.insert(r.leaf.openNode, r.leaf.rank)
	t.setKey(item, k, tail)
	t.count++
	return item, true
}

func (t tree) store(key unsafe.Pointer, fill func(value unsafe.Pointer)) {
	t.beginWrite()
	defer t.endWrite()
	k := t.seek(key)
	item, added := t.findOrAdd(&k)
	s := store{m: t.m, pair: item, of: &t.typ.leaf, added: added}
	value := s.begin()
	defer func() {
		if s.end() {
			t.remove(&k)
		}
	}()
	fill(value)
	s.filled = true
}

// grow takes one step towards room in a descent's leaf.
func (t tree) grow(r *descent) {
	switch leaf := r.leaf; {
	case leaf.node == nil:
		t.root.Set(t.m, t.newNode(true, firstLeaf))
	case leaf.count < fanout:
		n := int(leaf.count)
		next := newElements(t.m, leaf.of.array, 2*n)
		leaf.of.copy(t.m, elementsOf(t.m, next), leaf.items, n)
		leaf.values.Set(t.m, next)
		retire(t.m, leaf.items, uintptr(n)*leaf.of.size, t.typ.value)
	case r.roomy.node == nil:
		root := t.newNode(false, fanout)
		t.adopt(t.open(root), 0, t.root.Get())
		t.root.Set(t.m, root)
	case r.full > 0:
		t.split(r.crowded, r.roomy)
	default:
		t.split(leaf, r.roomy)
	}
}

// cost adds up the steps of grow.
func (t tree) cost(key unsafe.Pointer) layout.Size {
	t.beginRead()
	var r descent
	k := t.seek(key)
	t.locate(&k, &r)
	switch {
	case r.found:
		return 0
	case r.leaf.node == nil:
		return k.tailCost() + t.nodeCost(true, firstLeaf)
	case !t.isFull(r.leaf.openNode):
		return k.tailCost()
	case r.leaf.count < fanout:
		return k.tailCost() + elementsCost(t.m, r.leaf.of.array, 2*int(r.leaf.count))
	}
	branches := r.full + one(r.roomy.node == nil)
	return k.tailCost() + t.nodeCost(true, fanout) + layout.Size(branches)*t.nodeCost(false, fanout)
}

// split gives a full node a sibling. If it is growing at one end, the keys are likely to
// be coming in order, so the part that will get no more is left nearly full.
func (t tree) split(p, parent place) {
	keep := fanout / 2
	if p.rank == 0 {
		keep = fanout / 8
	} else if p.rank >= fanout-1 {
		keep = fanout - fanout/8
	}
	sibling := t.newNode(p.isLeaf(), fanout)
	t.moveTail(p.openNode, keep, t.open(sibling))
	t.adopt(parent.openNode, parent.rank+1, sibling)
}

func (t tree) delete(key unsafe.Pointer) bool {
	t.beginWrite()
	defer t.endWrite()
	k := t.seek(key)
	return t.remove(&k)
}

func (t tree) remove(k *orderedKey) bool {
	var r descent
	t.locate(k, &r)
	if !r.found {
		return false
	}
	t.removeItem(r.leaf.openNode, r.leaf.rank)
	t.changes++
	t.count--
	if t.count.get() == 0 {
		t.root.Set(t.m, 0)
	} else if r.leaf.sparse() {
		root := t.open(t.root.Get())
		for t.mergeAlong(root, k); !root.isLeaf() && root.count == 1; root = t.open(t.root.Get()) {
			t.root.Set(t.m, root.child(0).Get())
		}
	}
	return true
}

// mergeAlong merges the sparse nodes on the way from n to k, from the bottom up.
func (t tree) mergeAlong(n openNode, k *orderedKey) {
	if n.isLeaf() {
		return
	}
	rank := t.childFor(n, k)
	child := t.open(n.child(rank).Get())
	t.mergeAlong(child, k)
	if child.sparse() && !t.merge(n, rank) {
		t.merge(n, rank+1)
	}
}

// merge moves the child of the given rank into the one before it, if both exist and fit.
func (t tree) merge(n openNode, rank int) bool {
	if rank == 0 || rank == int(n.count) {
		return false
	}
	left, right := t.open(n.child(rank-1).Get()), t.open(n.child(rank).Get())
	if left.count+right.count > mergeLimit && left.count > 0 && right.count > 0 {
		return false
	}
	t.moveTail(right, 0, left)
	t.removeItem(n, rank)
	return true
}

func (t tree) clear() {
	t.beginWrite()
	defer t.endWrite()
	t.root.Set(t.m, 0)
	t.count = beingWritten
	t.changes++
}
