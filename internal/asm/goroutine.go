package asm

import (
	"runtime"
	"sync"
)

// GoroutineID tells running goroutines apart. It is even and not zero, and may
// be used again once its goroutine has ended.
type GoroutineID uintptr

var traceBuffers = sync.Pool{New: func() any { return new([32]byte) }}

// goroutineGo reads the number in the first line of a stack trace, "goroutine
// 17 [running]:". That takes microseconds, but Go offers no other way.
func goroutineGo() (id GoroutineID) {
	buf := traceBuffers.Get().(*[32]byte)
	defer traceBuffers.Put(buf)
	for _, c := range buf[len("goroutine "):runtime.Stack(buf[:], false)] {
		if c == ' ' {
			break
		}
		id = id*10 + GoroutineID(c-'0')
	}
	return 2 * id
}
