package space

import (
	"slices"

	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/internal/markword"
	"github.com/heapkit/heapkit/layout"
)

// Islands are the objects that stand in memory which is otherwise free. They stayed
// behind when their neighbours moved, because they were pinned or there was no room
// for a copy. Bump allocation hops over them.
//
// A collection that moves objects replaces them all, and one stops being an island
// when a space has grown round it.
type Islands struct{ runs Runs }

// Runs returns where the islands are. The caller must not change the result.
func (is *Islands) Runs() Runs { return is.runs }

// Replace makes the given objects the only islands. It sorts the list.
func (is *Islands) Replace(o *oop.Objects, objects []layout.Ref) { is.runs = unpin(o, objects) }

// dropBelow forgets the islands that lie below a space's top.
func (is *Islands) dropBelow(top layout.Addr) { is.runs = is.runs.From(top) }

// unpin clears the pin bits of objects, and returns the runs that they form. The
// evacuator takes an object whose bit is set for one that it has already visited.
func unpin(o *oop.Objects, objects []layout.Ref) (runs Runs) {
	slices.Sort(objects)
	for _, r := range objects {
		runs = runs.With(o.Fetch(r.Addr()))
		m := o.Mark(r.Addr())
		*m = markword.WithPinned(*m, false)
	}
	return runs
}
