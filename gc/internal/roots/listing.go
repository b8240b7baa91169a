package roots

import (
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// listing lists what the strong cells held at one instant, a few cells at a time. A cell is
// listed ahead of its turn before it is stored to, released or given to a collector.
type listing struct {
	active bool // changes only in a pause
	// round differs from Cell.round in the cells that are still to be listed. Every listing
	// runs to its end, so two values are enough.
	round bool
	left  int // how much of the start of the table is still to be visited
	roots []walker.Root
}

// BeginListing begins a listing that appends to room. The world must be stopped.
func (s *Set[F]) BeginListing(room []walker.Root) {
	s.listing = listing{active: true, round: !s.listing.round, left: len(s.tables[Strong]), roots: room}
}

// List visits up to n more cells, and reports whether the listing is complete.
func (s *Set[F]) List(n int) bool {
	return s.visit(Strong, &s.listing.left, n, s.list)
}

// EndListing returns a complete listing, with the latest cells first. The world must be stopped.
func (s *Set[F]) EndListing() []walker.Root {
	roots := s.listing.roots
	s.listing = listing{round: s.listing.round}
	return roots
}

func (s *Set[F]) list(c *Cell[F]) {
	if l := &s.listing; c.strength == Strong && c.round != l.round {
		if c.round = l.round; c.load() != layout.Nil && !c.Unlisted {
			l.roots = append(l.roots, walker.Root{Kind: c.Kind, Name: c.Name, Ref: c.load()})
		}
	}
}
