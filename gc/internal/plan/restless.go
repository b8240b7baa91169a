package plan

import (
	"math/rand/v2"

	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/layout"
)

// NewRestless returns the collector of debug mode. It uses an address again as
// late as it can, so that a stale reference leads to no object. If it moves, it
// slides all that is live to fresh memory each time, and goes back to the start
// when it has crossed a window. If not, it fills the window before any hole.
func NewRestless(a *space.Arena, c Config, moves bool) (Plan, error) {
	p, err := newParts(a, c, !moves)
	r := &restless{parts: p, moves: moves}
	// Each heap starts somewhere else, so that another heap's references miss.
	r.skipTo(a.Bounds.Start.Add(rand.N(min(a.Bounds.Size()/16, 1<<20)) &^ (layout.Alignment - 1)))
	return r, err
}

type restless struct {
	parts
	moves bool
}

// skipTo raises the top of the space without using what lies below it.
func (r *restless) skipTo(top layout.Addr) {
	r.arena.Fill(layout.Span{Start: r.old.Top, End: top})
	r.old.Top, r.old.Floor = top, top
}

func (r *restless) window() layout.Addr {
	return r.old.Start.Add(min(r.arena.Bounds.Size()/2, max(8<<20, 8*r.old.Used)))
}

func (r *restless) Take(least, want layout.Size) (layout.Span, bool) {
	if r.old.Top < r.window() {
		if chunk, ok := r.old.TakeTop(least, want); ok {
			return chunk, true
		}
	}
	return r.old.Take(least, want)
}

func (r *restless) Collect(p *Pause) {
	spans := Spans(r.Spaces())
	live, top := r.mark(p, spans), spans[0].End
	roomy := top.Add(live+p.Need) < r.window() && (!p.Full || p.Shrink)
	switch {
	case r.moves && roomy:
		r.compact(p, spans, live, top)
	case r.moves:
		r.compact(p, spans, live, r.old.Start)
	default:
		if r.sweep(p, live); roomy {
			r.skipTo(top)
		}
	}
	r.clearMarks(spans)
}
