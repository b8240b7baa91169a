package stored

import (
	"encoding/binary"
	"math/bits"
)

// A table packs its string keys into one array of cells. A key there is its length as a varint
// and then its bytes, padded to a whole cell.

// CellSize is the size of a cell.
const CellSize = 4

// CellsFor returns how many cells a key of the given length takes.
func CellsFor(length int) int {
	varint := (bits.Len(uint(length)|1) + 6) / 7
	return (varint + length + CellSize - 1) / CellSize
}

// TextAt returns the key that begins at a cell, or nil if the cells are damaged.
func TextAt(cells []byte, cell uint32) []byte {
	cells = cells[min(int(cell)*CellSize, len(cells)):]
	length, n := binary.Uvarint(cells)
	if n <= 0 || length > uint64(len(cells)-n) {
		return nil
	}
	return cells[n:][:length]
}

// The key field of an entry with a string begins with the index of the key's first cell. In the
// forms that are wider than that, the field's last byte is Spilled. Or else it is the key's
// length, and the field begins with the key itself.

// Spilled is the last byte of a wide key field whose key is in the cells.
const Spilled = 0xff

// InlineText returns the key in an entry's key field, and false if that is in the cells.
func InlineText(field []byte) ([]byte, bool) {
	length := int(field[len(field)-1])
	if len(field) == CellSize || length >= len(field) {
		return nil, false
	}
	return field[:length], true
}

// HeadSize is how many of a string's bytes an OrderedMap keeps in the item.
const HeadSize = 11

// Head is those bytes as numbers, which order as the strings do unless they are equal.
type Head struct {
	High uint64 // bytes 0 to 7, big-endian and padded with zeros
	Low  uint32 // bytes 8 to 10 likewise, and then the length, up to HeadSize+1
}

// HeadOf returns a string's head, and the rest of it.
func HeadOf(text string) (_ Head, tail string) {
	var head [HeadSize + 1]byte
	head[HeadSize] = byte(min(len(text), HeadSize+1))
	n := copy(head[:HeadSize], text)
	return Head{binary.BigEndian.Uint64(head[:]), binary.BigEndian.Uint32(head[8:])}, text[n:]
}

// With returns the string that has this head and the given tail.
func (h Head) With(tail []byte) string {
	var head [HeadSize + 1]byte
	binary.BigEndian.PutUint64(head[:], h.High)
	binary.BigEndian.PutUint32(head[8:], h.Low)
	return string(head[:min(head[HeadSize], HeadSize)]) + string(tail)
}
