package container

import (
	"cmp"
	"iter"
	"reflect"
	"unsafe"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/internal/standin"
	"github.com/heapkit/heapkit/layout"
)

// OrderedMap is a map that keeps its keys in the order of cmp.Compare, in a B-tree. V is
// anything that gc.Register accepts. Adding or deleting a key may move the values, which
// ends the life of pointers to them.
//
// A loop over it may add and delete keys. It goes on from the last key that it was given,
// so it sees what is added ahead of that. A string key is yielded as a copy on Go's heap.
type OrderedMap[K cmp.Ordered, V any] struct {
	root gc.Field[rootNode[K, V]]
	tally
}

// rootNode stands for a node with K's stored form.
type rootNode[K cmp.Ordered, V any] struct{}

func (*rootNode[K, V]) StandsFor() standin.Target {
	return standin.Target{Type: treeTypeFor[K, V]().node}
}

func treeTypeFor[K cmp.Ordered, V any]() *treeType {
	id := reflect.TypeFor[rootNode[K, V]]()
	if known := treeTypes.Get(id); known != nil {
		return known
	}
	return describeTree(id, argumentOf[K](), argumentOf[V]())
}

func (t *OrderedMap[K, V]) in(m *gc.Mutator) tree {
	return tree{m, treeTypeFor[K, V](), (*treeTop)(unsafe.Pointer(t))}
}

// Len returns the number of keys.
func (t *OrderedMap[K, V]) Len() int { return t.count.get() }

// Get returns the key's value in place, or nil if the key is absent.
func (t *OrderedMap[K, V]) Get(m *gc.Mutator, key K) *V {
	return (*V)(t.in(m).get(unsafe.Pointer(&key)))
}

// Store gives a key a new value, whole or not at all, as [Map.Store] does.
func (t *OrderedMap[K, V]) Store(m *gc.Mutator, key K, fill func(*V)) {
	t.in(m).store(unsafe.Pointer(&key), func(value unsafe.Pointer) { fill((*V)(value)) })
}

// Put returns the key's value in place. If the key is absent it adds it first, with a zero
// value, which stays if the caller then fails to fill it in: see [OrderedMap.Store].
func (t *OrderedMap[K, V]) Put(m *gc.Mutator, key K) *V {
	return (*V)(t.in(m).put(unsafe.Pointer(&key)))
}

// Cost returns what Put or Store would allocate for the key.
func (t *OrderedMap[K, V]) Cost(m *gc.Mutator, key K) layout.Size {
	return t.in(m).cost(unsafe.Pointer(&key))
}

// Delete removes a key, and reports whether it was there. It allocates nothing.
func (t *OrderedMap[K, V]) Delete(m *gc.Mutator, key K) bool {
	return t.in(m).delete(unsafe.Pointer(&key))
}

// Clear removes every key and lets go of the storage.
func (t *OrderedMap[K, V]) Clear(m *gc.Mutator) { t.in(m).clear() }

// All yields each key and its value in place, from the least key up.
func (t *OrderedMap[K, V]) All(m *gc.Mutator) iter.Seq2[K, *V] {
	return t.scan(m, *new(K), atEdge, forward)
}

// Backward is All from the greatest key down.
func (t *OrderedMap[K, V]) Backward(m *gc.Mutator) iter.Seq2[K, *V] {
	return t.scan(m, *new(K), atEdge, backward)
}

// Ascend is All for the keys that are at least from. To end a range, break.
func (t *OrderedMap[K, V]) Ascend(m *gc.Mutator, from K) iter.Seq2[K, *V] {
	return t.scan(m, from, atKey, forward)
}

// Descend is Backward for the keys that are at most from.
func (t *OrderedMap[K, V]) Descend(m *gc.Mutator, from K) iter.Seq2[K, *V] {
	return t.scan(m, from, atKey, backward)
}

func (t *OrderedMap[K, V]) scan(m *gc.Mutator, from K, b bound, step direction) iter.Seq2[K, *V] {
	now := epochOf(m)
	return func(yield func(K, *V) bool) { t.each(m, now, from, b, step, yield) }
}

func (t *OrderedMap[K, V]) each(m *gc.Mutator, now epoch, key K, b bound, step direction, yield func(K, *V) bool) {
	var it treeIterator
	for it.begin(t.in(m), now, b, step); it.next(unsafe.Pointer(&key)); {
		if !yield(key, (*V)(it.value)) {
			return
		}
	}
}
