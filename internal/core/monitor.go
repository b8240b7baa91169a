package core

import (
	"cmp"
	"fmt"
	"hash/maphash"
	"reflect"
	"sync"
	"unsafe"

	"github.com/heapkit/heapkit/walker"
)

// Monitor is what the containers' guards know of one heap, in debug mode or under -race.
//
// Its lookups take no lock, which the race detector would take to order the goroutines that
// it is meant to watch.
type Monitor struct {
	writes sync.Map // the address of each container that is being written
	pages  sync.Map // an address over pageSize, to its *page
	twins  sync.Map // the address of a value, to its twin

	mu      sync.Mutex
	seed    maphash.Seed
	retired map[address]retired
}

// address tells containers and elements apart, between two pauses.
type address uintptr

func newMonitor() *Monitor { return &Monitor{seed: maphash.MakeSeed(), retired: map[address]retired{}} }

// Pause must be called in every pause, before the collector reads or moves any object. It returns an error if
// retired memory has been written.
func (mon *Monitor) Pause() (err error) {
	mon.twins.Range(func(_, t any) bool {
		t.(twin).settle()
		return true
	})
	mon.twins.Clear()
	mon.mu.Lock()
	defer mon.mu.Unlock()
	for _, r := range mon.retired {
		err = cmp.Or(err, mon.check(r))
	}
	clear(mon.retired)
	return err
}

// BeginWrite reports false if another write to the container has begun and not ended.
func (mon *Monitor) BeginWrite(container unsafe.Pointer) bool {
	_, busy := mon.writes.LoadOrStore(address(container), nil)
	return !busy
}

// EndWrite ends what BeginWrite began.
func (mon *Monitor) EndWrite(container unsafe.Pointer) { mon.writes.Delete(address(container)) }

// page has a word for each place in pageSize bytes of the heap at which a container can start.
// The race detector remembers only four accesses to a word, so containers that shared one
// would make it forget each other's.
type page [pageSize / containerAlign]uint64

const pageSize, containerAlign = 4096, 4

// Shadow returns the word that stands for a container, since the race detector ignores
// memory that is not Go's. Another container can come to the same address only after a
// pause, which orders all that went before it.
func (mon *Monitor) Shadow(container unsafe.Pointer) *uint64 {
	at := address(container)
	found, ok := mon.pages.Load(at / pageSize)
	if !ok {
		found, _ = mon.pages.LoadOrStore(at/pageSize, new(page))
	}
	return &found.(*page)[at%pageSize/containerAlign]
}

// twin is a copy on Go's heap of a map's value. The program is given the twin, so the race
// detector sees each access through that pointer, atomic or not, exactly as the program makes it.
type twin struct{ original, copy []byte }

func (t twin) settle() { copy(t.original, t.copy) }

// Twin returns the twin of a value that holds no reference. The twin has the value until it is
// settled, by Settle or by the next pause.
func (mon *Monitor) Twin(value unsafe.Pointer, size uintptr) unsafe.Pointer {
	found, ok := mon.twins.Load(address(value))
	if !ok {
		words := make([]uint64, (size+7)/8)
		t := twin{unsafe.Slice((*byte)(value), size), unsafe.Slice((*byte)(unsafe.Pointer(&words[0])), size)}
		copy(t.copy, t.original)
		found, _ = mon.twins.LoadOrStore(address(value), t)
	}
	return unsafe.Pointer(&found.(twin).copy[0])
}

// Settle writes a value's twin back, if it has one, before the value is moved or removed.
func (mon *Monitor) Settle(value unsafe.Pointer) {
	if t, ok := mon.twins.LoadAndDelete(address(value)); ok {
		t.(twin).settle()
	}
}

// retired is memory that elements have left.
type retired struct {
	memory  []byte
	sum     uint64
	element reflect.Type
}

// Retire makes it an error to write the memory before the next pause. It may still be read.
func (mon *Monitor) Retire(memory []byte, element reflect.Type) {
	mon.mu.Lock()
	defer mon.mu.Unlock()
	mon.retired[address(unsafe.Pointer(&memory[0]))] = retired{memory, maphash.Bytes(mon.seed, memory), element}
}

// Reuse ends the retirement, if any, that began at an element. It returns an error if the
// memory has been written.
func (mon *Monitor) Reuse(element unsafe.Pointer) error {
	mon.mu.Lock()
	defer mon.mu.Unlock()
	r, ok := mon.retired[address(element)]
	if !ok {
		return nil
	}
	delete(mon.retired, address(element))
	return mon.check(r)
}

func (mon *Monitor) check(r retired) error {
	if maphash.Bytes(mon.seed, r.memory) == r.sum {
		return nil
	}
	return fmt.Errorf("%w: a container's element (%v) was written through a pointer or slice that was kept "+
		"while the container grew or dropped it, so the write was lost: fetch the element again", walker.ErrCorrupt, r.element)
}
