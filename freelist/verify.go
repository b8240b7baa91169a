package freelist

import (
	"fmt"

	"github.com/heapkit/heapkit/internal/fit"
	"github.com/heapkit/heapkit/internal/manual"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// verify checks the heap, the pool's three rules and the index. No cache may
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

// markIntact reports whether the mark word of an object that nobody owns is blank,
// but for the size of a hole that really lies before it.
func (p *pool) markIntact(at layout.Addr) bool {
	const holeBits layout.Mark = inFooter << 9
	switch mark := *p.Mark(at); {
	case mark == 0:
		return true
	case mark&^holeBits != 0 || at == manual.Start:
		return false
	}
	size := p.freeBefore(at)
	return size > 0 && size <= layout.Size(at-manual.Start) && *p.Mark(at - layout.Addr(size)) == layout.FillerMark(size)
}
