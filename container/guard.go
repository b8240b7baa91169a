package container

import (
	"fmt"
	"reflect"
	"runtime"
	"sync/atomic"
	"unsafe"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/internal/gclink"
)

// The guards catch the mistakes that would make a container silently wrong. A container
// calls them like this:
//
//  1. A method that only reads begins with reading(m, c).
//  2. One that writes begins with: if guarded(m) { defer writing(m, c).done() }
//     It must not call another that does.
//  3. When elements have moved, their old place is passed to retire. If a part of it is
//     to be used again before the next safepoint, that is retired by itself, and passed
//     to reuse first.
//  4. A method that calls the program's code, or returns an iterator, takes epochOf(m). It
//     checks that each time it has control again, before it touches the container.
//
// Outside debug mode and -race, the first costs nothing and the others a load and a branch.

var link = gclink.Get[gc.Heap, gc.Mutator]()

func debugging(m *gc.Mutator) bool {
	return *(*bool)(unsafe.Add(unsafe.Pointer(m.Heap()), link.Debug))
}

func guarded(m *gc.Mutator) bool { return raceEnabled || debugging(m) }

// address tells containers and elements apart, between two pauses.
type address uintptr

func addressOf[T any](p *T) address { return address(unsafe.Pointer(p)) }

// memoryOf returns the bytes of the n values from p on.
func memoryOf[T any](p *T, n int) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(p)), n*int(unsafe.Sizeof(*p)))
}

// reading tells the race detector of a read.
func reading[C any](m *gc.Mutator, c *C) {
	if raceEnabled {
		raceRead(monitorOf(m).shadow(addressOf(c)))
	}
}

// write is a change to a container that is in progress.
type write struct {
	monitor *monitor // nil outside debug mode
	at      address
}

// writing tells the race detector of a write. In debug mode it panics if another is in progress.
func writing[C any](m *gc.Mutator, c *C) write {
	w := write{monitorOf(m), addressOf(c)}
	if raceEnabled {
		raceWrite(w.monitor.shadow(w.at))
	}
	if !debugging(m) {
		return write{}
	}
	if _, busy := w.monitor.writes.LoadOrStore(w.at, nil); busy {
		panic(fmt.Errorf("%w: two goroutines are writing one %v at once", gc.ErrMisuse, reflect.TypeFor[C]()))
	}
	runtime.Gosched() // a write is so short that another would seldom fall inside it
	return w
}

func (w write) done() {
	if w.monitor != nil {
		w.monitor.writes.Delete(w.at)
	}
}

// retire has debug mode end the heap if the elements are written before the next safepoint.
// They may still be read.
func retire[E any](m *gc.Mutator, elements []E) {
	if debugging(m) && len(elements) > 0 {
		monitorOf(m).watch(memoryOf(&elements[0], len(elements)), reflect.TypeFor[E]())
	}
}

// reuse ends the retirement, if any, that began at an element.
func reuse[E any](m *gc.Mutator, element *E) {
	if debugging(m) {
		if err := monitorOf(m).unwatch(addressOf(element)); err != nil {
			link.End(m.Heap(), err)
			link.Fail(m, err)
		}
	}
}

// epoch is the time between two pauses, in which no object moves or dies.
type epoch uint64

func epochOf(m *gc.Mutator) epoch {
	return epoch((*atomic.Uint64)(unsafe.Add(unsafe.Pointer(m.Heap()), link.Pauses)).Load())
}

var errCollected = fmt.Errorf("%w: the heap was collected while a container was being iterated or sorted, so it may "+
	"have moved: pass no safepoint there, or fetch the container again after it and go on from an index or a key", gc.ErrMisuse)

// check panics if the epoch is over.
func (e epoch) check(m *gc.Mutator) {
	if epochOf(m) != e {
		panic(errCollected)
	}
}
