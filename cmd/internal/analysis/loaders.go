package analysis

import (
	"cmp"
	"slices"

	"github.com/heapkit/heapkit/cmd/internal/hprof"
	"github.com/heapkit/heapkit/internal/heapgraph"
	"github.com/heapkit/heapkit/layout"
)

// Loader is a class loader. Its Sum counts itself, its classes and their instances.
type Loader struct {
	Ref  layout.Ref // nil for the boot loader
	Name string
	heapgraph.Sum
	Classes []string // by name
	// Copies counts the classes whose name another loader has defined too.
	Copies int
}

// Loaders returns the retained loaders of a JVM's heap. The one that retains most is first.
func (h *Heap) Loaders() []Loader {
	loaders, places := []Loader{{Name: h.loaderName(layout.Nil)}}, map[layout.Ref]int{layout.Nil: 0}
	classes := slices.DeleteFunc(slices.Clone(h.JVM.Classes()), func(c *hprof.Class) bool { return h.Reach(c.Object) > hprof.Final })
	copies := map[string]int{}
	for _, c := range classes {
		if _, ok := places[c.Loader]; !ok {
			places[c.Loader], loaders = len(loaders), append(loaders, Loader{Ref: c.Loader, Name: h.loaderName(c.Loader)})
		}
		copies[c.Name]++
	}
	byKlass, isLoader := make([]int, len(h.Klasses.All())+1), make([]bool, len(h.Klasses.All())+1)
	for _, c := range classes {
		place := places[c.Loader]
		if byKlass[h.graph.Klass(c.Object).ID] = place; c.Klass != nil {
			byKlass[c.Klass.ID] = place
		}
		if c.Loader != layout.Nil {
			isLoader[h.graph.Klass(c.Loader).ID] = true
		}
		l := &loaders[place]
		if l.Classes = append(l.Classes, c.Name); copies[c.Name] > 1 {
			l.Copies++
		}
	}
	sums := h.Tree().SumBy(len(loaders), func(r layout.Ref) (int, layout.Size) {
		id := h.graph.Klass(r).ID
		if isLoader[id] && places[r] != 0 {
			return places[r], h.Size(r)
		}
		return byKlass[id], h.Size(r)
	})
	for i := range loaders {
		loaders[i].Sum = sums[i]
		slices.Sort(loaders[i].Classes)
	}
	slices.SortStableFunc(loaders, func(a, b Loader) int { return cmp.Compare(b.Retained, a.Retained) })
	return loaders
}
