package analysis

import (
	"fmt"
	"iter"

	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// rootDiscovered stands for an incidental edge, such as the list in which a JVM's collector has a Reference.
const rootDiscovered walker.RootKind = "discovered reference"

// Rank orders roots by how well they explain why an object is alive.
type Rank int

// The ranks, the best first.
const (
	RankOwn     Rank = iota // a class of the program's, or a named or global root of heapkit's
	RankRuntime             // a JVM's other classes, its threads and its handles
	RankStack               // what is likely to be gone in a moment
	RankPending             // what waits in a collector's queue, and what a dump omits the holder of
	ranks
)

// rootTable holds the roots that explain, the best first.
type rootTable struct {
	byRank [ranks][]walker.Root
	best   map[layout.Ref]walker.Root
	alone  []layout.Ref // the targets of the roots of RankRuntime that stand alone
}

// Origin is a root at which paths may start.
type Origin struct {
	walker.Root
	Rank Rank
	// StandsAlone says that its object lives whatever else leads to it, so that no path of
	// a better rank than RankRuntime is to pass through.
	StandsAlone bool
}

// RankOf ranks the roots of heapkit's collectors.
func RankOf(kind walker.RootKind) Rank {
	switch kind {
	case walker.RootFinalizer:
		return RankPending
	case walker.RootHandle, walker.RootAmbiguous, walker.RootPinned:
		return RankStack
	}
	return RankOwn
}

func (h *Heap) rankRoots() *rootTable {
	t, origins := &rootTable{best: map[layout.Ref]walker.Root{}}, h.Model.Origins()
	// Of two paths of one length, the one that starts with a name is to win.
	for _, named := range []bool{true, false} {
		for _, o := range origins {
			if o.Ref == layout.Nil || named != (o.Kind == walker.RootNamed || h.TraitsOf(o.Ref).Statics != "") {
				continue
			}
			t.byRank[o.Rank] = append(t.byRank[o.Rank], o.Root)
			if o.StandsAlone && o.Rank == RankRuntime {
				t.alone = append(t.alone, o.Ref)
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

// RootsOfRank returns the roots of one rank.
func (h *Heap) RootsOfRank(r Rank) []walker.Root { return h.roots().byRank[r] }

// Ranked yields the targets of the roots of some ranks.
func (h *Heap) Ranked(wanted ...Rank) iter.Seq[layout.Ref] {
	return func(yield func(layout.Ref) bool) {
		for _, r := range wanted {
			if h.Manual && r == RankOwn {
				h.Graph.All(yield)
				return
			}
			for _, root := range h.roots().byRank[r] {
				if !yield(root.Ref) {
					return
				}
			}
			for i := 0; r == RankPending && i < len(h.discovered); i++ { // it grows as they are scanned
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
	for _, root := range h.rules.Roots() {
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
