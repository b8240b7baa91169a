package plan

import (
	"slices"

	"github.com/heapkit/heapkit/gc/internal/evacuate"
	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/internal/heapfile"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// NewCopy returns the collector that evacuates one half of the heap to the other.
func NewCopy(a *space.Arena, c Config) (Plan, error) {
	p, err := newParts(a, c, false)
	s := &semispaces{parts: p, evacuator: evacuate.New(a, c.Team)}
	middle := a.Bounds.Start.Add((a.Bounds.Size() / 2).Aligned())
	s.old.Limit, s.other = middle, space.NewBump(a, layout.Span{Start: middle, End: a.Bounds.End})
	s.pace()
	return s, err
}

// semispaces allocates in parts.old, and swaps that with the other half.
type semispaces struct {
	parts
	other     space.Bump
	otherPeak layout.Addr
	evacuator *evacuate.Evacuator
}

func (s *semispaces) capacity() layout.Size { return s.old.Bounds().Size() }

func (s *semispaces) Spaces() []walker.Space {
	spaces := []walker.Space{
		{Name: "from", Span: s.old.Walkable(), Capacity: s.capacity()},
		{Name: "to", Span: s.other.Walkable(), Capacity: s.other.Bounds().Size()},
	}
	if s.other.Start < s.old.Start {
		slices.Reverse(spaces)
	}
	return spaces
}

func (s *semispaces) Adopt(image layout.Span, _ []heapfile.Landmark) bool {
	if image.End > s.old.Limit {
		return false
	}
	for object := range s.arena.In(image) { // the evacuator trusts the pin bit
		if m := s.arena.Mark(object.Start); m.Pinned() {
			*m = m.WithPinned(false)
		}
	}
	s.old.Reset(image.End, image.Size())
	s.pace()
	return true
}

func (s *semispaces) Collect(p *Pause) {
	a, spans := s.arena, Spans(s.Spaces())
	if len(p.Roots.Finalizable) > 0 || slices.ContainsFunc(a.Shapes, needsMarker) {
		s.mark(p, spans)
		s.clearMarks(spans)
	} else {
		s.resolve(p, spans).Close()
	}
	result := s.evacuator.Run(evacuate.Job{
		Roots: &p.Roots, Young: a.Bounds.Start, Eden: a.Bounds.Start, To: &s.other, Tenure: layout.MaxAge + 1,
	})
	p.Kind = Full
	p.End("evacuate")

	live := a.Islands.Size()
	for _, size := range result.Survived {
		live += size
	}
	s.peak, s.otherPeak = s.otherPeak, max(s.peak, spans[0].End, spans[1].End)
	s.old.Bump, s.other = s.other, space.NewBump(a, s.old.Bounds())
	s.old.Reset(s.old.Top, live)
	s.pace()
	s.giveBack(p)
	keep := s.other.Start.Add(s.trigger)
	if p.Shrink {
		keep = s.other.Start
	}
	if end := min(s.otherPeak, s.other.Limit); keep < end && (p.Shrink || keep.Add(s.trigger) < end) {
		a.Release(layout.Span{Start: keep, End: end})
		s.otherPeak = keep
	}
	s.forget(p, nil)
}

// needsMarker reports whether objects of a shape have slots that only the marker
// understands. It then runs first: it clears the weak slots of the dead, and
// finds what ambiguous words pin.
func needsMarker(s oop.Shape) bool {
	return s.Scanner == oop.Interpreted && slices.ContainsFunc(s.Klass.OopMap, func(b layout.Block) bool {
		return b.Type == layout.Weak || b.Type == layout.Ambiguous
	})
}
