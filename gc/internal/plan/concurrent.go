package plan

import (
	"sync"
	"sync/atomic"

	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/gc/internal/work"
	"github.com/heapkit/heapkit/internal/heapfile"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// NewConcurrent returns the collector that marks beside the mutators.
//
//  1. A pause greys the roots and turns the write barrier on.
//  2. A goroutine marks. New chunks are black, and the barrier shades either
//     what a store overwrites (snapshot at the beginning) or what it writes
//     (incremental update).
//  3. A second pause greys the roots again, finishes marking and settles the
//     weak slots.
//  4. Mutators sweep as they allocate. Two bitmaps take turns, so the sweep can
//     go on through the next cycle's marking.
//
// If the heap is about to fill before marking ends, or a chunk cannot be found,
// one long pause marks afresh and compacts.
func NewConcurrent(a *space.Arena, c Config) (Plan, error) {
	p, err := newParts(a, c, true)
	plan := &concurrent{parts: p}
	plan.plot(0)
	return plan, err
}

type concurrent struct {
	parts
	marking    bool
	marked     atomic.Bool    // the goroutine has run out of work
	background sync.WaitGroup // marking, or clearing the next bitmap
	extent     layout.Addr    // no bit of either bitmap is set above it

	black   layout.Size // allocated during this cycle's marking
	runway  layout.Size // start marking when the room falls below it
	reserve layout.Size // give up when the room falls below it
}

func (c *concurrent) Take(least, want layout.Size) (layout.Span, bool) {
	chunk, ok := c.old.Take(least, want)
	if c.extent = max(c.extent, c.old.Top); ok && c.marking {
		c.arena.Marks.FillShared(chunk)
		c.black += chunk.Size()
	}
	return chunk, ok
}

// room leaves out the small holes that allocation has passed over.
func (c *concurrent) room() layout.Size { return c.arena.Bounds.Size() - c.old.Used - c.old.Crumbs }

func (c *concurrent) Due(extra layout.Size) bool {
	if c.marking {
		return c.room()-extra < c.reserve
	}
	return c.old.Used+extra > c.trigger || c.room()-extra < c.runway
}

// plot plans the next cycle: marking gets room for twice what was allocated
// during the last one, and at least for a quarter of the heap.
func (c *concurrent) plot(black layout.Size) {
	size := c.arena.Bounds.Size()
	c.pace()
	c.trigger = max(c.old.Used, c.trigger-black/100*layout.Size(c.Growth)) // much of what is black is dead
	c.runway = min(max(2*black, size/4)+size/16, c.room()/8*7)
}

func (c *concurrent) Hooks() Hooks {
	switch {
	case !c.marking:
		return Hooks{}
	case c.Insertion:
		return Hooks{Barrier: c.shadeNew, Shade: c.marker.Shade}
	default:
		return Hooks{Barrier: c.shadeOld, Shade: c.marker.Shade}
	}
}

func (c *concurrent) shadeOld(log *Log, _ layout.Addr, _ layout.Type, old, _ layout.Ref) {
	c.shadeLater(log, old)
}

func (c *concurrent) shadeNew(log *Log, _ layout.Addr, _ layout.Type, _, next layout.Ref) {
	c.shadeLater(log, next)
}

// shadeLater queues r, so that a store does not wait for a miss in the bitmap.
func (c *concurrent) shadeLater(log *Log, r layout.Ref) {
	const queue = 256
	if log.Entries = append(log.Entries, r.Addr()); len(log.Entries) == queue {
		c.flush(log)
	}
}

func (c *concurrent) flush(log *Log) {
	white := 0
	for _, a := range log.Entries {
		log.Entries[white] = a
		white += work.One(!c.arena.Marks.Has(a.Ref()))
	}
	for _, a := range log.Entries[:white] {
		c.marker.Shade(a.Ref())
	}
	log.Entries = log.Entries[:0]
}

func (c *concurrent) Collect(p *Pause) {
	switch {
	case p.Full:
		p.Fallback = !p.Shrink
		c.compactAll(p)
	case !c.marking:
		c.initialMark(p)
		c.background.Go(func() {
			c.marker.Drain()
			if c.marked.Store(true); !c.marker.Abort.Load() {
				c.MarkingEnd()
			}
		})
	case !c.marked.Load() && c.Due(p.Need):
		p.Fallback = true
		c.compactAll(p)
	default:
		c.remark(p)
	}
}

// greyRoots needs a finished sweep for ambiguous words, which must not bring
// back an object whose children are gone.
func (c *concurrent) greyRoots(p *Pause) {
	if len(p.Roots.Words) > 0 {
		c.resolve(p, Spans(c.Spaces())).Close()
	}
	c.marker.GreyRoots(&p.Roots, nil)
}

func (c *concurrent) initialMark(p *Pause) {
	c.background.Wait()
	c.marking, c.marker.Concurrent, c.black = true, true, 0
	c.marked.Store(false)
	c.reserve = min(c.arena.Bounds.Size()/16, c.room()/4)
	c.marker.Hire(work.Team{Size: max(1, c.Team.Size/3), Eager: c.Team.Eager})
	c.marker.Begin()
	c.greyRoots(p)
	p.Kind = InitialMark
	p.End("grey roots")
}

func (c *concurrent) stopMarking() {
	c.background.Wait()
	c.marking, c.marker.Concurrent = false, false
}

func (c *concurrent) remark(p *Pause) {
	a := c.arena
	c.stopMarking()
	c.marker.Hire(c.Team)
	for _, log := range p.Logs {
		c.flush(log)
	}
	c.greyRoots(p)
	live := c.marker.Finish(&p.Roots) + c.black
	p.Kind = Remark
	p.End("mark")

	c.peak = max(c.peak, c.old.Top)
	c.old.StartSweep(a.Marks, min(live, c.old.Used))
	c.plot(c.black)
	c.giveBack(p)
	a.Marks, a.Unswept = a.Unswept, a.Marks
	next, extent := a.Marks, layout.Span{End: c.extent}
	c.background.Go(func() { next.Clear(extent) })
	p.End("release")
}

func (c *concurrent) abandon() {
	c.marker.Abort.Store(true)
	c.stopMarking()
}

func (c *concurrent) compactAll(p *Pause) {
	c.abandon()
	c.arena.Marks.Clear(layout.Span{End: c.extent})
	if len(p.Roots.Words) > 0 {
		c.old.FinishSweep()
	}
	c.markCompact(p, []layout.Span{c.old.Taken()})
	c.plot(0)
}

func (c *concurrent) Spaces() []walker.Space {
	crumbs := c.old.Crumbs
	defer func() { c.runway, c.reserve = c.runway-(c.old.Crumbs-crumbs), c.reserve-(c.old.Crumbs-crumbs) }()
	return c.parts.Spaces() // the crumbs that this sweeps were not passed over, so they are no reason to hurry
}

func (c *concurrent) Adopt(image layout.Span, _ []heapfile.Landmark) bool {
	c.parts.Adopt(image, nil)
	c.extent = image.End
	c.plot(0)
	return true
}

func (c *concurrent) Close() error {
	c.abandon()
	return c.parts.Close()
}
