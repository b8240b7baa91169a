package core

import (
	"unsafe"

	"github.com/heapkit/heapkit/layout"
)

// A Map's Delete may not move entries, since another goroutine may hold a pointer to one, nor
// allocate, since the heap may be full. So it leaves a request, and a pause serves that before
// it collects. No object moves or is freed between two pauses if it was reachable between
// them, so a request needs no root until then.
//
// M is always gc.Mutator, which cannot be named here because gc imports this package.

// Shrinker makes one type of Map smaller. Its methods run on the leader of a pause, as an
// ordinary mutator, and may make new requests. Each rebuilds at most one table, and allocates
// only what room has granted.
type Shrinker[M any] interface {
	// ShrinkMap is for a Map that is one table.
	ShrinkMap(m *M, at unsafe.Pointer, room Room)
	// ShrinkPart is for one table of a Map's directory.
	ShrinkPart(m *M, directory layout.Ref, part Part, room Room)
}

// Room reports whether objects of so many bytes in all can be allocated.
type Room func(layout.Size) bool

// Part identifies a table in a directory, by one of its hashes.
type Part uint32

// Shrink is a request.
type Shrink[M any] struct {
	By Shrinker[M]
	// Map is the Map itself if it is one table. It lies inside another object, so its address
	// does not outlast a pause, and the request cannot wait for a later one.
	Map unsafe.Pointer
	// Directory and Part are set otherwise.
	Directory layout.Ref
	Part      Part
	// Work is the size of the table.
	Work layout.Size
}

// Shrinks is one mutator's requests since the last pause.
type Shrinks[M any] struct {
	list   []Shrink[M]
	tables map[unsafe.Pointer]bool
}

// ShrinksLink is embedded in gc.Mutator, as Link is.
type ShrinksLink[M any] struct{ requests Shrinks[M] }

func (l *ShrinksLink[M]) shrinks() *Shrinks[M] { return &l.requests }

// ShrinksOf returns a mutator's requests.
func ShrinksOf[M any](m interface{ shrinks() *Shrinks[M] }) *Shrinks[M] { return m.shrinks() }

// Has reports whether there is a request for a table.
func (s *Shrinks[M]) Has(table unsafe.Pointer) bool { return s.tables[table] }

// Add asks for a table to be shrunk. m is the core of the same mutator.
func (s *Shrinks[M]) Add(m *Mutator, table unsafe.Pointer, request Shrink[M]) {
	if s.tables == nil {
		s.tables = map[unsafe.Pointer]bool{}
	}
	s.list, s.tables[table] = append(s.list, request), true
	m.NoteShrink(request.Work, request.Map != nil)
}

// Take returns the requests, and forgets them.
func (s *Shrinks[M]) Take() []Shrink[M] {
	taken := s.list
	*s = Shrinks[M]{}
	return taken
}
