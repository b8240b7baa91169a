package container

import (
	"cmp"

	"github.com/heapkit/heapkit/gc"
)

// course is what is left of a loop over an OrderedMap.
type course[K cmp.Ordered] struct {
	from     sought[K]
	bound    bound
	backward bool
	epoch    epoch
}

// bound says where a course starts.
type bound uint8

const (
	atEdge  bound = iota // of the node that is entered next
	atKey                // at from, or where it would be
	pastKey              // just beyond from
)

// outcome says why the scan of a node ended.
type outcome uint8

const (
	exhausted outcome = iota
	stopped           // by the loop
	changed           // the tree, so the course starts again from the root
)

func (t *tree[K, S, V]) scan(m *gc.Mutator, c course[K], yield func(K, *V) bool) {
	c.epoch.check(m)
	reading(m, t)
	for again := true; again && t.count > 0; {
		again = t.scanNode(m, t.root.Get().In(m), &c, yield) == changed
	}
}

// start returns the rank at which the course enters a node, and the step to the next.
func start[K cmp.Ordered, S, V any](m *gc.Mutator, n *node[S, V], c *course[K]) (rank, step int) {
	if rank, step = 0, 1; c.backward {
		rank, step = int(n.count)-1, -1
	}
	switch {
	case c.bound == atEdge:
		return rank, step
	case !n.isLeaf():
		return childFor(m, n, &c.from), step
	}
	rank, found := rankIn(m, n, &c.from)
	if found && c.bound == pastKey || !found && c.backward {
		rank += step
	}
	c.bound = atEdge
	return rank, step
}

func (t *tree[K, S, V]) scanNode(m *gc.Mutator, n *node[S, V], c *course[K], yield func(K, *V) bool) outcome {
	rank, step := start(m, n, c)
	if n.isLeaf() {
		return t.scanLeaf(m, n.leaf(m), rank, step, c, yield)
	}
	for ; uint(rank) < uint(n.count); rank += step {
		if why := t.scanNode(m, n.child(m, rank), c, yield); why != exhausted {
			return why
		}
	}
	return exhausted
}

func (t *tree[K, S, V]) scanLeaf(m *gc.Mutator, leaf view[S, V], rank, step int, c *course[K], yield func(K, *V) bool) outcome {
	for changes := t.changes; uint(rank) < uint(leaf.count); rank += step {
		next := leaf.at(rank)
		key := loadKey[K](m, &next.key)
		if !yield(key, &next.value) {
			return stopped
		}
		c.epoch.check(m)
		if reading(m, t); t.changes != changes {
			c.from, c.bound = seek(key), pastKey
			return changed
		}
	}
	return exhausted
}
