package heapgraph

// Dominators are found as Lengauer and Tarjan do, with path compression, in
// O(m log n) time on any graph. There is no recursion and no list of successors.
//
//  1. Number the objects depth first from Top. An edge to a higher number only
//     offers its source as a semidominator, so it is applied at once. Keep the
//     edges to lower numbers, in a list for each target.
//  2. From the last node down, find each node's semidominator from its kept
//     edges, and settle the nodes whose semidominator it is: each gets its
//     immediate dominator, or an earlier node that has the same one.
//  3. From the first node up, replace each such stand-in by its dominator.

import "github.com/heapkit/heapkit/layout"

// backEdge packs a source, of 31 bits, with the position from 1 of the next edge
// in the list, of 33. A heap has room for no more objects and slots than that.
type backEdge uint64

const sourceBits = 31

func (e backEdge) source() Node { return Node(e & (1<<sourceBits - 1)) }
func (e backEdge) next() uint64 { return uint64(e >> sourceBits) }

// edgeBlock is the unit in which edges are stored, so that none is ever copied.
const edgeBlock = 1 << 12

type solver struct {
	ancestor []Node // at first the parent in the depth-first tree
	semi     []Node
	label    []Node   // of the nodes from here up to ancestor, the one with the least semi
	heads    []uint64 // the position of the first edge in each node's list
	edges    []*[edgeBlock]backEdge
	kept     uint64
	path     []Node
}

// number gives each reachable object a node, which so far retains only itself.
func (t *Tree) number(rules Rules) *solver {
	x, n := t.index, t.index.Len()+1
	s := &solver{ancestor: make([]Node, 1, n), semi: make([]Node, 1, n), heads: make([]uint64, n)}
	t.nodes, t.Refs, t.Retained = make([]Node, x.Len()), make([]layout.Ref, 1, n), make([]layout.Size, 1, n)

	type edge struct {
		from Node
		to   layout.Ref
	}
	var stack []edge
	var current, round Node
	scan := func(_ layout.Addr, to layout.Ref) {
		if v := t.nodes[x.Number(to)]; v == Top {
			stack = append(stack, edge{current, to})
		} else if v >= round && v != current && s.semi[v] != Top { // nothing is less than Top
			s.keep(current, v)
		}
	}
	for _, roots := range rules.Roots {
		round = t.Len()
		t.Rounds = append(t.Rounds, round)
		for root := range roots {
			for stack = append(stack, edge{Top, root}); len(stack) > 0; {
				e := stack[len(stack)-1]
				stack = stack[:len(stack)-1]
				if v := &t.nodes[x.Number(e.to)]; *v == Top {
					current = t.Len()
					*v, t.Refs, t.Retained = current, append(t.Refs, e.to), append(t.Retained, rules.Size(e.to))
					s.ancestor, s.semi = append(s.ancestor, e.from), append(s.semi, e.from)
					rules.Holds(e.to, scan)
				} else if *v >= round {
					s.semi[*v] = min(s.semi[*v], e.from)
				}
			}
		}
	}
	return s
}

func (s *solver) keep(from, to Node) {
	if s.kept%edgeBlock == 0 {
		s.edges = append(s.edges, new([edgeBlock]backEdge))
	}
	s.edges[s.kept/edgeBlock][s.kept%edgeBlock] = backEdge(s.heads[to]<<sourceBits | uint64(from))
	s.kept++
	s.heads[to] = s.kept
}

// solve returns each node's immediate dominator.
func (s *solver) solve() []Node {
	n := Node(len(s.semi))
	s.label = make([]Node, n)
	idom := make([]Node, n) // until a node is settled, the next in its bucket
	// Until its own turn a node needs no label, so that holds the first of its
	// bucket: the nodes whose semidominator it is.
	for w := n - 1; w > Top; w-- {
		for v := s.label[w]; v != Top; {
			next := idom[v]
			if idom[v] = s.eval(v, w); s.semi[idom[v]] == w {
				idom[v] = w
			}
			v = next
		}
		for at := s.heads[w]; at != 0; {
			e := s.edges[(at-1)/edgeBlock][(at-1)%edgeBlock]
			s.semi[w], at = min(s.semi[w], s.semi[s.eval(e.source(), w)]), e.next()
		}
		s.label[w] = w
		if semi := s.semi[w]; semi == Top || semi == s.ancestor[w] {
			idom[w] = semi
		} else {
			idom[w], s.label[semi] = s.label[semi], w
		}
	}
	for w := Top + 1; w < n; w++ {
		if idom[w] != s.semi[w] {
			idom[w] = idom[idom[w]]
		}
	}
	return idom
}

// eval returns, of v and those of its ancestors that come after w, the one with
// the least semidominator.
func (s *solver) eval(v, w Node) Node {
	for s.path = s.path[:0]; s.ancestor[v] > w; v = s.ancestor[v] {
		s.path = append(s.path, v)
	}
	for i := len(s.path) - 1; i >= 0; i-- {
		below := s.path[i]
		if s.semi[s.label[v]] < s.semi[s.label[below]] {
			s.label[below] = s.label[v]
		}
		s.ancestor[below], v = s.ancestor[v], below
	}
	return s.label[v]
}
