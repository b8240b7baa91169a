package growth

import (
	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
)

func addWhileLooping(m *gc.Mutator, s *shelf, c *container.Cursor) {
	for key := range s.table.All(m) { // want "the loop over"
		s.table.Put(m, key+"!")
	}
	for key := range s.table.Scan(m, c) { // want "the loop over"
		s.table.Put(m, key+"!")
	}
	for key := range s.table.All(m) {
		s.tree.Put(m, key+"!")
	}
	for key := range s.table.All(m) {
		s.table.Put(m, key+"!")
		break
	}
	s.table.Grow(m, s.table.Len())
	for key := range s.table.All(m) {
		s.table.Put(m, key+"!")
	}
}

func putKeysThatAreThere(m *gc.Mutator, s *shelf, a, b string) {
	for key, n := range s.table.All(m) {
		*s.table.Put(m, key) = *n + 1
	}
	if n := s.table.Get(m, a); n != nil {
		*s.table.Put(m, a) = *n + 1
		*s.table.Put(m, b) = *n + 1 // want "container"
	}
}

func growWhileSorting(m *gc.Mutator, s *shelf) {
	s.list.SortFunc(m, func(a, b *container.String) int { // want "container"
		order := a.Len(m) - b.Len(m)
		s.list.Push(m)
		return order
	})
}
