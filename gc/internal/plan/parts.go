package plan

import (
	"slices"

	"github.com/heapkit/heapkit/gc/internal/compact"
	"github.com/heapkit/heapkit/gc/internal/mark"
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/internal/fit"
	"github.com/heapkit/heapkit/internal/heapfile"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// parts are the steps that plans are made of. By itself it is a heap of one
// space, and lacks only Collect.
type parts struct {
	Config
	arena  *space.Arena
	old    space.Old
	marker *mark.Marker

	leastGrowth layout.Size
	trigger     layout.Size // collect in full when old.Used passes it
	crowded     layout.Addr // or when old.Top does
	peak        layout.Addr // no page above it has been touched since it was released
}

func newParts(a *space.Arena, c Config, swept bool) (p parts, err error) {
	p = parts{Config: c, arena: a, marker: mark.New(a, c.MarkStack), leastGrowth: 32 << 20}
	p.old.Bump = space.NewBump(a, a.Bounds)
	if swept {
		p.old.Holes, err = fit.NewOn(a.Host, c.FreeList, a.Memory, a.Bounds)
	}
	p.pace()
	return p, err
}

func (b *parts) Take(least, want layout.Size) (layout.Span, bool) { return b.old.Take(least, want) }
func (b *parts) TakeLarge(layout.Size) (layout.Span, bool)        { return layout.Span{}, false }
func (b *parts) Return(rest layout.Span)                          { b.old.Return(rest) }
func (b *parts) Hooks() Hooks                                     { return Hooks{} }
func (b *parts) Usage() Usage                                     { return Usage{Used: b.old.Used} }

func (b *parts) Due(extra layout.Size) bool {
	return b.old.Used+extra > b.trigger || b.old.Top > b.crowded
}

func (b *parts) Spaces() []walker.Space {
	b.old.FinishSweep()
	return []walker.Space{{Name: "heap", Span: b.old.Walkable(), Capacity: b.arena.Bounds.Size()}}
}

func (b *parts) Adopt(image layout.Span, _ []heapfile.Landmark) bool {
	b.old.Reset(image.End, image.Size())
	b.pace()
	return true
}

func (b *parts) Close() error {
	if b.old.Holes == nil {
		return nil
	}
	return b.old.Holes.Close()
}

// pace sets when to collect next. A quarter of the free memory is kept for what
// mutators allocate on their way to a safepoint. Holes may be too small to use,
// so the same goes for the memory above them, if there is much of it.
func (b *parts) pace() {
	live, capacity := b.old.Used, b.old.Bounds().Size()
	growth := max(live/100*layout.Size(b.Growth), min(capacity/4, b.leastGrowth))
	b.trigger = live + min(growth, b.old.Room(b.old.Limit)/4*3)
	b.crowded = b.arena.Bounds.End
	if free := b.old.Free().Size(); b.old.Holes != nil && free > capacity/16 {
		b.crowded = b.old.Top.Add(free / 4 * 3)
	}
}

// Spans returns the addresses of each space.
func Spans(spaces []walker.Space) (spans []layout.Span) {
	for _, s := range spaces {
		spans = append(spans, s.Span)
	}
	return spans
}

// resolve pins the objects in spans that ambiguous roots hit. If objects may
// hold ambiguous words too, it returns a finder for those, to be closed.
func (b *parts) resolve(p *Pause, spans []layout.Span) *mark.Finder {
	hits := func(word layout.Addr) bool {
		return slices.ContainsFunc(spans, func(s layout.Span) bool { return s.Contains(word) })
	}
	if !b.Ambiguous && !slices.ContainsFunc(p.Roots.Words, hits) {
		return nil
	}
	finder := mark.NewFinder(b.arena, spans, b.Interior)
	for _, word := range p.Roots.Words {
		if r := finder.Find(word); r != layout.Nil {
			p.Roots.Pinned = append(p.Roots.Pinned, r)
		}
	}
	p.End("ambiguous words")
	return finder
}

// mark marks the whole heap, and returns the size of what is live.
func (b *parts) mark(p *Pause, spans []layout.Span) layout.Size {
	p.Kind, b.peak = Full, max(b.peak, b.old.Top)
	finder := b.resolve(p, spans)
	defer finder.Close()
	b.marker.Hire(b.Team)
	b.marker.Begin()
	b.marker.GreyRoots(&p.Roots, finder)
	defer p.End("mark")
	return b.marker.Finish(&p.Roots)
}

func (b *parts) clearMarks(spans []layout.Span) {
	for _, s := range spans {
		b.arena.Marks.Clear(s)
	}
}

// compact slides the marked objects into the old space, from the address to on.
func (b *parts) compact(p *Pause, spans []layout.Span, live layout.Size, to layout.Addr) {
	a := b.arena
	job := compact.Job{
		Arena: a, Roots: &p.Roots, Chunks: b.marker.Chunks, Spans: spans,
		To: to, Indexed: b.old.Indexed, Team: b.Team,
	}
	top := job.Run()
	b.old.Reset(top, live)
	if b.old.Holes != nil && len(a.Islands) > 0 {
		// A free list can use the gaps between islands, which bumping would skip.
		b.old.Reset(max(top, a.Islands[len(a.Islands)-1].End), live)
		for gap := range a.Islands.Gaps(layout.Span{Start: top, End: b.old.Top}) {
			b.old.Used += gap.Size()
			b.old.Return(gap)
		}
	}
	a.Islands = a.Islands.From(b.old.Top)
	p.End("compact")
}

// sweep frees all of the old space that is not marked.
func (b *parts) sweep(p *Pause, live layout.Size) {
	b.old.StartSweep(b.arena.Marks, live)
	b.old.FinishSweep()
	p.End("sweep")
}

// giveBack returns the free pages of the old space that will not be needed
// before the next collection. Unless it is asked to shrink, it waits until they
// are as many as those in use, so that a steady heap makes no system calls.
func (b *parts) giveBack(p *Pause) {
	spare, slack := b.trigger-b.old.Used, b.trigger
	if p.Shrink {
		spare, slack = 0, 0
	}
	if holes := b.old.Taken().Size() - b.old.Used; holes > spare+slack {
		b.old.ReleaseHoles(spare)
	}
	keep, end := b.old.Top.Add(spare), min(b.peak, b.old.Limit)
	if keep.Add(slack) < end {
		b.arena.Release(layout.Span{Start: keep, End: end})
		b.peak = keep
	}
}

// finish ends a full collection of a heap of one space.
func (b *parts) finish(p *Pause, spans []layout.Span) {
	b.pace()
	b.giveBack(p)
	b.forget(p, spans)
}

// forget clears the marks, once nothing needs them.
func (b *parts) forget(p *Pause, spans []layout.Span) {
	b.clearMarks(spans)
	if p.Shrink {
		b.arena.ReleaseScratch()
	}
	p.End("release")
}

// markCompact is a whole collection of a heap of one space.
func (b *parts) markCompact(p *Pause, spans []layout.Span) {
	b.compact(p, spans, b.mark(p, spans), b.old.Start)
	b.finish(p, spans)
}
