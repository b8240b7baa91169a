package container

import (
	"unsafe"

	"github.com/heapkit/heapkit/gc"
)

// Rehash builds a Map anew from entries whose hashes are of their earlier keys. slots is its
// first field. The heap is one that needs no write barrier.
func (*storage[K, V]) Rehash(m *gc.Mutator, slots unsafe.Pointer) {
	t := (*Map[K, V])(slots)
	next := newObject[Map[K, V]](m).In(m)
	for key, value := range t.All(m) {
		*next.Put(m, key) = *value
	}
	copy(unsafe.Slice((*byte)(slots), unsafe.Sizeof(*t)), unsafe.Slice((*byte)(unsafe.Pointer(next)), unsafe.Sizeof(*t)))
}
