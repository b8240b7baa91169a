package heapgraph

import (
	"cmp"
	"iter"
	"slices"

	"github.com/heapkit/heapkit/layout"
)

// Node is a place in a [Tree]. A node's number is above its parent's.
type Node uint32

// Top is the node that stands for all the roots together.
const Top Node = 0

// Rules say what a [Tree] is the tree of.
type Rules struct {
	// Roots come in rounds, of which there is at least one. What one round reaches,
	// no root or edge of a later round has any share in.
	Roots []iter.Seq[layout.Ref]
	Holds func(layout.Ref, Visitor)
	Size  func(layout.Ref) layout.Size
}

// Tree is a dominator tree. Its slices have an element for each node.
type Tree struct {
	Refs     []layout.Ref
	Parents  []Node
	Retained []layout.Size
	// Rounds holds the first node of each round of roots.
	Rounds []Node

	index *Index
	nodes []Node // by number; Top if unreachable
}

// Dominators computes the dominator tree in near-linear time. It takes about 40
// bytes for each object and up to 8 for each reference, and keeps 20 an object.
func (g *Graph) Dominators(rules Rules) *Tree {
	t := &Tree{index: &g.Index}
	t.Parents = t.number(g, rules).solve(t.index)
	for n := t.Len() - 1; n > Top; n-- {
		t.Retained[t.Parents[n]] += t.Retained[n]
	}
	return t
}

// Len returns the number of nodes: the reachable objects, and Top.
func (t *Tree) Len() Node { return Node(len(t.Refs)) }

// Node returns the node of r, or Top if r is not a reachable object.
func (t *Tree) Node(r layout.Ref) Node {
	if !t.index.Has(r) {
		return Top
	}
	return t.nodes[t.index.Number(r)]
}

// All yields each object and its node, which is Top if it is unreachable, in address order.
func (t *Tree) All(yield func(layout.Ref, Node) bool) {
	i := 0
	for r := range t.index.All {
		if !yield(r, t.nodes[i]) {
			return
		}
		i++
	}
}

// Compare puts the node that retains more first, or else the lower address.
func (t *Tree) Compare(a, b Node) int {
	if t.Retained[a] != t.Retained[b] {
		return cmp.Compare(t.Retained[b], t.Retained[a])
	}
	return cmp.Compare(t.Refs[a], t.Refs[b])
}

// Largest returns the first limit nodes, in the order of Compare, of those besides
// Top that eligible accepts. A nil eligible accepts all.
func (t *Tree) Largest(limit int, eligible func(Node) bool) []Node {
	var best []Node
	cutoff := Top // if not Top, limit nodes come before or with this one
	for n := Top + 1; n < t.Len() && limit > 0; n++ {
		if cutoff != Top && t.Compare(cutoff, n) < 0 || eligible != nil && !eligible(n) {
			continue
		}
		if best = append(best, n); len(best)/2 >= limit {
			slices.SortFunc(best, t.Compare)
			best, cutoff = best[:limit], best[limit-1]
		}
	}
	slices.SortFunc(best, t.Compare)
	return best[:min(len(best), max(limit, 0))]
}

// Sum is what a group of reachable objects takes and retains.
type Sum struct {
	Count int64
	Bytes layout.Size
	// Retained is the size of everything that one of them dominates, counted once.
	Retained layout.Size
}

// SumBy sums the nodes by the group, below groups, that classify puts each in.
func (t *Tree) SumBy(groups int, classify func(layout.Ref) (group int, size layout.Size)) []Sum {
	sums := make([]Sum, groups)
	order, ends := t.preorder()
	counted := make([]uint32, groups) // the end of the last subtree counted for each
	for i := uint32(1); i < uint32(len(order)); i++ {
		n := order[i]
		group, size := classify(t.Refs[n])
		sum := &sums[group]
		sum.Count++
		if sum.Bytes += size; i >= counted[group] {
			sum.Retained += t.Retained[n]
			counted[group] = ends[n]
		}
	}
	return sums
}

// ClassSum is the Sum of the klasses that have one name.
type ClassSum struct {
	Name string
	Sum
}

// Classes sums the tree by klass name. The class that retains most is first. If
// rename is not nil, it gives the name under which each klass counts.
func (g *Graph) Classes(t *Tree, size func(layout.Ref) layout.Size, rename func(string) string) []ClassSum {
	first := map[string]int{} // the first klass of each name
	groups, names := make([]int, len(g.klasses)), make([]string, len(g.klasses))
	for i, k := range g.klasses {
		if names[i] = k.Name; rename != nil {
			names[i] = rename(k.Name)
		}
		if _, seen := first[names[i]]; !seen {
			first[names[i]] = i
		}
		groups[i] = first[names[i]]
	}
	var classes []ClassSum
	for i, sum := range t.SumBy(len(groups), func(r layout.Ref) (int, layout.Size) { return groups[g.Klass(r).ID-1], size(r) }) {
		if sum.Count > 0 {
			classes = append(classes, ClassSum{names[i], sum})
		}
	}
	slices.SortFunc(classes, func(a, b ClassSum) int {
		return cmp.Or(cmp.Compare(b.Retained, a.Retained), cmp.Compare(a.Name, b.Name))
	})
	return classes
}

// preorder lists the nodes so that each subtree is a run, which begins with its
// root n and ends before position ends[n].
func (t *Tree) preorder() (order []Node, ends []uint32) {
	order, ends = make([]Node, t.Len()), make([]uint32, t.Len())
	for n := t.Len() - 1; n > Top; n-- { // at first, the number of descendants
		ends[t.Parents[n]] += ends[n] + 1
	}
	ends[Top] = 1
	for n := Top + 1; n < t.Len(); n++ { // then, the position of the next child
		at := ends[t.Parents[n]]
		order[at] = n
		ends[t.Parents[n]] += ends[n] + 1
		ends[n] = at + 1
	}
	return order, ends
}
