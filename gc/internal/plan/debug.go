package plan

import (
	"math/rand/v2"

	"github.com/heapkit/heapkit/gc/internal/pacer"
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/internal/fit"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// NewDebug returns the plan that stands in for c in debug mode. It uses an address again
// as late as it can, so that a stale reference leads to no object. If c moves, it slides
// all that is live to fresh memory each time, and goes back to the start when it has
// crossed a window. If not, it fills the window before any hole.
func (c Collector) NewDebug(a *space.Arena, config Config) (Plan, error) {
	s, err := space.NewSwept(a, fit.NextFit) // which writes no links over the poison in a hole
	if err != nil {
		return nil, err
	}
	// Each heap starts somewhere else, so that another heap's references miss.
	s.Skip(a.Bounds.Start.Add(rand.N(min(a.Bounds.Size()/16, 1<<20)) &^ (layout.Alignment - 1)))
	return &debugging{s, c.Moves, newTracer(a, config), config.pacerFor(a, s, a.Bounds.Size())}, nil
}

type debugging struct {
	*space.Swept
	moves  bool
	tracer *tracer
	pacer  *pacer.Pacer
}

func (d *debugging) window() layout.Addr {
	return d.Bounds().Start.Add(min(d.Bounds().Size()/2, max(8<<20, 8*d.Used())))
}

func (d *debugging) Take(least, want layout.Size) (layout.Span, bool) {
	if d.Taken().End < d.window() {
		if chunk, ok := d.Bump.Take(least, want); ok {
			return chunk, true
		}
	}
	return d.Swept.Take(least, want)
}

func (d *debugging) Collect(p *Pause) {
	spans := Spans(d.Spaces())
	found, top := d.tracer.mark(p, spans), spans[0].End
	roomy := top.Add(found.marked+p.Need) < d.window() && (!p.Full || p.Shrink) && !p.Pack &&
		d.tracer.arena.Commit(layout.SpanOf(top, found.marked)) == nil && d.tracer.arena.Refusal() == nil
	switch {
	case d.moves && roomy:
		d.Packed(d.tracer.compact(p, spans, top, false), found.marked)
	case d.moves:
		d.Packed(d.tracer.compact(p, spans, d.Bounds().Start, false), found.marked)
	default:
		if d.Sweep(found.marked); roomy {
			d.Skip(top)
		}
		p.End("sweep")
	}
	d.pacer.Collected(found.Marking)
	d.tracer.clearMarks(spans)
}

// Advise never asks for a pause, since in debug mode every safepoint collects.
func (d *debugging) Advise(extra layout.Size) pacer.Advice {
	return d.pacer.Advise(pacer.Advice{}, extra)
}

func (d *debugging) Adopt(image Image) bool {
	d.Packed(image.End, image.Size())
	return true
}

func (d *debugging) Hooks() Hooks           { return Hooks{} }
func (d *debugging) Spaces() []walker.Space { return oneSpace(d.tracer.arena, d.Walkable()) }
func (d *debugging) Usage() Usage           { return usageOf(d.pacer) }
