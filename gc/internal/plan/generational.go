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
// So everything from the old space's top up is young. How the old space is collected
// depends on how much is live:
//
//  1. While a full collection fits in the pause target, that is how. It compacts, or
//     with SweepOld sweeps. A probe finds out each time that the old space has doubled.
//  2. Beyond that, the heap is incremental. A cycle collects the old space while minor
//     collections go on, and the remembered set is one of slots.
//  3. If most of eden then survives, the heap pretenures: objects are born old.
//
// This file has the mutators' side and the choice of collection, and generational_steps.go
// has the collections.
var Generational = Collector{Capabilities{Moves: true, Generations: true}, newGenerational}

type generational struct {
	old   *space.Regional
	large *space.Large
	young *space.Young

	tracer     *tracer
	cycle      *cycle
	evacuator  *evacuate.Evacuator
	remembered rememberedSet
	barrier    precise
	warmer     warmer

	pacer  *pacer.Pacer
	sizes  *pacer.Young
	probes pacer.Probes

	incremental bool
	pretenuring bool          // until the next pause, mutators allocate in the old space
	spilled     bool          // mutators have run out of other room, and only a full collection may follow
	fresh       []layout.Span // the chunks of the old space that they have taken since the last pause
	held        []layout.Ref  // the objects on islands when the last capture began
	minors      int
	roots       int // how many there were at the last pause
}

func newGenerational(a *space.Arena, c Config) (Plan, error) {
	old, err := space.NewRegional(a, c.FreeList, c.RegionSize)
	if err != nil {
		return nil, err
	}
	g := &generational{
		old: old, large: space.NewLarge(old), young: space.NewYoung(&old.Bump),
		tracer: newTracer(a, c), evacuator: evacuate.New(a, c.Team), warmer: warmer{arena: a, lock: c.Lock},
		sizes: pacer.NewYoung(c.Young, a.Bounds.Size(), c.Target), probes: pacer.NewProbes(c.Target),
	}
	g.chooseMode(pacer.Marking{})
	g.divide(0)
	// What was promoted has just been found alive, so more of it may gather than elsewhere.
	g.pacer = c.pacerFor(a, old, a.Bounds.Size(), 4*leastGrowth)
	g.cycle = newCycle(g.tracer, old, g.pacer, g)
	return g, nil
}

// chooseMode decides how to collect, for an old space that holds no young reference and
// is about to be indexed if it needs to be.
func (g *generational) chooseMode(found pacer.Marking) {
	t := g.tracer
	if g.incremental = !t.Target.Fits(found); g.incremental || t.Remember == RememberSlot {
		g.remembered = &slotSet{arena: t.arena}
	} else {
		g.remembered = &cardSet{kind: t.Remember, arena: t.arena, old: g.old}
	}
	g.probes.Fitted(found.Live)
}

// Take goes on to the rest of the heap's free memory when eden can grow no more.
func (g *generational) Take(least, want layout.Size) (layout.Span, bool) {
	if g.pretenuring {
		if chunk, ok := g.old.Take(least, want); ok {
			if g.sizes.Pretenured(chunk.Size()); chunk.End == g.old.Taken().End {
				g.warmer.warm(g.old, g.edenSize())
			}
			return chunk, true
		}
		g.spilled = true // no barrier is remembering references to young objects
	}
	want = max(least, min(want, g.sizes.ChunkSize(g.edenRoom())))
	chunk, ok := g.young.Take(least, want)
	if !ok {
		if chunk, ok = g.old.Take(least, want); ok {
			g.fresh = append(g.fresh, chunk)
		}
	}
	if !ok && g.dissolveSurvivors() {
		chunk, ok = g.young.Take(least, want)
	}
	if !ok {
		chunk, ok = g.young.TakeSurvivor(least, want)
		g.spilled = g.spilled || ok
	}
	if ok {
		g.sizes.Took(chunk.Size())
	}
	if !g.incremental && g.tracer.Target != 0 {
		g.warmer.warmNow(g.old, 2*g.sizes.Promotion(g.young.Used()/2))
	}
	return chunk, ok
}

// TakeSmall takes no hole unless objects are to be born old.
func (g *generational) TakeSmall(holes []layout.Span, least, most layout.Size) []layout.Span {
	if !g.pretenuring {
		return nil
	}
	used := g.old.Used()
	holes = g.old.TakeSmall(holes, least, most)
	g.sizes.Pretenured(g.old.Used() - used)
	return holes
}

func (g *generational) takeLarge(size layout.Size) (layout.Span, bool) {
	chunk, ok := g.large.Take(size)
	if !ok && g.dissolveSurvivors() {
		chunk, ok = g.large.Take(size)
	}
	if ok {
		g.fresh = append(g.fresh, chunk)
	}
	return chunk, ok
}

// dissolveSurvivors calls for a full collection, which brings them back.
func (g *generational) dissolveSurvivors() bool {
	dissolved := g.young.Dissolve()
	g.spilled = g.spilled || dissolved
	return dissolved
}

func (g *generational) Return(rest layout.Span) {
	if rest.End <= g.old.Taken().End {
		g.old.Return(rest)
	} else {
		g.sizes.Returned(rest.Size())
		g.tracer.arena.Fill(rest)
	}
}

// edenRoom returns the room that eden's size is measured against. While cycles run, most
// of it must stay free for what is promoted meanwhile.
func (g *generational) edenRoom() layout.Size {
	if g.cycles() {
		return max((g.old.WideRoom()+g.young.Eden().Size())/8, g.pacer.Heap/256)
	}
	return g.old.Room() + g.young.Eden().Size()
}

