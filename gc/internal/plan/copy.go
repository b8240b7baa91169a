package plan

import (
	"slices"

	"github.com/heapkit/heapkit/gc/internal/evacuate"
	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/gc/internal/pacer"
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/internal/markword"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Copy is the collector that evacuates one half of the heap to the other.
var Copy = Collector{Capabilities{Moves: true, ConservativeObjects: true}, newCopying}

type copying struct {
	*space.Bump             // the half that mutators allocate in
	idle        *space.Bump // the other
	tracer      *tracer
	evacuator   *evacuate.Evacuator
	pacer       *pacer.Pacer
}

func newCopying(a *space.Arena, config Config) (Plan, error) {
	middle := a.Bounds.Start.Add((a.Bounds.Size() / 2).Aligned())
	c := &copying{
		Bump:   space.NewBump(a, layout.Span{Start: a.Bounds.Start, End: middle}),
		idle:   space.NewBump(a, layout.Span{Start: middle, End: a.Bounds.End}),
		tracer: newTracer(a, config), evacuator: evacuate.New(a, config.Team),
	}
	c.pacer = config.pacerFor(a, c, c.Bounds().Size())
	return c, nil
}

func (c *copying) Collect(p *Pause) {
	p.thaw()
	a, spans := c.tracer.arena, Spans(c.Spaces())
	c.tracer.allRoots(p)
	found := marking{Marking: pacer.Marking{Roots: p.Roots.Len()}}
	if len(p.Roots.Finalizable) > 0 || slices.ContainsFunc(a.Shapes, needsMarker) {
		found = c.tracer.mark(p, spans)
		c.tracer.clearMarks(spans)
	} else {
		c.tracer.resolve(p, spans).Close()
	}
	// The copies hop over the islands in their half, dead ones too. So where there are
	// or were islands, the other half may have more room.
	hopped := len(a.Islands.Runs()) > 0
	c.flip(p)
	hopped = hopped || len(a.Islands.Runs()) > 0
	if hopped && !c.pacer.Enough(p.Need) || p.Pack && c.Bounds().Start != a.Bounds.Start {
		c.flip(p)
	}
	if hopped && !c.pacer.Enough(p.Need) && !p.Pack { // the first half again, without its dead islands
		c.flip(p)
	}
	found.Live = c.Used() - (found.marked - found.Live)
	c.tracer.finish(p, nil, found.Marking, c.pacer, c.Bump, idleHalf{c})
}

func (c *copying) flip(p *Pause) {
	a := c.tracer.arena
	result := c.evacuator.Run(evacuate.Job{
		Roots: &p.Roots, Young: a.Bounds.Start, Eden: a.Bounds.Start, To: c.idle, Tenure: markword.MaxAge + 1,
	})
	live := a.Islands.Runs().Size()
	for _, size := range result.Survived {
		live += size
	}
	c.Bump, c.idle = c.idle, c.Bump
	c.Evacuated(live)
	c.idle.Empty()
	p.Kind = Full
	p.End("evacuate")
}

// idleHalf keeps its pages for the next collection's copies, and for what is allocated after.
type idleHalf struct{ *copying }

func (h idleHalf) Trim(k space.Keep) {
	if k != (space.Keep{}) {
		k.Spare += h.Used()
	}
	h.idle.Trim(k)
}

// needsMarker reports whether objects of a shape have slots that only the marker
// understands. It then runs first: it clears the weak slots of the dead, and
// finds what ambiguous words pin.
func needsMarker(s oop.Shape) bool {
	return s.Scanner == oop.Interpreted && slices.ContainsFunc(s.Klass.OopMap, func(b layout.Block) bool {
		return b.Type == layout.Weak || b.Type == layout.Ambiguous
	})
}

func (c *copying) Spaces() []walker.Space {
	spaces := []walker.Space{
		{Name: "from", Span: c.Walkable(), Capacity: c.Bounds().Size()},
		{Name: "to", Span: c.idle.Walkable(), Capacity: c.idle.Bounds().Size()},
	}
	if c.idle.Bounds().Start < c.Bounds().Start {
		slices.Reverse(spaces)
	}
	return spaces
}

// Adopt makes islands of the objects in the upper half, where ambiguous words may hold them.
func (c *copying) Adopt(image Image) bool {
	a, half := c.tracer.arena, c.Bounds()
	top, size := half.Start, layout.Size(0)
	var upper []layout.Ref
	for object := range a.In(image.Span) {
		if m := a.Mark(object.Start); markword.Pinned(*m) { // the evacuator trusts the pin bit
			*m = markword.WithPinned(*m, false)
		}
		switch size += object.Size(); {
		case object.End <= half.End:
			top = object.End
		case object.Start < half.End || size > half.Size() || !c.tracer.Ambiguous:
			return false
		default:
			upper = append(upper, object.Start.Ref())
		}
	}
	a.Islands.Replace(&a.Objects, upper)
	c.Packed(top, size)
	c.pacer.Collected(pacer.Marking{Live: size})
	return true
}

func (c *copying) Advise(extra layout.Size) pacer.Advice {
	return c.pacer.AdviseFull(extra)
}

func (c *copying) Hooks() Hooks { return Hooks{} }
func (c *copying) Usage() Usage { return usageOf(c.pacer) }
