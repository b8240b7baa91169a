package space

import "github.com/heapkit/heapkit/layout"

// Bump is a space that fills from its start up to its limit. All below its top is
// walkable once the chunks that were taken have been used or returned.
type Bump struct {
	arena             *Arena
	start, top, limit layout.Addr

	used    layout.Size
	peak    layout.Addr // no page above it has been touched since it was released
	crossed Runs        // the stretches of islands that the top has hopped over
}

// NewBump returns an empty space over s.
func NewBump(a *Arena, s layout.Span) *Bump {
	return &Bump{arena: a, start: s.Start, top: s.Start, limit: s.End, peak: s.Start}
}

// Take returns a chunk of at least least bytes, and of want if it can.
func (b *Bump) Take(least, want layout.Size) (layout.Span, bool) {
	gap, ok := b.arena.Islands.Runs().firstGap(b.Free(), least)
	if !ok {
		return gap, false
	}
	hopped := layout.Span{Start: b.top, End: gap.Start}
	chunk, ok := b.arena.commitChunk(layout.SpanOf(gap.Start, min(want, gap.Size())), layout.SpanOf(gap.Start, least), hopped)
	if !ok {
		return chunk, false
	}
	if hopped.Size() > 0 {
		b.arena.FillGaps(hopped)
		b.crossed = b.crossed.With(hopped)
	}
	b.used += layout.Size(chunk.End - b.top)
	b.top, b.peak = chunk.End, max(b.peak, chunk.End)
	return chunk, true
}

// Return takes back the unused end of a chunk. Unless it lies at the top, it counts
// as used until the space is next collected.
func (b *Bump) Return(rest layout.Span) {
	if rest.End == b.top {
		b.top, b.used = rest.Start, b.used-rest.Size()
	} else {
		b.arena.Fill(rest)
	}
}

// Used returns the size of the objects, and of the chunks that are handed out.
func (b *Bump) Used() layout.Size { return b.used }

// Room returns how much more can be taken, if no island is in the way.
func (b *Bump) Room() layout.Size { return b.Free().Size() - b.withheld() }

func (b *Bump) withheld() layout.Size { return b.arena.withheld(b.Free()) }

// Fits reports whether a chunk of the given size can be taken.
func (b *Bump) Fits(size layout.Size) bool {
	islands := b.arena.Islands.Runs()
	if b.withheld() == 0 {
		_, ok := islands.firstGap(b.Free(), size)
		return ok
	}
	for part := range b.arena.Committed(b.Free()) {
		// Neither this space nor an eden above it can grow across what is not committed.
		if _, ok := islands.firstGap(part, size); ok && (part.Start == b.top || part.End == b.limit) {
			return true
		}
	}
	return size == 0
}

// Bounds returns all that the space may use.
func (b *Bump) Bounds() layout.Span { return layout.Span{Start: b.start, End: b.limit} }

// Taken returns what lies below the top.
func (b *Bump) Taken() layout.Span { return layout.Span{Start: b.start, End: b.top} }

// Free returns what lies above the top, islands included.
func (b *Bump) Free() layout.Span { return layout.Span{Start: b.top, End: b.limit} }

// Walkable returns the range that holds the space's objects, and fills its gaps up
// to the last island.
func (b *Bump) Walkable() layout.Span {
	s := b.Taken()
	if islands := b.arena.Islands.Runs().Within(b.Free()); len(islands) > 0 {
		s.End = min(islands[len(islands)-1].End, b.limit)
		b.arena.FillGaps(layout.Span{Start: b.top, End: s.End})
	}
	return s
}

// Empty forgets every object, once those that live have been copied out.
func (b *Bump) Empty() { b.top, b.used, b.crossed = b.start, 0, nil }

// Packed says that the objects now end at top and take live bytes, as they do after
// a compaction or in a snapshot. The islands below top become a part of the space.
func (b *Bump) Packed(top layout.Addr, live layout.Size) {
	b.top, b.used, b.peak, b.crossed = top, live, max(b.peak, top), nil
	b.arena.Islands.dropBelow(top)
	b.arena.keepSmallBelow(0)
	b.arena.forgetVacancy()
}

// Evacuated says that the space holds the copies of an evacuation, and that those
// and the islands take live bytes.
func (b *Bump) Evacuated(live layout.Size) { b.used = live }

// Skip raises the top without using the memory below it, unless that cannot be committed.
func (b *Bump) Skip(top layout.Addr) bool {
	skipped := layout.Span{Start: b.top, End: top}
	if b.arena.Commit(skipped) != nil {
		return false
	}
	b.arena.Fill(skipped)
	b.top = top
	return true
}

// Absorb makes the islands that the space has grown round a part of it. It returns
// the walkable stretches that held them.
func (b *Bump) Absorb() (stretches Runs) {
	stretches, b.crossed = b.crossed, nil
	b.arena.Islands.dropBelow(b.top)
	return stretches
}

// Backing says that the pages up to end are being backed ahead of their use.
func (b *Bump) Backing(end layout.Addr) { b.peak = max(b.peak, end) }

// Trim gives back the pages above the top that are not to be kept.
func (b *Bump) Trim(k Keep) {
	if keep := b.top.Add(k.Spare); keep.Add(k.Slack) < min(b.peak, b.limit) {
		b.releaseFrom(keep)
	}
}

func (b *Bump) releaseFrom(start layout.Addr) {
	b.arena.release(layout.Span{Start: start, End: min(b.peak.Add(b.arena.huge.size), b.limit)})
	b.peak = start
}

// Close does nothing: only a space with a free list has memory of its own.
func (b *Bump) Close() error { return nil }
