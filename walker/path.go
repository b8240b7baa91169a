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
	if !g.starts.has(target) {
		return Path{}, false
	}
	if g.heap.Manual {
		return Path{g.rootOf(target), []Step{{Object: g.heap.Object(target)}}}, true
	}
	from := g.search(target)
	if from[g.index(target)] == layout.Nil {
		return Path{}, false
	}
	steps, r := []Step{{Object: g.heap.Object(target)}}, target
	for holder := from[g.index(r)]; holder != r; r, holder = holder, from[g.index(holder)] {
		step := Step{Object: g.heap.Object(holder)}
		g.edges(holder, g.IsReachable, func(slot layout.Addr, to layout.Ref) {
			if to == r && step.Slot == 0 {
				step.Slot = slot
			}
		})
		steps = append(steps, step)
	}
	slices.Reverse(steps)
	return Path{g.rootOf(r), steps}, true
}

// search goes breadth first until it finds target. For each object, it returns
// the one it was reached from: itself for a root's target, or nil.
func (g *Graph) search(target layout.Ref) (from []layout.Ref) {
	from = make([]layout.Ref, g.objects)
	var holder layout.Ref
	var level, next []layout.Ref
	reach := func(_ layout.Addr, r layout.Ref) {
		if i := g.index(r); from[i] == layout.Nil {
			from[i] = holder
			next = append(next, r)
		}
	}
	for holder = range g.roots {
		reach(0, holder)
	}
	for goal := g.index(target); len(next) > 0 && from[goal] == layout.Nil; {
		level, next = next, level[:0]
		for _, holder = range level {
			g.edges(holder, g.IsReachable, reach)
		}
	}
	return from
}

func (g *Graph) rootOf(r layout.Ref) Root {
	if i := slices.IndexFunc(g.heap.Roots, func(root Root) bool { return root.Ref == r }); i >= 0 {
		return g.heap.Roots[i]
	}
	return Root{Kind: RootManual, Ref: r}
}
