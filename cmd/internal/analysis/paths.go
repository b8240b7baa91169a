package analysis

import (
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/heapkit/heapkit/internal/heapgraph"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// explains visits the edges of Holds that are a reason for their target to live. The
// targets of the others go to h.discovered, to be the last of the roots.
func (h *Heap) explains(r layout.Ref, visit heapgraph.Visitor) {
	if !h.TraitsOf(r).Incidental {
		h.rules.Holds(r, visit)
		return
	}
	h.rules.Holds(r, func(slot layout.Addr, to layout.Ref) {
		if h.Model.IsIncidental(heapgraph.Step{Ref: r, Slot: slot}, to) {
			h.discovered = append(h.discovered, to)
		} else {
			visit(slot, to)
		}
	})
}

// pathFinder searches from the roots of one rank after another.
type pathFinder struct {
	*heapgraph.Search
	next       Rank
	discovered int // how many of Heap.discovered have been added as roots
	// starts remembers, for some objects far down a path, one near its start.
	starts map[layout.Ref]layout.Ref
}

// startSearch makes h.paths, unless it is there.
func (h *Heap) startSearch() {
	if h.paths != nil {
		return
	}
	h.paths = &pathFinder{Search: h.Graph.NewSearch(h.explains), starts: map[layout.Ref]layout.Ref{}}
	for _, r := range h.roots().alone {
		h.paths.Reserve(r)
	}
}

// TreeWithPaths is Tree for a caller that will ask for many paths. Where those
// tend to need a search of most objects, a spare CPU searches until the tree is done.
// The tree's rules touch nothing that the search changes.
func (h *Heap) TreeWithPaths() *heapgraph.Tree {
	if !h.Traits.LongSearches || runtime.GOMAXPROCS(0) == 1 {
		return h.Tree()
	}
	var done atomic.Bool
	var search sync.WaitGroup
	search.Go(func() {
		for h.startSearch(); !done.Load(); {
			if !h.paths.Advance() && !h.addRoots() {
				return
			}
		}
	})
	defer search.Wait()
	defer done.Store(true)
	return h.Tree()
}

// find reports whether the roots retain r. If so, h.paths knows the way.
func (h *Heap) find(r layout.Ref) bool {
	h.startSearch()
	for !h.paths.Find(r) {
		if !h.addRoots() {
			return false
		}
	}
	return true
}

// addRoots gives the search the roots of the next rank, and reports whether there were any left.
func (h *Heap) addRoots() bool {
	p := h.paths
	if p.next == ranks {
		if p.discovered == len(h.discovered) {
			return false
		}
		p.AddRoot(h.discovered[p.discovered])
		p.discovered++
		return true
	}
	if p.next == RankRuntime {
		for _, r := range h.roots().alone {
			p.Release(r)
		}
	}
	for root := range h.Ranked(p.next) {
		p.AddRoot(root)
	}
	p.next++
	return true
}

// Referrer returns the last step of the path to r. It reports false if r is a root's
// target, or is not retained.
func (h *Heap) Referrer(r layout.Ref) (from heapgraph.Step, ok bool) {
	if h.find(r) {
		from.Ref, from.Slot = h.paths.Via(r)
	}
	return from, from.Ref != layout.Nil
}

// Path is a chain of references from a root to an object.
type Path struct {
	Root  walker.Root
	Steps []heapgraph.Step // from the root's target to the object, both included
}

// PathTo returns a shortest path to r from the roots of the best rank that retains
// it. It reports false if none does.
func (h *Heap) PathTo(r layout.Ref) (Path, bool) {
	if !h.find(r) {
		return Path{}, false
	}
	steps := h.paths.Path(r)
	return Path{h.rootOf(steps[0].Ref), steps}, true
}
