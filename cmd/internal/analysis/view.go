package analysis

import (
	"cmp"
	"slices"

	"github.com/heapkit/heapkit/internal/heapgraph"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// View says how a report shows heapkit's containers.
type View uint8

const (
	// Stored shows the heap's own classes and objects, which scripts rely on.
	Stored View = iota
	// Declared shows a container as one thing, whatever classes and objects its storage has.
	Declared
)

// Name returns the name under which the view counts a class.
func (v View) Name(d Dialect, class string) string {
	if v == Stored {
		return class
	}
	return d.ClassName(class)
}

// Classes returns a histogram's classes under the view's names, the most bytes first.
func (v View) Classes(d Dialect, classes []walker.ClassTally) []walker.ClassTally {
	if v == Stored {
		return classes
	}
	classes = slices.Clone(classes)
	for i := range classes {
		classes[i].Name = v.Name(d, classes[i].Name)
	}
	classes = sumByName(classes)
	slices.SortStableFunc(classes, func(a, b walker.ClassTally) int { return cmp.Compare(b.Bytes, a.Bytes) })
	return classes
}

// outline returns the parent of each node of the dominator tree in a view, and the
// nodes that the view hides. Those are a map's tables and tree nodes below its first
// piece of storage, which becomes the parent of their children.
func (h *Heap) outline(view View) (parents []heapgraph.Node, inner heapgraph.Bitset) {
	t := h.Tree()
	inner = heapgraph.NewBitset(int(t.Len()))
	names := PerKlass(h, func(k *layout.Klass) string {
		if view == Declared && h.klasses[k.ID].MapStorage {
			return h.klasses[k.ID].Label
		}
		return ""
	})
	if slices.Max(names) == "" {
		return t.Parents, inner
	}
	for r, n := range t.All {
		// A map that is a value of another has a different name, and so stays in view.
		if name := names[h.Graph.Klass(r).ID]; name != "" && n != heapgraph.Top {
			if parent := t.Parents[n]; parent != heapgraph.Top && names[h.Graph.Klass(t.Refs[parent]).ID] == name {
				inner.Add(uint32(n))
			}
		}
	}
	parents = slices.Clone(t.Parents)
	for n, parent := range parents { // a parent comes before its children
		if inner.Has(uint32(parent)) {
			parents[n] = parents[parent]
		}
	}
	return parents, inner
}
