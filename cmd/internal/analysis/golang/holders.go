package golang

// Memory counts for the first of these that leads to it:
//
//  1. A package's variable, other than the runtime's.
//  2. The goroutines that run one function, and the timers.
//  3. Finalizers, cleanups, and the runtime's own variables, which lead to every goroutine.

import (
	"strings"

	"github.com/heapkit/heapkit/cmd/internal/analysis"
	"github.com/heapkit/heapkit/cmd/internal/goheap"
	"github.com/heapkit/heapkit/internal/heapgraph"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// The kinds of holder that only Go has, besides [analysis.KindGlobal].
const (
	kindGoroutine analysis.HolderKind = "goroutine"
	kindTimers    analysis.HolderKind = "timers"
	kindRuntime   analysis.HolderKind = "runtime"
)

func (m *model) Origins() (origins []analysis.Origin) {
	for _, root := range m.heap.Roots {
		if root.Ref != layout.Nil {
			origins = append(origins, analysis.Origin{Root: root, Rank: m.rankOf(root)})
		}
	}
	return origins
}

func (m *model) rankOf(root walker.Root) analysis.Rank {
	switch role := m.role(root.Ref); {
	case role == goheap.RoleVariable, root.Kind == goheap.RootCapture:
		return analysis.RankOwn
	case role == goheap.RoleLibraryVariable:
		return analysis.RankRuntime
	case root.Kind == goheap.RootGoroutine, root.Kind == goheap.RootTimers:
		return analysis.RankStack
	}
	return analysis.RankPending
}

func (m *model) RootName(root walker.Root) string {
	switch root.Kind {
	case walker.RootGlobal:
		return short(root.Name)
	case goheap.RootGoroutine:
		return "goroutine " + root.Name
	case goheap.RootTimers:
		return string(root.Kind)
	}
	return analysis.DescribeRoot(root)
}

func (m *model) RootFamily(root walker.Root) string {
	if root.Kind == goheap.RootGoroutine {
		return "goroutines in " + short(m.textField(root.Ref, goheap.FieldFunction))
	}
	return analysis.DescribeRoot(root)
}

// IsIncidental picks out the scheduler's links. Through them any channel would lead to the
// goroutines that wait for it, and from those to every thread, timer and other goroutine.
func (m *model) IsIncidental(from heapgraph.Step, to layout.Ref) bool {
	switch m.Heap.Graph.Klass(to).Name {
	case "runtime.g", "runtime.m", "runtime.mPadded", "runtime.p":
		return true
	case "runtime.sudog": // is its goroutine's, and not its queue's
		return m.role(from.Ref) != goheap.RoleFrame && !strings.HasPrefix(m.fieldAt(from).Name, "wait")
	}
	return false
}

func (m *model) Claim(a *analysis.Attribution) {
	m.claim(a, m.groups(false))
}

// claim returns the holder of each group of goroutines.
func (m *model) claim(a *analysis.Attribution, groups []*group) []analysis.HolderID {
	tree := a.Dominators()
	claimRoots := func(rank analysis.Rank, kind walker.RootKind, holderKind analysis.HolderKind, name string) {
		for _, root := range a.RootsOfRank(rank) {
			// What an earlier round has reached is not for these to name.
			if n := tree.Node(root.Ref); root.Kind == kind && a.IsLoose(n) && (rank < analysis.RankStack || n >= tree.Rounds[rank-1]) {
				a.Claim(n, a.Holder(holderKind, name, name))
			}
		}
	}
	m.claimVariables(a, heapgraph.Top, analysis.RankOwn, analysis.RankRuntime)
	claimRoots(analysis.RankOwn, goheap.RootCapture, kindRuntime, "the runtime")
	ids := m.claimGoroutines(a, groups)
	m.claimSharedLocals(a, groups)
	claimRoots(analysis.RankStack, goheap.RootTimers, kindTimers, "timers")
	claimRoots(analysis.RankPending, goheap.RootCleanup, analysis.KindFinalizer, "cleanups")
	claimRoots(analysis.RankPending, goheap.RootWeakHandle, kindRuntime, "the handles of weak pointers")
	claimRoots(analysis.RankPending, goheap.RootStaticData, analysis.KindGlobal, "static data without a name")
	claimRoots(analysis.RankPending, goheap.RootRuntime, kindRuntime, "the runtime")
	m.claimVariables(a, tree.Rounds[2], analysis.RankPending)
	for n := tree.Rounds[2]; n < tree.Len(); n++ { // the scheduler's structs, which all point at each other
		if a.IsLoose(n) && strings.HasPrefix(a.Graph.Klass(tree.Refs[n]).Name, "runtime.") {
			a.Claim(n, a.Holder(kindRuntime, "the runtime", "the runtime"))
		}
	}
	return ids
}

// claimVariables gives each field of each variable what it points at, from the node first on.
func (m *model) claimVariables(a *analysis.Attribution, first heapgraph.Node, ranks ...analysis.Rank) {
	const mostFields = 64 // a variable with more pointers is a table, and one holder
	tree := a.Dominators()
	for r := range a.Ranked(ranks...) {
		n, k, variable := tree.Node(r), a.Graph.Klass(r), a.TraitsOf(r).Statics
		if !isVariable(m.role(r)) || !a.IsFree(n) {
			continue
		}
		family := strings.TrimPrefix(k.Name, goheap.VariablePrefix) // with its whole path, since two packages can have one name
		id := a.Holder(analysis.KindGlobal, family, variable)
		if k.IsArray() || len(k.OopMap) > mostFields {
			a.Claim(n, id)
			continue
		}
		a.Own(n, id)
		a.Open(n)
		a.Graph.Holds(r, func(slot layout.Addr, to layout.Ref) {
			target := tree.Node(to)
			if m.role(to) == goheap.RoleOutside || target < first {
				return
			}
			field := m.Via([]heapgraph.Step{{Ref: r, Slot: slot}}, true)
			if a.IsLoose(target) {
				a.Claim(target, a.Holder(analysis.KindGlobal, family+field, variable+field))
			} else if m.role(r) == goheap.RoleVariable {
				a.Alias(target, analysis.KindGlobal, variable+field)
			}
		})
	}
}

func (m *model) Remark(of func(layout.Ref) *analysis.Suspect) {
	m.remarkOnGoroutines(of)
	m.remarkOnSlack(of)
}
