package pacer

import (
	"testing"

	"github.com/heapkit/heapkit/layout"
)

// splintered is a space of 128 KiB that has much room, in holes no larger than largest.
type splintered struct {
	largest layout.Size
}

func (splintered) Used() layout.Size            { return 90 << 10 }
func (splintered) Room() layout.Size            { return 38 << 10 }
func (s splintered) Fits(size layout.Size) bool { return size <= s.largest }

func TestAShortageLastsWhileOnlyTheRefusedChunkWouldFit(t *testing.T) {
	for largest, want := range map[layout.Size]bool{1000: true, 2 * Reserve(128<<10): false} {
		s := NewShortage(128<<10, false)
		s.Refused(900, 0)
		if s.Collected(splintered{largest: largest}); s.On() != want {
			t.Errorf("with holes of up to %d bytes, On is %v", largest, s.On())
		}
	}
}
