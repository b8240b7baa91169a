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
// It grows a piece at a time: no Put moves more than a few thousand entries. Adding a key
// may move the values, which ends the life of pointers to them. Delete moves nothing and
// allocates nothing. A large Map that has lost most of its keys shrinks during the
// collections that follow.
//
// Each map hashes with a random seed of its own, which it keeps in the heap, so it
// works unchanged when another process opens a snapshot.
type Map[K comparable, V any] struct {
	slots gc.Field[storage[K, V]]
	state state
}

// storage stands for the array of a Map's entries, or for its directory.
type storage[K comparable, V any] struct{}

func (*storage[K, V]) StandsFor() standin.Target {
	if isString[K]() {
		return storageOf[textRef, V]()
	}
	return storageOf[K, V]()
}

func storageOf[S, V any]() standin.Target {
	return standin.Target{Type: reflect.TypeFor[gc.Array[entry[S, V]]](), Or: reflect.TypeFor[directory[S, V]]()}
}

func isString[K any]() bool { return reflect.TypeFor[K]().Kind() == reflect.String }

// asString needs K to be a string type.
func asString[K any](key *K) *string { return (*string)(unsafe.Pointer(key)) }

// texts and values view the map as what it is for a K that is a string, or is not.
// Field's type argument does not change its layout.
func (t *Map[K, V]) texts() *table[textRef, V] { return (*table[textRef, V])(unsafe.Pointer(t)) }
func (t *Map[K, V]) values() *table[K, V]      { return (*table[K, V])(unsafe.Pointer(t)) }

func (t *Map[K, V]) findText(m *gc.Mutator, key string) position[textRef, V] {
	return findText(m, t.texts(), key, hashString(key, t.state.seed))
}

func (t *Map[K, V]) findValue(m *gc.Mutator, key K) position[K, V] {
	at := findValue(m, t.values(), key, hashKey(&key, t.state.seed, t.state.unhashed))
	if at.entry == nil && mayBeResized[K](t.state.unhashed) {
		return findValue(m, t.values(), key, t.hashValue(m, &key))
	}
	return at
}

// Len returns the number of keys.
func (t *Map[K, V]) Len() int { return int(t.state.count) }

// Get returns the key's value in place, or nil if the key is absent.
func (t *Map[K, V]) Get(m *gc.Mutator, key K) *V {
	reading(m, t)
	if isString[K]() {
		return t.findText(m, *asString(&key)).valuePointer()
	}
	return t.findValue(m, key).valuePointer()
}

// GetBytes is Get for a key that is at hand as bytes, which it does not copy. It panics
// unless K is a string type.
func (t *Map[K, V]) GetBytes(m *gc.Mutator, key []byte) *V {
	reading(m, t)
	if !isString[K]() {
		panic(fmt.Errorf("%w: GetBytes on a Map whose keys are not strings", gc.ErrMisuse))
	}
	return t.findText(m, unsafe.String(unsafe.SliceData(key), len(key))).valuePointer()
}

// Put returns the key's value in place. If the key is absent it adds it first, with
// a zero value.
func (t *Map[K, V]) Put(m *gc.Mutator, key K) *V {
	if guarded(m) {
		defer writing(m, t).done()
	}
	t.seed()
	if isString[K]() {
		return putText(m, t.texts(), *asString(&key), hashString(*asString(&key), t.state.seed))
	}
	return putValue(m, t.values(), key, t.hashValue(m, &key))
}

// Cost returns what Put(m, key) would allocate if the key is absent.
func (t *Map[K, V]) Cost(m *gc.Mutator, key K) layout.Size {
	reading(m, t)
	if isString[K]() {
		return t.texts().cost(m, hashString(*asString(&key), t.state.seed), asString(&key))
	}
	return t.values().cost(m, t.hashValue(m, &key), nil)
}

// seed readies a map that has never held a key.
func (t *Map[K, V]) seed() {
	if t.state.seed == 0 {
		t.state.unhashed, t.state.seed = unhashedBytes(reflect.TypeFor[K]()), rand.Uint64()|1
	}
}

// Delete removes a key, and reports whether it was there.
func (t *Map[K, V]) Delete(m *gc.Mutator, key K) bool {
	if guarded(m) {
		defer writing(m, t).done()
	}
	if isString[K]() {
		return t.texts().remove(m, t.findText(m, *asString(&key)))
	}
	return t.values().remove(m, t.findValue(m, key))
}

// Grow makes room for n more keys, but not for the bytes of string keys. Unlike Put, it
// may move every entry. It panics if n is negative.
func (t *Map[K, V]) Grow(m *gc.Mutator, n int) {
	if guarded(m) {
		defer writing(m, t).done()
	}
	if n < 0 {
		panic("container: Grow by a negative count")
	}
	if isString[K]() {
		t.texts().grow(m, n)
	} else {
		t.values().grow(m, n)
	}
}

// Clear removes every key and lets go of the storage.
func (t *Map[K, V]) Clear(m *gc.Mutator) {
	if guarded(m) {
		defer writing(m, t).done()
	}
	if isString[K]() {
		t.texts().clear(m)
	} else {
		t.values().clear(m)
	}
}

// All yields each key and its value in place, in no set order. A string key is a
// copy on Go's heap. The loop may change values and delete keys. It may add keys
// only if Grow has made room: it panics if the entries move. For a loop with
// safepoints, see [Map.Scan].
func (t *Map[K, V]) All(m *gc.Mutator) iter.Seq2[K, *V] {
	now := epochOf(m)
	return func(yield func(K, *V) bool) { t.each(m, now, everyHash, yield) }
}

// Cursor is a place in a scan of a [Map]. The zero Cursor is the start. It refers to
// nothing in the heap, so it can be kept across safepoints and outside Do.
type Cursor struct{ next uint64 }

// Done reports whether the scan has passed every key.
func (c Cursor) Done() bool { return c.next == hashCount }

// Scan is All for the next few hundred keys at most, after which it advances the cursor,
// unless the loop was left early.
//
// Between two calls there may be safepoints, and the map may change in any way. A scan
// yields each key that is there throughout exactly once, and any other at most once.
func (t *Map[K, V]) Scan(m *gc.Mutator, c *Cursor) iter.Seq2[K, *V] {
	now := epochOf(m)
	return func(yield func(K, *V) bool) {
		var r hashRange
		if now.check(m); isString[K]() {
			r = t.texts().batch(m, c.next)
		} else {
			r = t.values().batch(m, c.next)
		}
		if t.each(m, now, r, yield) {
			c.next = r.end
		}
	}
}

// each yields the keys whose hashes are in r, and reports whether yield took them all.
func (t *Map[K, V]) each(m *gc.Mutator, now epoch, r hashRange, yield func(K, *V) bool) bool {
	now.check(m)
	reading(m, t)
	if !isString[K]() {
		return t.values().each(m, now, r, func(_ *textStore, e *entry[K, V]) bool { return yield(e.key, &e.value) })
	}
	return t.texts().each(m, now, r, func(text *textStore, e *entry[textRef, V]) bool {
		var key K
		*asString(&key) = string(text.at(m, e.key))
		return yield(key, &e.value)
	})
}
