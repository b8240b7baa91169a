package plan

import (
	"github.com/heapkit/heapkit/gc/internal/bitmap"
	"github.com/heapkit/heapkit/gc/internal/evacuate"
	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/gc/internal/pacer"
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Concurrent is the collector with one old space, which mutators allocate in and a cycle
// collects beside them. If room runs short all the same, one long pause compacts it.
var Concurrent = Collector{Capabilities{Moves: true, FreeList: true, ConcurrentMarking: true}, newConcurrent}

type concurrent struct {
	*space.Regional
	tracer    *tracer
	cycle     *cycle
	evacuator *evacuate.Evacuator
	pacer     *pacer.Pacer
	barrier   precise
}

func newConcurrent(a *space.Arena, config Config) (Plan, error) {
	old, err := space.NewRegional(a, config.FreeList, config.RegionSize)
	if err != nil {
		return nil, err
	}
	c := &concurrent{
		Regional: old, tracer: newTracer(a, config), evacuator: evacuate.New(a, config.Team),
		pacer: config.pacerFor(a, old, a.Bounds.Size()),
	}
	c.cycle = newCycle(c.tracer, old, c.pacer, c)
	c.cycle.plan()
	return c, nil
}

func (c *concurrent) Advise(extra layout.Size) pacer.Advice {
	if c.pacer.NearlyFull() && c.cycle.stage == idle {
		return c.pacer.AdviseFull(extra)
	}
	return c.cycle.advise(c.pacer.Advise(pacer.Advice{}, extra), extra)
}

func (c *concurrent) Hooks() (h Hooks) {
	c.barrier = precise{young: layout.MaxHeap}
	c.cycle.hook(&c.barrier, &h)
	if c.barrier.needed() {
		h.Barrier = c.barrier.record
	}
	if !c.pacer.NearlyFull() {
		h.RequestCycle = c.cycle.request
	}
	return h
}

func (c *concurrent) Collect(p *Pause) {
	if !p.Full && !c.pacer.NearlyFull() {
		if c.cycle.stage != idle {
			c.cycle.advance(p)
		}
		if c.cycle.stage == idle && c.pacer.Enough(p.Need) {
			c.cycle.warmer.forget() // the last cycle may have released pages
			c.cycle.begin(p)
		}
		if c.cycle.makeRoom(p) {
			if !c.cycle.stage.marking() && c.Candidates() != nil && c.tracer.Target != 0 {
				c.cycle.warm(c.copiedInPause())
			}
			return
		}
	}
	p.Fallback = !p.Shrink
	c.compact(p)
}

func (c *concurrent) compact(p *Pause) {
	c.cycle.abandon(p)
	spans := []layout.Span{c.Taken()}
	found := c.tracer.mark(p, spans)
	c.Packed(c.tracer.compact(p, spans, c.Bounds().Start, false), found.marked)
	c.Enclose()
	c.tracer.finish(p, spans, found.Marking, c.pacer, c.Regional)
	c.cycle.plan()
}

func (c *concurrent) defragment(p *Pause, slots []oop.Slot) bool {
	defer p.End("defragment")
	return !c.evacuator.Run(evacuate.Job{
		Roots: &p.Roots, Young: layout.MaxHeap, Eden: layout.MaxHeap, Old: c.Regional, Candidates: c.Candidates(), Slots: slots,
	}).Failed
}

// copiedInPause returns about the most that one pause evacuates, within what is worth backing early.
func (c *concurrent) copiedInPause() layout.Size {
	return min(c.tracer.Target.Small(), pacer.Reserve(c.Bounds().Size())/warmPauses).Aligned()
}

func (c *concurrent) cold() bool { return c.cycle.warmer.behind(c.copiedInPause()) }

func (c *concurrent) occupied() ([]layout.Span, layout.Size) {
	return []layout.Span{c.Taken()}, c.WideRoom()
}

func (c *concurrent) above() (taken, promoted, needed layout.Size) { return 0, 0, 0 }
func (c *concurrent) freeing(bitmap.Bitmap)                        {}

func (c *concurrent) Adopt(image Image) bool {
	c.Packed(image.End, image.Size())
	c.pacer.Collected(adopted(image))
	c.cycle.plan()
	return true
}

func (c *concurrent) Spaces() []walker.Space { return oneSpace(c.tracer.arena, c.Walkable()) }
func (c *concurrent) Usage() Usage           { return c.cycle.usage() }

func (c *concurrent) Close() error {
	c.cycle.close()
	return c.Regional.Close()
}
