package container

import (
	"fmt"
	"iter"
	"reflect"
	"unsafe"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/internal/standin"
	"github.com/heapkit/heapkit/layout"
)

// Map is a hash map. K is a boolean, a number or a string, or an array or struct of those. V is
// anything that gc.Register accepts: a plain value, a gc.Field, another container or a struct
// of those.
//
// It grows a piece at a time: no Put moves more than a few thousand entries. Adding a key
// may move the values, which ends the life of pointers to them. Delete moves nothing and
// allocates nothing, and the heap's next pauses shrink a Map that has lost many keys.
//
// Each map hashes with a random seed of its own, which it keeps in the heap, so it
// works unchanged when another process opens a snapshot.
type Map[K comparable, V any] struct {
	slots gc.Field[storage[K, V]]
	state state
}

// storage stands for the array of a Map's entries, or for its directory.
type storage[K comparable, V any] struct{}

func (*storage[K, V]) StandsFor() standin.Target { return mapTypeFor[K, V]().storage }

// Rehash is for a conversion that has changed the keys. find returns the Map's first field.
func (*storage[K, V]) Rehash(m *gc.Mutator, find func() unsafe.Pointer) {
	rehash(m, mapTypeFor[K, V](), find)
}

func mapTypeFor[K comparable, V any]() *mapType {
	id := reflect.TypeFor[storage[K, V]]()
	if known := mapTypes.Get(id); known != nil {
		return known
	}
	return describeMap(id, argumentOf[K](), argumentOf[V]())
}

func (t *Map[K, V]) in(m *gc.Mutator) hashMap {
	return hashMap{m, mapTypeFor[K, V](), (*table)(unsafe.Pointer(t))}
}

// Len returns the number of keys.
func (t *Map[K, V]) Len() int { return t.state.count.get() }

// Get returns the key's value in place, or nil if the key is absent.
func (t *Map[K, V]) Get(m *gc.Mutator, key K) *V { return (*V)(t.in(m).get(unsafe.Pointer(&key))) }

// GetBytes is Get for a key that is at hand as bytes, which it does not copy. It panics
// unless K is a string type.
func (t *Map[K, V]) GetBytes(m *gc.Mutator, key []byte) *V { return (*V)(t.in(m).getBytes(key)) }

func (x hashMap) getBytes(key []byte) unsafe.Pointer {
	if x.typ.keys != textKeys {
		panic(fmt.Errorf("%w: GetBytes on a Map whose keys are not strings", gc.ErrMisuse))
	}
	text := asText(key)
	return x.get(unsafe.Pointer(&text))
}

// Store gives a key a new value, whole or not at all. fill is given a zero value in place. If it
// runs out of memory or panics, the map is as it was, with the key's earlier value or without
// the key. fill must not use this map, nor pass a safepoint.
func (t *Map[K, V]) Store(m *gc.Mutator, key K, fill func(*V)) {
	t.in(m).store(unsafe.Pointer(&key), func(value unsafe.Pointer) { fill((*V)(value)) })
}

// Put returns the key's value in place. If the key is absent it adds it first, with a zero
// value, which stays if the caller then fails to fill it in: see [Map.Store].
func (t *Map[K, V]) Put(m *gc.Mutator, key K) *V { return (*V)(t.in(m).put(unsafe.Pointer(&key))) }

// Cost returns what Put or Store would allocate for the key, if that is absent.
func (t *Map[K, V]) Cost(m *gc.Mutator, key K) layout.Size { return t.in(m).cost(unsafe.Pointer(&key)) }

// Delete removes a key, and reports whether it was there.
func (t *Map[K, V]) Delete(m *gc.Mutator, key K) bool { return t.in(m).delete(unsafe.Pointer(&key)) }

// Grow makes room for n more keys, but not for the bytes of their strings. Unlike Put, it
// may move every entry. It panics if n is negative.
func (t *Map[K, V]) Grow(m *gc.Mutator, n int) { t.in(m).grow(n) }

// Clear removes every key and lets go of the storage.
func (t *Map[K, V]) Clear(m *gc.Mutator) { t.in(m).clear() }

// All yields each key and its value in place, from a random place on. A key's strings are
// copies on Go's heap. The loop may change values and delete keys. It may add keys
// only if Grow has made room: it panics if the entries move. For a loop with
// safepoints, see [Map.Scan].
func (t *Map[K, V]) All(m *gc.Mutator) iter.Seq2[K, *V] {
	now := epochOf(m)
	return func(yield func(K, *V) bool) { t.each(m, now, nil, yield) }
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
	return func(yield func(K, *V) bool) { t.each(m, now, c, yield) }
}

func (t *Map[K, V]) each(m *gc.Mutator, now epoch, c *Cursor, yield func(K, *V) bool) {
	var it mapIterator
	var decoded K
	for it.begin(t.in(m), now, c); it.next(); {
		key := &decoded
		if it.x.typ.keys == plainKeys {
			key = (*K)(it.view.key(it.entry))
		} else {
			it.decodeKey(unsafe.Pointer(key))
		}
		if !yield(*key, (*V)(it.value())) {
			return
		}
	}
}
