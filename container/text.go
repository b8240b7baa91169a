package container

import (
	"encoding/binary"
	"math/bits"
	"reflect"
	"unsafe"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
)

// textStore packs a table's string keys into one array, so that a key costs no object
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

// cellsOf returns what a key takes, or 0 for nil, which stands for one that is no string.
func cellsOf(key *string) int {
	if key == nil {
		return 0
	}
	return cellsFor(len(*key))
}

func cellsAt(cells []cell, r textRef) int { return cellsFor(len(decodeText(bytesOf(cells[r:])))) }

// spareCells returns the length of an array that is to hold need cells, and then more.
func spareCells(need int) int {
	if need == 0 {
		return 0
	}
	return max(need, min(need+need/2+8, layout.MaxLength))
}

// textOf returns a stored key as what it is if it is a string, and otherwise nil.
func textOf[S any](key *S) *textRef {
	if reflect.TypeFor[S]() != reflect.TypeFor[textRef]() {
		return nil
	}
	return (*textRef)(unsafe.Pointer(key))
}

// bytesOf views cells as the bytes that they are.
func bytesOf(cells []cell) []byte {
	return unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(cells))), cellSize*len(cells))
}

func (s *textStore) all(m *gc.Mutator) []cell { return array[cell](s.cells.Get()).in(m) }

func (s *textStore) at(m *gc.Mutator, r textRef) []byte {
	return decodeText(bytesOf(s.cells.Get().In(m).Slice()[r:]))
}

// textEquals reports whether the key at r is text. It does not read the array's length,
// which would be a cache miss.
func textEquals(cells *gc.Array[cell], r textRef, text string) bool {
	first := (*byte)(unsafe.Add(unsafe.Pointer(unsafe.SliceData(cells.Slice())), uintptr(r)*cellSize))
	if *first < 0x80 {
		return unsafe.String(first, 1+int(*first))[1:] == text
	}
	return string(decodeText(bytesOf(cells.Slice()[r:]))) == text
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

// adopt copies a key from another array to the store's own, and updates r.
func (s *textStore) adopt(own, from []cell, r *textRef) {
	n := cellsAt(from, *r)
	copy(own[s.used:][:n], from[*r:])
	*r = textRef(s.used)
	s.used += uint32(n)
}

func (s *textStore) forget(m *gc.Mutator, r textRef) { s.dead += uint32(cellsAt(s.all(m), r)) }

// takeFrom leaves other empty.
func (s *textStore) takeFrom(m *gc.Mutator, other *textStore) {
	s.cells.Set(m, other.cells.Get())
	s.used, s.dead = other.used, other.dead
	other.reset(m, 0)
}

func (s *textStore) reset(m *gc.Mutator, cells array[cell]) {
	s.cells.Set(m, cells.ptr())
	s.used, s.dead = 0, 0
}

func (s *textStore) fits(m *gc.Mutator, key string) bool {
	return int(s.used)+cellsFor(len(key)) <= len(s.all(m))
}

// grown returns the length of the array that key calls for, or 0 if it fits. If a
// quarter of the cells are dead, they are to be left behind.
func (s *textStore) grown(m *gc.Mutator, key string) (length int, repack bool) {
	if s.fits(m, key) {
		return 0, false
	}
	need := int(s.used) + cellsFor(len(key))
	if repack = s.dead > s.used/4; repack {
		need -= int(s.dead)
	}
	return spareCells(need), repack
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
	eachKey(func(r *textRef) { s.adopt(to, from, r) })
}
