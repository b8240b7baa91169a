package space

import (
	"iter"

	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/internal/asm"
	"github.com/heapkit/heapkit/layout"
)

// CardSize is how much of the heap one card covers.
const CardSize = 512

// Cards has a byte for each card. A dirty card may hold a slot that refers to
// a young object.
type Cards []byte

// Of returns the cards that s touches.
func (c Cards) Of(s layout.Span) Cards { return c[s.Start/CardSize : (s.End+CardSize-1)/CardSize] }

// Dirty dirties the cards that s touches.
func (c Cards) Dirty(s layout.Span) { asm.DirtyCards(c.Of(s)) }

// Runs yields the parts of s that lie in runs of dirty cards.
func (c Cards) Runs(s layout.Span) iter.Seq[layout.Span] {
	return func(yield func(layout.Span) bool) {
		cards := c[:(s.End+CardSize-1)/CardSize]
		for i := int(s.Start / CardSize); ; {
			if i += asm.FindDirty(cards[i:]); i == len(cards) {
				return
			}
			start := layout.Addr(i) * CardSize
			for i < len(cards) && cards[i] != 0 {
				i++
			}
			if !yield(layout.Span{Start: max(start, s.Start), End: min(layout.Addr(i)*CardSize, s.End)}) {
				return
			}
		}
	}
}

// Starts has, for each card of the old space, an object or filler that starts
// at or before the card does: where a walk to the card can begin. An entry is
// Nil if that is not yet known, as in a heap that was mapped from a file, or after Defer.
type Starts []layout.Ref

// Record notes the object or filler that takes up s.
func (t Starts) Record(s layout.Span) {
	for card := (s.Start + CardSize - 1) / CardSize; card*CardSize < s.End; card++ {
		t[card] = s.Start.Ref()
	}
}

// Index records every object and filler in s, which must be walkable.
func (t Starts) Index(o *oop.Objects, s layout.Span) {
	for at := s.Start; at < s.End; {
		extent := o.Extent(at)
		t.Record(extent)
		at = extent.End
	}
}

// Defer is Index for the first card of s alone, and leaves the rest to be learnt. Most of a
// large chunk may be freed, or never be stored to, before anybody asks.
func (t Starts) Defer(o *oop.Objects, s layout.Span) {
	clear(t[(s.Start+CardSize-1)/CardSize : (s.End+CardSize-1)/CardSize])
	t.Index(o, layout.Span{Start: s.Start, End: min(s.End, s.Start+CardSize)})
}

// Learn is Holder, and records what it walks over, so that no card is walked twice.
func (t Starts) Learn(o *oop.Objects, a layout.Addr) layout.Span {
	if t[a/CardSize] == layout.Nil {
		t.Index(o, layout.Span{Start: t.before(a), End: a + 1})
	}
	return t.Holder(o, a)
}

// Holder returns the object or filler that contains a.
func (t Starts) Holder(o *oop.Objects, a layout.Addr) layout.Span {
	extent := o.Extent(t.before(a))
	for extent.End <= a {
		extent = o.Extent(extent.End)
	}
	return extent
}

// before returns the nearest known start at or before the card of a.
func (t Starts) before(a layout.Addr) layout.Addr {
	card := a / CardSize
	for t[card] == layout.Nil {
		card--
	}
	return t[card].Addr()
}
