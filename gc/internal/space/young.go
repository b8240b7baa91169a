package space

import (
	"slices"

	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Young is eden and the two survivor spaces, which lie above an old space:
//
//	| old ->      free      <- eden | survivor | survivor |
//
// Eden grows down, chunk by chunk, and its lowest address is the old space's limit.
// The two share all the free memory between them, so eden can outgrow its usual size
// while a collection waits for a safepoint.
type Young struct {
	old      *Bump
	edenEnd  layout.Addr
	from, to *Bump

	// No page of eden below deepest has been touched since it was released, and none
	// below recent or earlier in this epoch or the last.
	deepest, recent, earlier layout.Addr
	trims                    int
	overrun                  bool
}

// NewYoung returns a young generation that has no room yet: see Divide.
func NewYoung(old *Bump) *Young {
	end := old.arena.Bounds.End
	y := &Young{old: old, deepest: end, recent: end, earlier: end}
	y.Divide(0)
	return y
}

// Divide gives each survivor space about size bytes. No young object may be left but
// on islands.
func (y *Young) Divide(size layout.Size) {
	a := y.old.arena
	islands, end := a.Islands.Runs(), a.Bounds.End
	y.edenEnd = islands.Boundary(end - 2*layout.Addr(size))
	middle := islands.Boundary(end - layout.Addr(size))
	y.from = NewBump(a, layout.Span{Start: y.edenEnd, End: middle})
	y.to = NewBump(a, layout.Span{Start: middle, End: end})
	y.old.limit, y.deepest, y.overrun = y.edenEnd, min(y.deepest, y.edenEnd), false
}

// Overrun reports whether mutators have been given the survivor spaces' memory. Only a full
// collection may then follow, since a minor one needs an empty survivor space.
func (y *Young) Overrun() bool { return y.overrun }

// Take returns a chunk of eden, of at least least bytes and of want if it can.
func (y *Young) Take(least, want layout.Size) (layout.Span, bool) {
	old := y.old
	gap, ok := old.arena.Islands.Runs().lastGap(old.Free(), least)
	if !ok {
		return gap, false
	}
	last := func(n layout.Size) layout.Span { return layout.Span{Start: gap.End - layout.Addr(n), End: gap.End} }
	hopped := layout.Span{Start: gap.End, End: old.limit}
	chunk, ok := old.arena.commitChunk(last(min(want, gap.Size())), last(least), hopped)
	if !ok {
		return chunk, false
	}
	old.arena.FillGaps(hopped)
	old.limit = chunk.Start
	y.deepest, y.recent = min(y.deepest, old.limit), min(y.recent, old.limit)
	return chunk, true
}

// TakeSurvivor is Take from a survivor space, for when nothing else is left.
func (y *Young) TakeSurvivor(least, want layout.Size) (layout.Span, bool) {
	chunk, ok := y.from.Take(least, want)
	if !ok {
		chunk, ok = y.to.Take(least, want)
	}
	y.overrun = y.overrun || ok
	return chunk, ok
}

// Dissolve gives the survivor spaces' memory to eden, if the young generation is unused and
// that leaves room for size bytes. So one object can take the whole heap.
func (y *Young) Dissolve(size layout.Size) bool {
	if end := y.old.arena.Bounds.End; y.edenEnd == end || y.Used() > 0 || y.old.top.Add(size) > end {
		return false
	}
	y.Divide(0)
	y.overrun = true
	return true
}

// Eden returns what eden has handed out.
func (y *Young) Eden() layout.Span { return layout.Span{Start: y.old.limit, End: y.edenEnd} }

// Used returns how much is taken of eden and of the survivor spaces.
func (y *Young) Used() layout.Size {
	return y.Eden().Size() + y.from.Taken().Size() + y.to.Taken().Size()
}

// SurvivorCapacity returns the most that the next minor collection can keep young.
func (y *Young) SurvivorCapacity() layout.Size { return y.to.Bounds().Size() }

// Destination returns a space over about the first size bytes of the empty survivor
// space, for a minor collection to copy to.
func (y *Young) Destination(size layout.Size) *Bump {
	a, s := y.old.arena, y.to.Bounds()
	s.End = min(s.End, a.Islands.Runs().Boundary(s.Start.Add(size)))
	return NewBump(a, s)
}

// Evacuated empties the young generation but for the survivors, which were copied
// to the given Destination. It is nil if all of them were promoted.
func (y *Young) Evacuated(survivors *Bump) {
	y.old.limit = y.edenEnd
	y.from.Empty()
	y.to.Empty()
	if survivors != nil {
		y.from, y.to = y.to, y.from
		y.from.top = survivors.top
	}
}

// Spaces makes the young generation walkable and describes it, in address order.
func (y *Young) Spaces(edenSize layout.Size) []walker.Space {
	a, eden := y.old.arena, y.Eden()
	if islands := a.Islands.Runs().Within(y.old.Free()); len(islands) > 0 {
		eden.Start = max(islands[0].Start, y.old.top)
		a.FillGaps(layout.Span{Start: eden.Start, End: y.old.limit})
	}
	spaces := []walker.Space{
		{Name: "eden", Span: eden, Capacity: max(eden.Size(), edenSize)},
		{Name: "from", Span: y.from.Walkable(), Capacity: y.from.Bounds().Size()},
		{Name: "to", Span: y.to.Walkable(), Capacity: y.to.Bounds().Size()},
	}
	if y.to.start < y.from.start {
		slices.Reverse(spaces[1:])
	}
	return a.CommittedParts(spaces)
}

// TrimEden gives back up to most bytes of the pages that an empty eden has once stretched to, and
// that lie more than margin below where it has been lately. A program that stretches it regularly
// would otherwise fault them in each time.
func (y *Young) TrimEden(margin, most layout.Size) {
	const epoch = 16 // calls
	start, reached := max(y.deepest, y.old.top), min(y.recent, y.earlier)
	y.releaseBelow(min(reached-min(reached, layout.Addr(margin)), start.Add(most)))
	y.trims++
	if y.trims%epoch == 0 {
		y.recent, y.earlier = y.edenEnd, y.recent
	}
}

// Trim gives back the pages of an empty young generation, but for keep bytes of eden.
// If that is zero, those of the survivor spaces go too.
func (y *Young) Trim(keep layout.Size) {
	if keep == 0 {
		y.releaseBelow(y.old.arena.Bounds.End)
	} else {
		y.releaseBelow(y.edenEnd - min(y.edenEnd, layout.Addr(keep)))
	}
	y.deepest, y.recent, y.earlier = min(y.deepest, y.edenEnd), y.edenEnd, y.edenEnd
}

func (y *Young) releaseBelow(end layout.Addr) {
	a := y.old.arena
	if start := max(y.deepest-min(y.deepest, layout.Addr(a.huge.size)), y.old.top); max(start, y.deepest) < end {
		a.release(layout.Span{Start: start, End: end})
		y.deepest = end
	}
}
