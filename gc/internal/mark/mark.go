// Package mark finds the live objects. It is the one marker of every collector,
// and runs in a pause or beside the mutators.
//
//  1. An object is white at first, grey while it is on a stack or in the grey
//     bitmap, and black once its bits are set in the mark bitmap.
//  2. A worker pops a batch of grey objects and prefetches them, then scans the
//     batch that it prefetched before, so that cache misses overlap.
//  3. Scanning sets a bit for every word of the object, so that the sweeper and
//     the compactor need no headers, and pushes the children that are not black.
//     A large object is scanned in slices, which other workers can steal.
//  4. A stack is bounded. A full one spills into the grey bitmap, where write
//     barriers shade objects too, and is refilled from there: see grey.go.
//  5. Parallel workers share the heap out by address, and post each object to its
//     owner: see mail.go.
//  6. Ephemerons are traced once nothing else is grey, and weak slots are cleared
//     last: see weak.go.
//  7. A heap that is not in memory is read through a window: see window.go.
//
// Marking can stop after any batch, and go on later with other workers.
package mark

import (
	"sync"
	"sync/atomic"

	"github.com/heapkit/heapkit/gc/internal/bitmap"
	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/gc/internal/work"
	"github.com/heapkit/heapkit/layout"
)

// Limits are the sizes that tests lower, to reach every path with a small heap.
type Limits struct {
	Stack int // objects that a mark stack holds
	Poll  int // batches between two calls of a Stop
}

// Usual are the limits outside tests. A poll comes every few tens of microseconds.
var Usual = Limits{Stack: 16 << 10, Poll: 32}

// Stop is asked now and then whether to suspend the work in hand. Several workers may
// call it at once. A nil Stop never does.
type Stop func() bool

// Marker marks one heap. A marking is Begin or BeginConcurrent, then any number of
// GreyRoots, Shade, Drain and ClearWeak, then Finish.
type Marker struct {
	// Stripes has an entry for each space.StripeSize bytes of the heap.
	Stripes []Stripe

	arena            *space.Arena
	limit, pollTurns int
	objects          oop.Objects // the klasses as they were at Begin: later ones have no white objects
	marks            bitmap.Bitmap
	finder           *Finder

	concurrent bool        // mutators mark their new chunks, so every write to marks is atomic
	newFrom    layout.Addr // objects from here up count as live, and are never read
	candidates *space.Candidates

	crew                 work.Crew
	locks                *[len(owners{})]lock
	workers              []*worker
	assigned, unassigned owners      // while the crew is shared, and while it is not
	shaded               atomic.Bool // some stripe may have grey bits
	marked               atomic.Int64

	stop     Stop
	stopped  atomic.Bool
	dequeued []layout.Ref

	mu        sync.Mutex   // guards these
	queued    []layout.Ref // by ShadeLater
	suspended []uint64     // the tasks that stopped workers have left

	weakState
}

// Stripe is what the marker learns about a stripe of the heap.
type Stripe struct {
	// Straddled is how much of the stripe's start belongs to a marked object
	// that begins in an earlier stripe.
	Straddled    uint32
	grey, shaded atomic.Bool // it has bits in Arena.Grey, or in Arena.Shaded
}

// StripeSpan returns the addresses of stripe i.
func StripeSpan(i int) layout.Span {
	return layout.SpanOf(layout.Addr(i)*space.StripeSize, space.StripeSize)
}

// New returns a marker for a.
func New(a *space.Arena, limits Limits) *Marker {
	return &Marker{arena: a, limit: limits.Stack, pollTurns: limits.Poll}
}

// Begin starts to mark the whole heap in a pause. The arena's mark bitmap must be
// clear. Whatever an unfinished marking has left is forgotten.
func (m *Marker) Begin() {
	m.objects, m.marks, m.weakState = m.arena.Objects, m.arena.Marks, weakState{}
	m.concurrent, m.newFrom, m.candidates, m.suspended = false, layout.MaxHeap, nil, nil
	m.marks.Add(layout.Nil) // which spares the scanners a test
	m.marked.Store(0)
	m.queued = m.queued[:0]
	if m.Stripes == nil {
		m.Stripes = make([]Stripe, m.arena.Bounds.End/space.StripeSize+1)
	}
	for i := range m.Stripes {
		if stripe := &m.Stripes[i]; stripe.grey.Load() || stripe.shaded.Load() {
			clear(m.arena.Grey.Blocks(StripeSpan(i)))
			clear(m.arena.Shaded.Blocks(StripeSpan(i)))
		}
	}
	clear(m.Stripes)
	for _, w := range m.workers {
		w.Tasks, w.live, w.weak, w.pinned, w.frontier = w.Tasks[:0], 0, nil, nil, frontier{}
	}
}

