package heapgraph

// A depth-first search gives each reachable object a node. It cannot look ahead, so it
// waits for every cache miss. It therefore keeps only one bit for each object, and hands
// the work on the larger tables to a second goroutine, which does it in batches.

import (
	"slices"
	"sync"

	"github.com/heapkit/heapkit/layout"
)

// edge leads from a node to an object.
type edge struct {
	from Node
	to   layout.Ref
}

// progress is what the search has found since it last reported.
type progress struct {
	refs     []layout.Ref // of all nodes so far
	vertices []vertex     // likewise; the search never touches one again
	round    Node         // the first of the current round of roots
	edges    []edge       // to objects that had been seen
}

const (
	progressEdges = 1 << 13
	backlog       = 4 // of reports
)

// number gives each reachable object a node, which so far retains only itself.
func (t *Tree) number(g *Graph, rules Rules) *solver {
	x := t.index
	t.nodes, t.Retained = newTable[Node](x, x.Len()), newTable[layout.Size](x, 1)
	s := &solver{heads: newTable[uint64](x, x.Len()+1)}
	reports := make(chan progress, backlog)
	var recorder sync.WaitGroup
	recorder.Go(func() {
		for p := range reports {
			t.enter(p.refs)
			s.vertices = p.vertices
			for edges := range slices.Chunk(p.edges, batchEdges) {
				t.record(s, edges, p.round)
			}
		}
	})
	defer recorder.Wait()
	defer close(reports)
	t.search(g, rules, reports)
	return s
}

func (t *Tree) search(g *Graph, rules Rules, reports chan<- progress) {
	p, seen := progress{refs: newTable[layout.Ref](t.index, 1), vertices: newTable[vertex](t.index, 1)}, t.index.newObjectSet()
	// The buffers go round. One is being filled, and one recorded, beside the backlog.
	var buffers [backlog + 2][]edge
	turn := 0
	report := func() {
		reports <- p
		buffers[turn], turn = p.edges, (turn+1)%len(buffers)
		p.edges = buffers[turn][:0]
	}
	note := func(e edge) {
		if p.edges = append(p.edges, e); len(p.edges) == progressEdges {
			report()
		}
	}
	var stack []edge
	targets := make([]layout.Ref, 0, batchObjects) // of the newest node
	follow := func() {
		if cap(stack)-len(stack) < len(targets) { // append would copy a large array's edges many times
			stack = slices.Grow(stack, len(stack)+len(targets))
		}
		unseen := targets[:0]
		for _, to := range targets {
			if e := (edge{Node(len(p.refs) - 1), to}); seen.has(to) {
				note(e)
			} else {
				stack, unseen = append(stack, e), append(unseen, to)
			}
		}
		if len(unseen) > 1 { // the last is read next anyway
			g.Prefetch(unseen)
		}
		targets = targets[:0]
	}
	gather := func(_ layout.Addr, to layout.Ref) {
		if targets = append(targets, to); len(targets) == batchObjects {
			follow()
		}
	}
	for _, roots := range rules.Roots {
		p.round = Node(len(p.refs))
		t.Rounds = append(t.Rounds, p.round)
		for root := range roots {
			for stack = append(stack, edge{Top, root}); len(stack) > 0; {
				e := stack[len(stack)-1]
				if stack = stack[:len(stack)-1]; !seen.add(e.to) {
					note(e)
					continue
				}
				p.refs, p.vertices = append(p.refs, e.to), append(p.vertices, vertex{ancestor: e.from, semi: e.from})
				if rules.Holds(e.to, gather); len(targets) > 0 {
					follow()
				}
				t.Retained = append(t.Retained, rules.Size(e.to))
			}
		}
		report()
	}
}

// enter takes in the nodes that are new in refs.
func (t *Tree) enter(refs []layout.Ref) {
	var numbers [batchEdges]uint32
	n := max(t.Len(), Top+1)
	for batch := range slices.Chunk(refs[n:], batchEdges) {
		for i, r := range batch {
			numbers[i] = t.index.Number(r)
		}
		for _, number := range numbers[:len(batch)] {
			t.nodes[number] = n
			n++
		}
	}
	t.Refs = refs
}

// record gives the solver a batch of edges. Each table is read for all of them before
// the next is, so that the cache misses overlap.
func (t *Tree) record(s *solver, edges []edge, round Node) {
	var numbers [batchEdges]uint32
	var targets, semis [batchEdges]Node
	for i, e := range edges {
		numbers[i] = t.index.Number(e.to)
	}
	for i := range edges {
		targets[i] = t.nodes[numbers[i]]
	}
	for i := range edges {
		semis[i] = s.vertices[targets[i]].semi
	}
	for i, e := range edges {
		switch v := targets[i]; {
		case v < round || semis[i] == Top: // nothing is less than Top
		case e.from < v:
			s.vertices[v].semi = min(s.vertices[v].semi, e.from)
		case e.from > v:
			s.keep(e.from, v)
		}
	}
}
