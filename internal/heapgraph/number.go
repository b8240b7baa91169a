package heapgraph

import "github.com/heapkit/heapkit/layout"

// edge leads from a node to an object, which may have no node yet.
type edge struct {
	from Node
	to   layout.Ref
}

// numbering is the depth-first search that gives each reachable object a node. The search
// itself needs only one bit for each. All that it would wait for in the larger tables is
// put off and done in batches, so that those cache misses overlap.
type numbering struct {
	*Tree
	*solver
	seen    objectSet
	round   Node   // the first of the current round of roots
	entered Node   // the first that is not yet in Tree.nodes
	later   []edge // to objects that had been seen
}

// number gives each reachable object a node, which so far retains only itself.
func (t *Tree) number(g *Graph, rules Rules) *solver {
	x := t.index
	t.nodes, t.Refs, t.Retained = newTable[Node](x, x.Len()), newTable[layout.Ref](x, 1), newTable[layout.Size](x, 1)
	s := &solver{vertices: newTable[vertex](x, 1), heads: newTable[uint64](x, x.Len()+1)}
	n := numbering{Tree: t, solver: s, seen: x.newObjectSet(), entered: Top + 1}

	var stack []edge
	targets := make([]layout.Ref, 0, batchObjects) // of the newest node
	follow := func() {
		unseen := targets[:0]
		for _, to := range targets {
			if e := (edge{t.Len() - 1, to}); n.seen.has(to) {
				n.putOff(e)
			} else {
				stack, unseen = append(stack, e), append(unseen, to)
			}
		}
		if len(unseen) > 1 { // the last is read next anyway
			g.prefetch(unseen)
		}
		targets = targets[:0]
	}
	gather := func(_ layout.Addr, to layout.Ref) {
		if targets = append(targets, to); len(targets) == batchObjects {
			follow()
		}
	}
	for _, roots := range rules.Roots {
		n.round = t.Len()
		t.Rounds = append(t.Rounds, n.round)
		for root := range roots {
			for stack = append(stack, edge{Top, root}); len(stack) > 0; {
				e := stack[len(stack)-1]
				if stack = stack[:len(stack)-1]; !n.seen.add(e.to) {
					n.putOff(e)
					continue
				}
				t.Refs, s.vertices = append(t.Refs, e.to), append(s.vertices, vertex{ancestor: e.from, semi: e.from})
				if rules.Holds(e.to, gather); len(targets) > 0 {
					follow()
				}
				t.Retained = append(t.Retained, rules.Size(e.to))
			}
		}
		n.catchUp()
	}
	return s
}

func (n *numbering) putOff(e edge) {
	if n.later = append(n.later, e); len(n.later) == batchEdges {
		n.catchUp()
	}
}

// catchUp enters the new nodes, and then gives the solver the edges that were put off.
func (n *numbering) catchUp() {
	var numbers [batchEdges]uint32
	for n.entered < n.Len() {
		refs := n.Refs[n.entered:min(n.entered+batchEdges, n.Len())]
		for i, r := range refs {
			numbers[i] = n.index.Number(r)
		}
		for _, number := range numbers[:len(refs)] {
			n.nodes[number] = n.entered
			n.entered++
		}
	}
	for i, e := range n.later {
		numbers[i] = n.index.Number(e.to)
	}
	var targets, semis [batchEdges]Node
	for i := range n.later {
		targets[i] = n.nodes[numbers[i]]
	}
	for i := range n.later {
		semis[i] = n.vertices[targets[i]].semi
	}
	for i, e := range n.later {
		switch v := targets[i]; {
		case v < n.round || semis[i] == Top: // nothing is less than Top
		case e.from < v:
			n.vertices[v].semi = min(n.vertices[v].semi, e.from)
		case e.from > v:
			n.keep(e.from, v)
		}
	}
	n.later = n.later[:0]
}
