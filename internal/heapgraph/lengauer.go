package heapgraph

// Dominators are found as Lengauer and Tarjan do, with path compression, in
// O(m log n) time on any graph. There is no recursion and no list of successors.
//
//  1. Number the objects depth first from Top. An edge to a higher number only
//     offers its source as a semidominator, and need not be kept. Keep the
//     edges to lower numbers, in a list for each target (number.go).
//  2. From the last node down, find each node's semidominator from its kept
//     edges, and settle the nodes whose semidominator it is: each gets its
//     immediate dominator, or an earlier node that has the same one.
//  3. From the first node up, replace each such stand-in by its dominator.

// backEdge packs a source, of 31 bits, with the position from 1 of the next edge
// in the list, of 33. A heap has room for no more objects and slots than that.
type backEdge uint64

const sourceBits = 31

func (e backEdge) source() Node { return Node(e & (1<<sourceBits - 1)) }
func (e backEdge) next() uint64 { return uint64(e >> sourceBits) }

// edgeBlock is the unit in which edges are stored, so that none is ever copied.
const edgeBlock = 1 << 12

// vertex is what the solver knows of a node, in one cache line.
type vertex struct {
	ancestor Node // at first the parent in the depth-first tree
	semi     Node
	label    Node // of the nodes from here up to ancestor, the one with the least semi
	least    Node // that semi
}

type solver struct {
	vertices []vertex
	heads    []uint64 // the position of the first edge in each node's list
	edges    []*[edgeBlock]backEdge
	kept     uint64
	path     []Node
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
func (s *solver) solve(x *Index) []Node {
	n := Node(len(s.vertices))
	idom := newTable[Node](x, int(n)) // until a node is settled, the next in its bucket
	// Until its own turn a node needs no label, so that holds the first of its
	// bucket: the nodes whose semidominator it is.
	for w := n - 1; w > Top; w-- {
		at := &s.vertices[w]
		for v := at.label; v != Top; {
			next, best := idom[v], s.eval(v, w)
			if idom[v] = best.label; best.least == w {
				idom[v] = w
			}
			v = next
		}
		for i := s.heads[w]; i != 0; {
			e := s.edges[(i-1)/edgeBlock][(i-1)%edgeBlock]
			at.semi, i = min(at.semi, s.eval(e.source(), w).least), e.next()
		}
		if at.label, at.least = w, at.semi; at.semi == Top || at.semi == at.ancestor {
			idom[w] = at.semi
		} else {
			bucket := &s.vertices[at.semi].label
			idom[w], *bucket = *bucket, w
		}
	}
	for w := Top + 1; w < n; w++ {
		if idom[w] != s.vertices[w].semi {
			idom[w] = idom[idom[w]]
		}
	}
	return idom
}

// eval returns the vertex of v, once its label is the node with the least semidominator
// of v and those of its ancestors that come after w.
func (s *solver) eval(v, w Node) *vertex {
	for s.path = s.path[:0]; s.vertices[v].ancestor > w; v = s.vertices[v].ancestor {
		s.path = append(s.path, v)
	}
	above := &s.vertices[v]
	for i := len(s.path) - 1; i >= 0; i-- {
		below := &s.vertices[s.path[i]]
		if above.least < below.least {
			below.label, below.least = above.label, above.least
		}
		below.ancestor, above = above.ancestor, below
	}
	return above
}
