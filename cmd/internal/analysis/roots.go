package analysis

import (
	"fmt"
	"iter"
	"slices"

	"github.com/heapkit/heapkit/cmd/internal/hprof"
	"github.com/heapkit/heapkit/internal/heapgraph"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// rootClass is the kind of root that stands for a class which cannot be unloaded
// while the program runs. Paths start at its statics, and not at whatever holds
// its loader.
const rootClass walker.RootKind = "class"

// rootMonitor is the JVM's root for an object that some thread has locked.
const rootMonitor walker.RootKind = "monitor"

// rank orders roots by how well they explain why an object is alive.
type rank int

const (
	rankStatic    rank = iota // a class, or a named or global root of heapkit's
	rankGlobal                // a JVM's thread or handle
	rankStack                 // what is likely to be gone in a moment
	rankFinalizer             // heapkit's queue
	ranks
)

// rootTable holds the roots that explain, the best first.
type rootTable struct {
	byRank [ranks][]walker.Root
	best   map[layout.Ref]walker.Root
	// threads holds the thread of each Thread object, and the first that has each local.
	threads map[layout.Ref]*hprof.Thread
}

func (h *Heap) rankRoots() *rootTable {
	t := &rootTable{best: map[layout.Ref]walker.Root{}, threads: map[layout.Ref]*hprof.Thread{}}
	roots := slices.Clone(h.model.Roots())
	if h.JVM != nil {
		roots = append(roots, h.residentClasses()...)
		for _, thread := range slices.Backward(h.JVM.Threads()) {
			for _, local := range thread.Locals {
				t.threads[local.Ref] = thread
			}
		}
		for _, thread := range h.JVM.Threads() {
			if thread.Object != layout.Nil {
				t.threads[thread.Object] = thread
			}
		}
	}
	// Of two paths of one length, the one from the program's own name is to win.
	for _, own := range []bool{true, false} {
		for _, root := range roots {
			if root.Ref != layout.Nil && own == h.isProgramsOwn(root) {
				r := h.rankOf(root)
				t.byRank[r] = append(t.byRank[r], root)
			}
		}
	}
	for _, roots := range t.byRank {
		for _, root := range roots {
			if _, ok := t.best[root.Ref]; !ok {
				t.best[root.Ref] = root
			}
		}
	}
	return t
}

func (h *Heap) isProgramsOwn(root walker.Root) bool {
	c := h.classAt(root.Ref)
	return root.Kind == walker.RootNamed || c != nil && !isLibrary(c.Name)
}

func (h *Heap) rankOf(root walker.Root) rank {
	switch {
	case root.Kind == walker.RootFinalizer:
		return rankFinalizer
	case root.Kind == walker.RootHandle, root.Kind == walker.RootAmbiguous, root.Kind == walker.RootPinned:
		return rankStack
	case h.JVM == nil:
		return rankStatic
	case root.Kind == hprof.RootThread:
		return rankGlobal
	case hprof.OnStack(root.Kind), root.Kind == rootMonitor:
		return rankStack
	case h.classAt(root.Ref) != nil:
		return rankStatic
	case root.Kind == hprof.RootAssumed:
		return rankStack
	}
	return rankGlobal
}

// ranked yields the targets of the roots of some ranks.
func (h *Heap) ranked(wanted ...rank) iter.Seq[layout.Ref] {
	return func(yield func(layout.Ref) bool) {
		for _, r := range wanted {
			if h.Manual && r == rankStatic {
				h.graph.All(yield)
				return
			}
			for _, root := range h.roots().byRank[r] {
				if !yield(root.Ref) {
					return
				}
			}
		}
	}
}

// rootOf returns the best root of r, which is the target of one.
func (h *Heap) rootOf(r layout.Ref) walker.Root {
	if root, ok := h.roots().best[r]; ok {
		return root
	}
	return walker.Root{Kind: walker.RootManual, Ref: r}
}

// RootsOf returns the roots that point at r.
func (h *Heap) RootsOf(r layout.Ref) (roots []walker.Root) {
	for _, root := range h.model.Roots() {
		if root.Ref == r {
			roots = append(roots, root)
		}
	}
	return roots
}

// DescribeRoot gives a root's kind and name.
func DescribeRoot(root walker.Root) string {
	if root.Name == "" {
		return string(root.Kind) + " root"
	}
	return fmt.Sprintf("%s root %q", root.Kind, root.Name)
}

// rootName names a root as briefly as the program's source would.
func (h *Heap) rootName(root walker.Root) string {
	switch c, thread := h.classAt(root.Ref), h.roots().threads[root.Ref]; {
	case c != nil:
		return c.Name
	case thread != nil && (root.Kind == hprof.RootThread || hprof.OnStack(root.Kind)):
		return threadName(thread)
	case root.Kind == walker.RootNamed && root.Name != "":
		return root.Name
	}
	return DescribeRoot(root)
}

func threadName(t *hprof.Thread) string { return fmt.Sprintf("thread %q", t.Name) }

// pathFinder searches from the roots of one rank after another.
type pathFinder struct {
	*heapgraph.Search
	next rank
	// starts remembers, for some objects far down a path, one near its start.
	starts map[layout.Ref]layout.Ref
}

// find reports whether the roots retain r. If so, h.paths knows the way.
func (h *Heap) find(r layout.Ref) bool {
	if h.paths == nil {
		h.paths = &pathFinder{Search: h.graph.NewSearch(h.model.Holds), starts: map[layout.Ref]layout.Ref{}}
		// Statics lead to every thread, by way of its group, but that is not why it lives.
		for _, root := range h.roots().byRank[rankGlobal] {
			if root.Kind == hprof.RootThread {
				h.paths.Reserve(root.Ref)
			}
		}
	}
	for p := h.paths; !p.Find(r); p.next++ {
		if p.next == ranks {
			return false
		}
		for root := range h.ranked(p.next) {
			if p.AddRoot(root); p.next == rankGlobal && h.roots().threads[root] != nil {
				p.Release(root)
			}
		}
	}
	return true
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
