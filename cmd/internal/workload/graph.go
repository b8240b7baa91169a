package workload

import (
	"errors"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
)

type vertex struct {
	left, right gc.Field[vertex]
	id          uint32
}

// Graph builds a random graph, keeps one vertex, and runs one full collection.
func Graph(n int) Workload {
	return func(m *gc.Mutator, root string) (uint64, error) {
		vertices, err1 := gc.Register[vertex](m.Heap())
		arrays, err2 := gc.RegisterArray[gc.Field[vertex]](m.Heap())
		first, err3 := gc.NamedRoot[vertex](m, root)
		if err := errors.Join(err1, err2, err3); err != nil {
			return 0, err
		}
		size := 1 << n
		if err := m.Reserve(arrays.Size(size) + vertices.Size()*layout.Size(size)); err != nil {
			return 0, err
		}
		all := arrays.New(m, size).In(m).Slice()
		for id := range all {
			p := vertices.New(m)
			p.In(m).id = uint32(id)
			all[id].Set(m, p)
		}
		x, mask := seed, xorshift(size-1)
		for id := range all {
			x = x.next()
			v := all[id].Get().In(m)
			v.left.Set(m, all[x&mask].Get())
			v.right.Set(m, all[x>>32&mask].Get())
		}
		first.Set(m, all[0].Get())
		m.Collect()
		return sumReachable(m, first.Get(m), size), nil
	}
}

func sumReachable(m *gc.Mutator, first gc.Ptr[vertex], size int) (sum uint64) {
	seen := make([]bool, size)
	for stack := []gc.Ptr[vertex]{first}; len(stack) > 0; {
		v := stack[len(stack)-1].In(m)
		if stack = stack[:len(stack)-1]; !seen[v.id] {
			seen[v.id] = true
			sum += uint64(v.id)
			stack = append(stack, v.left.Get(), v.right.Get())
		}
	}
	return sum
}
