package growth

import (
	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
)

type shelf struct {
	tree  container.OrderedMap[string, int64]
	table container.Map[string, int64]
	list  container.Vec[container.String]
	box   container.Box[[]byte]
}

func ordered(m *gc.Mutator, s *shelf) {
	n := s.tree.Get(m, "a")
	s.tree.Delete(m, "b")
	*n++ // want `n .* container`
	for key, n := range s.tree.Ascend(m, "a") {
		s.tree.Put(m, key+"!")
		*n++ // want `n .* container`
	}
	for range s.tree.Backward(m) { // want `safepoint`
		m.Safepoint()
	}
}

func others(m *gc.Mutator, root *gc.Root[shelf]) {
	s := root.Get(m).In(m)
	n, first := s.table.GetBytes(m, []byte("a")), s.list.At(m, 0)
	s.list.Reverse(m)
	s.list.Swap(m, 0, 1)
	s.list.SortFunc(m, func(a, b *container.String) int { return a.Len(m) - b.Len(m) })
	first.Len(m)
	s.list.Insert(m, 0, container.String{})
	first.Len(m) // want `first .* container`
	s.table.Put(m, "b")
	*n++ // want `n .* container`

	copied := s.box.Get(m)
	s.box = container.Box[[]byte]{}                                                  // want `barrier`
	s.list.SortFunc(m, func(_, _ *container.String) int { m.Safepoint(); return 0 }) // want `safepoint`
	copied[0]++
}
