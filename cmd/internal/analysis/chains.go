package analysis

// A chain is a run of dominators in which each retains nearly all that its parent
// does, such as a map and its table. One object stands for it: the one that the
// program's last field on it points at.

import (
	"slices"

	"github.com/heapkit/heapkit/internal/heapgraph"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// heaviestChildren returns the child of each node that retains most, of those that
// eligible accepts, or Top.
func heaviestChildren(t *heapgraph.Tree, eligible func(heapgraph.Node) bool) []heapgraph.Node {
	heaviest := make([]heapgraph.Node, t.Len())
	for n := heapgraph.Top + 1; n < t.Len(); n++ {
		if best := &heaviest[t.Parents[n]]; (*best == heapgraph.Top || t.Compare(n, *best) < 0) && eligible(n) {
			*best = n
		}
	}
	return heaviest
}

// descend returns the node that stands for the chain that begins at n, which holds size
// bytes. It stops at the head of a list. Past the program's last field it goes on only
// to the first collection, such as an executor's queue.
func (h *Heap) descend(t *heapgraph.Tree, n heapgraph.Node, heaviest []heapgraph.Node, size layout.Size) heapgraph.Node {
	pile, seen := n, map[*layout.Klass]heapgraph.Node{}
	for next := heaviest[n]; next != heapgraph.Top && t.Retained[next] >= size-size/5; n, next = next, heaviest[next] {
		o := h.Object(t.Refs[n])
		if traits := h.klasses[o.Klass.ID]; traits.Statics == "" && !traits.Program {
			if h.TraitsOf(t.Refs[next]).Collection && !h.TraitsOf(t.Refs[pile]).Collection && !h.Graph.Klass(t.Refs[pile]).IsArray() {
				pile = next
			}
			continue
		}
		if head, ok := seen[o.Klass]; ok {
			return head
		}
		if seen[o.Klass] = n; h.Graph.Klass(t.Refs[next]) == o.Klass {
			return n
		}
		pile = next
	}
	return pile
}

// Row is a line of a ranking: an object, which may stand for a chain.
type Row struct {
	Node heapgraph.Node
	// Folded counts the other objects of the chain.
	Folded int
	// Head begins the chain, and Above the chain that dominates it. That is Top if none does.
	Head, Above heapgraph.Node
}

// Chains returns the limit chains that retain most, and the number of all.
func (h *Heap) Chains(limit int) (rows []Row, all int) {
	t := h.Tree()
	parents, inner := h.outline(Declared)
	continues := func(n heapgraph.Node) bool {
		return parents[n] != heapgraph.Top && dominates(t.Retained[n], t.Retained[parents[n]])
	}
	heaviest := make([]heapgraph.Node, t.Len())
	for n := heapgraph.Top + 1; n < t.Len(); n++ {
		switch {
		case inner.Has(uint32(n)):
		case continues(n):
			heaviest[parents[n]] = n
		default:
			all++
		}
	}
	heads := t.Largest(limit, func(n heapgraph.Node) bool { return !continues(n) && !inner.Has(uint32(n)) })
	above := map[heapgraph.Node]heapgraph.Node{} // the head of the chain of each head's parent
	for _, head := range heads {
		above[parents[head]] = heapgraph.Top
	}
	for _, head := range heads { // a parent's chain retains more, and so has been seen
		row := Row{h.descend(t, head, heaviest, t.Retained[head]), -1, head, above[parents[head]]}
		for n := head; n != heapgraph.Top; n = heaviest[n] {
			if _, ok := above[n]; ok {
				above[n] = head
			}
			row.Folded++
		}
		rows = append(rows, row)
	}
	return rows, all
}

// Children returns the limit nodes that retain most of those that parent immediately
// dominates, and how many the others are and retain.
func (h *Heap) Children(parent heapgraph.Node, limit int, view View) (largest []heapgraph.Node, rest walker.Tally) {
	t := h.Tree()
	parents, inner := h.outline(view)
	if inner.Has(uint32(parent)) { // the outline gives its children to the map
		parents, inner = h.outline(Stored)
	}
	isChild := func(n heapgraph.Node) bool { return parents[n] == parent && !inner.Has(uint32(n)) }
	for n := parent + 1; n < t.Len(); n++ {
		if isChild(n) {
			add(&rest, walker.Tally{Count: 1, Bytes: t.Retained[n]})
		}
	}
	largest = t.Largest(limit, isChild)
	for _, n := range largest {
		add(&rest, walker.Tally{Count: -1, Bytes: -t.Retained[n]})
	}
	return largest, rest
}

// Table returns the array that holds nearly all of the JDK collection at n, or else n.
func (h *Heap) Table(n heapgraph.Node) (table heapgraph.Node) {
	t, table := h.Tree(), n
	if h.Traits.FlatParts && !h.Graph.Klass(t.Refs[n]).IsArray() {
		h.rules.Holds(t.Refs[n], func(slot layout.Addr, to layout.Ref) {
			child := t.Node(to)
			if t.Parents[child] == n && dominates(t.Retained[child], t.Retained[n]) && h.Graph.Klass(to).IsArray() &&
				h.Model.IsPart(heapgraph.Step{Ref: t.Refs[n], Slot: slot}, to) {
				table = child
			}
		})
	}
	return table
}

// Classes sums the tree by class. The class that retains most is first.
func (h *Heap) Classes(view View) []heapgraph.ClassSum {
	classes := h.Graph.Classes(h.Tree(), h.Size, func(class string) string { return view.Name(h.Dialect, class) })
	return slices.DeleteFunc(classes, func(c heapgraph.ClassSum) bool { return c.Bytes == 0 }) // the stand-ins
}
