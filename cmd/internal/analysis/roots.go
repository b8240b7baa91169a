package analysis

import (
	"fmt"
	"iter"
	"slices"

	"github.com/heapkit/heapkit/cmd/internal/hprof"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// rootClass is the kind of root that stands for a class which cannot be unloaded
// while the program runs. Paths start at its statics, and not at whatever holds
// its loader.
const rootClass walker.RootKind = "class"

// rootMonitor is the JVM's root for an object that some thread has locked.
const rootMonitor walker.RootKind = "monitor"

// rootClassValues is the root of the map in which some class keeps its values of every ClassValue.
const rootClassValues walker.RootKind = "class values"

// rootDiscovered stands for the list in which a JVM's collector has a Reference.
const rootDiscovered walker.RootKind = "discovered reference"

// rank orders roots by how well they explain why an object is alive.
type rank int

const (
	rankOwn     rank = iota // a class of the program's, or a named or global root of heapkit's
	rankRuntime             // a JVM's other classes, its threads and its handles
	rankStack               // what is likely to be gone in a moment
	rankPending             // what waits in a collector's queue, and what a dump omits the holder of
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
	// Of two paths of one length, the one that starts with a name is to win.
	for _, named := range []bool{true, false} {
		for _, root := range roots {
			if root.Ref != layout.Nil && named == (root.Kind == walker.RootNamed || h.classAt(root.Ref) != nil) {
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

func (h *Heap) rankOf(root walker.Root) rank {
	switch {
	case root.Kind == walker.RootFinalizer, root.Kind == rootClassValues, root.Kind == hprof.RootOmittedLocal:
		return rankPending
	case root.Kind == walker.RootHandle, root.Kind == walker.RootAmbiguous, root.Kind == walker.RootPinned:
		return rankStack
	case h.JVM == nil:
		return rankOwn
	case root.Kind == hprof.RootThread:
		return rankRuntime
	case hprof.OnStack(root.Kind), root.Kind == rootMonitor:
		return rankStack
	case h.classAt(root.Ref) != nil && !isLibrary(h.classAt(root.Ref).Name):
		return rankOwn
	case h.classAt(root.Ref) == nil && root.Kind == hprof.RootAssumed:
		return rankStack
	}
	return rankRuntime
}

// ranked yields the targets of the roots of some ranks.
func (h *Heap) ranked(wanted ...rank) iter.Seq[layout.Ref] {
	return func(yield func(layout.Ref) bool) {
		for _, r := range wanted {
			if h.Manual && r == rankOwn {
				h.graph.All(yield)
				return
			}
			for _, root := range h.roots().byRank[r] {
				if !yield(root.Ref) {
					return
				}
			}
			for i := 0; r == rankPending && i < len(h.discovered); i++ { // it grows as they are scanned
				if !yield(h.discovered[i]) {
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
	if h.Manual {
		return walker.Root{Kind: walker.RootManual, Ref: r}
	}
	return walker.Root{Kind: rootDiscovered, Ref: r}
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
		return ThreadName(thread)
	case root.Kind == walker.RootNamed && root.Name != "":
		return root.Name
	}
	return DescribeRoot(root)
}

// ThreadName names a thread for a person.
func ThreadName(t *hprof.Thread) string {
	if t.Virtual {
		return fmt.Sprintf("virtual thread %q", t.Name)
	}
	return fmt.Sprintf("thread %q", t.Name)
}
