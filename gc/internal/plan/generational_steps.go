package plan

import (
	"math"
	"slices"

	"github.com/heapkit/heapkit/gc/internal/bitmap"
	"github.com/heapkit/heapkit/gc/internal/evacuate"
	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/gc/internal/pacer"
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/layout"
)

// probe finds out whether the heap is still small.
func (g *generational) probe(p *Pause) {
	if !g.tracer.probe(p, Spans(g.Spaces())) {
		g.mode = incremental
		g.mode = g.modeAfterPause()
		g.cycle.plan()
	}
	g.probes.Fitted(g.old.Used())
}

// collectPart runs any collection but a full one, and reports whether all that it copied found room.
func (g *generational) collectPart(p *Pause, c collection) bool {
	switch c {
	case advanceCycle:
		g.cycle.advance(p)
		return true
	case collectMinor:
		// Pretenuring can begin only once nothing is young.
		return g.minor(p, g.young.Destination(g.survivorSize())) &&
			(!g.mode.cycles() || !g.sizes.Pretenuring() || g.young.Used() == 0 || g.promoteAll(p))
	}
	if !g.promoteAll(p) {
		return false
	}
	switch c {
	case beginCycle:
		g.cycle.begin(p)
	case evacuateRegions:
		g.cycle.advance(p)
	}
	return true
}

// minor collects the young generation into a survivor space and the old space, and
// reports whether all of it found room. With no survivor space, it promotes everything.
func (g *generational) minor(p *Pause, to *space.Bump) bool {
	if len(p.Roots.Words) > 0 {
		g.tracer.resolve(p, Spans(g.young.Spaces(0))).Close()
	}
	m := pacer.Minor{Eden: g.edenSize(), Survivor: g.survivorSize(), Roots: p.Roots.Len(), Mutators: p.Allocators, Incremental: g.mode != small}
	if !p.AllRoots {
		m.Recent = len(p.Roots.Slots) - p.Local + len(p.Roots.Finalizable)
	}
	job := evacuate.Job{To: to, Tenure: g.sizes.Tenure()}
	m.Result = g.evacuate(p, &job)
	m.Took, m.Old, m.Slots = p.End("evacuate"), g.old.Used(), len(job.Slots)
	g.sizes.Collected(&m)
	p.Kind, p.Promoted = Minor, p.Promoted+m.Promoted
	return !m.Failed
}

// promoteAll is a minor collection that leaves nothing young but what is pinned.
func (g *generational) promoteAll(p *Pause) bool {
	if !g.minor(p, nil) {
		return false
	}
	g.divide(p.Need)
	return true
}

// evacuate empties eden and the survivor spaces, but for job.To and the islands, and any
// condemned regions.
func (g *generational) evacuate(p *Pause, job *evacuate.Job) evacuate.Result {
	job.Roots, job.Old, job.Candidates = &p.Roots, g.old, g.old.Candidates()
	job.Young, job.Eden = g.old.Taken().End, g.young.Eden().Start
	if p.frozen != nil {
		roots := p.Roots // a full collection may follow, and must not keep them
		roots.Pinned, job.Roots = slices.Concat(roots.Pinned, p.frozen.held), &roots
	}
	g.remembered.supply(job)
	// A heap that has just outgrown its cards has them scanned once more, and keeps the slots found there.
	job.List = job.List || g.mode != small
	result := g.evacuator.Run(*job)
	g.fitRemembered()
	g.young.Evacuated(job.To)
	g.absorbIslands()
	g.remembered.keep(result.Listed, g.old.Taken().End)
	return result
}

// absorbIslands makes old objects of the islands that the old space has grown round. No
// barrier has seen the stores into them.
func (g *generational) absorbIslands() {
	a, candidates := g.tracer.arena, g.old.Candidates()
	for _, stretch := range g.old.Absorb() {
		g.remembered.cover(stretch)
		if candidates == nil {
			continue
		}
		var noted []oop.Slot
		for object := range a.In(stretch) {
			for slot, t := range a.Slots(object.Start) {
				noted = append(noted, oop.SlotAt(slot, t))
			}
		}
		candidates.Remember(noted)
	}
}

