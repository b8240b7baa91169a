package gate

import _ "unsafe" // for linkname

// The runtime keeps these two for outside use, and promises not to change them.

//go:linkname procPin runtime.procPin
func procPin() int

//go:linkname procUnpin runtime.procUnpin
func procUnpin()

// Processor numbers one of the GOMAXPROCS processors of Go's scheduler, from zero.
type Processor uint

// Pin returns the caller's processor, on which no other goroutine runs until
// Unpin. So goroutines can take turns at a processor's gate with no atomic
// operation. The caller must not block or panic while it is pinned.
func Pin() Processor { return Processor(procPin()) }

// Unpin undoes Pin.
func Unpin() { procUnpin() }

// Current returns the processor that the caller was on a moment ago.
func Current() Processor {
	defer Unpin()
	return Pin()
}
