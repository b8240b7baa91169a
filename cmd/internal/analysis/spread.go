package analysis

// Sets of families flow along the edges, into the shared nodes, until none grows:
//
//  1. Scan every node that has an owner, and offer that to the nodes it leads to.
//  2. Queue each shared node whose set grows, and scan it in its turn. The largest
//     sets go first, so that most nodes are scanned only with their final set.
//
// A set stops growing at mostSharers, so a node is scanned a few times at most. Nodes
// are scanned and offers applied in batches, so that their cache misses overlap.

import (
	"github.com/heapkit/heapkit/internal/heapgraph"
	"github.com/heapkit/heapkit/layout"
)

const (
	batchNodes  = 32
	batchOffers = 256
)

// offer is an edge along which a set may flow.
type offer struct {
	set   HolderID
	round heapgraph.Node // the first node that the edge's source can have a share in
	to    layout.Ref
}

// recentUnion spares the look-up of a union, of which a few serve nearly all edges.
type recentUnion struct{ had, offered, union HolderID }

type spreader struct {
	sets
	shared, queued heapgraph.Bitset
	queues         [mostSharers][]heapgraph.Node // by the size of the set, from one; a node may be in several
	recent         [256]recentUnion

	// The objects of the batch that is being scanned, and their owners.
	objects [batchNodes]layout.Ref
	offered [batchNodes]HolderID

	source offer // of the node that is being scanned
	offers []offer
	nodes  []heapgraph.Node // of the offers' targets
	gather heapgraph.Visitor
}

// spread makes the owner of each shared node the set of families that reach it.
func (a *Attribution) spread(shared heapgraph.Bitset) {
	s := &spreader{
		sets:   sets{a, map[[2]HolderID]HolderID{}, map[[mostSharers]HolderID]HolderID{}},
		shared: shared, queued: heapgraph.NewBitset(int(a.tree.Len())),
	}
	s.gather = func(_ layout.Addr, to layout.Ref) {
		if s.offers = append(s.offers, offer{s.source.set, s.source.round, to}); len(s.offers) == batchOffers {
			s.apply()
		}
	}
	batch := make([]heapgraph.Node, 0, batchNodes)
	for n := heapgraph.Top + 1; n < a.tree.Len(); n++ {
		if shared.Has(uint32(n)) {
			continue
		}
		if batch = append(batch, n); len(batch) == batchNodes {
			s.scan(batch)
			batch = batch[:0]
		}
	}
	s.scan(batch)
	for batch = s.take(batch[:0]); len(batch) > 0; batch = s.take(batch[:0]) {
		s.scan(batch)
	}
}

// take appends a batch of the queued nodes that have the largest sets.
func (s *spreader) take(batch []heapgraph.Node) []heapgraph.Node {
	for size := len(s.queues) - 1; size >= 0 && len(batch) == 0; size-- {
		queue := s.queues[size]
		for ; len(queue) > 0 && len(batch) < batchNodes; queue = queue[:len(queue)-1] {
			if n := queue[len(queue)-1]; s.queued.Has(uint32(n)) {
				s.queued.Remove(uint32(n))
				batch = append(batch, n)
			}
		}
		s.queues[size] = queue
	}
	return batch
}

func (s *spreader) scan(batch []heapgraph.Node) {
	objects, owners := &s.objects, &s.offered
	for i, n := range batch {
		objects[i], owners[i] = s.tree.Refs[n], s.owners[n]
	}
	s.Graph.Prefetch(objects[:len(batch)])
	for i, n := range batch {
		if s.TraitsOf(objects[i]).Bystander {
			continue
		}
		s.source.set = owners[i]
		for _, first := range s.tree.Rounds {
			if first <= n {
				s.source.round = first
			}
		}
		s.explains(objects[i], s.gather)
	}
	s.apply()
}

func (s *spreader) apply() {
	s.nodes = s.nodes[:0]
	for _, o := range s.offers {
		s.nodes = append(s.nodes, s.tree.Node(o.to))
	}
	for i, n := range s.nodes {
		o := s.offers[i]
		if n < o.round || !s.shared.Has(uint32(n)) || s.owners[n] == o.set {
			continue
		}
		had := s.owners[n]
		known := &s.recent[(had*31+o.set)%HolderID(len(s.recent))]
		if known.had != had || known.offered != o.set {
			*known = recentUnion{had, o.set, s.union(had, o.set)}
		}
		if s.owners[n] = known.union; known.union != had {
			s.queued.Add(uint32(n))
			queue := &s.queues[max(len(s.holders[known.union].sharers)-1, 0)]
			*queue = append(*queue, n)
		}
	}
	s.offers = s.offers[:0]
}
