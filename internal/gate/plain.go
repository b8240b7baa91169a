//go:build linux && amd64 && !race && !purego

package gate

import (
	"runtime"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// flag is written with a plain store.
type flag struct{ word uint32 }

func (f *flag) Load() bool { return atomic.LoadUint32(&f.word) != 0 }

func (f *flag) Store(set bool) {
	if set {
		f.word = 1
	} else {
		f.word = 0
	}
}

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
	// To register takes milliseconds, so nobody waits for it.
	register = sync.OnceFunc(func() {
		go func() { registered.Store(membarrier(registerPrivateExpedited)) }()
	})
)

// barrier returns once every running goroutine has run a memory barrier. Until
// the kernel can see to that, or if it will not, Go's runtime does: it stops
// them all to read its statistics.
func barrier() {
	if registered.Load() && membarrier(privateExpedited) {
		return
	}
	register()
	runtime.ReadMemStats(new(runtime.MemStats))
}
