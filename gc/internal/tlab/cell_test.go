package tlab

import (
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
)

func TestAHoleIsCutSoAsToLeaveNothing(t *testing.T) {
	sizes := only(32) | only(48) | only(88) | only(96)
	for hole, want := range map[layout.Size]layout.Size{
		32: 32, 96: 96, // whole
		80: 48, 120: 88, 136: 88, // in two
		40: 32, 112: 96, 1 << 20: 96, // the largest that fits
	} {
		if got := sizes.firstCut(hole); got != want {
			t.Errorf("cut %d bytes from a hole of %d, want %d", got, hole, want)
		}
	}
	if got := sizes.firstCut(24); got > 0 {
		t.Errorf("cut %d bytes from a hole of 24", got)
	}
}

// holeSource hands out holes in order, as a sweep does, and counts what goes unused.
type holeSource struct {
	holes []layout.Span
	lost  layout.Size
}

func (s *holeSource) Take(least, want layout.Size) (layout.Span, bool) {
	for len(s.holes) > 0 {
		hole := s.holes[0]
		if s.holes = s.holes[1:]; hole.Size() >= least {
			chunk := layout.SpanOf(hole.Start, min(want, hole.Size()))
			s.lost += hole.Size() - chunk.Size()
			return chunk, true
		}
		s.lost += hole.Size()
	}
	return layout.Span{}, false
}

func (s *holeSource) Return(rest layout.Span) { s.lost += rest.Size() }

// batchingSource hands them out in batches too.
type batchingSource struct{ *holeSource }

func (s batchingSource) TakeSmall(holes []layout.Span, least, most layout.Size) []layout.Span {
	for i := range holes {
		var ok bool
		if most >= space.SmallHole {
			holes[i], ok = s.Take(least, space.SmallHole)
		}
		if most -= holes[i].Size(); !ok {
			return holes[:i]
		}
	}
	return holes
}

func TestObjectsFillTheHolesThatTheirLikeHaveLeft(t *testing.T) {
	t.Run("one at a time", func(t *testing.T) { fillHoles(t, 1, false) })
	t.Run("in batches", func(t *testing.T) { fillHoles(t, 1, true) })
}

func TestObjectsThatAreBornTogetherShareAHole(t *testing.T) {
	if adjacent := fillHoles(t, 3, true); adjacent < 0.5 {
		t.Errorf("only %.2f of the objects follow the one before", adjacent)
	}
}

// allocate tries the inlined path first, as a mutator does.
func allocate(t *TLAB, size layout.Size) (layout.Addr, bool) {
	if at := t.Top; at.Add(size) <= t.Limit {
		t.Top = at.Add(size)
		return at, true
	}
	return t.Allocate(size)
}

// fillHoles allocates from holes that were left by so many objects each, or by one more. It
// returns the share of the new objects that lie directly after the one before.
func fillHoles(t *testing.T, dead int, batches bool) float64 {
	arena, err := space.NewArena(vm.Host{}, 1<<20, false)
	if err != nil {
		t.Fatal(err)
	}
	defer arena.Close()
	all, ok := space.NewBump(arena, arena.Bounds).Take(1<<20, 1<<20)
	if !ok {
		t.Fatal("the arena has no room")
	}
	const stale, live = 0xdd, 0x11
	paint := func(s layout.Span, b byte) { copy(arena.Bytes(s), slices.Repeat([]byte{b}, int(s.Size()))) }
	paint(all, live)

	random := rand.New(rand.NewPCG(1, 2))
	anySize := func() layout.Size { return layout.Size(32 + 8*random.IntN(9)) }
	source := new(holeSource)
	var free, used layout.Size
	for at := all.Start; at+512 < all.End; {
		hole := layout.SpanOf(at, 0)
		for range dead + random.IntN(2) {
			hole.End = hole.End.Add(anySize())
		}
		paint(hole, stale)
		source.holes, free, at = append(source.holes, hole), free+hole.Size(), hole.End.Add(anySize())
	}

	supply := &Supply{Arena: arena, Source: source, Lock: new(sync.Mutex), LargeSize: 1 << 20, Moves: true, Surplus: 64 << 10}
	if batches {
		supply.Source = batchingSource{source}
	}
	buffer := New(supply, func(layout.Size) {})
	var last layout.Span
	var objects, adjacent float64
	for {
		size := anySize()
		at, ok := allocate(&buffer, size)
		if !ok {
			break
		}
		object := layout.SpanOf(at, size)
		if slices.Max(arena.Bytes(object)) != 0 {
			t.Fatalf("%v is not zeroed, or overlaps another object", object)
		}
		paint(object, live)
		if object.Start == last.End {
			adjacent++
		}
		last, objects, used = object, objects+1, used+size
	}
	buffer.Retire()
	if supply.Allocated != used || used+source.lost != free {
		t.Errorf("of %d bytes, %d were used, %d lost and %d counted as allocated", free, used, source.lost, supply.Allocated)
	}
	if source.lost > free/8 {
		t.Errorf("%d of %d bytes went unused", source.lost, free)
	}
	return adjacent / objects
}
