package clock

import (
	"sync"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/windows"
)

// counter is the performance counter. Go's own clock ticks as seldom as every 15.6 ms here,
// which is longer than the default pause target.
type counter struct {
	query            uintptr
	first, perSecond int64
	began            time.Time // when it read first
}

var systemCounter = sync.OnceValue(func() *counter {
	kernel := windows.NewLazySystemDLL("kernel32.dll")
	c := &counter{query: kernel.NewProc("QueryPerformanceCounter").Addr()}
	c.perSecond = read(kernel.NewProc("QueryPerformanceFrequency").Addr())
	c.first, c.began = read(c.query), time.Now()
	return c
})

// read calls one of the counter's two functions, which cannot fail.
func read(function uintptr) (value int64) {
	_, _, _ = syscall.SyscallN(function, uintptr(unsafe.Pointer(&value)))
	return value
}

// Now returns the current time. It does not follow later changes to the system's clock.
func Now() time.Time {
	c := systemCounter()
	ticks := read(c.query) - c.first
	// To multiply all the ticks by a second's nanoseconds would overflow within an hour.
	seconds, rest := ticks/c.perSecond, ticks%c.perSecond
	return c.began.Add(time.Duration(seconds)*time.Second + time.Duration(rest*int64(time.Second)/c.perSecond))
}
