package plan

import (
	"github.com/heapkit/heapkit/gc/internal/pacer"
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Compact is the collector that marks, then slides.
var Compact = Collector{Capabilities{Moves: true, ConservativeObjects: true}, newMarkCompact}

type markCompact struct {
	*space.Bump
	tracer *tracer
	pacer  *pacer.Pacer
}

func newMarkCompact(a *space.Arena, c Config) (Plan, error) {
	s := space.NewBump(a, a.Bounds)
	return &markCompact{s, newTracer(a, c), c.pacerFor(a, s, a.Bounds.Size())}, nil
}

func (c *markCompact) Collect(p *Pause) {
	spans := Spans(c.Spaces())
	found := c.tracer.mark(p, spans)
	c.Packed(c.tracer.compact(p, spans, c.Bounds().Start, false), found.marked)
	c.tracer.finish(p, spans, found.Marking, c.pacer, c.Bump)
}

func (c *markCompact) Advise(extra layout.Size) pacer.Advice {
	return c.pacer.AdviseFull(extra)
}

func (c *markCompact) Adopt(image Image) bool {
	c.Packed(image.End, image.Size())
	c.pacer.Collected(adopted(image))
	return true
}

func (c *markCompact) Spaces() []walker.Space {
	return c.tracer.arena.CommittedParts(oneSpace(c.tracer.arena, c.Walkable()))
}

func (c *markCompact) Hooks() Hooks { return Hooks{} }
func (c *markCompact) Usage() Usage { return usageOf(c.pacer) }
