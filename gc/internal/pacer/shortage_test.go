package pacer

import (
	"testing"

	"github.com/heapkit/heapkit/layout"
)

// holes is a space whose free memory lies in holes no larger than largest.
type holes struct{ used, room, largest layout.Size }

func (h holes) Used() layout.Size          { return h.used }
func (h holes) Room() layout.Size          { return h.room }
func (h holes) Fits(size layout.Size) bool { return size <= h.largest }

func TestAShortageLastsWhileOnlyTheRefusedChunkWouldFit(t *testing.T) {
	const heap = 128 << 10
	for largest, want := range map[layout.Size]bool{1000: true, roomy(heap): false} {
		var s Shortage
		s.Init(heap, heap, false)
		s.Refused(900, 0, 0)
		if s.Collected(holes{90 << 10, 38 << 10, largest}, 90<<10, 0); s.On() != want {
			t.Errorf("with holes of up to %d bytes, On is %v", largest, s.On())
		}
	}
}

// refusedWith returns the shortage of a heap of 1 GiB that has refused more than is not live.
func refusedWith(live layout.Size) (*Shortage, Space) {
	s, space := new(Shortage), holes{live, 1<<30 - live, 1<<30 - live}
	s.Init(1<<30, 1<<30, true)
	s.Refused(1<<30-live+mib, 0, 0)
	s.Marked(space, live)
	return s, space
}

func TestARequestIsHopelessUntilEnoughMayHaveBeenDropped(t *testing.T) {
	s, _ := refusedWith(600 * mib)
	if !s.Hopeless(s.Chunk(), mib-1) || s.Hopeless(s.Chunk(), mib) || s.Hopeless(s.Chunk()-mib, 0) {
		t.Errorf("%d bytes are said to be missing", s.Missing())
	}
}

func TestAnswersThatFindNothingEndAShortage(t *testing.T) {
	for live, want := range map[layout.Size]int{mib: 64, 64 * mib: 4, 600 * mib: 1} {
		s, space := refusedWith(live)
		answers := 0
		for range 1000 {
			if s.Dropped() {
				answers++
				s.Marked(space, live)
			}
		}
		if answers != want || s.On() {
			t.Errorf("with %d MiB live, there were %d answers", live/mib, answers)
		}
	}
}

func TestAProgramThatHasMovedOnIsNotMadeToWait(t *testing.T) {
	for allocated, want := range map[layout.Size]bool{movedOn: true, movedOn + 1: false} {
		s, _ := refusedWith(600 * mib)
		s.Allocating(allocated)
		if s.Dropped() != want {
			t.Errorf("after %d bytes, a drop is answered: %v", allocated, !want)
		}
	}
}

func TestAPauseIsPutOffUntilHalfOfTheLargestRangeIsUsed(t *testing.T) {
	p := NewPostponement(1 << 30)
	p.Begin(holes{room: 900 * mib, largest: 400 * mib})
	p.Begin(holes{room: 800 * mib, largest: 300 * mib})
	if p.Over(holes{largest: 200 * mib}, 0) || !p.Over(holes{largest: 200 * mib}, 8) {
		t.Errorf("it keeps %d bytes", p.keep)
	}
	if p.End(); p.Over(holes{largest: roomy(1 << 30)}, 0) || !p.Over(holes{largest: Reserve(1 << 30)}, 0) {
		t.Error("without a pause that was called off, it keeps other than twice the reserve")
	}
}
