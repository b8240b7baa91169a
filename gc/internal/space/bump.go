package space

import "github.com/heapkit/heapkit/layout"

// Bump is a space that fills from Start up to Limit. All below Top is walkable
// once the chunks that were taken have been used or returned.
type Bump struct {
	Arena             *Arena
	Start, Top, Limit layout.Addr
}

// NewBump returns an empty space over s.
func NewBump(a *Arena, s layout.Span) Bump { return Bump{a, s.Start, s.Start, s.End} }

// Take returns a chunk of at least least bytes, and of want if it can.
func (b *Bump) Take(least, want layout.Size) (layout.Span, bool) {
	gap, ok := b.Arena.Islands.FirstGap(b.Free(), least)
	if !ok {
		return gap, false
	}
	b.Arena.Pave(layout.Span{Start: b.Top, End: gap.Start})
	chunk := layout.SpanOf(gap.Start, min(want, gap.Size()))
	b.Top = chunk.End
	return chunk, true
}

// Return takes back the unused end of a chunk.
func (b *Bump) Return(rest layout.Span) {
	if rest.End == b.Top {
		b.Top = rest.Start
	} else {
		b.Arena.Fill(rest)
	}
}

// Bounds returns all that the space may use.
func (b *Bump) Bounds() layout.Span { return layout.Span{Start: b.Start, End: b.Limit} }

// Taken returns what has been handed out.
func (b *Bump) Taken() layout.Span { return layout.Span{Start: b.Start, End: b.Top} }

// Free returns what has not been handed out, islands included.
func (b *Bump) Free() layout.Span { return layout.Span{Start: b.Top, End: b.Limit} }

// Walkable returns the range that holds the space's objects, and paves it up to
// the last island.
func (b *Bump) Walkable() layout.Span {
	s := b.Taken()
	if islands := b.Arena.Islands.Within(b.Free()); len(islands) > 0 {
		s.End = min(islands[len(islands)-1].End, b.Limit)
		b.Arena.Pave(layout.Span{Start: b.Top, End: s.End})
	}
	return s
}

// Eden is a space that grows down from End towards the old space, chunk by
// chunk. The two share all the free memory between them, so eden can outgrow
// its usual size while a collection waits for a safepoint. Eden's bottom is the
// old space's Limit.
type Eden struct {
	Old *Old
	End layout.Addr
}

// Taken returns what has been handed out.
func (e *Eden) Taken() layout.Span { return layout.Span{Start: e.Old.Limit, End: e.End} }

// Take returns a chunk of at least least bytes, and of want if it can.
func (e *Eden) Take(least, want layout.Size) (layout.Span, bool) {
	old := e.Old
	gap, ok := old.Arena.Islands.lastGap(old.Free(), least)
	if !ok {
		return gap, false
	}
	old.Arena.Pave(layout.Span{Start: gap.End, End: old.Limit})
	old.Limit = gap.End - layout.Addr(min(want, gap.Size()))
	return layout.Span{Start: old.Limit, End: gap.End}, true
}

// Reset empties eden and moves its end.
func (e *Eden) Reset(end layout.Addr) { e.Old.Limit, e.End = end, end }

// Walkable returns the range that holds eden's objects, and paves it down to
// the first island.
func (e *Eden) Walkable() layout.Span {
	s := e.Taken()
	if islands := e.Old.Arena.Islands.Within(e.Old.Free()); len(islands) > 0 {
		s.Start = max(islands[0].Start, e.Old.Top)
		e.Old.Arena.Pave(layout.Span{Start: s.Start, End: e.Old.Limit})
	}
	return s
}
