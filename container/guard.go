package container

import (
	"fmt"
	"reflect"
	"runtime"
	"sync/atomic"
	"unsafe"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/internal/core"
	"github.com/heapkit/heapkit/internal/stored"
)

// The guards catch the mistakes that would make a container silently wrong. A container
// calls them like this:
//
//  1. A method that only reads begins with reading.
//  2. One that writes begins with: if guarded(m) { defer writing(m, c, kind).done() }
//     It must not call another that does. A map uses its keyCount instead, which does both.
//  3. When elements have moved, their old place is passed to retire. If a part of it is
//     to be used again before the next safepoint, that is retired by itself, and passed
//     to reuse first.
//  4. A method that calls the program's code, or returns an iterator, takes epochOf(m). It
//     checks that each time it has control again, before it touches the container.
//
// Outside debug mode and -race, the first costs nothing and the others a load and a branch.

func debugging(m *gc.Mutator) bool { return coreOf(m).Debug }

func guarded(m *gc.Mutator) bool { return core.RaceEnabled || debugging(m) }

// reading tells the race detector of a read.
func reading(m *gc.Mutator, container unsafe.Pointer) {
	if core.RaceEnabled {
		core.RaceRead(coreOf(m).Monitor.Shadow(container))
	}
}

// write is a change to a container that is in progress.
type write struct {
	monitor   *core.Monitor // nil outside debug mode
	container unsafe.Pointer
}

// writing tells the race detector of a write. In debug mode it panics if another is in progress.
func writing(m *gc.Mutator, container unsafe.Pointer, kind stored.Container) write {
	monitor := coreOf(m).Monitor
	if core.RaceEnabled {
		core.RaceWrite(monitor.Shadow(container))
	}
	if !debugging(m) {
		return write{}
	}
	if !monitor.BeginWrite(container) {
		panic(writersError(kind))
	}
	runtime.Gosched() // a write is so short that another would seldom fall inside it
	return write{monitor, container}
}

func (w write) done() {
	if w.monitor != nil {
		w.monitor.EndWrite(w.container)
	}
}

// writersError is the panic for two writes at once to a kind of container.
type writersError stored.Container

func (kind writersError) Error() string {
	return fmt.Sprintf("%v: two goroutines are writing one container.%v at once, or the function that its Store calls has used it",
		gc.ErrMisuse, stored.Container(kind))
}

func (writersError) Unwrap() error { return gc.ErrMisuse }

// keyCount is how many keys a map has. Its top bit is set during a write, so that in every mode a
// second goroutine is likely to panic before it does harm, as it would with Go's own map.
type keyCount uint32

const (
	beingWritten keyCount = 1 << 31
	maxKeys               = int(beingWritten - 1)
)

func (c *keyCount) get() int { return int(*c &^ beingWritten) }

// beginRead begins a method of the map that only reads.
func (c *keyCount) beginRead(m *gc.Mutator, container unsafe.Pointer) {
	reading(m, container)
	if *c&beingWritten != 0 {
		panic(errReadDuringWrite)
	}
}

var errReadDuringWrite = fmt.Errorf("%w: a map is being read while another goroutine writes it, or by the function that its Store calls", gc.ErrMisuse)

// beginWrite begins one that writes. endWrite must follow however that ends.
func (c *keyCount) beginWrite(m *gc.Mutator, container unsafe.Pointer, kind stored.Container) {
	if core.RaceEnabled {
		core.RaceWrite(coreOf(m).Monitor.Shadow(container))
	}
	if *c&beingWritten != 0 {
		panic(writersError(kind))
	}
	*c ^= beingWritten // which clears it if another has just set it, and then endWrite panics
	if debugging(m) {
		runtime.Gosched()
	}
}

func (c *keyCount) endWrite(kind stored.Container) {
	if *c&beingWritten == 0 {
		panic(writersError(kind))
	}
	*c &^= beingWritten
}

// checkRoom ends the Do if the map can take no more keys.
func (c *keyCount) checkRoom(m *gc.Mutator) {
	if c.get() == maxKeys {
		failFull(m)
	}
}

func failFull(m *gc.Mutator) {
	coreOf(m).Fail(fmt.Errorf("%w: a map has at most %d keys", gc.ErrBadSize, maxKeys))
}

// value returns the pointer to a pair's value that the program is given. Under -race that is to
// a twin on Go's heap, which the detector can see. Debug mode watches the value itself.
func (p *pairType) value(m *gc.Mutator, pair unsafe.Pointer) unsafe.Pointer {
	if core.RaceEnabled && p.plainValue && p.valueSize > 0 && !debugging(m) {
		return coreOf(m).Monitor.Twin(unsafe.Add(pair, p.valueOffset), p.valueSize)
	}
	return unsafe.Add(pair, p.valueOffset)
}

// settle ends the twins of n pairs, whose values are about to be read or cleared in place.
func (p *pairType) settle(m *gc.Mutator, first unsafe.Pointer, n int) {
	for i := 0; core.RaceEnabled && p.plainValue && i < n; i++ {
		coreOf(m).Monitor.Settle(unsafe.Add(p.at(first, i), p.valueOffset))
	}
}

// retire has debug mode end the heap if the memory is written before the next safepoint. It may
// still be read.
func retire(m *gc.Mutator, first unsafe.Pointer, size uintptr, element reflect.Type) {
	if debugging(m) && size > 0 {
		coreOf(m).Monitor.Retire(bytesAt(first, size), element)
	}
}

// reuse ends the retirement, if any, that began at an element.
func reuse(m *gc.Mutator, element unsafe.Pointer) {
	if c := coreOf(m); c.Debug {
		if err := c.Monitor.Reuse(element); err != nil {
			c.End(err)
			c.Fail(err)
		}
	}
}

// epoch is the time between two pauses, in which no object moves or dies.
type epoch struct {
	pauses *atomic.Uint64
	count  uint64
}

// epochOf must be cheap, or the methods that return iterators would not inline, and each loop would
// allocate. Go's inliner charges most of its budget for a call by name, but little for one of a parameter.
func epochOf(m *gc.Mutator) epoch {
	return epochBy(m, func(m *gc.Mutator) epoch {
		pauses := &coreOf(m).Pauses
		return epoch{pauses, pauses.Load()}
	})
}

func epochBy(m *gc.Mutator, read func(*gc.Mutator) epoch) epoch { return read(m) }

var errCollected = fmt.Errorf("%w: the heap was collected while a container was being iterated or sorted, so it may "+
	"have moved: pass no safepoint there, or fetch the container again after it and go on from an index or a key", gc.ErrMisuse)

// check panics if the epoch is over.
func (e epoch) check() {
	if e.pauses.Load() != e.count {
		panic(errCollected)
	}
}
