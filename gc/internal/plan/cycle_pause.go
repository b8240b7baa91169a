package plan

import (
	"cmp"

	"github.com/heapkit/heapkit/gc/internal/mark"
	"github.com/heapkit/heapkit/gc/internal/pacer"
	"github.com/heapkit/heapkit/gc/internal/roots"
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/gc/internal/work"
	"github.com/heapkit/heapkit/internal/clock"
	"github.com/heapkit/heapkit/layout"
)

// begin starts a cycle. No young object may be left but on islands.
func (c *cycle) begin(p *Pause) {
	a, m := c.arena, c.marker
	candidates := c.old.Choose(c.pacer.Evacuation(c.state(), c.Roots.Len()))
	c.old.StartMarking()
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
	c.wanted, c.begun, p.Kind = false, c.begun+1, InitialMark
	c.enter(scanning)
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

// advance does a pause's share of the cycle, which is none while the heap is frozen.
func (c *cycle) advance(p *Pause) {
	p.Kind = cmp.Or(p.Kind, Remark)
	if p.frozen != nil {
		return
	}
	c.suspend()
	var stop mark.Stop
	if deadline := p.Start.Add(c.Target.Goal()); c.Target != 0 {
		stop = func() bool { return clock.Now().After(deadline) }
	}
	if c.stage.marking() {
		c.marker.SetTeam(c.Team)
		c.remark(p, stop)
	} else {
		c.catchUp(stop)
		if c.stage == evacuating {
			c.evacuate(p, stop)
		}
	}
	c.resume()
}

// suspend takes the cycle from its task.
func (c *cycle) suspend() {
	c.task.cancel()
	c.waiting = false
}

// remark goes on until marking is over or time is up.
func (c *cycle) remark(p *Pause, stop mark.Stop) {
	for c.stage != finishing && c.remarkStage(p, stop) {
		continue
	}
	over := c.stage == finishing && c.marker.ClearWeak(stop)
	p.End("mark")
	if over {
		c.startSweep(p)
	}
}

// remarkStage works on one stage of marking, and reports whether there is time for more.
func (c *cycle) remarkStage(p *Pause, stop mark.Stop) bool {
	switch c.stage {
	case tracing, remarking:
		if c.Insertion { // a handle may have gained what no barrier saw
			c.greyRoots(p)
		}
		if !c.marker.Drain(stop) {
			c.enter(tracing)
			return false
		}
		c.found = pacer.Marking{Live: c.marker.Marked(), Roots: c.Roots.Len()}
		c.enter(clearing)
	case clearing:
		if !c.marker.ClearWeak(stop) {
			return false
		}
		c.Roots.StartScan(roots.Finalizable)
		c.next()
	default:
		if !stages[c.stage].work(c, stop) {
			return stop == nil || !stop()
		}
		c.next()
	}
	return true
}

func (c *cycle) startSweep(p *Pause) {
	c.Roots.QueueDoomed()
	allocated := max(c.old.Used()-c.used, 0) // meanwhile, and so marked
	live := min(c.marker.Finish(&p.Roots)+allocated, c.old.Used())
	c.host.freeing(c.marks)
	c.stale = c.old.StartSweep(live, c.pacer.Width(c.found, c.state()))
	c.pacer.Marked(c.found)
	c.next()
	p.End("sweep")
}

// evacuate evacuates candidates until they or the time run out.
func (c *cycle) evacuate(p *Pause, stop mark.Stop) {
	p.Kind = Defragment
	for batch := max(c.old.RegionSize(), c.Target.Batch(p.Roots.Len())); c.evacuateBatch(p, batch); {
		if stop != nil && stop() {
			return
		}
	}
	c.resweep()
	p.End("sweep")
}

// evacuateBatch reports whether it has tried any regions.
func (c *cycle) evacuateBatch(p *Pause, size layout.Size) bool {
	before, left := c.state(), c.old.Candidates()
	if c.full.Scarce(0) || !left.Forced() && !left.InWindow() && !c.pacer.ShouldEvacuate(before, left.Freed()) {
		return false
	}
	// A copy above the top would keep it from dropping.
	limits := space.CopyLimits{Wide: pacer.Reserve(c.full.Heap), SpareTop: left.Forced() || c.old.TopWillDrop()}
	slots, some := c.old.Condemn(size, &p.Roots)
	if some {
		c.old.Limited(limits, func() {
			if !c.host.defragment(p, slots) {
				left.SkipWindow()
			}
		})
		if c.old.Reclaim() {
			c.host.freeing(c.marks)
		}
		c.pacer.Evacuated(before, c.state())
	}
	return some
}

// resweep ends evacuation.
func (c *cycle) resweep() {
	c.old.Resweep()
	c.host.freeing(c.marks)
	c.enter(sweeping)
}

// catchUp does in a pause what the task had left of the stages after marking.
func (c *cycle) catchUp(stop mark.Stop) {
	for more := true; more && c.stage != idle && !c.stage.needsPause(); more = stop == nil || !stop() {
		if stages[c.stage].work(c, nil) {
			c.next()
		}
	}
}

// makeRoom sweeps until a pause may end, and reports false if sweeping is not enough.
func (c *cycle) makeRoom(p *Pause) bool {
	for !c.full.Enough(p.Need) {
		switch {
		case c.old.Sweep(regionsInStep):
			p.End("sweep")
		case c.stage == sweeping && c.old.Candidates() != nil || c.stage == evacuating:
			c.suspend() // give up evacuating, for the sake of the holes that it withholds
			c.resweep()
			c.resume()
		default:
			return false
		}
	}
	return true
}

// abandon ends any cycle, so that a full collection can follow. That stands for one that is wanted, too.
func (c *cycle) abandon(p *Pause) {
	c.suspend()
	c.warmer.forget()
	if len(p.Roots.Words) > 0 {
		c.old.Walkable()
	}
	if c.stage != idle {
		c.arena.ClearBits(c.arena.Marks, layout.Span{End: max(c.stale.End, c.old.Taken().End)})
	}
	c.old.Abandon()
	c.begun++
	c.stage, c.ended, c.wanted, c.trimmer = idle, c.begun, false, nil
}
