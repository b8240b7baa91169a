package plan

import (
	"github.com/heapkit/heapkit/gc/internal/pacer"
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/layout"
)

// Captured is a plan whose heap is being copied by a space.Capture. The plan itself learns
// of that only as a constraint on its pauses: see frozen. Captured does the pacing:
//
//  1. A pause that would move or free old objects is put off.
//  2. Mutators may use half of the room, in step with the capture's progress, so that it
//     ends before any such pause is urgent. No marking ends meanwhile, so unless a cycle
//     holds them back, they may use no more than a budget has left.
type Captured struct {
	Plan
	// Spans hold every object that was live when the capture began.
	Spans []layout.Span

	frozen
	used          layout.Size // when it began
	grant         layout.Size // what mutators may add to that
	urgentBelow   layout.Size // the reserve
	keepsWalkable bool
}

// frozen says that a pause must not change, move or free an object that was live when a
// capture began. A pause that cannot do without that calls thaw first.
//
//   - The capture begins with no young object but on islands, and those stay in place. So minor
//     collections go on. They update only slots that a mutator has preserved by its store.
//   - Reference counting goes on, and frees only what has been preserved.
//   - A cycle may begin, mark and sweep. Its later pauses wait.
type frozen struct {
	capture *space.Capture
	// held are the objects that were on islands. They stay even if their pins are released,
	// since to move one would change the old objects that refer to it.
	held []layout.Ref
}

// mayFree reports whether the memory of a dead object may be used again. f may be nil.
func (f *frozen) mayFree(object layout.Span) bool { return f == nil || f.capture.Preserved(object) }

// thaw finishes any capture, after which the pause may change any object.
func (p *Pause) thaw() {
	if p.frozen != nil {
		p.frozen.capture.Finish()
		p.frozen = nil
		p.End("save")
	}
}

// lazilySwept is a plan that would take long to make its heap walkable.
type lazilySwept interface {
	// occupied returns where the objects are, in address order, and the room that
	// mutators can count on. The spans need not be walkable.
	occupied() (spans []layout.Span, room layout.Size)
}

// Capture begins to copy the stopped heap of p to a file, in parts of the given size. The
// result stands in for p until the capture has ended. A plan with generations must just have
// run a pause with Promote.
//
// walkable asks for a copy that can be walked, as ambiguous words in objects need it to be.
func Capture(p Plan, a *space.Arena, file space.File, part layout.Size, walkable bool) *Captured {
	c := &Captured{Plan: p, used: p.Used(), urgentBelow: pacer.Reserve(a.Bounds.Size()), keepsWalkable: walkable}
	for _, island := range a.Islands.Runs() {
		for object := range a.In(island) {
			c.held = append(c.held, object.Start.Ref())
		}
	}
	var room layout.Size
	if inner, ok := p.(lazilySwept); ok {
		c.Spans, room = inner.occupied()
	} else {
		c.Spans, room = Spans(p.Spaces()), p.Room()
	}
	c.grant = room / 2
	if p.Hooks().RequestCycle == nil {
		c.grant = min(c.grant, max(p.Usage().Budgeted-c.used, 0))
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

// Advise is steps 1 and 2.
func (c *Captured) Advise(extra layout.Size) pacer.Advice {
	a := c.Plan.Advise(extra)
	if !c.capture.Active() {
		return a
	}
	a.Deferrable = a.Deferrable && !c.Fits(c.urgentBelow)
	if c.Used()+extra-c.used > pacer.Allowed(c.grant, c.capture.Progress()) {
		a.Wait = pacer.Stall
	}
	return a
}

// Collect gives the plan its constraint.
func (c *Captured) Collect(p *Pause) {
	if c.capture.Active() {
		p.frozen = &c.frozen
		defer func() { p.frozen = nil }()
	}
	c.Plan.Collect(p)
}
