package container

import (
	"cmp"
	"fmt"
	"hash/maphash"
	"reflect"
	"runtime"
	"sync"
	"weak"

	"github.com/heapkit/heapkit/gc"
)

// monitor is what the guards know of one heap, in debug mode or under -race.
type monitor struct {
	writes sync.Map // the address of each container that is being written
	pages  sync.Map // an address over pageSize, to its *page

	mu      sync.Mutex
	seed    maphash.Seed
	retired map[address]retired
}

// monitors maps a weak.Pointer[gc.Heap] to its *monitor. A lookup takes no lock, which the
// race detector would take to order the goroutines that it is meant to watch.
var monitors sync.Map

func monitorOf(m *gc.Mutator) *monitor {
	heap := m.Heap()
	key := weak.Make(heap)
	if found, ok := monitors.Load(key); ok {
		return found.(*monitor)
	}
	found, lost := monitors.LoadOrStore(key, &monitor{seed: maphash.MakeSeed(), retired: map[address]retired{}})
	mon := found.(*monitor)
	if lost {
		return mon
	}
	runtime.AddCleanup(heap, monitors.Delete, any(key))
	if debugging(m) {
		// A root scanner runs in every pause, before any object has moved.
		heap.AddRootScanner(func(*gc.RootVisitor) {
			if err := mon.unwatchAll(); err != nil {
				link.End(heap, err)
			}
		})
	}
	return mon
}

// page has a word for each place in pageSize bytes of the heap at which a container can start.
// The race detector remembers only four accesses to a word, so containers that shared one
// would make it forget each other's.
type page [pageSize / containerAlign]uint64

const pageSize, containerAlign = 4096, 4

// shadow returns the word that stands for a container, since the race detector ignores
// memory that is not Go's. Another container can come to the same address only after a
// pause, which orders all that went before it.
func (mon *monitor) shadow(at address) *uint64 {
	found, ok := mon.pages.Load(at / pageSize)
	if !ok {
		found, _ = mon.pages.LoadOrStore(at/pageSize, new(page))
	}
	return &found.(*page)[at%pageSize/containerAlign]
}

// retired is memory that elements have left.
type retired struct {
	memory  []byte
	sum     uint64
	element reflect.Type
}

func (mon *monitor) watch(memory []byte, element reflect.Type) {
	mon.mu.Lock()
	defer mon.mu.Unlock()
	mon.retired[addressOf(&memory[0])] = retired{memory, maphash.Bytes(mon.seed, memory), element}
}

// unwatch returns an error if the memory has changed since watch.
func (mon *monitor) unwatch(at address) error {
	mon.mu.Lock()
	defer mon.mu.Unlock()
	r, ok := mon.retired[at]
	if delete(mon.retired, at); !ok {
		return nil
	}
	return mon.check(r)
}

func (mon *monitor) unwatchAll() (err error) {
	mon.mu.Lock()
	defer mon.mu.Unlock()
	for _, r := range mon.retired {
		err = cmp.Or(err, mon.check(r))
	}
	clear(mon.retired)
	return err
}

func (mon *monitor) check(r retired) error {
	if maphash.Bytes(mon.seed, r.memory) == r.sum {
		return nil
	}
	return fmt.Errorf("%w: a container's element (%v) was written through a pointer or slice that was kept "+
		"while the container grew or dropped it, so the write was lost: fetch the element again", gc.ErrCorrupt, r.element)
}
