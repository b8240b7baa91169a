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
	if isString[K]() {
		return standin.Target{Type: reflect.TypeFor[node[textKey, V]]()}
	}
	return standin.Target{Type: reflect.TypeFor[node[numberKey[K], V]]()}
}

// texts and numbers view the map as what it is for a K that is a string, or is not.
// Field's type argument does not change its layout.
func (t *OrderedMap[K, V]) texts() *tree[K, textKey, V] {
	return (*tree[K, textKey, V])(unsafe.Pointer(t))
}

func (t *OrderedMap[K, V]) numbers() *tree[K, numberKey[K], V] {
	return (*tree[K, numberKey[K], V])(unsafe.Pointer(t))
}

// Len returns the number of keys.
func (t *OrderedMap[K, V]) Len() int { return int(t.count) }

// Get returns the key's value in place, or nil if the key is absent.
func (t *OrderedMap[K, V]) Get(m *gc.Mutator, key K) *V {
	if reading(m, t); isString[K]() {
		return t.texts().get(m, seek(key))
	}
	return t.numbers().get(m, seek(key))
}

// Put returns the key's value in place. If the key is absent it adds it first, with
// a zero value.
func (t *OrderedMap[K, V]) Put(m *gc.Mutator, key K) *V {
	if guarded(m) {
		defer writing(m, t).done()
	}
	if isString[K]() {
		return t.texts().put(m, seek(key))
	}
	return t.numbers().put(m, seek(key))
}

// Cost returns what Put(m, key) would allocate.
func (t *OrderedMap[K, V]) Cost(m *gc.Mutator, key K) layout.Size {
	if reading(m, t); isString[K]() {
		return t.texts().cost(m, seek(key))
	}
	return t.numbers().cost(m, seek(key))
}

// Delete removes a key, and reports whether it was there. It allocates nothing.
func (t *OrderedMap[K, V]) Delete(m *gc.Mutator, key K) bool {
	if guarded(m) {
		defer writing(m, t).done()
	}
	if isString[K]() {
		return t.texts().delete(m, seek(key))
	}
	return t.numbers().delete(m, seek(key))
}

// Clear removes every key and lets go of the storage.
func (t *OrderedMap[K, V]) Clear(m *gc.Mutator) {
	if guarded(m) {
		defer writing(m, t).done()
	}
	t.root.Set(m, 0)
	t.count = 0
	t.changes++
}

// All yields each key and its value in place, from the least key up.
func (t *OrderedMap[K, V]) All(m *gc.Mutator) iter.Seq2[K, *V] { return t.scan(m, course[K]{}) }

// Backward is All from the greatest key down.
func (t *OrderedMap[K, V]) Backward(m *gc.Mutator) iter.Seq2[K, *V] {
	return t.scan(m, course[K]{backward: true})
}

// Ascend is All for the keys that are at least from. To end a range, break.
func (t *OrderedMap[K, V]) Ascend(m *gc.Mutator, from K) iter.Seq2[K, *V] {
	return t.scan(m, course[K]{from: seek(from), bound: atKey})
}

// Descend is Backward for the keys that are at most from.
func (t *OrderedMap[K, V]) Descend(m *gc.Mutator, from K) iter.Seq2[K, *V] {
	return t.scan(m, course[K]{from: seek(from), bound: atKey, backward: true})
}

func (t *OrderedMap[K, V]) scan(m *gc.Mutator, c course[K]) iter.Seq2[K, *V] {
	c.epoch = epochOf(m)
	return func(yield func(K, *V) bool) {
		if isString[K]() {
			t.texts().scan(m, c, yield)
		} else {
			t.numbers().scan(m, c, yield)
		}
	}
}
