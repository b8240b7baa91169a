package container

import (
	"fmt"

	"github.com/heapkit/heapkit/gc"
)

// This file has a Map's operations on keys as they are stored. t is always the Map itself,
// whether it is one table or has a directory.

// position is where a search found a key, or zero if that is absent.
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

func findValue[K comparable, V any](m *gc.Mutator, t *table[K, V], key K, h hash) position[K, V] {
	if entries, d, _ := t.locate(m, h); entries != nil {
		if i := find(entries, d, h, func(stored *K) bool { return *stored == key }); i >= 0 {
			return position[K, V]{&entries[i], i, h}
		}
	}
	return position[K, V]{}
}

func findText[V any](m *gc.Mutator, t *table[textRef, V], key string, h hash) position[textRef, V] {
	if entries, d, cells := t.locate(m, h); entries != nil {
		if i := find(entries, d, h, func(stored *textRef) bool { return textEquals(cells.In(m), *stored, key) }); i >= 0 {
			return position[textRef, V]{&entries[i], i, h}
		}
	}
	return position[textRef, V]{}
}

// putValue reads the table before it searches, so that the two cache misses overlap.
func putValue[K comparable, V any](m *gc.Mutator, t *table[K, V], key K, h hash) *V {
	v := t.viewOf(m, h)
	if at := findValue(m, t, key, h); at.entry != nil {
		return &at.entry.value
	}
	t.makeRoom(m, &v, h, 0)
	return t.add(m, &v, h, key)
}

func putText[V any](m *gc.Mutator, t *table[textRef, V], key string, h hash) *V {
	v := t.viewOf(m, h)
	fits := v.text.fits(m, key)
	if at := findText(m, t, key, h); at.entry != nil {
		return &at.entry.value
	}
	if moved := t.makeRoom(m, &v, h, cellsOf(&key)); moved || !fits {
		v.makeTextRoom(m, key)
		if d := t.directory(m); d != nil {
			d.point(m, around(h, v.depth), d.slotOf(m, h).segment.Get())
		}
	}
	return t.add(m, &v, h, v.text.add(m, key))
}

// makeRoom makes v a table with room for the entry of a new key, and reports whether entries moved.
func (t *table[S, V]) makeRoom(m *gc.Mutator, v *tableView[S, V], h hash, cells int) bool {
	if t.takes(m, v, h) {
		return false
	}
	t.expand(m, h, cells)
	*v = t.viewOf(m, h)
	return true
}

// add needs the key to be absent, and room for it in v.
func (t *table[S, V]) add(m *gc.Mutator, v *tableView[S, V], h hash, key S) *V {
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
func (t *table[S, V]) each(m *gc.Mutator, now epoch, r hashRange, yield func(*textStore, *entry[S, V]) bool) bool {
	began, taken := t.version(m), true
	for part := r; part.start < r.end && taken && t.count > 0; part.start = part.end {
		v := t.viewOf(m, hash(part.start))
		part.end = min(t.rangeOf(m, hash(part.start)).end, r.end)
		v.within(part, func(i int) bool {
			if taken = yield(&v.text, &v.entries[i]); !taken {
				return false
			}
			if now.check(m); t.count == 0 {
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
