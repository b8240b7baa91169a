package container

import (
	"fmt"
	"iter"
	"math/rand/v2"
	"reflect"
	"unsafe"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/internal/standin"
	"github.com/heapkit/heapkit/layout"
)

// Map is a hash map. K is a string, or a number, array or struct that holds no
// string and no reference. V is anything that gc.Register accepts: a plain value, a
// gc.Field, another container or a struct of those.
//
// Each map hashes with a random seed of its own, which it keeps in the heap, so it
// works unchanged when another process opens a snapshot. Adding a key may move the
// values, which ends the life of pointers to them.
type Map[K comparable, V any] struct {
	slots gc.Field[storage[K, V]]
	state state
}

// storage stands for the array of a Map's entries.
type storage[K comparable, V any] struct{}

func (*storage[K, V]) StandsFor() standin.Target {
	if isString[K]() {
		return standin.Target{Type: reflect.TypeFor[gc.Array[entry[textRef, V]]]()}
	}
	return standin.Target{Type: reflect.TypeFor[gc.Array[entry[K, V]]]()}
}

func isString[K any]() bool { return reflect.TypeFor[K]().Kind() == reflect.String }

// asString needs K to be a string type.
func asString[K any](key *K) *string { return (*string)(unsafe.Pointer(key)) }

// texts and values view the map as what it is for a K that is a string, or is not.
// Field's type argument does not change its layout.
func (t *Map[K, V]) texts() *table[textRef, V] { return (*table[textRef, V])(unsafe.Pointer(t)) }
func (t *Map[K, V]) values() *table[K, V]      { return (*table[K, V])(unsafe.Pointer(t)) }

// Len returns the number of keys.
func (t *Map[K, V]) Len() int { return int(t.state.count) }

// Get returns the key's value in place, or nil if the key is absent.
func (t *Map[K, V]) Get(m *gc.Mutator, key K) *V {
	if isString[K]() {
		return findText(m, t.texts(), *asString(&key)).valuePointer()
	}
	return findValue(m, t.values(), key).valuePointer()
}

// Put returns the key's value in place. If the key is absent it adds it first, with
// a zero value.
func (t *Map[K, V]) Put(m *gc.Mutator, key K) *V {
	t.seed()
	if isString[K]() {
		return putText(m, t.texts(), *asString(&key))
	}
	return putValue(m, t.values(), key)
}

// Cost returns what Put(m, key) would allocate if the key is absent.
func (t *Map[K, V]) Cost(m *gc.Mutator, key K) layout.Size {
	if !isString[K]() {
		return arrayCost[entry[K, V]](m, t.values().grown(m, 1))
	}
	cells, _ := t.state.text.grown(m, *asString(&key))
	return arrayCost[entry[textRef, V]](m, t.texts().grown(m, 1)) + arrayCost[cell](m, cells)
}

// seed readies a map that has never held a key.
func (t *Map[K, V]) seed() {
	if t.state.seed == 0 {
		t.state.unhashed, t.state.seed = unhashedBytes(reflect.TypeFor[K]()), rand.Uint64()|1
	}
}

// Delete removes a key, and reports whether it was there.
func (t *Map[K, V]) Delete(m *gc.Mutator, key K) bool {
	if !isString[K]() {
		return t.values().remove(m, findValue(m, t.values(), key))
	}
	text := *asString(&key)
	found := t.texts().remove(m, findText(m, t.texts(), text))
	if found {
		t.state.text.forget(text)
	}
	return found
}

// Grow makes room for n more keys, but not for the bytes of string keys. It panics
// if n is negative.
func (t *Map[K, V]) Grow(m *gc.Mutator, n int) {
	if n < 0 {
		panic("container: Grow by a negative count")
	}
	if isString[K]() {
		t.texts().makeRoom(m, n)
	} else {
		t.values().makeRoom(m, n)
	}
}

// Clear removes every key and lets go of the storage.
func (t *Map[K, V]) Clear(m *gc.Mutator) {
	t.slots.Set(m, 0)
	t.state.text.reset(m, 0)
	t.state.count, t.state.deleted = 0, 0
}

// All yields each key and its value in place, in no set order. A string key is a
// copy on Go's heap. The loop may change values and delete keys. It may add keys
// only if Grow has made room: it panics if the entries move.
func (t *Map[K, V]) All(m *gc.Mutator) iter.Seq2[K, *V] {
	return func(yield func(K, *V) bool) {
		if !isString[K]() {
			t.values().each(m, func(e *entry[K, V]) bool { return yield(e.key, &e.value) })
			return
		}
		t.texts().each(m, func(e *entry[textRef, V]) bool {
			var key K
			*asString(&key) = string(t.state.text.at(m, e.key))
			return yield(key, &e.value)
		})
	}
}

var errMoved = fmt.Errorf("%w: a Map's entries moved while it was being iterated", gc.ErrMisuse)

func findValue[K comparable, V any](m *gc.Mutator, t *table[K, V], key K) position[K, V] {
	return t.find(m, hashKey(&key, t.seed, t.unhashed), func(stored *K) bool { return *stored == key })
}

func putValue[K comparable, V any](m *gc.Mutator, t *table[K, V], key K) *V {
	at := findValue(m, t, key)
	if at.entry == nil {
		t.makeRoom(m, 1)
		at.entry = t.add(m, at.hash, key)
	}
	return &at.entry.value
}

func findText[V any](m *gc.Mutator, t *table[textRef, V], key string) position[textRef, V] {
	return t.find(m, hashString(key, t.seed), func(stored *textRef) bool { return string(t.text.at(m, *stored)) == key })
}

func putText[V any](m *gc.Mutator, t *table[textRef, V], key string) *V {
	at := findText(m, t, key)
	if at.entry == nil {
		t.makeRoom(m, 1)
		t.text.makeRoom(m, key, func(move func(*textRef)) {
			t.each(m, func(e *entry[textRef, V]) bool { move(&e.key); return true })
		})
		at.entry = t.add(m, at.hash, t.text.add(m, key))
	}
	return &at.entry.value
}
