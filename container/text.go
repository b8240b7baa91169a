package container

import (
	"encoding/binary"
	"reflect"
	"unsafe"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/internal/stored"
	"github.com/heapkit/heapkit/layout"
)

// A string key lies in its entry if the table's form has room for it, so that a lookup waits
// for memory once and not twice. Otherwise it spills into the table's textStore. Package stored
// has the bytes of both.

// textStore packs a table's string keys into one array, so that a key costs no object
// header and no work in a collection. The array holds up to 16 GiB.
type textStore struct {
	cells      gc.Field[gc.Array[cell]]
	used, dead uint32 // cells; the dead ones are those of deleted keys
}

type cell = uint32

var cellArray = reflect.TypeFor[gc.Array[cell]]()

// textRef is the index of a key's first cell.
type textRef uint32

// cellsFor returns how many cells a key of the given length takes in a table of this form.
func (p *pairType) cellsFor(length int) int {
	if p.keySize > stored.CellSize && length < int(p.keySize) {
		return 0
	}
	return stored.CellsFor(length)
}

// spareCells returns the length of an array that is to hold need cells, and then more.
func spareCells(need int) int {
	if need == 0 {
		return 0
	}
	return max(need, min(need+need/2+8, layout.MaxLength))
}

func (v *tableView) keyField(e unsafe.Pointer) []byte { return bytesAt(v.key(e), v.keySize) }

func (v *tableView) isSpilled(e unsafe.Pointer) bool {
	_, inline := stored.InlineText(v.keyField(e))
	return !inline
}

// textOf returns an entry's key in place.
func (v *tableView) textOf(m *gc.Mutator, e unsafe.Pointer) []byte {
	if text, inline := stored.InlineText(v.keyField(e)); inline {
		return text
	}
	return stored.TextAt(bytesOf(m, v.cells, stored.CellSize), uint32(*(*textRef)(v.key(e))))
}

// hasText reports whether a key field has the text. For a short key it does not read the length
// of the cells, which would be a cache miss.
func (v *tableView) hasText(m *gc.Mutator, field unsafe.Pointer, text string) bool {
	if inline, ok := stored.InlineText(bytesAt(field, v.keySize)); ok {
		return string(inline) == text
	}
	first := (*byte)(unsafe.Add(elementsOf(m, v.cells), uintptr(*(*textRef)(field))*stored.CellSize))
	if *first < 0x80 { // a varint of one byte
		return unsafe.String(first, 1+int(*first))[1:] == text
	}
	return string(stored.TextAt(bytesOf(m, v.cells, stored.CellSize), uint32(*(*textRef)(field)))) == text
}

// setText gives an entry its key. If that spills, room must have been made.
func (v *tableView) setText(m *gc.Mutator, e unsafe.Pointer, text string) {
	field, cells := v.keyField(e), v.cellsFor(len(text))
	if cells == 0 {
		field[len(field)-1] = byte(copy(field, text))
		return
	}
	field[len(field)-1] = stored.Spilled // which in the narrowest form the index overwrites
	*(*textRef)(v.key(e)) = textRef(v.text.used)
	b := bytesOf(m, v.cells, stored.CellSize)[int(v.text.used)*stored.CellSize:]
	copy(b[binary.PutUvarint(b, uint64(len(text))):], text)
	v.text.used += uint32(cells)
}

// forgetText counts an entry's cells as dead.
func (v *tableView) forgetText(m *gc.Mutator, e unsafe.Pointer) {
	v.text.dead += uint32(v.cellsFor(len(v.textOf(m, e))))
}

func (s *textStore) reset(m *gc.Mutator, cells object) {
	s.cells.Set(m, gc.Ptr[gc.Array[cell]](cells))
	s.used, s.dead = 0, 0
}

// grownText returns the length of the array that a new key calls for, or 0 if it fits. If a
// quarter of the cells are dead, they are to be left behind.
func (v *tableView) grownText(m *gc.Mutator, length int) (cells int, repack bool) {
	more := v.cellsFor(length)
	need := int(v.text.used) + more
	if more == 0 || need <= lengthOf(m, v.cells) {
		return 0, false
	}
	repack = v.text.dead > v.text.used/4
	if repack {
		need -= int(v.text.dead)
	}
	return spareCells(need), repack
}

// makeTextRoom makes sure that a key of the given length fits, and reports whether the table has
// new cells. No entry moves.
func (v *tableView) makeTextRoom(m *gc.Mutator, length int) bool {
	cells, repack := v.grownText(m, length)
	if cells == 0 {
		return false
	}
	old := *v
	v.cells = newElements(m, cellArray, cells)
	if !repack {
		copy(bytesOf(m, v.cells, stored.CellSize), bytesOf(m, old.cells, stored.CellSize)[:int(v.text.used)*stored.CellSize])
		v.text.cells.Set(m, gc.Ptr[gc.Array[cell]](v.cells))
		return true
	}
	v.text.reset(m, v.cells)
	for i := range v.length {
		if e := v.entry(i); *(*hash)(e) > tombstone && v.isSpilled(e) {
			v.setText(m, e, asText(old.textOf(m, e)))
		}
	}
	return true
}
