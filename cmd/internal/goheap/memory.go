package goheap

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"iter"

	"github.com/heapkit/heapkit/cmd/internal/goexe"
	"github.com/heapkit/heapkit/cmd/internal/process"
)

type address = process.Address

const wordSize = goexe.WordSize

// memory reads the process's memory, and the executable where that cannot have changed.
type memory struct {
	image  *process.Image
	exe    *goexe.Symbols
	layout *runtimeLayout
	bias   address // from where the executable was linked to where it was loaded
	err    error   // the first; what is read after it is not to be believed
}

// peek returns the n bytes at a, or nil.
func (m *memory) peek(a address, n uint64) []byte {
	if data := m.exe.Constant(a - m.bias); data != nil && n <= uint64(len(data)) {
		return data[:n:n]
	}
	return m.image.Bytes(a, n)
}

// bytes is peek for memory that has to be there.
func (m *memory) bytes(a address, n uint64) []byte {
	data := m.peek(a, n)
	if data == nil && n > 0 {
		m.fail("the %d bytes at %v are missing", n, a)
	}
	return data
}

func (m *memory) fail(format string, args ...any) {
	if m.err == nil {
		m.err = fmt.Errorf("%w: %s; the process may have only just started or have corrupted its memory, "+
			"or a core may lack anonymous memory (bit 0 of coredump_filter)", ErrUnreadable, fmt.Sprintf(format, args...))
	}
}

func (m *memory) failure() error { return cmp.Or(m.image.Err(), m.err) }

// number returns a field of the struct at base, which has to be there.
func (m *memory) number(base address, f field) uint64 {
	return decode(m.bytes(base+address(f.offset), min(f.size, wordSize)))
}

func (m *memory) address(base address, f field) address { return address(m.number(base, f)) }

// peekNumber is number for a struct that may not be there. It then returns zero.
func (m *memory) peekNumber(base address, f field) uint64 {
	return decode(m.peek(base+address(f.offset), min(f.size, wordSize)))
}

// oneWord is the field of a struct that is one word.
var oneWord = field{0, wordSize}

// slice returns the elements of the slice in a field.
func (m *memory) slice(base address, f field, elementSize uint64) []byte {
	at := base + address(f.offset)
	length := m.number(at+wordSize, oneWord)
	return m.bytes(m.address(at, oneWord), min(length, 1<<40)*elementSize)
}

// list yields the nodes of a linked list.
func (m *memory) list(first address, next field) iter.Seq[address] {
	return func(yield func(address) bool) {
		// The tortoise jumps to the hare at each power of two, which finds any cycle.
		for at, tortoise, steps := first, address(0), 1; at != 0 && m.err == nil && yield(at); steps++ {
			if steps&(steps-1) == 0 {
				tortoise = at
			}
			at = m.address(at, next)
			if at == tortoise {
				m.fail("the list at %v is a cycle", first)
			}
		}
	}
}

// decode returns up to eight bytes as an unsigned number.
func decode(data []byte) uint64 {
	var word [wordSize]byte
	copy(word[:], data)
	return binary.LittleEndian.Uint64(word[:])
}

// wordAt returns the word at an offset, or zero if data ends before it does.
func wordAt(data []byte, offset uint64) address {
	if offset >= uint64(len(data)) || uint64(len(data))-offset < wordSize {
		return 0
	}
	return address(binary.LittleEndian.Uint64(data[offset:]))
}

func putWord(data []byte, offset uint64, value address) {
	binary.LittleEndian.PutUint64(data[offset:], uint64(value))
}

// words yields the words of data.
func words(data []byte) iter.Seq[address] {
	return func(yield func(address) bool) {
		for len(data) >= wordSize && yield(wordAt(data, 0)) {
			data = data[wordSize:]
		}
	}
}

// bitmap has a bit for each word or slot, the lowest first. Bits past its end are clear.
type bitmap []byte

func (b bitmap) has(i uint64) bool { return i/8 < uint64(len(b)) && b[i/8]>>(i%8)&1 != 0 }
func (b bitmap) set(i uint64)      { b[i/8] |= 1 << (i % 8) }
func (b bitmap) clear(i uint64)    { b[i/8] &^= 1 << (i % 8) }

func bitmapSize(bits uint64) uint64 { return (bits + 7) / 8 }