// BeginConcurrent is Begin for marking beside the mutators. It leaves alone the objects
// from newFrom up, which may therefore move, and tells candidates what they need to know.
func (m *Marker) BeginConcurrent(newFrom layout.Addr, candidates *space.Candidates) {
	m.Begin()
	m.concurrent, m.newFrom, m.candidates = true, newFrom, candidates
}

// SetTeam sets the workers for the calls that follow.
func (m *Marker) SetTeam(team work.Team) {
	team.Size = min(team.Size, len(m.assigned))
	for i := range m.assigned {
		m.assigned[i] = uint8(i % team.Size)
	}
	if team.Size > 1 && m.locks == nil {
		m.locks = new([len(m.assigned)]lock)
	}
	m.crew.SetTeam(team)
	for i := len(m.workers); i < team.Size; i++ {
		m.workers = append(m.workers, &worker{Marker: m, Stack: m.crew.Stacks[i], spillAt: m.limit})
	}
}

// Live reports whether r is nil, black or newer than the marking.
func (m *Marker) Live(r layout.Ref) bool { return r.Addr() >= m.newFrom || m.marks.Has(r) }

// Marked returns about how much has been marked so far. Any goroutine may call it.
func (m *Marker) Marked() layout.Size { return layout.Size(m.marked.Load()) }

// GreyRoots queues the strong roots. finder resolves the ambiguous words in
// objects, and may be nil if no klass has any.
func (m *Marker) GreyRoots(roots *oop.Roots, finder *Finder) {
	m.finder = finder
	for _, slot := range roots.Slots {
		m.Grey(*slot)
	}
	for _, r := range roots.Pinned {
		m.Grey(r)
	}
}

// Grey is a quicker Shade, for the goroutine that calls Drain.
func (m *Marker) Grey(r layout.Ref) { m.workers[0].push(r) }

// Drain marks until no object is grey and no ephemeron with a live key has a white
// value. It reports false if it was stopped first. Mutators may run meanwhile, but what
// they pass to ShadeLater is then left for the next call.
func (m *Marker) Drain(stop Stop) bool {
	m.stop = stop
	m.stopped.Store(false)
	m.greyQueued()
	for m.drainGrey() && m.traceEphemerons() {
		if len(m.workers[0].Tasks) == 0 && !m.shaded.Load() {
			return true
		}
	}
	m.shaded.Store(true) // the workers may have stopped in their search of the grey bitmap
	return false
}

func (m *Marker) drainGrey() bool {
	first := m.workers[0]
	first.Tasks, m.suspended = append(first.Tasks, m.suspended...), m.suspended[:0]
	for again := true; again; again = !m.stopped.Load() && m.shaded.Load() {
		if m.shaded.Swap(false) {
			for _, w := range m.workers {
				w.unvisited = len(m.Stripes)
			}
		}
		m.crew.Run(func(i int) { m.workers[i].drain() })
	}
	for _, w := range m.workers {
		m.marked.Add(int64(w.live))
		w.live = 0
	}
	return !m.stopped.Load()
}

// Finish completes a marking in a pause, and returns the size of the objects that it
// marked. It adds to roots.Pinned whatever ambiguous words in objects hit.
func (m *Marker) Finish(roots *oop.Roots) (live layout.Size) {
	for i := range m.Stripes {
		if n := m.Stripes[i].Straddled; n > 0 {
			m.marks.Fill(layout.SpanOf(StripeSpan(i).Start, layout.Size(n)))
		}
	}
	for _, w := range m.workers {
		roots.Pinned = append(roots.Pinned, w.pinned...)
	}
	m.crew.Trim(m.arena.Bounds.Size())
	m.candidates, m.suspended, m.weakState = nil, nil, weakState{}
	return m.Marked()
}
