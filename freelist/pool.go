package freelist

import (
	"errors"
	"fmt"

	"github.com/heapkit/heapkit/internal/fit"
	"github.com/heapkit/heapkit/internal/manual"
	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// pool divides a heap into taken spans and holes.
//
//  1. A hole is a filler, and the index holds it. A taken span starts with
//     an object's mark word, and the pool touches nothing else in it.
//  2. The spare bits of that mark word give the size of the hole just
//     before it, or zero. A size too great for them is in the hole's last word.
//  3. A span that is given back merges with the holes on both sides, so no two
//     holes are adjacent. If it ends at the top, the top is lowered instead.
type pool struct {
	manual.Heap
	index  fit.Index
	policy Policy
}

// inFooter, in the spare bits, says that the size is in the hole's last word.
const inFooter = layout.MaxSpare

func (p *pool) open(host vm.Host, opts Options) (err error) {
	if _, err := opts.Policy.MarshalText(); err != nil {
		return err
	}
	if p.Heap, err = manual.Open(host, opts.MaxSize); err != nil {
		return err
	}
	p.policy = opts.Policy
	if p.index, err = fit.NewOn(host, fit.Policy(opts.Policy), p.Memory, p.Extent()); err != nil {
		p.Close()
		return fmt.Errorf("%w: %w", manual.ErrOutOfMemory, err)
	}
	return nil
}

func (p *pool) close() error { return errors.Join(p.index.Close(), p.Close()) }

// freeBefore returns the size of the hole that ends where a taken span starts.
func (p *pool) freeBefore(at layout.Addr) layout.Size {
	if spare := p.Mark(at).Spare(); spare != inFooter {
		return layout.Size(spare) * layout.Alignment
	}
	return p.Mark(at - 8).FillerSize()
}

// add indexes a hole that lies between two taken spans.
func (p *pool) add(hole layout.Span) {
	spare := hole.Size() / layout.Alignment
	if spare >= inFooter {
		spare, *p.Mark(hole.End - 8) = inFooter, layout.FillerMark(hole.Size())
	}
	*p.Mark(hole.End) = layout.Mark(0).WithSpare(uint32(spare))
	p.index.Add(hole)
}

// keepFrom frees the part from end on of a hole that has left the index.
func (p *pool) keepFrom(end layout.Addr, hole layout.Span) {
	if end < hole.End {
		p.add(layout.Span{Start: end, End: hole.End})
	} else {
		*p.Mark(end) = 0
	}
}

// reuse takes from least to most bytes at the start of the hole that the
// policy chooses for least.
func (p *pool) reuse(least, most layout.Size) (layout.Span, bool) {
	hole, ok := p.index.Take(least)
	if !ok {
		return layout.Span{}, false
	}
	s := layout.SpanOf(hole.Start, min(hole.Size(), most))
	*p.Mark(s.Start) = 0
	p.keepFrom(s.End, hole)
	return s, true
}

// grow takes from least to most bytes at the top.
func (p *pool) grow(least, most layout.Size) (layout.Span, error) {
	size := max(least, min(most, p.Ready()))
	at, err := p.Extend(size)
	if err != nil {
		return layout.Span{}, err
	}
	*p.Mark(at) = 0
	return layout.SpanOf(at, size), nil
}

// give frees a taken span.
func (p *pool) give(s layout.Span) {
	if size := p.freeBefore(s.Start); size != 0 {
		s.Start -= layout.Addr(size)
		p.index.Remove(layout.SpanOf(s.Start, size))
	}
	if s.End == p.Top {
		p.Retract(s.Start)
		return
	}
	if mark := *p.Mark(s.End); mark.IsFiller() {
		next := layout.SpanOf(s.End, mark.FillerSize())
		p.index.Remove(next)
		s.End = next.End
	}
	p.add(s)
}

// narrow frees the parts of a taken span that lie on either side of keep.
func (p *pool) narrow(s, keep layout.Span) {
	if keep.End < s.End {
		*p.Mark(keep.End) = 0
		p.give(layout.Span{Start: keep.End, End: s.End})
	}
	if s.Start < keep.Start {
		*p.Mark(keep.Start) = 0
		p.give(layout.Span{Start: s.Start, End: keep.Start})
	}
}

// resize changes a taken span's size, if that can be done in place.
func (p *pool) resize(s layout.Span, size layout.Size) bool {
	switch more := size - s.Size(); {
	case more <= 0:
		p.narrow(s, layout.SpanOf(s.Start, size))
		return true
	case s.End == p.Top:
		_, err := p.Extend(more)
		return err == nil
	case p.Mark(s.End).IsFiller() && p.Mark(s.End).FillerSize() >= more:
		next := layout.SpanOf(s.End, p.Mark(s.End).FillerSize())
		p.index.Remove(next)
		p.keepFrom(s.End.Add(more), next)
		return true
	}
	return false
}

// rebuild frees everything but the heap's live objects, of which there are n.
func (p *pool) rebuild(n int64) {
	p.index.Reset()
	end := manual.Start
	if n > 0 {
		for at := range p.Live(manual.Start) {
			if end < at {
				p.add(layout.Span{Start: end, End: at})
			}
			end = p.Object(at).End
		}
	}
	p.Retract(end)
}

// trim gives back every whole page that is free, except those with a hole's
// header or footer.
func (p *pool) trim() error {
	for r := range p.index.Holes() {
		at := r.Addr()
		p.Release(layout.Span{Start: at.Add(fit.MinHole), End: at.Add(p.Mark(at).FillerSize() - 8)})
	}
	p.ReleaseAboveTop()
	return nil
}

// verify checks the heap, the three rules above and the index. No cache may
// hold a span.
func (p *pool) verify(want manual.Tally) error {
	if err := p.Verify(want); err != nil {
		return err
	}
	if err := p.verifyHoles(); err != nil {
		return fmt.Errorf("%w: %w", walker.ErrCorrupt, err)
	}
	return nil
}

func (p *pool) verifyHoles() error {
	holes := map[layout.Ref]bool{}
	var before layout.Size
	for at := manual.Start; at < p.Top; {
		mark := *p.Mark(at)
		if !mark.IsFiller() {
			if got := p.freeBefore(at); got != before {
				return fmt.Errorf("the block at %v follows %d free bytes, but records %d", at, before, got)
			}
			at, before = p.Object(at).End, 0
			continue
		}
		size := mark.FillerSize()
		if before != 0 || at.Add(size) == p.Top {
			return fmt.Errorf("the hole at %v is not coalesced", at)
		}
		if size >= fit.MinHole {
			holes[at.Ref()] = true
		}
		at, before = at.Add(size), size
	}
	for r := range p.index.Holes() {
		if !holes[r] {
			return fmt.Errorf("the free list leads to %v, which is not a hole or is listed twice", r)
		}
		delete(holes, r)
	}
	if len(holes) > 0 {
		return fmt.Errorf("%d holes are missing from the free list", len(holes))
	}
	return nil
}
