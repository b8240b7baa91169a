package plan

import (
	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/gc/internal/pacer"
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/internal/markword"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// RefCount is the collector that counts references, deferred as Deutsch
// and Bobrow do:
//
//  1. The write barrier counts the references in the heap, but not the roots.
//     An object whose count is zero, as a new one's is, goes on a list.
//  2. A pause counts the roots, frees each listed object that is still at zero,
//     and uncounts its children, and so on. Then it uncounts the roots.
//  3. Cycles never reach zero. When the heap keeps growing, a backup trace marks,
//     sweeps and counts afresh. It is also what clears weak slots and finds the
//     objects to finalize. Without it, that pause only merges the holes.
var RefCount = Collector{Capabilities{FreeList: true, Counts: true}, newCounting}

type counting struct {
	*space.Swept
	arena  *space.Arena
	tracer *tracer
	pacer  *pacer.Pacer
	pauses *pacer.Counting

	zero   Log // the objects that only roots held at the last pause
	dying  []layout.Addr
	spared []layout.Addr // dead, but a save has yet to preserve them
}

func newCounting(a *space.Arena, c Config) (Plan, error) {
	s, err := space.NewSwept(a, c.FreeList)
	if err != nil {
		return nil, err
	}
	return &counting{
		Swept: s, arena: a, tracer: newTracer(a, c),
		pacer: c.pacerFor(a, s, a.Bounds.Size()), pauses: pacer.NewCounting(a.Bounds.Size()),
	}, nil
}

// The spare bits of a mark word hold a flag for being listed, above a count. The
// count is signed because racing barriers may subtract before they add. One that
// reaches stuck stays there until the backup trace.
const (
	countBits = 22
	listed    = 1 << countBits
	stuck     = listed/2 - 1
)

func count(m layout.Mark) int32 { return int32(markword.Spare(m)<<(32-countBits)) >> (32 - countBits) }

// adjusted returns m with delta added to its count, and with the flag set if
// that leaves nothing.
func adjusted(m layout.Mark, delta int32) layout.Mark {
	n, flag := count(m), markword.Spare(m)&listed
	if n != stuck {
		n += delta
	}
	if n <= 0 {
		flag = listed
	}
	return markword.WithSpare(m, uint32(n)%listed|flag)
}

func (c *counting) Take(least, want layout.Size) (layout.Span, bool) {
	chunk, ok := c.Swept.Take(least, want)
	if ok {
		c.pauses.Took(chunk.Size())
	}
	return chunk, ok
}

func (c *counting) Advise(extra layout.Size) pacer.Advice {
	return c.pacer.Advise(pacer.Advice{Due: c.pauses.Due(extra), Deferrable: c.pauses.FullDue(c.pacer)}, extra)
}

func (c *counting) Spaces() []walker.Space { return oneSpace(c.arena, c.Taken()) }
func (c *counting) Usage() Usage           { return usageOf(c.pacer) }

func (c *counting) Hooks() Hooks { return Hooks{Barrier: c.record, Exact: true, LogChunks: true} }

func (c *counting) record(log *Log, stores []Store) {
	for _, s := range stores {
		if s.Old != s.Next {
			c.adjustShared(log, s.Next, +1)
			c.adjustShared(log, s.Old, -1)
		}
	}
}

func (c *counting) adjustShared(log *Log, r layout.Ref, delta int32) {
	for r != layout.Nil {
		m := oop.LoadMark(c.arena.Memory, r.Addr())
		if next := adjusted(m, delta); oop.SwapMark(c.arena.Memory, r.Addr(), m, next) {
			if markword.Spare(next)&^markword.Spare(m)&listed != 0 {
				log.objects = append(log.objects, r.Addr())
			}
			return
		}
	}
}

// adjust changes a count in a pause, and reports whether it is now zero.
func (c *counting) adjust(r layout.Ref, delta int32) bool {
	if r == layout.Nil {
		return false
	}
	m := c.arena.Mark(r.Addr())
	*m = adjusted(*m, delta)
	return count(*m) == 0
}

func (c *counting) Collect(p *Pause) {
	c.pauses.Paused()
	if p.Full || !c.pacer.Enough(p.Need) {
		p.thaw()
	}
	if !p.Full || c.tracer.NoTrace {
		c.reconcile(p)
		c.pacer.Freed()
		p.Fallback = !p.Full && p.Need > 0 && !c.Fits(p.Need)
		due := c.pauses.FullDue(c.pacer) || c.pauses.Splintered(c.SmallHoles(), c.pacer)
		if !p.Full && (!due || p.frozen != nil) && c.pacer.Enough(p.Need) {
			return
		}
	}
	spans := Spans(c.Spaces())
	var found marking
	if c.tracer.NoTrace {
		found = c.markEverything(p)
	} else {
		found = c.tracer.mark(p, spans)
	}
	c.Sweep(found.marked)
	if p.End("sweep"); !c.tracer.NoTrace {
		c.recount(p.Logs)
		p.End("count")
	}
	c.pauses.Swept(c.SmallHoles())
	c.tracer.finish(p, spans, found.Marking, c.pacer, c.Swept)
}

// markEverything marks every object, so that a sweep only merges the holes.
func (c *counting) markEverything(p *Pause) (found marking) {
	for object := range c.arena.In(c.Taken()) {
		c.arena.Marks.Fill(object)
		found.marked += object.Size()
	}
	p.Kind, found.Live = Full, found.marked
	return found
}

func (c *counting) reconcile(p *Pause) {
	a := c.arena
	p.Kind = Reconcile
	c.tracer.allRoots(p)
	c.tracer.resolve(p, []layout.Span{c.Taken()}).Close()
	eachRoot(&p.Roots, func(r layout.Ref) { c.adjust(r, +1) })

	freed := layout.Span{Start: a.Bounds.End}
	for _, log := range append(p.Logs, &c.zero) {
		for _, object := range log.objects {
			c.free(p, object, &freed)
		}
		log.objects = log.objects[:0]
	}
	for _, filled := range p.Filled {
		for object := range a.In(filled) {
			c.free(p, object.Start, &freed)
		}
	}
	eachRoot(&p.Roots, func(r layout.Ref) {
		if c.adjust(r, -1) {
			c.zero.objects = append(c.zero.objects, r.Addr())
		}
	})
	for _, object := range c.spared {
		if !a.Marks.Has(object.Ref()) && c.adjust(object.Ref(), 0) { // it may have been preserved and freed since
			c.zero.objects = append(c.zero.objects, object)
		}
	}
	c.spared = nil
	if freed.Start < freed.End {
		for run := range a.Marks.Runs(freed) {
			c.Return(run)
		}
		a.Marks.Clear(freed)
	}
	p.End("free")
}

func eachRoot(roots *oop.Roots, visit func(layout.Ref)) {
	for slot := range roots.Movable {
		visit(*slot)
	}
	for _, r := range roots.Pinned {
		visit(r)
	}
}

// free takes an object off the list, and frees it if its count is zero. The
// mark bitmap gathers what is freed, so that neighbours become one hole.
func (c *counting) free(p *Pause, object layout.Addr, freed *layout.Span) {
	a := c.arena
	m := a.Mark(object)
	if *m = markword.WithSpare(*m, markword.Spare(*m)&^listed); count(*m) != 0 || a.Marks.Has(object.Ref()) {
		return
	}
	for c.dying = append(c.dying, object); len(c.dying) > 0; {
		extent := a.Extent(c.dying[len(c.dying)-1])
		c.dying = c.dying[:len(c.dying)-1]
		if !p.frozen.mayFree(extent) {
			c.spared = append(c.spared, extent.Start)
			continue
		}
		a.Marks.Fill(extent)
		freed.Start, freed.End = min(freed.Start, extent.Start), max(freed.End, extent.End)
		for slot, t := range a.Slots(extent.Start) {
			if child := a.Target(slot, t); c.adjust(child, -1) {
				c.dying = append(c.dying, child.Addr())
			}
		}
	}
}

// recount computes every count from the heap.
func (c *counting) recount(logs []*Log) {
	a, all := c.arena, c.Taken()
	for object := range a.In(all) {
		m := a.Mark(object.Start)
		*m = markword.WithSpare(*m, 0)
	}
	for object := range a.In(all) {
		for slot, t := range a.Slots(object.Start) {
			c.adjust(a.Target(slot, t), +1)
		}
	}
	for _, log := range append(logs, &c.zero) {
		log.objects = log.objects[:0]
	}
	for object := range a.In(all) {
		if c.adjust(object.Start.Ref(), 0) {
			c.zero.objects = append(c.zero.objects, object.Start)
		}
	}
}

func (c *counting) Adopt(image Image) bool {
	c.Packed(image.End, image.Size())
	c.pacer.Collected(adopted(image))
	c.recount(nil)
	return true
}
