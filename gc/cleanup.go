package gc

import (
	"maps"
	"math"
	"slices"

	"github.com/heapkit/heapkit/gc/internal/roots"
	"github.com/heapkit/heapkit/internal/cleanup"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

type cleanupQueue = cleanup.Queue[Mutator]

// lastRound limits how often a thorough pause is repeated for the sake of cleaning up. In a
// full heap each round frees many times the room that it had to work in.
const lastRound = 3

// A cleanupTask is a request of package cleanup that a pause has taken up.
type cleanupTask struct {
	object *root
	step   cleanup.Step[Mutator]
	at     cleanup.Progress
	again  bool // it was requested anew, perhaps for a part that it has passed
}

// cleanUp begins a pause with some steps of the tasks. The leader runs them as a mutator,
// so it lets go of the heap's lock meanwhile.
//
// A task keeps its object alive. So a thorough pause, which must free all that it can,
// runs every step that there is room for, and its last round drops the rest.
func (m *Mutator) cleanUp(r request) {
	h := m.heap
	if h.takeCleanupRequests(); len(h.cleanups) == 0 {
		return
	}
	h.mu.Unlock()
	m.arm()
	defer func() {
		m.disarm()
		h.mu.Lock()
		m.tlab.Retire()
		m.flushStores()
		h.pause.End("clean up")
	}()
	steps, refused := math.MaxInt, false
	switch can := h.options.Collector.Capabilities(); {
	case h.thorough(r):
	case h.arena.Capture().Active(): // a step would copy what it touches, inside the pause
		steps = 0
	case can.Generations || can.ConcurrentMarking:
		steps = h.options.target().CleanupSteps()
	}
	reserve := func(n layout.Size) bool {
		h.mu.Lock()
		defer h.mu.Unlock()
		refused = n > m.tlab.Left() && !m.tlab.Refill(n)
		return !refused
	}
	for ; steps > 0 && !refused && len(h.cleanups) > 0; steps-- {
		switch task := h.cleanups[0]; {
		case !task.step(m, task.object.cell.Ref, &task.at, reserve):
		case task.again:
			task.at, task.again = 0, false
		default:
			h.endCleanups(1)
		}
	}
	if r.round == lastRound {
		h.endCleanups(len(h.cleanups))
	}
	h.cleaning.Store(len(h.cleanups) > 0)
}

// thorough reports whether the pause is to free all that can be freed.
func (h *Heap) thorough(r request) bool {
	return r.cause == CauseExplicit && r.afterPromoting == nil || r.cause == CauseExhausted || h.world.Flags.Load()&flagExhausted != 0
}

// takeCleanupRequests needs the world stopped.
func (h *Heap) takeCleanupRequests() {
	var requests map[Ref]cleanup.Step[Mutator]
	for seat := range h.world.Seats {
		if more := cleanup.Take(&seat.Mutator.cleanupQueue); requests == nil {
			requests = more
		} else {
			maps.Copy(requests, more)
		}
	}
	if requests == nil {
		return
	}
	h.roots.Lock()
	defer h.roots.Unlock()
	for _, task := range h.cleanups {
		task.again = task.again || requests[task.object.cell.Ref] != nil
		delete(requests, task.object.cell.Ref)
	}
	for _, r := range slices.Sorted(maps.Keys(requests)) {
		object := h.addRoot(walker.Root{Kind: walker.RootGlobal, Ref: r}, roots.Strong)
		object.cell.Unlisted = true
		h.cleanups = append(h.cleanups, &cleanupTask{object: object, step: requests[r]})
	}
}

// endCleanups removes the first n tasks.
func (h *Heap) endCleanups(n int) {
	h.roots.Lock()
	defer h.roots.Unlock()
	for _, task := range h.cleanups[:n] {
		h.roots.Release(&task.object.cell)
	}
	clear(h.cleanups[:n])
	h.cleanups = h.cleanups[n:]
}
