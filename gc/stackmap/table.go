package stackmap

import (
	"encoding/binary"
	"fmt"
	"maps"
	"slices"
	"sort"
	"unsafe"

	"github.com/heapkit/heapkit/layout"
)

// A table is compressed in three ways:
//
//  1. A map is its length as a varint, and then two bits for each slot.
//  2. Identical maps are stored once.
//  3. A safepoint is two varints: how far its pc is past the one before, and where
//     its map begins.
//
// Safepoints come in runs that begin at a known pc. So a lookup is a binary search
// for the run, and then decodes no more than that one run.
const (
	kindBits     = 2
	kindsPerByte = 8 / kindBits
	runLength    = 16
)

// Table holds the maps of a piece of code. It never changes, is safe for concurrent
// use and may serve any number of heaps. Its methods do not allocate. The zero value
// has no maps.
type Table struct {
	maps, safepoints []byte
	runs             []run
}

type run struct {
	first PC
	start int // in safepoints
}

// Lookup returns the map of the safepoint at pc, if there is one.
func (t *Table) Lookup(pc PC) (m Map, ok bool) {
	next := sort.Search(len(t.runs), func(i int) bool { return t.runs[i].first > pc })
	if next == 0 {
		return Map{}, false
	}
	at, rest := t.runs[next-1].first, t.safepoints[t.runs[next-1].start:]
	for n := 0; n < runLength && len(rest) > 0 && at <= pc; n++ {
		delta, start := takeVarint(&rest), takeVarint(&rest)
		if at += PC(delta); at == pc {
			kinds := t.maps[start:]
			length := takeVarint(&kinds)
			return Map{kinds, int(length)}, true
		}
	}
	return Map{}, false
}

func takeVarint(b *[]byte) uint64 {
	value, n := binary.Uvarint(*b)
	*b = (*b)[n:]
	return value
}

// Size returns how many bytes the encoded maps and their index take.
func (t *Table) Size() layout.Size {
	return layout.Size(len(t.maps) + len(t.safepoints) + len(t.runs)*int(unsafe.Sizeof(run{})))
}

// Map describes the slots of a frame at one safepoint.
type Map struct {
	kinds  []byte
	length int
}

// Len returns the number of slots up to the last one that is not Raw.
func (m Map) Len() int { return m.length }

// Kind returns the kind of slot i. A slot outside the map is Raw.
func (m Map) Kind(i int) Kind {
	if i < 0 || i >= m.length {
		return Raw
	}
	return Kind(m.kinds[i/kindsPerByte] >> (i % kindsPerByte * kindBits) & (1<<kindBits - 1))
}

// Builder makes a Table. Its zero value is ready to use, and it must not be copied
// after that.
type Builder struct {
	maps    []byte
	byKinds map[string]int // where each map begins
	byPC    map[PC]int
}

// Add records what each slot of the frame holds at pc, and does not keep the slice.
// Safepoints may be added in any order. A second map for one pc, or an unknown Kind,
// is [ErrBadMap] and adds nothing.
func (b *Builder) Add(pc PC, slots []Kind) error {
	if _, taken := b.byPC[pc]; taken {
		return fmt.Errorf("%w: pc %d has one already", ErrBadMap, pc)
	}
	if i := slices.IndexFunc(slots, func(k Kind) bool { return k > Tagged }); i >= 0 {
		return fmt.Errorf("%w: slot %d at pc %d is %v", ErrBadMap, i, pc, slots[i])
	}
	if b.byPC == nil {
		b.byKinds, b.byPC = map[string]int{}, map[PC]int{}
	}
	encoded := encode(slots)
	start, shared := b.byKinds[string(encoded)]
	if !shared {
		start = len(b.maps)
		b.maps, b.byKinds[string(encoded)] = append(b.maps, encoded...), start
	}
	b.byPC[pc] = start
	return nil
}

func encode(slots []Kind) []byte {
	for len(slots) > 0 && slots[len(slots)-1] == Raw {
		slots = slots[:len(slots)-1]
	}
	encoded := binary.AppendUvarint(nil, uint64(len(slots)))
	for group := range slices.Chunk(slots, kindsPerByte) {
		var packed byte
		for i, k := range group {
			packed |= byte(k) << (i * kindBits)
		}
		encoded = append(encoded, packed)
	}
	return encoded
}

// Table returns the maps added so far. Later additions do not change it.
func (b *Builder) Table() *Table {
	t := &Table{maps: slices.Clone(b.maps)}
	var previous PC
	for i, pc := range slices.Sorted(maps.Keys(b.byPC)) {
		if i%runLength == 0 {
			t.runs, previous = append(t.runs, run{pc, len(t.safepoints)}), pc
		}
		t.safepoints = binary.AppendUvarint(t.safepoints, uint64(pc-previous))
		t.safepoints = binary.AppendUvarint(t.safepoints, uint64(b.byPC[pc]))
		previous = pc
	}
	return t
}
