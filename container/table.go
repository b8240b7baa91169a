package container

import (
	"math/bits"
	"unsafe"

	"github.com/heapkit/heapkit/gc"
)

// table is an open-addressed array of entries, with keys stored as S. A small Map is one
// table, and a large one has a table in each of its segments.
//
//  1. An entry keeps 32 bits of its key's hash. Those that the table's keys do not all
//     share, scaled to the array's length, give its home. It lies in the first free slot
//     from there on.
//  2. A lookup compares hashes, and reads a key only when they match.
//  3. Deleting leaves a tombstone, so that no other entry moves.
//  4. When entries and tombstones fill three quarters, the entries move to a new
//     array. Homes follow the order of hashes, so that is one sequential pass.
//
// Snapshots hold these fields, so they can never change.
type table[S, V any] struct {
	slots gc.Field[gc.Array[entry[S, V]]]
	state
}

type state struct {
	count, deleted uint32
	text           textStore // for string keys
	seed           uint64    // a segment uses its Map's
	unhashed       byteSet   // for other keys; the same
}

type entry[S, V any] struct {
	hash  hash
	key   S
	value V
}

// hash is a key's hash, or one of two values that no key has.
type hash uint32

const (
	empty hash = iota
	tombstone
)

// depth is how many of their leading bits some hashes share.
type depth uint8

// hashRange is the hashes from start up to, but not including, end.
type hashRange struct{ start, end uint64 }

const hashCount = 1 << 32

var everyHash = hashRange{0, hashCount}

// around returns the hashes that share d leading bits with h.
func around(h hash, d depth) hashRange {
	size := uint64(hashCount) >> d
	start := uint64(h) &^ (size - 1)
	return hashRange{start, start + size}
}

func (r hashRange) contains(h hash) bool { return uint64(h)-r.start < r.end-r.start }

// tableView is a table with its array at hand, until that is replaced or there is a safepoint.
type tableView[S, V any] struct {
	*table[S, V]
	entries []entry[S, V]
	depth   depth
}

func (t *table[S, V]) array() array[entry[S, V]] { return array[entry[S, V]](t.slots.Get()) }

func (h hash) home(d depth, slots int) int { return int(uint64(h<<(d&31)) * uint64(slots) >> 32) }

// find returns the index of the entry with hash h whose key is equal, or -1.
func find[S, V any](entries []entry[S, V], d depth, h hash, equal func(*S) bool) int {
	for i := h.home(d, len(entries)); entries[i].hash != empty; i = (i + 1) & (len(entries) - 1) {
		if entries[i].hash == h && equal(&entries[i].key) {
			return i
		}
	}
	return -1
}

// claim counts one more entry, and returns the first slot from h's home on that holds none.
func (v *tableView[S, V]) claim(h hash) int {
	i := h.home(v.depth, len(v.entries))
	for v.entries[i].hash > tombstone {
		i = (i + 1) & (len(v.entries) - 1)
	}
	if v.count++; v.entries[i].hash == tombstone {
		v.deleted--
	}
	return i
}

func (v *tableView[S, V]) remove(m *gc.Mutator, i int) {
	if key := textOf(&v.entries[i].key); key != nil {
		v.text.forget(m, *key)
	}
	v.array().kind(m).Clear(m, v.entries[i:i+1])
	if v.count--; v.entries[(i+1)&(len(v.entries)-1)].hash != empty {
		v.entries[i].hash = tombstone
		v.deleted++
	}
}

// removeAll removes the entries whose hashes are in r. It leaves their text uncounted, so the
// table must be one that takes no more keys.
func (v *tableView[S, V]) removeAll(m *gc.Mutator, r hashRange) {
	var kind *gc.ArrayType[entry[S, V]]
	if len(v.entries) > 0 && holdsReferences(v.array().kind(m)) {
		kind = v.array().kind(m)
	}
	v.within(r, func(i int) bool {
		if kind != nil {
			kind.Clear(m, v.entries[i:i+1])
		}
		v.entries[i].hash = tombstone
		v.count, v.deleted = v.count-1, v.deleted+1
		retire(m, v.entries[i:i+1])
		return true
	})
}

func holdsReferences[E any](kind *gc.ArrayType[E]) bool { return len(kind.Klass().Layout().OopMap) > 0 }

// room returns how many more entries fit.
func (v *tableView[S, V]) room() int { return len(v.entries)/4*3 - int(v.count) - int(v.deleted) }

// slotsFor returns the length of an array for count entries and n more. It leaves room
// for half as many again as there are.
func slotsFor(count, n int) int {
	if count+n == 0 {
		return 0
	}
	need := count + max(n, count/2)
	return max(4, 1<<bits.Len(uint((4*need+2)/3-1)))
}

// within calls f with the index of each entry whose hash is in r, until f returns false.
// r must be a part of the table's own range.
func (v *tableView[S, V]) within(r hashRange, f func(i int) bool) bool {
	first, last := hash(r.start).home(v.depth, len(v.entries)), hash(r.end-1).home(v.depth, len(v.entries))
	for n := range v.entries {
		i := (first + n) & (len(v.entries) - 1)
		switch h := v.entries[i].hash; {
		case h == empty && first+n >= last:
			return true
		case h > tombstone && r.contains(h) && !f(i):
			return false
		}
	}
	return true
}

// copyFrom adds the entries of another table whose hashes are in r, and for which there
// must be room. If the two do not share their text, it copies that too.
func (v *tableView[S, V]) copyFrom(m *gc.Mutator, from *tableView[S, V], r hashRange) {
	if len(v.entries) == 0 {
		return
	}
	kind := v.array().kind(m)
	plain := !holdsReferences(kind)
	fromCells, toCells := from.text.all(m), v.text.all(m)
	copiesText := unsafe.SliceData(fromCells) != unsafe.SliceData(toCells)
	from.within(r, func(i int) bool {
		j := v.claim(from.entries[i].hash)
		if plain {
			v.entries[j] = from.entries[i]
		} else {
			kind.Copy(m, v.entries[j:], from.entries[i:i+1])
		}
		if copiesText {
			v.text.adopt(toCells, fromCells, textOf(&v.entries[j].key))
		}
		return true
	})
}

// rehash moves the entries to an array of the given length.
func (v *tableView[S, V]) rehash(m *gc.Mutator, length int) {
	from, next := *v, newArray[entry[S, V]](m, length)
	v.slots.Set(m, next.ptr())
	v.entries, v.count, v.deleted = next.in(m), 0, 0
	v.copyFrom(m, &from, everyHash)
	retire(m, from.entries)
}

// makeTextRoom makes sure that the bytes of a key fit.
func (v *tableView[S, V]) makeTextRoom(m *gc.Mutator, key string) {
	v.text.makeRoom(m, key, func(move func(*textRef)) {
		for i := range v.entries {
			if e := &v.entries[i]; e.hash > tombstone {
				move(textOf(&e.key))
			}
		}
	})
}
