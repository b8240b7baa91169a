package container

import (
	"strings"
	"unsafe"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/internal/standin"
)

// This file has what gc.Schema needs to convert a Map whose keys have changed.

func (e *entry[S, V]) Key() standin.Key {
	isText := textOf(new(S)) != nil
	return standin.Key{Field: "key", SameKind: func(klass string) bool {
		return strings.HasPrefix(klass, "container.entry[container.textRef,") == isText
	}}
}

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
