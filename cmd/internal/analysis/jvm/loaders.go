package jvm

import (
	"cmp"
	"slices"

	"github.com/heapkit/heapkit/cmd/internal/analysis"
	"github.com/heapkit/heapkit/cmd/internal/hprof"
	"github.com/heapkit/heapkit/layout"
)

// Loaders returns the retained loaders of a JVM's heap. The one that retains most is first.
func (m *model) Loaders() []analysis.Loader {
	loaders, places := []analysis.Loader{{Name: m.loaderName(layout.Nil)}}, map[layout.Ref]int{layout.Nil: 0}
	classes := slices.DeleteFunc(slices.Clone(m.jvm.Classes()), func(c *hprof.Class) bool { return m.Heap.Reach(c.Object) > hprof.Final })
	copies := map[string]int{}
	for _, c := range classes {
		if _, ok := places[c.Loader]; !ok {
			places[c.Loader], loaders = len(loaders), append(loaders, analysis.Loader{Ref: c.Loader, Name: m.loaderName(c.Loader)})
		}
		copies[c.Name]++
	}
	byKlass, isLoader := make([]int, len(m.Heap.Klasses.All())+1), make([]bool, len(m.Heap.Klasses.All())+1)
	for _, c := range classes {
		place := places[c.Loader]
		if byKlass[m.Heap.Graph.Klass(c.Object).ID] = place; c.Klass != nil {
			byKlass[c.Klass.ID] = place
		}
		if c.Loader != layout.Nil {
			isLoader[m.Heap.Graph.Klass(c.Loader).ID] = true
		}
		l := &loaders[place]
		if l.Classes = append(l.Classes, c.Name); copies[c.Name] > 1 {
			l.Copies++
		}
	}
	sums := m.Heap.Tree().SumBy(len(loaders), func(r layout.Ref) (int, layout.Size) {
		id := m.Heap.Graph.Klass(r).ID
		if isLoader[id] && places[r] != 0 {
			return places[r], m.Heap.Size(r)
		}
		return byKlass[id], m.Heap.Size(r)
	})
	for i := range loaders {
		loaders[i].Sum = sums[i]
		slices.Sort(loaders[i].Classes)
	}
	slices.SortStableFunc(loaders, func(a, b analysis.Loader) int { return cmp.Compare(b.Retained, a.Retained) })
	return loaders
}
