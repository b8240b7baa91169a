package gc

import (
	"math"
	"sync/atomic"

	"github.com/heapkit/heapkit/gc/internal/plan"
	"github.com/heapkit/heapkit/gc/internal/roots"
	"github.com/heapkit/heapkit/internal/core"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Pauses serve the Maps' requests to shrink, which package core describes:
//
//  1. Every pause begins by shrinking a share of the tables: as many bytes as its pause
//     has time to read, or all of them if its time has no bound.
//  2. While more than a share is waiting, a pause that does nothing else comes each time the
//     heap has grown by one. So tables are given up as fast as the program allocates.
//  3. A Map of one table cannot wait, so a share of those brings such a pause at once.

// KindShrink is a pause that only made some tables of container.Maps smaller.
const KindShrink = Kind(plan.Shrink)

type shrinkRequest = core.Shrink[Mutator]

// shrinking is the requests that have not been served.
type shrinking struct {
	share layout.Size // of work, for one pause
	// waiting is all the work, and urgent that of the Maps of one table.
	waiting, urgent atomic.Int64
	// These change only in a pause.
	tasks []*shrinkTask
	used  layout.Size // of the heap, after the last
	held  int         // how many pauses have left tasks for later ones
}

// A shrinkTask is the requests for one directory, which it keeps alive.
type shrinkTask struct {
	directory *root
	requests  []shrinkRequest
	listed    map[core.Part]bool
}

func (o *Options) shrinkShare() layout.Size {
	if can := o.Collector.Capabilities(); can.Generations || can.ConcurrentMarking {
		return o.target().ShrinkShare()
	}
	return math.MaxInt64 / 2
}

func (h *Heap) noteShrink(work layout.Size, urgent bool) {
	s := &h.shrinking
	s.waiting.Add(int64(work))
	h.droppingUnknown() // keys and values that hold no reference pass no barrier
	if urgent && layout.Size(s.urgent.Add(int64(work))) > s.share {
		h.raise(flagShrink)
	}
}

// paceShrinking is called with the heap's lock held, when a mutator has taken memory.
func (h *Heap) paceShrinking() {
	s := &h.shrinking
	if layout.Size(s.waiting.Load()) > s.share && h.plan.Used()-s.used > s.share && !h.arena.Capture().Active() {
		h.raise(flagShrink)
	}
}

func (m *Mutator) pauseToShrink() {
	h := m.heap
	wanted := func() bool { return h.raisedAny(flagShrink) }
	m.pauseWithoutCollecting(plan.Shrink, request{cause: CauseAllocation, urgency: optional}, wanted, func() {})
}

// lastRound limits how often a thorough pause is repeated for the sake of shrinking. In a
// full heap each round frees many times the room that it had to work in.
const lastRound = 3

// shrink begins a pause. The other mutators have stopped, and this one still runs as any does.
//
// A task keeps its directory alive. So a thorough pause, which must free all that it can,
// serves every request that there is room for, and its last round drops the rest.
func (m *Mutator) shrink(r request) {
	h, s := m.heap, &m.heap.shrinking
	if s.waiting.Load() == 0 {
		return
	}
	left, refused := s.share, false
	switch {
	case h.thorough(r):
		left = math.MaxInt64
	case h.arena.Capture().Active(): // a step would copy what it touches, inside the pause
		left = 0
	}
	room := func(n layout.Size) bool {
		h.mu.Lock()
		defer h.mu.Unlock()
		refused = n > m.tlab.Left() && !m.tlab.Refill(n)
		return !refused
	}
	tasks := map[Ref]*shrinkTask{}
	for _, task := range s.tasks {
		tasks[task.directory.cell.Ref] = task
	}
	for seat := range h.world.Seats {
		left -= m.takeRequests(seat.Mutator, tasks, room)
	}
	for refused = false; left > 0 && !refused && len(s.tasks) > 0; {
		task := s.tasks[0]
		next := task.requests[0]
		next.By.ShrinkPart(m, task.directory.cell.Ref, next.Part, room)
		if !refused {
			task.requests, left = task.requests[1:], left-next.Work
			delete(task.listed, next.Part)
			s.waiting.Add(-int64(next.Work))
		}
		m.takeRequests(m, tasks, room)
		if len(task.requests) == 0 {
			h.endShrinkTask(tasks)
		}
	}
	for r.round == lastRound && len(s.tasks) > 0 {
		h.endShrinkTask(tasks)
	}
	if len(s.tasks) > 0 {
		s.held++
	}
	h.lower(flagShrink)
	h.pause.End("shrink")
}

// thorough reports whether the pause is to free all that can be freed.
func (h *Heap) thorough(r request) bool {
	return r.explicitlyFull() || r.cause == CauseExhausted || h.raisedAny(flagExhausted)
}

// takeRequests serves a mutator's requests that cannot wait, and returns their work. It adds
// the others to the tasks.
func (m *Mutator) takeRequests(of *Mutator, tasks map[Ref]*shrinkTask, room core.Room) (served layout.Size) {
	h, s := m.heap, &m.heap.shrinking
	for _, r := range core.ShrinksOf(of).Take() {
		if r.Map != nil {
			r.By.ShrinkMap(m, r.Map, room)
			s.urgent.Add(-int64(r.Work))
			s.waiting.Add(-int64(r.Work))
			served += r.Work + m.takeRequests(m, tasks, room)
			continue
		}
		task := tasks[r.Directory]
		if task == nil {
			task = &shrinkTask{directory: h.addUnlistedRoot(r.Directory), listed: map[core.Part]bool{}}
			tasks[r.Directory], s.tasks = task, append(s.tasks, task)
		}
		if task.listed[r.Part] {
			s.waiting.Add(-int64(r.Work))
		} else {
			task.requests, task.listed[r.Part] = append(task.requests, r), true
		}
	}
	return served
}

// addUnlistedRoot keeps an object alive, but not in a snapshot.
func (h *Heap) addUnlistedRoot(r Ref) *root {
	h.roots.Lock()
	defer h.roots.Unlock()
	added := h.addRoot(walker.Root{Kind: walker.RootGlobal, Ref: r}, roots.Strong)
	added.cell.Unlisted = true
	return added
}

// endShrinkTask removes the first task, with any requests that it still has.
func (h *Heap) endShrinkTask(tasks map[Ref]*shrinkTask) {
	s := &h.shrinking
	task := s.tasks[0]
	for _, r := range task.requests {
		s.waiting.Add(-int64(r.Work))
	}
	delete(tasks, task.directory.cell.Ref)
	s.tasks[0], s.tasks = nil, s.tasks[1:]
	h.roots.Lock()
	defer h.roots.Unlock()
	h.roots.Release(&task.directory.cell)
}
