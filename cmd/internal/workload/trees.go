package workload

import (
	"errors"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
)

type node struct{ left, right gc.Field[node] }

// Trees builds and counts binary trees, of which all but one die young.
func Trees(n int) Workload {
	return func(m *gc.Mutator, root string) (sum uint64, err error) {
		nodes, err1 := gc.Register[node](m.Heap())
		kept, err2 := gc.NamedRoot[node](m, root)
		if err := errors.Join(err1, err2); err != nil {
			return 0, err
		}
		// No safepoint is passed within a tree, so its subtrees need no roots.
		plant := func(depth int) (gc.Ptr[node], error) {
			if err := m.Reserve(nodes.Size() * layout.Size(2<<depth-1)); err != nil {
				return 0, err
			}
			return buildTree(m, nodes, depth), nil
		}
		tree, err := plant(n + 1)
		if err != nil {
			return 0, err
		}
		sum = countTree(m, tree)
		if tree, err = plant(n); err != nil {
			return 0, err
		}
		kept.Set(m, tree)
		for depth := 4; depth <= n; depth += 4 {
			for range 1 << (n - depth + 4) {
				if tree, err = plant(depth); err != nil {
					return 0, err
				}
				sum += countTree(m, tree)
			}
		}
		return sum + countTree(m, kept.Get(m)), nil
	}
}

func buildTree(m *gc.Mutator, nodes *gc.Type[node], depth int) gc.Ptr[node] {
	if depth == 0 {
		return nodes.New(m)
	}
	left, right := buildTree(m, nodes, depth-1), buildTree(m, nodes, depth-1)
	p := nodes.New(m)
	n := p.In(m)
	n.left.Set(m, left)
	n.right.Set(m, right)
	return p
}

func countTree(m *gc.Mutator, p gc.Ptr[node]) uint64 {
	n := p.In(m)
	if n.left.Get().IsNil() {
		return 1
	}
	return 1 + countTree(m, n.left.Get()) + countTree(m, n.right.Get())
}
