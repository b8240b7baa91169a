package space

import (
	"github.com/heapkit/heapkit/gc/internal/bitmap"
	"github.com/heapkit/heapkit/internal/fit"
	"github.com/heapkit/heapkit/layout"
)

// SmallHole is the size below which a hole fits too few objects to count on.
const SmallHole = 256

// Swept is a space that allocates from the holes on a free list, and then from its top.
//
// The sweeper reads no object. The marker has set a bit for every live word, so the
// top drops to just after the last set bit, and each run of clear bits below it is
// one hole, already coalesced.
type Swept struct {
	Bump
	holes fit.Index
	small layout.Size // in the listed holes below SmallHole
}

// NewSwept returns an empty space over the whole arena.
func NewSwept(a *Arena, policy fit.Policy) (*Swept, error) {
	holes, err := fit.NewOn(a.Host, policy, a.Memory, a.Bounds)
	return &Swept{Bump: *NewBump(a, a.Bounds), holes: holes}, err
}

// Take returns a chunk of at least least bytes, and of want if it can.
func (s *Swept) Take(least, want layout.Size) (layout.Span, bool) {
	hole, ok := s.holes.Take(least)
	if !ok {
		return s.Bump.Take(least, want)
	}
	if hole.Size() < SmallHole {
		s.small -= hole.Size()
	}
	chunk := layout.SpanOf(hole.Start, min(want, hole.Size()))
	s.list(layout.Span{Start: chunk.End, End: hole.End})
	s.arena.occupy(chunk)
	s.used += chunk.Size()
	return chunk, true
}

// Return takes back the unused end of a chunk, or objects that have died.
func (s *Swept) Return(rest layout.Span) {
	if s.used -= rest.Size(); rest.End == s.top {
		s.top = rest.Start
	} else {
		s.arena.vacate(rest)
		s.list(rest)
	}
}

func (s *Swept) list(hole layout.Span) {
	if hole.Size() < SmallHole {
		s.small += hole.Size()
	}
	s.holes.Add(hole)
}

// Room returns the free memory, in holes of any size.
func (s *Swept) Room() layout.Size { return max(s.Bounds().Size()-s.used-s.withheld(), 0) }

// SmallHoles returns how much of the free memory is in holes below SmallHole.
func (s *Swept) SmallHoles() layout.Size { return s.small }

// Fits reports whether a chunk of the given size can be taken.
func (s *Swept) Fits(size layout.Size) bool { return s.Bump.Fits(size) || holeFits(s.holes, size) }

func holeFits(holes fit.Index, size layout.Size) bool {
	hole, ok := holes.Take(max(size.Aligned(), fit.MinHole))
	if ok {
		holes.Add(hole)
	}
	return ok
}

// Sweep frees all that is not marked. live is the size of the rest.
func (s *Swept) Sweep(live layout.Size) {
	marks := s.arena.Marks
	s.lowerTop(marks, s.Taken())
	s.used, s.small = live, 0
	s.arena.beginVacancy(marks, s.top)
	s.arena.vacateUnmarked(s.top)
	s.holes.Reset()
	for hole := range marks.Gaps(s.Taken()) {
		s.list(hole)
	}
}

// Packed is Bump's, and forgets every hole.
func (s *Swept) Packed(top layout.Addr, live layout.Size) {
	s.Bump.Packed(top, live)
	s.holes.Reset()
	s.small = 0
}

// lowerTop drops the top to just after the last marked word, but not below searched.
func (b *Bump) lowerTop(marks bitmap.Bitmap, searched layout.Span) {
	b.top = searched.Start
	if last, ok := marks.Last(searched); ok {
		b.top = last + layout.Alignment
	}
}

// Trim gives back the free pages that are not to be kept. It must follow Sweep, with
// the marks still set and nothing taken since.
func (s *Swept) Trim(k Keep) {
	const large = 64 << 10
	if s.Bump.Trim(k); !s.startReleasingHoles(k) {
		return
	}
	marks := s.arena.Marks
	for at := s.start; at < s.top; at += large {
		if marks[at/bitmap.BlockSize] != 0 {
			continue
		}
		// This may be the middle of a hole, but its header lies at most 16 bytes further.
		hole := layout.Span{Start: at, End: marks.NextSet(at, s.top)}
		if k.Spare -= hole.Size(); k.Spare < 0 && hole.Size() >= large {
			s.arena.release(hole)
		}
		at = hole.End &^ (large - 1)
	}
}

// startReleasingHoles reports whether there is enough in holes to release some, and
// chooses the size of pages to match.
func (b *Bump) startReleasingHoles(k Keep) bool {
	switch holes := b.Taken().Size() - b.used; {
	case holes > k.Spare+k.Slack:
		b.arena.keepSmallBelow(b.top)
		return true
	case holes <= k.Spare: // all of them are about to be used again
		b.arena.keepSmallBelow(0)
	}
	return false
}

// Close frees the free list.
func (s *Swept) Close() error { return s.holes.Close() }
