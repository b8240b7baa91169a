// Package typemap has a map from Go types that is read in a few instructions. Generic code has
// no variable for each of its instantiations, so this is how it finds what is known of a type.
package typemap

import (
	"reflect"
	"sync"
	"sync/atomic"
	"unsafe"
)

// Map is safe for concurrent use. Its zero value is empty, and nothing is ever removed.
type Map[V any] struct {
	// slots is open-addressed. Its length is a power of two, and at most half are in use.
	slots atomic.Pointer[[]atomic.Pointer[entry[V]]]

	mu    sync.Mutex // guards writing
	count int
}

type entry[V any] struct {
	key   identity
	value V
}

// identity is the address of a type's descriptor, which is the second word of a reflect.Type.
type identity unsafe.Pointer

func identityOf(t reflect.Type) identity { return (*[2]identity)(unsafe.Pointer(&t))[1] }

func home(key identity) int { return int(uint64(uintptr(key)) * 0x9e3779b97f4a7c15 >> 33) }

// Get returns the value for a type, or the zero value.
func (m *Map[V]) Get(t reflect.Type) (value V) {
	slots, key := m.slots.Load(), identityOf(t)
	for i := home(key); slots != nil; i++ {
		e := (*slots)[i&(len(*slots)-1)].Load()
		if e == nil {
			break
		}
		if e.key == key {
			return e.value
		}
	}
	return value
}

// Add gives a type its value. If it is added twice, Get returns either.
func (m *Map[V]) Add(t reflect.Type, value V) {
	m.mu.Lock()
	defer m.mu.Unlock()
	var slots []atomic.Pointer[entry[V]]
	if current := m.slots.Load(); current != nil {
		slots = *current
	}
	m.count++
	if 2*m.count > len(slots) {
		larger := make([]atomic.Pointer[entry[V]], max(2*len(slots), 64))
		for i := range slots {
			if e := slots[i].Load(); e != nil {
				insert(larger, e)
			}
		}
		slots = larger
		m.slots.Store(&larger)
	}
	insert(slots, &entry[V]{identityOf(t), value})
}

func insert[V any](slots []atomic.Pointer[entry[V]], e *entry[V]) {
	for i := home(e.key); !slots[i&(len(slots)-1)].CompareAndSwap(nil, e); i++ {
		continue
	}
}
