package plan

import (
	"github.com/heapkit/heapkit/gc/internal/pacer"
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/layout"
)

// Captured is a plan whose heap is being copied by a space.Capture. Until that is over, the
// collector must not change, move or free an object that was live when it began:
//
//  1. It begins with no young object but on islands, and those stay in place. So minor
//     collections go on. They update only slots that a mutator has preserved by its store.
//  2. Reference counting goes on, and frees only what has been preserved.
//  3. A cycle may begin, mark and sweep. Its later pauses wait.
//  4. A full collection waits too. One that cannot wait first finishes the capture.
//  5. Mutators may use half of the room, in step with the capture's progress, so that it
//     ends before any collection is urgent.
type Captured struct {
	Plan
	// Spans hold every object that was live when the capture began.
	Spans []layout.Span

	capture       *space.Capture
	partial       bool
	used, room    layout.Size // when it began
	urgentBelow   layout.Size // the reserve
	keepsWalkable bool
}

// partial is a plan with pauses that go on during a capture. It puts off the others itself.
type partial interface {
	// beginCapture returns where the objects are, in address order, and the room that
	// mutators can count on. The spans need not be walkable.
	beginCapture() (spans []layout.Span, room layout.Size)
}

// Capture begins to copy the stopped heap of p to a file, in parts of the given size. The
// result stands in for p until the capture has ended. A plan with generations must just have
// run a pause with Promote.
//
// walkable asks for a copy that can be walked, as ambiguous words in objects need it to be.
func Capture(p Plan, a *space.Arena, file space.File, part layout.Size, walkable bool) *Captured {
	c := &Captured{Plan: p, used: p.Used(), urgentBelow: pacer.Reserve(a.Bounds.Size()), keepsWalkable: walkable}
	if inner, ok := p.(partial); ok {
		c.partial = true
		c.Spans, c.room = inner.beginCapture()
	} else {
		c.Spans, c.room = Spans(p.Spaces()), p.Room()
	}
	c.capture = a.BeginCapture(c.Spans, file, part, walkable)
	return c
}

// Take preserves the header of the filler that the chunk may begin with. Captured has no
// TakeSmall, so that every hole is taken here.
func (c *Captured) Take(least, want layout.Size) (layout.Span, bool) {
	chunk, ok := c.Plan.Take(least, want)
	if ok && c.keepsWalkable {
		c.capture.Preserve(layout.SpanOf(chunk.Start, layout.Alignment))
	}
	return chunk, ok
}

// Advise is steps 4 and 5.
func (c *Captured) Advise(extra layout.Size) pacer.Advice {
	a := c.Plan.Advise(extra)
	if !c.capture.Active() {
		return a
	}
	a.Due = a.Due && (c.partial || !c.Fits(c.urgentBelow))
	// Mutators have a start of a quarter, so that an ordinary save slows none of them.
	if allowed := float64(c.room) / 2 * (0.25 + 0.75*c.capture.Progress()); float64(c.Used()+extra-c.used) > allowed {
		a.Wait = pacer.Stall
	}
	return a
}

// capturing reports whether a capture is active.
func (t *tracer) capturing() bool { return t.arena.Capture().Active() }

// finishCapture must come before a step that may change any object.
func (t *tracer) finishCapture(p *Pause) {
	if t.capturing() {
		t.arena.Capture().Finish()
		p.End("save")
	}
}