func (g *generational) edenSize() layout.Size { return g.sizes.EdenSize(g.edenRoom()) }

func (g *generational) survivorSize() layout.Size {
	return min(g.sizes.SurvivorSize(), g.young.SurvivorCapacity())
}

func (g *generational) eden() (taken, needed layout.Size) {
	return g.young.Eden().Size(), 2 * g.edenSize()
}

// cycles reports whether the old space is to be collected by cycles. In a heap that is
// nearly full, mutators would only wait for the whole of each.
func (g *generational) cycles() bool { return g.incremental && !g.pacer.NearlyFull() }

func (g *generational) Advise(extra layout.Size) pacer.Advice {
	due := g.spilled || g.sizes.Due(g.edenRoom(), extra) || g.pretenuring && !g.sizes.Pretenuring()
	if !g.cycles() {
		// A probe takes most of a pause, so it comes when little else is to be done.
		due = due || g.probeDue(false) && g.sizes.Due(g.edenRoom(), g.edenSize()/16*15)
		return g.pacer.Advise(due || g.pacer.Grown(0) && !g.tracer.capturing(), extra)
	}
	a := g.cycle.advise(g.pacer.Advise(due || g.cycle.due(0), extra), extra)
	if a.Wait == pacer.Go && !g.pretenuring && g.cold() {
		a.Wait = pacer.Yield
	}
	return a
}

func (g *generational) cold() bool { return g.warmer.behind(g.old.Free().Start.Add(g.young.Used())) }

func (g *generational) Collect(p *Pause) {
	g.remembered.gather(p.Logs, g.old.Taken().End, g.fresh)
	g.fresh, g.pretenuring = g.fresh[:0], false
	g.absorbIslands()
	g.roots = g.tracer.Roots.Len()

	// A minor collection that would bring on a full one at once is not worth having.
	oldDue := g.pacer.Grown(g.sizes.Promotion(g.young.Used())) && !p.Promote && !g.tracer.capturing()
	if !p.Full && !g.spilled && g.probeDue(oldDue) {
		g.probe(p)
	}
	switch {
	case p.Full || g.spilled || oldDue && !g.cycles():
		p.Fallback = g.incremental && !p.Shrink
	case g.collectPart(p) && g.cycle.makeRoom(p):
		if g.pacer.Freed(); g.incremental {
			g.warmer.warm(g.old, g.edenSize())
		}
		g.pretenuring = g.cycles() && g.sizes.Pretenuring() && g.young.Used() == 0
		return
	default:
		p.Fallback = true
	}
	g.full(p)
}

func (g *generational) probeDue(full bool) bool {
	return !g.incremental && g.probes.Due(g.old.Used(), g.old.Used()+g.young.Used(), g.roots, full)
}

func (g *generational) probe(p *Pause) {
	if g.incremental = !g.tracer.probe(p, Spans(g.Spaces())); g.incremental {
		g.cycle.plan()
	}
	g.probes.Fitted(g.old.Used())
}

// collectPart runs a minor collection or a pause of the cycle, and reports whether all
// that it copied found room.
func (g *generational) collectPart(p *Pause) bool {
	c := g.cycle
	switch {
	case p.Promote:
		return g.promoteAll(p)
	case g.cycles() && c.due(0):
		if !g.promoteAll(p) {
			return false
		}
		c.begin(p, g.large.Objects())
	case c.ready() && c.stage > finishing:
		// No young object is left, so none can refer to what is evacuated.
		if !g.promoteAll(p) {
			return false
		}
		c.advance(p)
	case c.ready() && !g.sizes.Due(g.edenRoom(), p.Need) && g.pacer.Enough(p.Need):
		c.advance(p)
	default:
		if !g.minor(p, g.young.Destination(g.survivorSize())) {
			return false
		}
		if g.cycles() && g.sizes.Pretenuring() && g.young.Used() > 0 {
			return g.promoteAll(p)
		}
	}
	return true
}

func (g *generational) Hooks() Hooks {
	h := Hooks{
		TakeLarge:   g.takeLarge,
		MostWatched: g.tracer.Target.Roots(),
		DirtyCards:  func(logs []*Log) []layout.Span { return g.remembered.dirty(logs, g.old.Taken()) },
	}
	g.barrier = precise{young: g.old.Taken().End, most: g.tracer.Target.Slots(), wake: g.tracer.Wake}
	if islands := g.tracer.arena.Islands.Runs(); g.pretenuring && len(islands) > 0 {
		g.barrier.young = islands[0].Start
	} else if g.pretenuring {
		g.barrier.young = layout.MaxHeap
	}
	g.cycle.hook(&g.barrier, &h)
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
	u := usageOf(g.pacer)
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
	g.chooseMode(adopted(image))
	if _, cards := g.remembered.(*cardSet); cards {
		if len(image.Landmarks) == 0 {
			a.Starts.Index(&a.Objects, image.Span)
		}
		for _, l := range image.Landmarks {
			a.Starts[l.At/space.CardSize] = l.Start.Ref()
		}
	}
	g.divide(0)
	g.pacer.Collected(adopted(image))
	g.cycle.plan()
	return true
}

func (g *generational) Close() error {
	g.cycle.task.cancel()
	g.warmer.task.cancel()
	return g.old.Close()
}
