package container

import "unsafe"

// bound says where a loop over an OrderedMap starts, or goes on.
type bound uint8

const (
	atEdge  bound = iota
	atKey         // at the key, or where it would be
	pastKey       // just beyond the key
)

// direction is the step from one rank to the next.
type direction int

const (
	forward  direction = 1
	backward direction = -1
)

// treeIterator visits the items of a tree's leaves. If the tree changes, it finds its place
// again from the root, by the last key.
type treeIterator struct {
	t       tree
	epoch   epoch
	step    direction
	bound   bound
	changes uint32
	leaf    place // no node until the place has been found
	// branches[:height] lead to the leaf. A split leaves at least four children, so no tree of
	// maxKeys has been taller.
	branches [17]place
	height   int
	value    unsafe.Pointer
}

func (it *treeIterator) begin(t tree, now epoch, b bound, step direction) {
	it.t, it.epoch, it.bound, it.step = t, now, b, step
}

// next goes to the next item, and reports false if there is none. key has the last key, or the
// bound's, and is given the item's. The program's code may have run since the last call.
func (it *treeIterator) next(key unsafe.Pointer) bool {
	t := it.t
	it.epoch.check()
	t.beginRead()
	switch {
	case it.leaf.node != nil && it.changes == t.changes:
		it.leaf.rank += int(it.step)
	case t.count == 0:
		return false
	default:
		k := t.seek(key)
		it.height, it.changes = 0, t.changes
		it.descend(t.root.Get(), &k, it.bound)
		it.bound = pastKey
	}
	for !it.leaf.holds() {
		if !it.nextLeaf() {
			return false
		}
	}
	item := it.leaf.item(it.leaf.rank)
	t.loadKey(key, item)
	it.value = it.leaf.of.value(t.m, item)
	return true
}

func (p place) holds() bool { return uint(p.rank) < uint(p.count) }

// descend goes from a node down to the leaf that the bound is in.
func (it *treeIterator) descend(from object, k *orderedKey, b bound) {
	for t := it.t; ; it.height++ {
		at := place{openNode: t.open(from)}
		switch {
		case b == atEdge && it.step == backward:
			at.rank = int(at.count) - 1
		case b == atEdge:
		case !at.isLeaf():
			at.rank = t.childFor(at.openNode, k)
		default:
			var found bool
			at.rank, found = t.rankIn(at.openNode, k)
			if found && b == pastKey || !found && it.step == backward {
				at.rank += int(it.step)
			}
		}
		if at.isLeaf() {
			it.leaf = at
			return
		}
		it.branches[it.height], from = at, at.child(at.rank).Get()
	}
}

// nextLeaf reports false if there is none.
func (it *treeIterator) nextLeaf() bool {
	for ; it.height > 0; it.height-- {
		branch := &it.branches[it.height-1]
		branch.rank += int(it.step)
		if branch.holds() {
			it.descend(branch.child(branch.rank).Get(), nil, atEdge)
			return true
		}
	}
	return false
}
