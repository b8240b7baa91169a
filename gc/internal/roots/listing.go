package roots

import (
	"slices"

	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// listing lists what the strong cells held at one instant, a few cells at a time. A cell is
// listed ahead of its turn before it is stored to, released, moved in its table or given to a collector.
type listing struct {
	active bool // changes only in a pause
	// round differs from Cell.round in the cells that are still to be listed. Every listing
	// runs to its end, so two values are enough.
	round bool
	left  int // how much of the start of the table is still to be visited
	// roots has each cell at its place in the table, whenever it was listed. A snapshot of a
	// JVM refers to its roots by their order.
	roots []walker.Root
}

// BeginListing begins a listing in room, which is empty and zeroed. The world must be stopped.
func (s *Set[F]) BeginListing(room []walker.Root) {
	s.listing = listing{active: true, round: !s.listing.round, left: len(s.tables[Strong]), roots: room}
}

// List visits up to n more cells, and reports whether the listing is complete.
func (s *Set[F]) List(n int) bool {
	return s.visit(Strong, &s.listing.left, n, s.list)
}

// EndListing returns a complete listing, with a zero root for each cell that it leaves out. The world must be stopped.
func (s *Set[F]) EndListing() []walker.Root {
	roots := s.listing.roots
	s.listing = listing{round: s.listing.round}
	return roots
}

func (s *Set[F]) list(c *Cell[F]) {
	if l := &s.listing; c.strength == Strong && c.round != l.round {
		if c.round = l.round; c.load() != layout.Nil && !c.Unlisted {
			if missing := int(c.Place) - len(l.roots); missing > 0 {
				l.roots = slices.Grow(l.roots, missing)[:c.Place]
			}
			l.roots[c.Place-1] = walker.Root{Kind: c.Kind, Name: c.Name, Ref: c.load()}
		}
	}
}
