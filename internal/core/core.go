// Package core is the part of a collected heap that packages gc and container share, and that
// their users do not see: the count of pauses, the guards against misuse, the requests to
// shrink, and the operations on objects whose Go type is known only at run time.
package core

import (
	"reflect"
	"sync/atomic"
	"unsafe"

	"github.com/heapkit/heapkit/layout"
)

// Heap is the core of one heap.
type Heap struct {
	// Debug says that the heap looks for mistakes in the calling code.
	Debug bool
	// Tight says that the live data has come near the heap's budget, so a container should
	// give up some speed for room. It changes only in a pause, and is never cleared.
	Tight bool
	// Saving says that the heap is being copied to a file. It changes only in a pause.
	Saving bool
	// Pauses counts the pauses. No object moves or dies between two.
	Pauses atomic.Uint64
	// Monitor is nil outside debug mode and -race.
	Monitor *Monitor
}

// Init readies a new heap's core.
func (h *Heap) Init(debug bool) {
	h.Debug = debug
	if debug || RaceEnabled {
		h.Monitor = newMonitor()
	}
}

// Mutator is the core of one mutator.
type Mutator struct {
	*Heap
	Operations
	// Storing says that a container is half changed while the program's own code runs, which
	// therefore may not pass a safepoint.
	Storing bool
	// Key and Undo are room for the encoding of a key, and for the values that Stores replace.
	Key, Undo []byte
}

// Operations are what gc does for a container. None passes a safepoint.
type Operations interface {
	// Register returns the klass of a type that the heap's other types lead to.
	Register(reflect.Type) *layout.Klass
	// Allocate returns a zeroed object, and ignores the length of an instance. If there is no
	// room, it ends the Do.
	Allocate(k *layout.Klass, length int) layout.Ref
	// Copy and Clear work on n elements of an array klass, with the write barrier.
	Copy(k *layout.Klass, dst, src unsafe.Pointer, n int)
	Clear(k *layout.Klass, dst unsafe.Pointer, n int)
	// Fail ends the Do with an error.
	Fail(error)
	// End makes every Do on the heap return an error, from its next safepoint on.
	End(error)
	// NoteShrink is told of each new request to shrink, with the bytes that it will read.
	NoteShrink(work layout.Size, urgent bool)
}

// Link is embedded in gc.Mutator. It has no exported field or method, so it adds nothing to the API.
type Link struct{ mutator Mutator }

func (l *Link) core() *Mutator { return &l.mutator }

// Of returns a mutator's core.
func Of(m linked) *Mutator { return m.core() }

type linked interface{ core() *Mutator }
