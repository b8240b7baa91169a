package core

import (
	"unsafe"

	"github.com/heapkit/heapkit/layout"
)

// A Map's Delete may not move entries, since another goroutine may hold a pointer to one, nor
// allocate, since the heap may be full. So it leaves a request, and a pause serves that before
// it collects. No object moves or is freed between two pauses if it was reachable between
// them, so a request needs no root until then.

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

// shrinks is one mutator's requests since the last pause.
type shrinks[M any] struct {
	list   []Shrink[M]
	tables map[unsafe.Pointer]bool
}

// Requested reports whether the mutator has made a request for a table since the last pause.
func (m *Mutator[M]) Requested(table unsafe.Pointer) bool { return m.shrinks.tables[table] }

// Request asks for a table to be shrunk.
func (m *Mutator[M]) Request(table unsafe.Pointer, s Shrink[M]) {
	if m.shrinks.tables == nil {
		m.shrinks.tables = map[unsafe.Pointer]bool{}
	}
	m.shrinks.list, m.shrinks.tables[table] = append(m.shrinks.list, s), true
	m.NoteShrink(s.Work, s.Map != nil)
}

// TakeRequests returns the requests, and forgets them.
func (m *Mutator[M]) TakeRequests() []Shrink[M] {
	taken := m.shrinks.list
	m.shrinks = shrinks[M]{}
	return taken
}
