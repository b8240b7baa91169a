package plan

import (
	"slices"

	"github.com/heapkit/heapkit/gc/internal/evacuate"
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/internal/heapfile"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// NewGenerational returns the collector with a copied young generation and an
// old space that is compacted or swept. The heap is laid out as
//
//	| old ->      free      <- eden | survivor | survivor |
//
// so everything from the old space's top up is young.
func NewGenerational(a *space.Arena, c Config) (Plan, error) {
	p, err := newParts(a, c, c.SweepOld)
	g := &generational{parts: p, evacuator: evacuate.New(a, c.Team), sizes: newSizer(c.Young, a.Bounds.Size())}
	g.old.Indexed, g.eden.Old, g.deepest = true, &g.old, a.Bounds.End
	g.remembered = rememberedSet{kind: c.Remember, arena: a, old: &g.old}
	g.leastGrowth = 128 << 20 // what was promoted has just been found alive, so let more of it gather
	g.arrange(0)
	return g, err
}

type generational struct {
	parts
	eden       space.Eden
	from, to   space.Bump
	evacuator  *evacuate.Evacuator
	remembered rememberedSet
	sizes      sizer

	allocated layout.Size // in chunks, since the last collection
	promoted  layout.Size // by the last collection
	spilled   bool        // mutators have allocated in the survivor spaces
	deepest   layout.Addr // no page of eden below it has been touched since it was released
	recent    layout.Addr // the lowest that eden has reached lately
	minors    int
}

// Take goes on to the rest of the heap's free memory when eden can grow no more.
func (g *generational) Take(least, want layout.Size) (layout.Span, bool) {
	want = max(least, min(want, (g.edenSize()/8).Aligned()))
	chunk, ok := g.eden.Take(least, want)
	if !ok {
		chunk, ok = g.old.TakeHole(least, want)
	}
	if !ok && g.dissolveSurvivors() {
		chunk, ok = g.eden.Take(least, want)
	}
	for _, survivor := range []*space.Bump{&g.from, &g.to} {
		if !ok {
			chunk, ok = survivor.Take(least, want)
			g.spilled = g.spilled || ok
		}
	}
	if ok {
		g.allocated += chunk.Size()
	}
	return chunk, ok
}

func (g *generational) TakeLarge(size layout.Size) (layout.Span, bool) {
	chunk, ok := g.old.Take(size, size)
	if !ok && g.dissolveSurvivors() {
		return g.old.Take(size, size)
	}
	return chunk, ok
}

// dissolveSurvivors gives their memory to eden if the young generation is
// unused, so that one object can take the whole heap. It calls for a full
// collection, which brings them back.
func (g *generational) dissolveSurvivors() bool {
	end := g.arena.Bounds.End
	if g.eden.End == end || g.young() > 0 {
		return false
	}
	g.divide(end, end)
	g.spilled = true
	return true
}

func (g *generational) Return(rest layout.Span) {
	if rest.End <= g.old.Top {
		g.old.Return(rest)
	} else {
		g.arena.Fill(rest)
	}
}

// edenSize leaves at least as much room again for what eden promotes.
func (g *generational) edenSize() layout.Size {
	return min(g.sizes.eden, g.old.Room(g.eden.End)/2)
}

func (g *generational) Due(extra layout.Size) bool {
	return g.allocated > 0 && g.allocated+extra > g.edenSize() || g.needsFull()
}

func (g *generational) needsFull() bool { return g.spilled || g.old.Used > g.trigger }

func (g *generational) Hooks() Hooks { return Hooks{Barrier: g.remembered.barrier(), LogChunks: true} }

func (g *generational) Usage() Usage {
	used := g.old.Used + g.young() + g.arena.Islands.Size()
	return Usage{used, g.edenSize(), g.survivorSize(), g.sizes.tenure}
}

func (g *generational) young() layout.Size {
	return g.eden.Taken().Size() + g.from.Taken().Size() + g.to.Taken().Size()
}

func (g *generational) survivorSize() layout.Size { return min(g.sizes.survivor, g.to.Bounds().Size()) }

func (g *generational) Spaces() []walker.Space {
	eden := g.eden.Walkable()
	spaces := []walker.Space{
		{Name: "old", Span: g.old.Taken(), Capacity: layout.Size(eden.Start - g.old.Start)},
		{Name: "eden", Span: eden, Capacity: max(eden.Size(), g.edenSize())},
		{Name: "from", Span: g.from.Walkable(), Capacity: g.from.Bounds().Size()},
		{Name: "to", Span: g.to.Walkable(), Capacity: g.to.Bounds().Size()},
	}
	if g.to.Start < g.from.Start {
		slices.Reverse(spaces[2:])
	}
	return spaces
}

func (g *generational) Adopt(image layout.Span, landmarks []heapfile.Landmark) bool {
	g.old.Reset(image.End, image.Size())
	if len(landmarks) == 0 {
		g.arena.Starts.Index(&g.arena.Objects, image)
	}
	for _, l := range landmarks {
		g.arena.Starts[l.At/space.CardSize] = l.Start.Ref()
	}
	g.arrange(0)
	return true
}

func (g *generational) Collect(p *Pause) {
	g.recent = min(g.recent, g.old.Limit)
	g.deepest = min(g.deepest, g.recent)
	for _, log := range p.Logs {
		for _, chunk := range log.Chunks {
			if chunk.Start < g.old.Top {
				g.arena.Starts.Index(&g.arena.Objects, chunk)
			}
		}
	}
	g.settleOld()
	// A minor collection that would bring on a full one at once is not worth having.
	if !p.Full && !g.needsFull() && g.old.Used+min(g.promoted, g.young()) <= g.trigger {
		if g.minor(p) {
			return
		}
		p.Fallback = true
	}
	g.full(p)
	g.promoted = p.Promoted
}

// settleOld makes old objects of the islands that the old space has grown round.
func (g *generational) settleOld() {
	a := g.arena
	for _, s := range g.old.Crossed {
		a.Starts.Index(&a.Objects, s)
		a.Cards.Dirty(s)
	}
	g.old.Crossed, g.old.Floor, a.Islands = g.old.Crossed[:0], g.old.Top, a.Islands.From(g.old.Top)
}

// minor collects the young generation, and reports whether all of it found room.
func (g *generational) minor(p *Pause) bool {
	if len(p.Roots.Words) > 0 {
		g.resolve(p, Spans(g.Spaces())[1:]).Close()
	}
	to := g.to
	to.Limit = min(to.Limit, g.arena.Islands.Shore(to.Start.Add(g.survivorSize())))
	result := g.evacuate(p, &to, g.sizes.tenure)
	g.to.Top = to.Top
	g.from, g.to = g.to, space.NewBump(g.arena, g.from.Bounds())
	g.sizes.adapt(&result, g.allocated, g.old.Used, g.survivorSize(), p.Allocators)
	p.Kind, g.allocated, g.promoted = Minor, 0, result.Promoted
	g.shrinkEden()
	return !result.Failed
}

// evacuate empties eden and the survivor spaces, but for to and the islands.
func (g *generational) evacuate(p *Pause, to *space.Bump, tenure layout.Age) evacuate.Result {
	job := evacuate.Job{Roots: &p.Roots, Young: g.old.Top, Eden: g.old.Limit, To: to, Old: &g.old, Tenure: tenure}
	g.remembered.supply(&job, p.Logs)
	result := g.evacuator.Run(job)
	g.settleOld()
	g.remembered.keep(result.Listed)
	g.eden.Reset(g.eden.End)
	p.Promoted += result.Promoted
	p.End("evacuate")
	return result
}

// shrinkEden now and then gives back the pages that eden once stretched to and
// has not reached since.
func (g *generational) shrinkEden() {
	if g.minors++; g.minors%64 == 0 {
		g.releaseEden(g.recent - min(g.recent, layout.Addr(g.sizes.eden)))
	}
}

func (g *generational) releaseEden(keep layout.Addr) {
	if start := max(g.deepest, g.old.Top); start < keep {
		g.arena.Release(layout.Span{Start: start, End: keep})
		g.deepest = keep
	}
	g.recent = g.eden.End
}

func (g *generational) full(p *Pause) {
	a, spans := g.arena, Spans(g.Spaces())
	g.remembered.coarsen(p.Logs)
	live := g.mark(p, spans)
	if g.SweepOld {
		g.sweep(p, a.Marks.Count(spans[0]))
		g.pace()
		g.giveBack(p) // now, while the marks still show the holes
		g.evacuate(p, nil, 0)
	} else {
		old := a.Marks.Count(spans[0])
		g.compact(p, spans, live, g.old.Start)
		g.old.Used -= a.Islands.Size()
		p.Promoted += max(g.old.Used-old, 0)
		clear(a.Cards.Of(layout.Span{Start: g.old.Start, End: max(g.old.Top, spans[0].End)}))
		if len(a.Islands) > 0 {
			a.Cards.Dirty(g.old.Taken())
		}
	}
	g.arrange(p.Need)
	if !g.SweepOld {
		g.giveBack(p)
	}
	if g.releaseEden(g.eden.End - layout.Addr(g.edenSize())); p.Shrink {
		g.releaseEden(a.Bounds.End)
		g.deepest = g.eden.End
	}
	g.forget(p, spans)
}

// arrange divides the free memory anew, when no young object is left but on
// islands. The survivor spaces shrink with it, and leave room for need.
func (g *generational) arrange(need layout.Size) {
	a := g.arena
	spare := max(layout.Size(a.Bounds.End-g.old.Top)-need, 0)
	size := layout.Addr(g.sizes.survivorCapacity(spare))
	g.divide(a.Islands.Shore(a.Bounds.End-2*size), a.Islands.Shore(a.Bounds.End-size))
	g.allocated, g.spilled, g.recent = 0, false, g.eden.End
	g.deepest = min(g.deepest, g.eden.End)
	g.pace()
}

func (g *generational) divide(edenEnd, middle layout.Addr) {
	g.eden.Reset(edenEnd)
	g.from = space.NewBump(g.arena, layout.Span{Start: edenEnd, End: middle})
	g.to = space.NewBump(g.arena, layout.Span{Start: middle, End: g.arena.Bounds.End})
}
