package analysis

// The paths to many objects are merged into a tree:
//
//  1. Find a path to each, and mark every object on one.
//  2. Go down the marked objects from the roots. An object joins the branch for its
//     class and its hop, written without keys and indices.
//  3. If a branch above has the same class and hop, it joins that one. A list is
//     then one branch, however long it is.

import (
	"cmp"
	"slices"
	"strings"

	"github.com/heapkit/heapkit/cmd/internal/hprof"
	"github.com/heapkit/heapkit/internal/heapgraph"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Branch is a hop that the paths to some objects have in common.
type Branch struct {
	Via, Label string
	Link       hprof.Strength
	Example    layout.Ref // an object that the hop leads to
	// Tally counts the wanted objects here and further down, with their own sizes.
	walker.Tally
	Branches []*Branch // those that lead to most first
	Parent   *Branch
	// Here counts the wanted objects that the hop itself leads to.
	Here int64

	depth int
}

// deepestBranch bounds the tree. Deeper objects are counted at that depth.
const deepestBranch = 64

type branchKey struct {
	parent     *Branch
	via, label string
}

type merger struct {
	*Heap
	branches map[branchKey]*Branch
	order    []*Branch // each after its parent
}

// MergedPaths returns the tree of the paths to the objects of the wanted klasses, and
// counts those that no root retains.
func (h *Heap) MergedPaths(wanted []bool) (top *Branch, unretained walker.Tally) {
	marked := heapgraph.NewBitset(h.Graph.Len())
	var stack []visit
	for r := range h.Graph.All {
		if !wanted[h.Graph.Klass(r).ID] {
			continue
		}
		if !h.find(r) {
			add(&unretained, walker.Tally{Count: 1, Bytes: h.Size(r)})
			continue
		}
		for at := r; at != layout.Nil && !marked.Has(h.Graph.Number(at)); {
			marked.Add(h.Graph.Number(at))
			holder, _ := h.paths.Via(at)
			if holder == layout.Nil {
				stack = append(stack, visit{ref: at})
			}
			at = holder
		}
	}
	top = new(Branch)
	m := merger{Heap: h, branches: map[branchKey]*Branch{}}
	for i, v := range stack {
		stack[i].branch = m.branch(top, h.Model.RootFamily(h.rootOf(v.ref)), v.ref, hprof.Strong)
	}
	for len(stack) > 0 {
		v := stack[len(stack)-1]
		if stack = stack[:len(stack)-1]; wanted[h.Graph.Klass(v.ref).ID] {
			v.branch.Here++
			add(&v.branch.Tally, walker.Tally{Count: 1, Bytes: h.Size(v.ref)})
		}
		h.explains(v.ref, func(slot layout.Addr, to layout.Ref) {
			if marked.Has(h.Graph.Number(to)) && h.paths.Slot(to) == slot {
				stack = append(stack, m.follow(v, heapgraph.Step{Ref: v.ref, Slot: slot}, to, wanted[h.Graph.Klass(to).ID]))
			}
		})
	}
	for _, b := range slices.Backward(m.order) {
		add(&b.Parent.Tally, b.Tally)
	}
	for _, b := range append(m.order, top) {
		slices.SortStableFunc(b.Branches, func(x, y *Branch) int {
			return cmp.Or(cmp.Compare(y.Count, x.Count), cmp.Compare(y.Bytes, x.Bytes))
		})
	}
	return top, unretained
}

// visit is a marked object that is yet to be scanned.
type visit struct {
	ref    layout.Ref
	branch *Branch
	// inside holds, for a part of a collection, those of the steps to it that show in a hop.
	inside []heapgraph.Step
}

func (m *merger) follow(v visit, from heapgraph.Step, to layout.Ref, isWanted bool) visit {
	const deepest = 8 // of containers in containers
	steps := append(slices.Clip(v.inside), from)
	if !isWanted && m.Model.IsPart(from, to) {
		if len(steps) > 1 && (m.Traits.FlatParts || len(steps) > deepest || m.via(steps[len(steps)-1:], false) == "") {
			steps = v.inside
		}
		return visit{to, v.branch, steps}
	}
	via := m.via(steps, false)
	if statics := m.TraitsOf(from.Ref).Statics; statics != "" && !strings.HasPrefix(via, ".<") {
		via = m.Traits.Static + statics + via
	}
	return visit{to, m.branch(v.branch, via, to, m.Link(from)), nil}
}

func (m *merger) branch(parent *Branch, via string, r layout.Ref, link hprof.Strength) *Branch {
	key := branchKey{parent, via, m.TraitsOf(r).Label}
	b := m.branches[key]
	if b != nil {
		return b
	}
	for above := parent; above != nil && b == nil; above = above.Parent {
		isLink := above == parent && !m.TraitsOf(r).Library && !m.Graph.Klass(r).IsArray()
		if above.Label == key.label && (above.Via == via || isLink) || above.depth == deepestBranch {
			b = above
		}
	}
	if b == nil {
		b = &Branch{Via: via, Label: key.label, Link: link, Example: r, Parent: parent, depth: parent.depth + 1}
		parent.Branches, m.order = append(parent.Branches, b), append(m.order, b)
	}
	m.branches[key] = b
	return b
}

// Referrers returns every slot that leads to r, whether or not it retains it. Those of
// the objects that are held most strongly come first.
func (h *Heap) Referrers(r layout.Ref) (referrers []heapgraph.Step) {
	var from layout.Ref
	note := func(slot layout.Addr, to layout.Ref) {
		if to == r {
			referrers = append(referrers, heapgraph.Step{Ref: from, Slot: slot})
		}
	}
	for from = range h.Graph.All {
		h.rules.Edges(from, note)
	}
	slices.SortStableFunc(referrers, func(a, b heapgraph.Step) int { return cmp.Compare(h.Reach(a.Ref), h.Reach(b.Ref)) })
	return referrers
}
