package container

import (
	"encoding/binary"
	"math/bits"
	"unsafe"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
)

// textStore packs a Map's string keys into one array, so that a key costs no object
// header and no work in a collection. A key is its length as a varint and then its
// bytes, padded to a whole cell. The array holds up to 16 GiB.
type textStore struct {
	cells      gc.Field[gc.Array[cell]]
	used, dead uint32 // cells; the dead ones are those of deleted keys
}

type cell = uint32

const cellSize = 4

// textRef is the index of a key's first cell.
type textRef uint32

func cellsFor(length int) int {
	varint := (bits.Len(uint(length)|1) + 6) / 7
	return (varint + length + cellSize - 1) / cellSize
}

// bytesOf views cells as the bytes that they are.
func bytesOf(cells []cell) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(cells))), cellSize*len(cells))
}

func (s *textStore) all(m *gc.Mutator) []cell { return array[cell](s.cells.Get()).in(m) }

func (s *textStore) at(m *gc.Mutator, r textRef) []byte {
	return decodeText(bytesOf(s.cells.Get().In(m).Slice()[r:]))
}

func decodeText(b []byte) []byte {
	if b[0] < 0x80 {
		return b[1 : 1+b[0]]
	}
	length, n := binary.Uvarint(b)
	return b[n:][:length]
}

// add needs room to have been made.
func (s *textStore) add(m *gc.Mutator, key string) textRef {
	r := textRef(s.used)
	b := bytesOf(s.all(m)[r:])
	copy(b[binary.PutUvarint(b, uint64(len(key))):], key)
	s.used += uint32(cellsFor(len(key)))
	return r
}

func (s *textStore) forget(key string) { s.dead += uint32(cellsFor(len(key))) }

func (s *textStore) reset(m *gc.Mutator, cells array[cell]) {
	s.cells.Set(m, cells.ptr())
	s.used, s.dead = 0, 0
}

// grown returns the length of the array that key calls for, or 0 if it fits. If a
// quarter of the cells are dead, they are to be left behind.
func (s *textStore) grown(m *gc.Mutator, key string) (length int, repack bool) {
	need := int(s.used) + cellsFor(len(key))
	if need <= len(s.all(m)) {
		return 0, false
	}
	if repack = s.dead > s.used/4; repack {
		need -= int(s.dead)
	}
	return max(need, min(need+need/2+8, layout.MaxLength)), repack
}

// makeRoom makes sure that key fits. eachKey must pass it every live key to update.
func (s *textStore) makeRoom(m *gc.Mutator, key string, eachKey func(move func(*textRef))) {
	length, repack := s.grown(m, key)
	if length == 0 {
		return
	}
	next := newArray[cell](m, length)
	from, to := s.all(m), next.in(m)
	if !repack {
		copy(to, from[:s.used])
		s.cells.Set(m, next.ptr())
		return
	}
	s.reset(m, next)
	eachKey(func(r *textRef) {
		n := cellsFor(len(decodeText(bytesOf(from[*r:]))))
		copy(to[s.used:], from[*r:][:n])
		*r = textRef(s.used)
		s.used += uint32(n)
	})
}
