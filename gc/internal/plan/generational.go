package plan

import (
	"github.com/heapkit/heapkit/gc/internal/evacuate"
	"github.com/heapkit/heapkit/gc/internal/pacer"
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Generational is the collector with a copied young generation above an old space:
//
//	| old and large ->      free      <- eden | survivor | survivor |
//
// So everything from the old space's top up is young. This file has the mutators' side,
// generational_mode.go the modes and the choice of collection, and generational_steps.go the collections.
var Generational = Collector{Capabilities{Moves: true, Generations: true}, newGenerational}

type generational struct {
	mode  mode
	old   *space.Regional
	young *space.Young

	tracer     *tracer
	cycle      *cycle
	evacuator  *evacuate.Evacuator
	remembered rememberedSet
	barrier    precise

	pacer  *pacer.Pacer
	sizes  *pacer.Young
	probes pacer.Probes

	fresh []layout.Span // the chunks of the old space that mutators have taken since the last pause
	roots int           // how many there were at the last pause
}

func newGenerational(a *space.Arena, c Config) (Plan, error) {
	old, err := space.NewRegional(a, c.FreeList, c.RegionSize)
	if err != nil {
		return nil, err
	}
	g := &generational{
		old: old, young: space.NewYoung(&old.Bump), remembered: &slotSet{arena: a},
		tracer: newTracer(a, c), evacuator: evacuate.New(a, c.Team),
		sizes: pacer.NewYoung(c.Young, a.Bounds.Size(), c.Target), probes: pacer.NewProbes(c.Target),
	}
	g.fitRemembered()
	g.probes.Fitted(0)
	g.divide(0)
	g.pacer = c.pacerFor(a, old, a.Bounds.Size())
	g.cycle = newCycle(g.tracer, old, g.pacer, g)
	return g, nil
}

// Take gives a chunk of eden, unless objects are to be born old. It goes on to the rest of the
// heap's free memory when eden can grow no more.
func (g *generational) Take(least, want layout.Size) (layout.Span, bool) {
	if g.mode == pretenuring {
		if chunk, ok := g.old.Take(least, want); ok {
			g.sizes.Pretenured(chunk.Size())
			if chunk.End == g.old.Taken().End {
				g.cycle.warm(g.edenSize())
			}
			return chunk, true
		}
	}
	want = max(least, min(want, g.sizes.ChunkSize(g.edenSize())))
	if g.overflows(least) {
		if chunk, ok := g.takeOld(least, want); ok {
			g.sizes.Took(chunk.Size())
			return chunk, true
		}
	}
	chunk, ok := g.young.Take(least, want)
	if !ok {
		chunk, ok = g.takeOld(least, want)
	}
	if !ok && g.young.Dissolve(least) {
		chunk, ok = g.young.Take(least, want)
	}
	if !ok {
		chunk, ok = g.young.TakeSurvivor(least, want)
	}
	if ok {
		g.sizes.Took(chunk.Size())
	}
	if g.mode == small && g.tracer.Target != 0 {
		g.cycle.warmer.warmNow(2 * g.sizes.Promotion(g.young.Used()/2))
	}
	return chunk, ok
}

func (g *generational) takeOld(least, want layout.Size) (layout.Span, bool) {
	chunk, ok := g.old.Take(least, want)
	if ok {
		g.fresh = append(g.fresh, chunk)
	}
	return chunk, ok
}

// TakeSmall takes no hole unless objects are to be born old.
func (g *generational) TakeSmall(holes []layout.Span, least, most layout.Size) []layout.Span {
	if g.mode != pretenuring {
		return nil
	}
	used := g.old.Used()
	holes = g.old.TakeSmall(holes, least, most)
	g.sizes.Pretenured(g.old.Used() - used)
	return holes
}

// takeLarge gives an object that would cost too much to copy a chunk of the old space, as G1
// does. A range of addresses of their own would refuse one while the other spaces had room.
func (g *generational) takeLarge(size layout.Size) (layout.Span, bool) {
	chunk, ok := g.takeOld(size, size)
	if !ok && g.young.Dissolve(size) {
		return g.takeOld(size, size)
	}
	return chunk, ok
}

func (g *generational) Return(rest layout.Span) {
	if rest.End <= g.old.Taken().End {
		g.old.Return(rest)
	} else {
		g.sizes.Returned(rest.Size())
		g.tracer.arena.Fill(rest)
	}
}

func (g *generational) edenSize() layout.Size {
	room := g.old.Room()
	if g.mode.cycles() {
		room = g.old.WideRoom()
	}
	return g.sizes.EdenSize(room+g.young.Eden().Size(), g.mode.cycles(), g.pacer.MostPromoted())
}

func (g *generational) survivorSize() layout.Size {
	return min(g.sizes.SurvivorSize(g.pacer.MostPromoted()), g.young.SurvivorCapacity())
}

// above needs room for eden, for what that promotes, and for the survivor spaces.
func (g *generational) above() (taken, promoted, needed layout.Size) {
	survivors := layout.Size(g.tracer.arena.Bounds.End - g.young.Eden().End)
	return g.young.Eden().Size() + survivors, g.sizes.Promotion(g.young.Used()), 2*g.edenSize() + survivors
}

func (g *generational) Advise(extra layout.Size) pacer.Advice {
	eden := g.edenSize()
	a := pacer.Advice{Due: g.spilled() || g.sizes.Due(eden, extra) || g.mode == pretenuring && !g.sizes.Pretenuring()}
	if !g.mode.cycles() {
		// A probe takes most of a pause, so it comes when little else is to be done.
		a.Due = a.Due || g.probeDue(false) && g.sizes.Due(eden, eden-g.sizes.ChunkSize(eden)/2)
		a.Deferrable = g.pacer.Grown(0) || g.pacer.Overdrawn(g.young.Used())
		return g.pacer.Advise(a, extra)
	}
	a = g.pacer.Advise(a, extra)
	if g.mode != pretenuring {
		extra = 0 // it is eden's
	}
	a = g.cycle.advise(a, extra)
	if a.Wait == pacer.Go && g.mode != pretenuring && g.cold() {
		a.Wait = pacer.Hold
	}
	return a
}

func (g *generational) cold() bool { return g.cycle.warmer.behind(g.sizes.Promotion(g.young.Used())) }

func (g *generational) Collect(p *Pause) {
	g.remembered.gather(p.Logs, g.old.Taken().End, g.fresh)
	g.fresh, g.roots = g.fresh[:0], g.tracer.Roots.Len()
	g.absorbIslands()

	next := g.choose(p)
	if next == probeFirst {
		g.probe(p)
		next = g.choose(p)
	}
	switch {
	case next == collectFull:
		p.Fallback = g.mode != small && !p.Shrink
		g.full(p)
	case g.collectPart(p, next) && g.cycle.makeRoom(p):
		g.pacer.Freed()
		g.young.TrimEden(g.edenSize(), g.tracer.Target.Small())
	default:
		p.Fallback = true
		g.full(p)
	}
	g.mode = g.modeAfterPause()
	if g.mode.cycles() && p.Kind != Full {
		g.cycle.warm(g.edenSize())
	}
}

func (g *generational) Hooks() Hooks {
	h := Hooks{
		TakeLarge:   g.takeLarge,
		MostWatched: g.tracer.Target.Roots(),
		DirtyCards:  func(logs []*Log) []layout.Span { return g.remembered.dirty(logs, g.old.Taken()) },
	}
	g.barrier = precise{young: g.old.Taken().End, most: g.tracer.Target.Slots(), wake: g.tracer.Wake}
	if islands := g.tracer.arena.Islands.Runs(); g.mode == pretenuring && len(islands) > 0 {
		g.barrier.young = islands[0].Start
	} else if g.mode == pretenuring {
		g.barrier.young = layout.MaxHeap
	}
	g.cycle.hook(&g.barrier, &h)
	if g.mode.cycles() {
		h.RequestCycle = g.cycle.request
	}
	switch set := g.remembered.(type) {
	case *cardSet:
		h.Barrier = set.barrier()
	case *slotSet:
		// A young object needs no barrier. It is newer than any marking, and every
		// evacuation traces it.
		if g.barrier.young < layout.MaxHeap {
			g.barrier.logged = &set.logged
		}
		if g.barrier.needed() {
			h.Barrier, h.Unbarred = g.barrier.record, func() layout.Addr { return g.young.Eden().Start }
		}
	}
	return h
}

func (g *generational) Used() layout.Size {
	return g.old.Used() + g.young.Used() + g.tracer.arena.Islands.Runs().Size()
}

func (g *generational) Room() layout.Size          { return g.old.Room() }
func (g *generational) Fits(size layout.Size) bool { return g.old.Fits(size) }

func (g *generational) Usage() Usage {
	u := g.cycle.usage()
	u.Eden, u.Survivor, u.Tenure = g.edenSize(), g.survivorSize(), g.sizes.Tenure()
	return u
}

func (g *generational) Spaces() []walker.Space {
	old, young := g.old.Walkable(), g.young.Spaces(g.edenSize())
	return append([]walker.Space{{Name: "old", Span: old, Capacity: layout.Size(young[0].Start - old.Start)}}, young...)
}

func (g *generational) Adopt(image Image) bool {
	a := g.tracer.arena
	g.old.Packed(image.End, image.Size())
	g.mode = g.modeFor(adopted(image))
	g.probes.Fitted(image.Size())
	if g.fitRemembered() {
		if len(image.Landmarks) == 0 {
			a.Starts.Index(&a.Objects, image.Span)
		}
		for _, l := range image.Landmarks {
			a.Starts[l.At/space.CardSize] = l.Start.Ref()
		}
	}
	g.divide(0)
	g.pacer.Collected(adopted(image))
	g.mode = g.modeAfterPause()
	g.cycle.plan()
	return true
}

func (g *generational) Close() error {
	g.cycle.close()
	return g.old.Close()
}
