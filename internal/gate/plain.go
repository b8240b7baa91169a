//go:build linux && amd64 && !race && !purego

package gate

import (
	"runtime"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// Enter must be followed by Leave, whatever it finds. Its caller may repeat it
// before then. Nobody else may be inside or entering.
func (g *Gate) Enter() State {
	g.busy = 1
	return State(atomic.LoadUint32((*uint32)(&g.state)))
}

// Leave undoes Enter.
func (g *Gate) Leave() { g.busy = 0 }

// The commands of membarrier(2).
const (
	privateExpedited         = 1 << 3
	registerPrivateExpedited = 1 << 4
)

func membarrier(command uintptr) bool {
	_, _, errno := unix.Syscall(unix.SYS_MEMBARRIER, command, 0, 0)
	return errno == 0
}

var (
	registered atomic.Bool
	// registration is nil before Prepare, and is closed once the kernel has answered.
	registration atomic.Pointer[chan struct{}]
)

// Prepare makes later calls of [ShutAll] cheap. The kernel takes milliseconds over that, once
// for the process, so it is left to a goroutine.
func Prepare() {
	if registration.Load() != nil {
		return
	}
	if done := make(chan struct{}); registration.CompareAndSwap(nil, &done) {
		go func() {
			registered.Store(membarrier(registerPrivateExpedited))
			close(done)
		}()
	}
}

// AwaitPrepared waits for the goroutine that [Prepare] started, if there is one.
func AwaitPrepared() {
	if done := registration.Load(); done != nil {
		<-*done
	}
}

// barrier returns once every running goroutine has run a memory barrier. Until
// the kernel can see to that, or if it will not, Go's runtime does: it stops
// them all to read its statistics.
func barrier() {
	if registered.Load() && membarrier(privateExpedited) {
		return
	}
	runtime.ReadMemStats(new(runtime.MemStats))
}
