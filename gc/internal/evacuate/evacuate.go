// Package evacuate copies the live young objects in one pass.
//
//  1. The roots, the pinned objects and the logged slots of the old space give
//     the first tasks. A task is a range of slots. A worker that runs out of them
//     scans the next run of dirty cards for more.
//  2. A worker gathers a batch of slots that refer to condemned objects and
//     prefetches those, then handles the batch that it gathered before.
//  3. It copies the object to its buffer in the survivor space, or in the old
//     space if the object is old enough or does not fit, and leaves the copy's
//     address in the mark word. If another worker got there first, it takes its
//     own copy back. The copy's slots become a task.
//  4. An object that is pinned, or fits nowhere, stays where it is with its pin
//     bit set. It ends up on an island, so the heap is whole even then.
//
// Visiting a slot twice is harmless, since a copy is never condemned.
package evacuate

import (
	"sync"
	"sync/atomic"

	"golang.org/x/sys/cpu"

	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/gc/internal/work"
	"github.com/heapkit/heapkit/layout"
)

// Job describes one evacuation. The condemned objects are those from Eden up
// that lie outside To, and the islands from Young up.
type Job struct {
	Roots *oop.Roots
	// Young is the address below which objects are neither moved nor traced.
	Young, Eden layout.Addr
	// To takes the objects younger than Tenure, and Old the others. Either may be nil.
	To     *space.Bump
	Old    *space.Old
	Tenure layout.Age
	// Slots and Holders are remembered slots and objects of the old space,
	// besides its dirty cards.
	Slots, Holders []layout.Addr
	// List says to report the old slots that still refer to young objects,
	// and not to dirty their cards.
	List bool
}

// Result is what an evacuation did.
type Result struct {
	// Survived has the bytes copied to To, by their new age.
	Survived [layout.MaxAge + 1]layout.Size
	Promoted layout.Size
	// Scanned is the size of the dirty cards.
	Scanned layout.Size
	// Failed says that some object stayed for want of room.
	Failed bool
	Listed []layout.Addr
}

// Evacuator evacuates one heap, as often as it is asked to.
type Evacuator struct {
	arena   *space.Arena
	team    work.Team
	crew    work.Crew
	workers []*worker
	job     Job
	copies  layout.Span   // To's bounds
	runs    []layout.Span // of dirty cards
	_       cpu.CacheLinePad
	taken   atomic.Int64 // how many runs workers have taken
	spaces  sync.Mutex   // guards job.To and job.Old
}

// New returns an evacuator for a.
func New(a *space.Arena, team work.Team) *Evacuator { return &Evacuator{arena: a, team: team} }

// Run evacuates, and replaces the arena's islands from job.Young up.
func (e *Evacuator) Run(job Job) (result Result) {
	e.begin(job)
	first := e.workers[0]
	if job.Old != nil {
		result.Scanned = e.scanRemembered()
	}
	for _, r := range job.Roots.Pinned {
		if m := e.arena.Mark(r.Addr()); r.Addr() >= job.Young && !m.Pinned() {
			*m = m.WithPinned(true)
			first.stay(r)
		}
	}
	for slot := range job.Roots.Movable {
		if slot.Addr() >= job.Young {
			*slot = first.evacuate(*slot)
		}
	}
	e.crew.Run(func(i int) { e.workers[i].drain() })
	e.crew.Trim(e.arena.Bounds.Size())

	var stayed []layout.Ref
	for _, w := range e.workers {
		w.retire()
		stayed = append(stayed, w.stayed...)
		result.add(&w.Result)
	}
	e.replaceIslands(stayed)
	return result
}

func (e *Evacuator) begin(job Job) {
	e.job, e.copies, e.runs = job, layout.Span{}, e.runs[:0]
	e.taken.Store(0)
	if job.To != nil {
		e.copies = job.To.Bounds()
	}
	e.crew.Hire(e.team)
	for i := len(e.workers); i < e.team.Size; i++ {
		e.workers = append(e.workers, &worker{Evacuator: e, Stack: e.crew.Stacks[i]})
	}
	for _, w := range e.workers {
		w.Result, w.stayed, w.objects = Result{}, nil, e.arena.Objects
		w.survivor, w.tenured = newBuffer(job.To != nil), newBuffer(job.Old != nil)
	}
}

func (r *Result) add(part *Result) {
	for age, size := range part.Survived {
		r.Survived[age] += size
	}
	r.Promoted += part.Promoted
	r.Failed = r.Failed || part.Failed
	r.Listed = append(r.Listed, part.Listed...)
}

// replaceIslands also paves over what has left the former islands, since a
// space may have grown round them.
func (e *Evacuator) replaceIslands(stayed []layout.Ref) {
	a := e.arena
	former := a.Islands.From(e.job.Young)
	a.Islands = space.IslandsOf(&a.Objects, stayed)
	for _, island := range former {
		a.Pave(island)
	}
}
