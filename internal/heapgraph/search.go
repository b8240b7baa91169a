package heapgraph

import (
	"slices"

	"github.com/heapkit/heapkit/layout"
)

// Search finds shortest paths, breadth first. It goes only as far as it has been
// asked to, and goes on from there for the next question.
type Search struct {
	graph *Graph
	edges func(layout.Ref, Visitor)
	via   []layout.Addr // by number: the slot by which an object was found, atRoot, or zero
	found Bitset        // by number: via is not zero
	queue []layout.Ref  // found, and not yet scanned

	// The edges of a batch of objects, which are followed together.
	slots   []layout.Addr
	targets []layout.Ref
	numbers [batchEdges]uint32 // of the targets; a local would be cleared for each step along a list
	gather  Visitor
}

// atRoot is no slot's address, since it lies in the guard.
const atRoot layout.Addr = 1

// NewSearch returns a search without roots. Each slot that edges visits must lie
// within the object that it was given.
func (g *Graph) NewSearch(edges func(layout.Ref, Visitor)) *Search {
	s := &Search{graph: g, edges: edges, via: newTable[layout.Addr](&g.Index, g.Len()), found: NewBitset(g.Len())}
	s.queue = newTable[layout.Ref](&g.Index, 0)
	s.gather = func(slot layout.Addr, r layout.Ref) {
		if s.slots, s.targets = append(s.slots, slot), append(s.targets, r); len(s.slots) == batchEdges {
			s.follow()
		}
	}
	return s
}

// Objects are scanned and edges followed in batches, so that their cache misses overlap.
const (
	batchObjects = 32
	batchEdges   = 256
)

func (s *Search) follow() {
	numbers := &s.numbers
	for i, r := range s.targets {
		numbers[i] = s.graph.Number(r)
	}
	for i, r := range s.targets {
		if !s.found.Has(numbers[i]) {
			s.found.Add(numbers[i])
			s.via[numbers[i]], s.queue = s.slots[i], append(s.queue, r)
		}
	}
	s.slots, s.targets = s.slots[:0], s.targets[:0]
}

// AddRoot makes paths start at r, unless it has been found already.
func (s *Search) AddRoot(r layout.Ref) {
	if !s.found.Has(s.graph.Number(r)) {
		s.Reserve(r)
		s.Release(r)
	}
}

// Reserve keeps paths from passing through r. They start at it once it is given to Release.
func (s *Search) Reserve(r layout.Ref) {
	s.found.Add(s.graph.Number(r))
	s.via[s.graph.Number(r)] = atRoot
}

// Release goes on from r, which was given to Reserve.
func (s *Search) Release(r layout.Ref) { s.queue = append(s.queue, r) }

// Find reports whether the roots so far lead to the object r.
func (s *Search) Find(r layout.Ref) bool {
	goal := s.graph.Number(r)
	for !s.found.Has(goal) {
		if !s.Advance() {
			return false
		}
	}
	return true
}

// Advance scans a few more objects. It reports false if the roots so far lead to none.
func (s *Search) Advance() bool {
	batch := s.queue[:min(batchObjects, len(s.queue))]
	s.queue = s.queue[len(batch):]
	s.graph.Prefetch(batch)
	for _, next := range batch {
		s.edges(next, s.gather)
	}
	s.follow()
	return len(batch) > 0
}

// Slot returns the slot by which r was found. It is no slot's address for a root's target.
func (s *Search) Slot(r layout.Ref) layout.Addr { return s.via[s.graph.Number(r)] }

// Via returns the object and the slot by which r was found, or nil for a root's target.
func (s *Search) Via(r layout.Ref) (layout.Ref, layout.Addr) {
	slot := s.Slot(r)
	if slot <= atRoot {
		return layout.Nil, 0
	}
	return s.graph.floor(slot.Ref()), slot
}

// Step is an object on a path, and its slot that leads on. The last has none.
type Step struct {
	Ref  layout.Ref
	Slot layout.Addr
}

// Path returns the steps from a root's target to r, which has been found.
func (s *Search) Path(r layout.Ref) (steps []Step) {
	for slot := layout.Addr(0); r != layout.Nil; r, slot = s.Via(r) {
		steps = append(steps, Step{r, slot})
	}
	slices.Reverse(steps)
	return steps
}
