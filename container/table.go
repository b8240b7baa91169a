package container

import (
	"math/bits"

	"github.com/heapkit/heapkit/gc"
)

// table is a Map's open-addressed array of entries, with keys stored as S.
//
//  1. An entry keeps 32 bits of its key's hash. Those scaled to the array's length
//     give its home, and it lies in the first free slot from there on.
//  2. A lookup compares hashes, and reads a key only when they match.
//  3. Deleting leaves a tombstone, so that no other entry moves.
//  4. When entries and tombstones fill three quarters, the entries move to a new
//     array. Homes follow the order of hashes, so that is one sequential pass.
type table[S, V any] struct {
	slots gc.Field[gc.Array[entry[S, V]]]
	state
}

type state struct {
	count, deleted uint32
	text           textStore // for string keys
	seed           uint64
	unhashed       byteSet // for other keys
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

func (h hash) home(slots int) int { return int(uint64(h) * uint64(slots) >> 32) }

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

func (t *table[S, V]) array() array[entry[S, V]] { return array[entry[S, V]](t.slots.Get()) }

func (t *table[S, V]) find(m *gc.Mutator, h hash, equal func(*S) bool) position[S, V] {
	if t.count > 0 {
		slots := t.slots.Get().In(m).Slice()
		for i := h.home(len(slots)); slots[i].hash != empty; i = (i + 1) & (len(slots) - 1) {
			if e := &slots[i]; e.hash == h && equal(&e.key) {
				return position[S, V]{e, i, h}
			}
		}
	}
	return position[S, V]{hash: h}
}

// vacancy returns the first slot from h's home on that holds no entry.
func vacancy[S, V any](slots []entry[S, V], h hash) int {
	i := h.home(len(slots))
	for slots[i].hash > tombstone {
		i = (i + 1) & (len(slots) - 1)
	}
	return i
}

// add needs room to have been made, and the key to be absent.
func (t *table[S, V]) add(m *gc.Mutator, h hash, key S) *entry[S, V] {
	slots := t.slots.Get().In(m).Slice()
	e := &slots[vacancy(slots, h)]
	if e.hash == tombstone {
		t.deleted--
	}
	e.hash, e.key = h, key
	t.count++
	return e
}

func (t *table[S, V]) remove(m *gc.Mutator, at position[S, V]) bool {
	if at.entry == nil {
		return false
	}
	slots := t.array().in(m)
	t.array().kind(m).Clear(m, slots[at.index:at.index+1])
	if t.count--; slots[(at.index+1)&(len(slots)-1)].hash != empty {
		at.entry.hash = tombstone
		t.deleted++
	}
	return true
}

// grown returns the length of the array that n more entries call for, or 0 if they
// fit. It leaves room for half as many again as there are.
func (t *table[S, V]) grown(m *gc.Mutator, n int) int {
	count := int(t.count)
	if n <= len(t.array().in(m))/4*3-count-int(t.deleted) {
		return 0
	}
	need := count + max(min(n, 1<<32), count/2)
	return max(4, 1<<bits.Len(uint((4*need+2)/3-1)))
}

// makeRoom makes sure that n more entries fit.
func (t *table[S, V]) makeRoom(m *gc.Mutator, n int) {
	if length := t.grown(m, n); length > 0 {
		t.rehash(m, newArray[entry[S, V]](m, length))
	}
}

func (t *table[S, V]) rehash(m *gc.Mutator, next array[entry[S, V]]) {
	from, to, kind := t.array().in(m), next.in(m), next.kind(m)
	plain := len(kind.Klass().Layout().OopMap) == 0
	for i := range from {
		if from[i].hash <= tombstone {
			continue
		}
		if j := vacancy(to, from[i].hash); plain {
			to[j] = from[i]
		} else {
			kind.Copy(m, to[j:], from[i:i+1])
		}
	}
	t.slots.Set(m, next.ptr())
	t.deleted = 0
}

func (t *table[S, V]) each(m *gc.Mutator, yield func(*entry[S, V]) bool) {
	storage := t.array()
	slots := storage.in(m)
	for i := range slots {
		if slots[i].hash > tombstone && !yield(&slots[i]) || t.count == 0 {
			return
		}
		if t.array() != storage {
			panic(errMoved)
		}
	}
}
