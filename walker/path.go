package walker

import (
	"slices"

	"github.com/heapkit/heapkit/layout"
)

// Path is a chain of references from a root to an object.
type Path struct {
	Root  Root
	Steps []Step // from the root's target to the object, both included
}

// Step is an object on a [Path].
type Step struct {
	Object
	// Slot is the address of the slot that leads to the next step, and zero in
	// the last. [Object.FieldAt] names it.
	Slot layout.Addr
}

// PathTo returns a shortest path by which a root retains target. It reports
// false if target is unreachable, or is not an object.
func (g *Graph) PathTo(target layout.Ref) (Path, bool) {
	if !g.graph.Has(target) {
		return Path{}, false
	}
	if g.heap.Manual {
		return Path{g.rootOf(target), []Step{{Object: g.heap.Object(target)}}}, true
	}
	search := g.graph.NewSearch(g.graph.Holds)
	for r := range g.roots {
		search.AddRoot(r)
	}
	if !search.Find(target) {
		return Path{}, false
	}
	found := search.Path(target)
	steps := make([]Step, len(found))
	for i, step := range found {
		steps[i] = Step{g.heap.Object(step.Ref), step.Slot}
	}
	return Path{g.rootOf(found[0].Ref), steps}, true
}

func (g *Graph) rootOf(r layout.Ref) Root {
	if i := slices.IndexFunc(g.heap.Roots, func(root Root) bool { return root.Ref == r }); i >= 0 {
		return g.heap.Roots[i]
	}
	return Root{Kind: RootManual, Ref: r}
}
