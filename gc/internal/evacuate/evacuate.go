// Package evacuate copies the live objects of a part of the heap in one pass: of the
// young generation, of a semispace, or of a few old regions.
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
//     bit set. A young one ends up on an island, so the heap is whole even then.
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
	"github.com/heapkit/heapkit/internal/markword"
	"github.com/heapkit/heapkit/layout"
)

// Job describes one evacuation. The condemned objects are those from Eden up that lie
// outside To, the islands, and those that Candidates condemns.
type Job struct {
	Roots *oop.Roots
	// Young is the address below which only candidates are moved.
	Young, Eden layout.Addr
	// To takes the objects younger than Tenure, and Old the others. Either may be nil.
	To     *space.Bump
	Old    *space.Regional
	Tenure layout.Age
	// Candidates, if there are any, are told of the old slots that refer into them.
	// Cards must then be false.
	Candidates *space.Candidates

	// Slots and Holders are remembered slots and objects of the old space. Cards says
	// that its dirty cards are remembered too.
	Slots   []oop.Slot
	Holders []layout.Addr
	Cards   bool
	// List says to report the old slots that still refer to young objects, and not to
	// dirty their cards. Indexed says to keep Arena.Starts right.
	List, Indexed bool
}

// Result is what an evacuation did.
type Result struct {
	// Survived has the bytes copied to To, by their new age.
	Survived [markword.MaxAge + 1]layout.Size
	// Promoted is the bytes copied to Old.
	Promoted layout.Size
	// Scanned is the size of the dirty cards.
	Scanned layout.Size
	// Failed says that some object stayed for want of room.
	Failed bool
	Listed []oop.Slot
}

// Evacuator evacuates one heap, as often as it is asked to.
type Evacuator struct {
	arena      *space.Arena
	team       work.Team
	chunkSize  layout.Size
	crew       work.Crew
	workers    []*worker
	job        Job
	copies     layout.Span   // To's bounds
	runs       []layout.Span // of dirty cards
	_          cpu.CacheLinePad
	taken      atomic.Int64 // how many runs workers have taken
	slotsTaken atomic.Int64 // and how many of job.Slots
	spaces     sync.Mutex   // guards job.To and job.Old
}

// New returns an evacuator for a.
func New(a *space.Arena, team work.Team) *Evacuator {
	return &Evacuator{arena: a, team: team, chunkSize: chunkSize(a.Bounds.Size(), team.Size)}
}

// Run evacuates, and replaces the arena's islands. The result's list is valid until
// the next call.
func (e *Evacuator) Run(job Job) (result Result) {
	e.begin(job)
	first := e.workers[0]
	if job.Cards {
		result.Scanned = e.listCards()
	}
	for _, holder := range job.Holders {
		first.pushSlots(holder)
	}
	for _, r := range job.Roots.Pinned {
		if m := e.arena.Mark(r.Addr()); r.Addr() >= job.Young && !markword.Pinned(*m) {
			*m = markword.WithPinned(*m, true)
			first.stay(r)
		}
	}
	for slot := range job.Roots.Movable {
		if slot.Addr() >= job.Young || job.Candidates.Condemns(*slot) {
			*slot = first.evacuate(*slot)
		}
	}
	e.crew.Run(func(i int) { e.workers[i].drain() })
	e.crew.Trim(e.arena.Bounds.Size())

	var young, old []layout.Ref // the objects that stayed
	for _, w := range e.workers {
		w.survivor.retire()
		w.tenured.retire()
		for _, r := range w.stayed {
			if r.Addr() >= job.Young {
				young = append(young, r)
			} else {
				old = append(old, r)
			}
		}
		if result.add(&w.Result); w != first {
			first.Listed = append(first.Listed, w.Listed...)
		}
		job.Candidates.Remember(w.noted)
	}
	e.replaceIslands(young)
	if job.Candidates != nil {
		job.Old.Evacuated(old)
	}
	result.Listed = first.Listed
	return result
}

func (e *Evacuator) begin(job Job) {
	e.job, e.copies, e.runs = job, layout.Span{}, e.runs[:0]
	e.taken.Store(0)
	e.slotsTaken.Store(0)
	var survivors, old source
	if job.To != nil {
		e.copies, survivors = job.To.Bounds(), job.To
	}
	if job.Indexed {
		old = indexedOld{job.Old, e.arena.Starts}
	} else if job.Old != nil {
		old = job.Old
	}
	e.crew.SetTeam(e.team)
	for i := len(e.workers); i < e.team.Size; i++ {
		e.workers = append(e.workers, &worker{Evacuator: e, Stack: e.crew.Stacks[i]})
	}
	for _, w := range e.workers {
		w.Result, w.stayed, w.noted, w.objects = Result{Listed: w.Listed[:0]}, nil, w.noted[:0], e.arena.Objects
		w.survivor.reset(survivors)
		w.tenured.reset(old)
	}
}

func (r *Result) add(part *Result) {
	for age, size := range part.Survived {
		r.Survived[age] += size
	}
	r.Promoted += part.Promoted
	r.Failed = r.Failed || part.Failed
}

// replaceIslands also covers what has left the former islands with fillers, since a
// space may have grown round them.
func (e *Evacuator) replaceIslands(stayed []layout.Ref) {
	a := e.arena
	former := a.Islands.Runs()
	a.Islands.Replace(&a.Objects, stayed)
	for _, island := range former {
		a.FillGaps(island)
	}
}