func (g *generational) defragment(p *Pause, slots []oop.Slot) bool {
	defer p.End("defragment")
	return !g.evacuate(p, &evacuate.Job{Slots: slots}).Failed
}

func (g *generational) freeing(marks bitmap.Bitmap) { g.remembered.swept(marks) }

func (g *generational) occupied() ([]layout.Span, layout.Size) {
	return append([]layout.Span{g.old.Taken()}, g.tracer.arena.Islands.Runs()...), g.old.WideRoom()
}

// divide shares out the free memory anew, when no young object is left but on islands.
// The survivor spaces shrink with it, and leave room for need.
func (g *generational) divide(need layout.Size) {
	spare := max(layout.Size(g.tracer.arena.Bounds.End-g.old.Taken().End)-need, 0)
	g.young.Divide(g.sizes.SurvivorCapacity(spare, g.mode != small))
}

// full collects the whole heap into the old space.
func (g *generational) full(p *Pause) {
	overflowed := g.overflows(0)
	g.cycle.abandon(p)
	// A sweep promotes by way of the remembered set, which a spill leaves incomplete.
	if !g.tracer.SweepOld || g.spilled() || !g.sweep(p) {
		g.compact(p)
	}
	if overflowed && g.mode != small {
		g.sizes.Outgrown(g.old.Used())
	}
	g.sizes.Emptied(p.Promoted)
	g.cycle.plan()
}

// spans returns where the objects are. The old space need not be walkable.
func (g *generational) spans() []layout.Span {
	return append([]layout.Span{g.old.Taken()}, Spans(g.young.Spaces(0))...)
}

func (g *generational) compact(p *Pause) {
	t, spans := g.tracer, g.spans()
	a := t.arena
	found := t.mark(p, spans)
	wasOld := a.Marks.Count(spans[0])
	g.remembered.clear(layout.Span{Start: a.Bounds.Start, End: max(spans[0].End, a.Bounds.Start.Add(found.marked))})
	g.mode = g.modeFor(pacer.Marking{Live: found.marked, Roots: found.Roots})
	g.probes.Fitted(found.marked)

	top := t.compact(p, spans, a.Bounds.Start, g.fitRemembered())
	islands := a.Islands.Runs().From(top)
	g.old.Packed(top, found.marked-islands.Size())
	g.young.Evacuated(nil)
	if len(islands) > 0 {
		g.remembered.cover(g.old.Taken())
	}
	p.Promoted += max(g.old.Used()-wasOld, 0)
	g.divide(p.Need)
	t.finish(p, spans, found.Marking, g.pacer, g.old, youngPages{g})
}

// sweep sweeps the old space and promotes the young objects. It reports false if a
// compaction must follow, since that has not made enough room.
func (g *generational) sweep(p *Pause) bool {
	t, spans := g.tracer, g.spans()
	a := t.arena
	found := t.mark(p, spans)
	marks := a.Marks
	for _, young := range spans[1:] {
		if young.Size() > 0 {
			marks.Erase(young)
		}
	}
	stale := g.old.StartSweep(marks.Count(spans[0]), g.cycle.pacer.Width(found.Marking, g.cycle.state()))
	g.old.Sweep(math.MaxInt)
	g.freeing(marks)
	p.End("sweep")

	if g.modeFor(found.Marking) != small {
		g.mode = incremental
	}
	g.probes.Fitted(found.Live)
	p.Promoted += g.evacuate(p, &evacuate.Job{}).Promoted
	p.End("evacuate")
	g.divide(p.Need)
	if !g.pacer.Roomy(p.Need) {
		t.clearMarks([]layout.Span{stale})
		g.cycle.abandon(p)
		p.Fallback = !p.Shrink
		return false
	}
	t.finish(p, []layout.Span{stale}, found.Marking, g.pacer, g.old, youngPages{g})
	return true
}

// youngPages keeps the pages that eden will use again, unless none are to be kept.
type youngPages struct{ *generational }

func (y youngPages) Trim(k space.Keep) {
	if k == (space.Keep{}) {
		y.young.Trim(0)
	} else {
		y.young.Trim(y.edenSize())
	}
}
