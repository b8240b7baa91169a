package testkit

import (
	"fmt"
	"os"
	"runtime/debug"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/layout"
)

// PeakMeter measures the most that the process has had resident, beyond what it had at the start.
type PeakMeter struct {
	tb     testing.TB
	before layout.Size
}

// NewPeakMeter skips the test if the system will not start the process's peak again.
func NewPeakMeter(tb testing.TB) PeakMeter {
	p := PeakMeter{tb: tb}
	p.before = p.Peak(func() {})
	return p
}

// Peak returns the most that was resident during f.
func (p PeakMeter) Peak(f func()) layout.Size {
	p.tb.Helper()
	debug.FreeOSMemory()
	if err := os.WriteFile("/proc/self/clear_refs", []byte("5"), 0); err != nil {
		p.tb.Skip(err)
	}
	f()
	status, err := os.ReadFile("/proc/self/status")
	var kib layout.Size
	if err == nil {
		_, rest, _ := strings.Cut(string(status), "VmHWM:")
		_, err = fmt.Sscan(rest, &kib)
	}
	if err != nil {
		p.tb.Fatal(err)
	}
	return kib<<10 - p.before
}
