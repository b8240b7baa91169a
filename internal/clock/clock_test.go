package clock

import (
	"testing"
	"time"
)

func TestReadingsRiseAndAllocateNothing(t *testing.T) {
	first := Now()
	last := first
	allocations := testing.AllocsPerRun(1000, func() {
		now := Now()
		if now.Before(last) {
			t.Fatalf("%v follows %v", now, last)
		}
		last = now
	})
	if time.Sleep(time.Millisecond); allocations > 0 || Since(first) <= 0 {
		t.Errorf("%v allocations for each reading, and %v has passed", allocations, Since(first))
	}
}
