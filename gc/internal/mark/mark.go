// Package mark finds the live objects. It is the one marker of every collector,
// and runs in a pause or beside the mutators.
//
//  1. An object is white at first, grey while it is on a stack or in the grey
//     bitmap, and black once its bits are set in the mark bitmap.
//  2. A worker pops a batch of grey objects and prefetches them, then scans the
//     batch that it prefetched before, so that cache misses overlap.
//  3. Scanning sets a bit for every word of the object, so that the sweeper and
//     the compactor need no headers, and pushes the children that are not black.
//     A long array is scanned in slices, which other workers can steal.
//  4. A stack is bounded. A full one spills into the grey bitmap, where write
//     barriers shade objects too, and is refilled from there: see grey.go.
//  5. Parallel workers share the heap out by address, and post each object to its
//     owner: see mail.go.
//  6. Weak slots, ephemerons and finalizers are settled last, in weak.go.
package mark

import (
	"sync/atomic"

	"github.com/heapkit/heapkit/gc/internal/bitmap"
	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/gc/internal/work"
	"github.com/heapkit/heapkit/layout"
)

// StackLimit is the usual number of objects that a mark stack holds.
const StackLimit = 16 << 10

// Marker marks one heap. A cycle is Begin, then any number of GreyRoots, Shade
// and Drain, then Finish.
type Marker struct {
	// Concurrent makes every write to the mark bitmap atomic, for mutators that
	// allocate black.
	Concurrent bool
	// Abort makes Drain give up. The next Begin forgets what it left.
	Abort atomic.Bool
	// Chunks has an entry for each space.ChunkSize bytes of the heap.
	Chunks []Chunk

	arena          *space.Arena
	limit          int
	objects        oop.Objects // the klasses as they were at Begin: later ones have no white objects
	marks          bitmap.Bitmap
	finder         *Finder
	crew           work.Crew
	locks          *[len(owners{})]lock
	workers        []*worker
	dealt, undealt owners                      // while the crew is shared, and while it is not
	shaded         atomic.Bool                 // some chunk may have grey bits
	waiting        map[layout.Ref][]layout.Ref // the values of ephemerons, by their white keys
}

// Chunk is what the marker learns about a chunk of the heap.
type Chunk struct {
	// Straddled is how much of the chunk's start belongs to a marked object
	// that begins in an earlier chunk.
	Straddled    uint32
	grey, shaded atomic.Bool // it has bits in Arena.Grey, or in Arena.Shaded
}

// ChunkSpan returns the addresses of chunk i.
func ChunkSpan(i int) layout.Span {
	return layout.SpanOf(layout.Addr(i)*space.ChunkSize, space.ChunkSize)
}

// New returns a marker whose stacks hold limit objects each.
func New(a *space.Arena, limit int) *Marker { return &Marker{arena: a, limit: limit} }

// Begin starts a cycle on the arena's mark bitmap, which must be clear.
func (m *Marker) Begin() {
	m.objects, m.marks, m.waiting = m.arena.Objects, m.arena.Marks, nil
	m.marks.Add(layout.Nil) // which spares the scanners a test
	m.Abort.Store(false)
	if m.Chunks == nil {
		m.Chunks = make([]Chunk, m.arena.Bounds.End/space.ChunkSize+1)
	}
	for i := range m.Chunks {
		if chunk := &m.Chunks[i]; chunk.grey.Load() || chunk.shaded.Load() {
			clear(m.arena.Grey.Blocks(ChunkSpan(i)))
			clear(m.arena.Shaded.Blocks(ChunkSpan(i)))
		}
	}
	clear(m.Chunks)
	for _, w := range m.workers {
		w.Tasks, w.live, w.weak, w.pinned, w.wide = w.Tasks[:0], 0, nil, nil, false
	}
}

// Hire sets the workers for the calls that follow.
func (m *Marker) Hire(team work.Team) {
	team.Size = min(team.Size, len(m.dealt))
	for i := range m.dealt {
		m.dealt[i] = uint8(i % team.Size)
	}
	if team.Size > 1 && m.locks == nil {
		m.locks = new([len(m.dealt)]lock)
	}
	m.crew.Hire(team)
	for i := len(m.workers); i < team.Size; i++ {
		m.workers = append(m.workers, &worker{Marker: m, Stack: m.crew.Stacks[i], spillAt: m.limit})
	}
}

// GreyRoots queues the strong roots. finder resolves the ambiguous words in
// objects, and may be nil if no klass has any.
func (m *Marker) GreyRoots(roots *oop.Roots, finder *Finder) {
	m.finder = finder
	w := m.workers[0]
	for _, slot := range roots.Slots {
		w.push(*slot)
	}
	for _, r := range roots.Pinned {
		w.push(r)
	}
}

// Drain marks until no object is grey. Mutators may run meanwhile.
func (m *Marker) Drain() {
	for again := true; again; again = !m.Abort.Load() && m.shaded.Load() {
		if m.shaded.Swap(false) {
			for _, w := range m.workers {
				w.unvisited = len(m.Chunks)
			}
		}
		m.crew.Run(func(i int) { m.workers[i].drain() })
	}
}

// Finish completes the cycle in a pause, and returns the size of the objects
// that it marked. It clears the weak slots that lead to dead objects, fills in
// roots.Dying, and adds to roots.Pinned whatever ambiguous words in objects hit.
func (m *Marker) Finish(roots *oop.Roots) (live layout.Size) {
	m.settleWeak()
	for i, slot := range roots.Finalizable {
		if !m.marks.Has(*slot) {
			roots.Dying = append(roots.Dying, i)
			m.workers[0].push(*slot)
		}
	}
	m.settleWeak()
	for i := range m.Chunks {
		if n := m.Chunks[i].Straddled; n > 0 {
			m.marks.Fill(layout.SpanOf(ChunkSpan(i).Start, layout.Size(n)))
		}
	}
	for _, w := range m.workers {
		live += w.live
		roots.Pinned = append(roots.Pinned, w.pinned...)
	}
	m.crew.Trim(m.arena.Bounds.Size())
	return live
}
