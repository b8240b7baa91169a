package space

import (
	"github.com/heapkit/heapkit/gc/internal/bitmap"
	"github.com/heapkit/heapkit/internal/fit"
	"github.com/heapkit/heapkit/layout"
)

// crumb is the size below which a hole is too small to count on.
const crumb = 256

// Old is the space at the start of the heap, and the only one of a heap without
// generations. It allocates from its holes, if it has a free list, and then by
// bumping Top.
type Old struct {
	Bump
	// Holes is nil for a space that is compacted and never swept.
	Holes fit.Index
	// Indexed says to keep Arena.Starts right for the holes.
	Indexed bool
	// Floor is an address that Top does not fall below between pauses.
	Floor layout.Addr
	// Used counts the bytes in objects and in chunks that were handed out, and not
	// taken back for use again.
	Used layout.Size
	// Crumbs counts the bytes in small holes.
	Crumbs layout.Size
	// Crossed lists the stretches of islands that Top has hopped over. Whoever
	// needs to know empties it.
	Crossed []layout.Span

	marks   bitmap.Bitmap // of the sweep in progress
	unswept layout.Span
}

// Take returns a chunk of at least least bytes, and of want if it can.
func (o *Old) Take(least, want layout.Size) (layout.Span, bool) {
	if hole, ok := o.TakeHole(least, want); ok {
		return hole, true
	}
	return o.TakeTop(least, want)
}

// TakeTop is Take from the memory above every hole.
func (o *Old) TakeTop(least, want layout.Size) (layout.Span, bool) {
	top := o.Top
	chunk, ok := o.Bump.Take(least, want)
	if !ok {
		return chunk, false
	}
	if chunk.Start != top {
		o.Crossed = append(o.Crossed, layout.Span{Start: top, End: chunk.Start})
	}
	o.Used += layout.Size(o.Top - top)
	return chunk, true
}

// TakeHole is Take from the hole that the free list's policy chooses. It sweeps
// as far as it must to find one.
func (o *Old) TakeHole(least, want layout.Size) (layout.Span, bool) {
	if o.Holes == nil {
		return layout.Span{}, false
	}
	hole, ok := o.Holes.Take(least)
	for !ok && o.sweep(sweepStep) {
		hole, ok = o.Holes.Take(least)
	}
	if !ok {
		return hole, false
	}
	if hole.Size() < crumb {
		o.Crumbs -= hole.Size()
	}
	if hole.Size() > want {
		o.addRest(layout.Span{Start: hole.Start.Add(want), End: hole.End})
		hole.End = hole.Start.Add(want)
	}
	o.Used += hole.Size()
	return hole, true
}

// Return takes back the unused end of a chunk.
func (o *Old) Return(rest layout.Span) {
	if o.Holes != nil || rest.End == o.Top {
		o.Used -= rest.Size() // otherwise it is lost until the next compaction
	}
	if o.Holes == nil || rest.End == o.Top && rest.Start >= o.Floor {
		o.Bump.Return(rest)
	} else {
		o.add(rest)
	}
	if o.Indexed && rest.End <= o.Top {
		o.Arena.Starts.Record(rest)
	}
}

// addRest lists what is left of a hole. The cards that it covers lead to the
// hole's old start, from which a walk still finds the way. Only the last of them
// can hold an object, so only that one is worth a shorter walk.
func (o *Old) addRest(rest layout.Span) {
	o.add(rest)
	if last := (rest.End - 1) / CardSize; o.Indexed && last*CardSize >= rest.Start {
		o.Arena.Starts[last] = rest.Start.Ref()
	}
}

// Room returns the free memory below end: all that is not used, if there is a
// free list to reach it by.
func (o *Old) Room(end layout.Addr) layout.Size {
	if o.Holes == nil {
		return layout.Size(end - o.Top)
	}
	return max(layout.Size(end-o.Start)-o.Used, 0)
}

func (o *Old) add(hole layout.Span) {
	if hole.Size() < crumb {
		o.Crumbs += hole.Size()
	}
	o.Holes.Add(hole)
}

// Reset makes the space end at top and hold used bytes, with no holes listed.
func (o *Old) Reset(top layout.Addr, used layout.Size) {
	o.Top, o.Floor, o.Used, o.Crumbs = top, top, used, 0
	o.Crossed, o.marks, o.unswept = o.Crossed[:0], nil, layout.Span{}
	if o.Holes != nil {
		o.Holes.Reset()
	}
}
