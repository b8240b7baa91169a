package plan

import (
	"cmp"
	"iter"

	"github.com/heapkit/heapkit/gc/internal/mark"
	"github.com/heapkit/heapkit/gc/internal/pacer"
	"github.com/heapkit/heapkit/gc/internal/roots"
	"github.com/heapkit/heapkit/gc/internal/work"
	"github.com/heapkit/heapkit/internal/clock"
	"github.com/heapkit/heapkit/layout"
)

// begin starts a cycle. No young object may be left but on islands, and fixed are the old
// objects that are not to move.
func (c *cycle) begin(p *Pause, fixed iter.Seq[layout.Span]) {
	a, m := c.arena, c.marker
	sparse, top := c.pacer.Defragment(c.rooms(), c.Roots.Len())
	candidates := c.old.Choose(sparse, top, fixed)
	c.old.StartMarking()
	c.pacer.StartLeg(c.rooms(), 1)
	c.marks, c.used = a.Marks, c.old.Used()

	m.SetTeam(work.Team{Size: 1})
	m.BeginConcurrent(c.old.Taken().End, candidates)
	c.greyRoots(p)
	for _, island := range a.Islands.Runs() { // the marker will not look at them
		for object := range a.In(island) {
			for slot, t := range a.Slots(object.Start) {
				m.Grey(a.Target(slot, t))
			}
		}
	}
	c.Roots.StartScan(roots.Strong)
	c.stage, c.overdue, p.Kind = scanning, false, InitialMark
	p.End("grey roots")
	c.resume()
}

// greyRoots needs a finished sweep for ambiguous words, which must not bring back an
// object whose children are gone.
func (c *cycle) greyRoots(p *Pause) {
	if len(p.Roots.Words) > 0 {
		c.resolve(p, []layout.Span{c.old.Walkable()}).Close()
	}
	c.marker.GreyRoots(&p.Roots, nil)
}

// advance does a pause's share of the cycle, which is none during a capture.
func (c *cycle) advance(p *Pause) {
	if p.Kind = cmp.Or(p.Kind, Remark); c.capturing() {
		return
	}
	c.task.cancel()
	c.waiting = false
	var stop mark.Stop
	if deadline := p.Start.Add(c.Target.Goal()); c.Target != 0 {
		stop = func() bool { return clock.Now().After(deadline) }
	}
	if c.stage <= finishing {
		c.marker.SetTeam(c.Team)
		c.remark(p, stop)
	} else if c.catchUp(stop); c.stage == evacuating {
		c.evacuate(p, stop)
	}
	c.resume()
}

// remark goes on until marking is over or time is up.
func (c *cycle) remark(p *Pause, stop mark.Stop) {
	for ok := true; ok && c.stage <= finishing; {
		switch c.stage {
		case tracing, remarking:
			if c.Insertion { // a handle may have gained what no barrier saw
				c.greyRoots(p)
			}
			if c.stage, ok = tracing, c.marker.Drain(stop); ok {
				c.stage, c.found = clearing, pacer.Marking{Live: c.marker.Marked(), Roots: c.Roots.Len()}
			}
		case clearing:
			if ok = c.marker.ClearWeak(stop); ok {
				c.stage = dooming
				c.Roots.StartScan(roots.Finalizable)
			}
		case finishing:
			if ok = c.marker.ClearWeak(stop); ok {
				p.End("mark")
				c.startSweep(p)
				return
			}
		default:
			if c.work(stop) {
				c.next()
			} else {
				ok = stop == nil || !stop()
			}
		}
	}
	p.End("mark")
}

func (c *cycle) startSweep(p *Pause) {
	c.Roots.QueueDoomed()
	c.pacer.Marked(c.rooms())
	c.black = c.old.Used() - c.used
	live := min(c.marker.Finish(&p.Roots)+max(c.black, 0), c.old.Used())
	c.host.freeing(c.marks)
	c.sweep(func() { c.stale = c.old.StartSweep(live) })
	c.full.Marked(c.found)
	p.End("sweep")
}

// evacuate evacuates candidates until they or the time run out.
func (c *cycle) evacuate(p *Pause, stop mark.Stop) {
	p.Kind = Defragment
	// Each batch visits the roots, so it must be large enough to repay that.
	batch := max(c.old.RegionSize(), min(layout.Size(64*p.Roots.Len()), c.Target.Small()/4))
	for c.evacuateBatch(p, batch) {
		if stop != nil && stop() {
			return
		}
	}
	c.resweep()
	p.End("sweep")
}

// resweep ends evacuation.
func (c *cycle) resweep() {
	c.sweep(c.old.Resweep)
	c.host.freeing(c.marks)
}

// sweep starts a sweep. The space forgets its holes then, so until it has found them again,
// all that is allocated is taken to come out of the wide room that it had.
func (c *cycle) sweep(start func()) {
	wide := c.rooms().Wide
	start()
	c.stage, c.wide = sweeping, wide+c.old.Used()
}

// evacuateBatch reports whether it has evacuated any regions, and all their objects found room.
func (c *cycle) evacuateBatch(p *Pause, size layout.Size) bool {
	before, left := c.rooms(), c.old.Candidates()
	wanted := left.Forced() || c.pacer.ShouldEvacuate(before, left.Freed())
	if !wanted || !c.pacer.CanEvacuate(before, left.Freed(), size+c.old.RegionSize()) {
		return false
	}
	slots, some := c.old.Condemn(size, &p.Roots)
	whole := some && c.host.defragment(p, slots)
	c.pacer.Evacuated(before, c.rooms())
	return whole
}

// catchUp does in a pause what the goroutine had left of the stages after marking.
func (c *cycle) catchUp(stop mark.Stop) {
	for more := true; more && c.stage >= sweeping && !c.stage.needsPause(); more = stop == nil || !stop() {
		if c.work(nil) {
			c.next()
		}
	}
}

// makeRoom sweeps until a pause may end, and reports false if sweeping is not enough.
func (c *cycle) makeRoom(p *Pause) bool {
	for !c.full.Enough(p.Need) {
		switch {
		case c.old.Sweep(16):
			p.End("sweep")
		case c.stage == sweeping && c.old.Candidates() != nil || c.stage == evacuating:
			c.task.cancel() // give up evacuating, for the sake of the holes that it withholds
			c.waiting = false
			c.resweep()
			c.resume()
		default:
			return false
		}
	}
	return true
}

// abandon ends any cycle, so that a full collection can follow.
func (c *cycle) abandon(p *Pause) {
	if c.task.cancel(); len(p.Roots.Words) > 0 {
		c.old.Walkable()
	}
	if c.stage != idle {
		c.arena.ClearBits(c.arena.Marks, layout.Span{End: max(c.stale.End, c.old.Taken().End)})
	}
	c.old.Abandon()
	c.stage, c.overdue, c.waiting, c.trim = idle, false, false, nil
}
