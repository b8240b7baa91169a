package container

import (
	"fmt"

	"github.com/heapkit/heapkit/gc"
)

// This file has a Map's operations on keys as they are stored. t is always the Map itself,
// whether it is one table or has a directory.

// position is the outcome of a search. entry is nil if the key is absent.
type position[S, V any] struct {
	entry *entry[S, V]
	index int
	hash  hash
}

func (p position[S, V]) valuePointer() *V {
	if p.entry == nil {
		return nil
	}
	return &p.entry.value
}

func findValue[K comparable, V any](m *gc.Mutator, t *table[K, V], key K) position[K, V] {
	h := hashKey(&key, t.seed, t.unhashed)
	if v := t.viewOf(m, h); v.count > 0 {
		if i := find(v.entries, v.depth, h, func(stored *K) bool { return *stored == key }); i >= 0 {
			return position[K, V]{&v.entries[i], i, h}
		}
	}
	return position[K, V]{hash: h}
}

func findText[V any](m *gc.Mutator, t *table[textRef, V], key string) position[textRef, V] {
	h := hashString(key, t.seed)
	if v := t.viewOf(m, h); v.count > 0 {
		if i := find(v.entries, v.depth, h, func(stored *textRef) bool { return string(v.text.at(m, *stored)) == key }); i >= 0 {
			return position[textRef, V]{&v.entries[i], i, h}
		}
	}
	return position[textRef, V]{hash: h}
}

func putValue[K comparable, V any](m *gc.Mutator, t *table[K, V], key K) *V {
	at := findValue(m, t, key)
	if at.entry != nil {
		return &at.entry.value
	}
	v := t.roomFor(m, at.hash, 0)
	return t.add(m, &v, at.hash, key)
}

func putText[V any](m *gc.Mutator, t *table[textRef, V], key string) *V {
	at := findText(m, t, key)
	if at.entry != nil {
		return &at.entry.value
	}
	v := t.roomFor(m, at.hash, cellsOf(&key))
	return t.add(m, &v, at.hash, v.addText(m, key))
}

// roomFor returns the table for a new key, with room for its entry.
func (t *table[S, V]) roomFor(m *gc.Mutator, h hash, cells int) view[S, V] {
	v := t.viewOf(m, h)
	if !t.takes(m, &v, h) {
		t.expand(m, h, cells)
		v = t.viewOf(m, h)
	}
	return v
}

// add needs the key to be absent, and room for it in v.
func (t *table[S, V]) add(m *gc.Mutator, v *view[S, V], h hash, key S) *V {
	e := &v.entries[v.claim(h)]
	e.hash, e.key = h, key
	if d := t.directory(m); d != nil {
		t.count++
		d.promised -= min(d.promised, 1)
	}
	return &e.value
}

func (t *table[S, V]) remove(m *gc.Mutator, at position[S, V]) bool {
	if at.entry == nil {
		return false
	}
	v := t.viewOf(m, at.hash)
	if v.remove(m, at.index); t.deleted == divided {
		t.count--
		t.noteSparse(m, &v)
	}
	return true
}

func (t *table[S, V]) clear(m *gc.Mutator) {
	if d := t.directory(m); d != nil {
		d.segments.Set(m, 0) // a request to shrink may keep the directory alive
	}
	t.slots.Set(m, 0)
	t.text.reset(m, 0)
	t.count, t.deleted = 0, 0
}

// batch returns the hashes from start on that have their homes in the next few slots.
func (t *table[S, V]) batch(m *gc.Mutator, start uint64) hashRange {
	const slots = 256
	if start == hashCount {
		return hashRange{start, start}
	}
	v := t.viewOf(m, hash(start))
	size := max(hashCount>>v.depth*slots/uint64(max(len(v.entries), slots)), 1)
	return hashRange{start, min(start+size, t.rangeOf(m, hash(start)).end)}
}

// version changes whenever entries move.
type version struct {
	storage  gc.Ref
	rebuilds uint32
}

func (t *table[S, V]) version(m *gc.Mutator) version {
	if d := t.directory(m); d != nil {
		return version{t.slots.Get().Ref(), d.rebuilds}
	}
	return version{storage: t.slots.Get().Ref()}
}

var errMoved = fmt.Errorf("%w: a Map's entries moved while it was being iterated", gc.ErrMisuse)

// each yields the entries whose hashes are in r, and reports whether yield took them all.
func (t *table[S, V]) each(m *gc.Mutator, r hashRange, yield func(*textStore, *entry[S, V]) bool) bool {
	began, taken := t.version(m), true
	for part := r; part.start < r.end && taken && t.count > 0; part.start = part.end {
		v := t.viewOf(m, hash(part.start))
		part.end = min(t.rangeOf(m, hash(part.start)).end, r.end)
		v.within(part, func(i int) bool {
			if taken = yield(&v.text, &v.entries[i]); !taken || t.count == 0 {
				return false
			}
			if t.version(m) != began {
				panic(errMoved)
			}
			return true
		})
	}
	return taken
}
