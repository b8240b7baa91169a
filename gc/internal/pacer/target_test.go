package pacer

import (
	"testing"
	"time"

	"github.com/heapkit/heapkit/layout"
)

func TestTheClockEndsAProbeOnlyOnceItHasMarkedMuch(t *testing.T) {
	const target = Target(10 * time.Millisecond)
	for _, c := range []struct {
		live layout.Size
		took time.Duration
		fits bool
	}{
		{1 << 20, time.Second, true},
		{4 << 20, 4 * time.Millisecond, true},
		{4 << 20, 6 * time.Millisecond, false},
		{6 << 20, time.Millisecond, false},
	} {
		if got := target.StillFits(Marking{Live: c.live}, c.took); got != c.fits {
			t.Errorf("%+v: StillFits is %v", c, got)
		}
	}
}
