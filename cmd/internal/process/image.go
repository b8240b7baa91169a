// Package process gives the memory and the registers of a linux/amd64 process at one
// instant, from the process itself or from a core file. It knows nothing of Go.
package process

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"slices"
	"time"
)

// Address is a place in the process's memory.
type Address uint64

// String prints the address as 0x....
func (a Address) String() string { return fmt.Sprintf("%#x", uint64(a)) }

// Range is the addresses from Start up to, but not including, End.
type Range struct{ Start, End Address }

// Contains reports whether a lies in the range.
func (r Range) Contains(a Address) bool { return r.Start <= a && a < r.End }

// Size returns the range's length in bytes.
func (r Range) Size() uint64 { return uint64(r.End - r.Start) }

// Registers are the general registers, in DWARF's order: AX, DX, CX, BX, SI, DI, BP, SP, R8 to R15.
type Registers [16]uint64

// SP is the index of the stack pointer in [Registers].
const SP = 7

// Thread is the state of one thread.
type Thread struct {
	PC        Address
	Registers Registers
	Vectors   []uint64 // the halves of X0 to X15, through which pointers are copied too
}

// The sizes of the kernel's user_regs_struct and user_fpregs_struct.
const (
	generalSize = 27 * 8
	floatSize   = 512
)

// newThread decodes a user_regs_struct.
func newThread(general []byte) Thread {
	const pc = 16
	t := Thread{PC: Address(binary.LittleEndian.Uint64(general[8*pc:]))}
	for i, place := range [...]int{10, 12, 11, 5, 13, 14, 4, 19, 9, 8, 7, 6, 3, 2, 1, 0} {
		t.Registers[i] = binary.LittleEndian.Uint64(general[8*place:])
	}
	return t
}

// setVectors decodes a user_fpregs_struct.
func (t *Thread) setVectors(float []byte) {
	const first, end = 160, 160 + 16*16
	for at := first; at < end; at += 8 {
		t.Vectors = append(t.Vectors, binary.LittleEndian.Uint64(float[at:]))
	}
}

// entryOf returns the program's entry point from an auxiliary vector, or zero.
func entryOf(auxv []byte) Address {
	const atEntry = 9
	for ; len(auxv) >= 16; auxv = auxv[16:] {
		if binary.LittleEndian.Uint64(auxv) == atEntry {
			return Address(binary.LittleEndian.Uint64(auxv[8:]))
		}
	}
	return 0
}

// Image is a process at one instant. It is not safe for concurrent use.
type Image struct {
	Threads []Thread
	// Entry is where the executable's entry point was loaded.
	Entry Address
	// Of a live process, Pause is how long it was stopped, and Reading how much of that went
	// on copying the Copied bytes.
	Pause, Reading time.Duration
	Copied         uint64

	regions []*region // in address order, and touching only at a core's reservations
	last    *region
	err     error
	free    func()
}

// region is memory without a gap.
type region struct {
	Range
	data []byte
	load func() ([]byte, error) // gives data on first use
}

// Bytes returns the n bytes at a without copying them, or nil unless the image has them all.
func (m *Image) Bytes(a Address, n uint64) []byte {
	r := m.last
	if r == nil || !r.Contains(a) {
		i, found := slices.BinarySearchFunc(m.regions, a, func(r *region, a Address) int { return cmp.Compare(r.Start, a) })
		if !found {
			i--
		}
		if i < 0 || !m.regions[i].Contains(a) {
			return nil
		}
		r = m.regions[i]
		if r.load != nil {
			var err error
			r.data, err = r.load()
			r.load, m.err = nil, cmp.Or(m.err, err)
		}
		if r.data == nil {
			return nil
		}
		m.last = r
	}
	if n > uint64(r.End-a) {
		return nil
	}
	return r.data[a-r.Start:][:n:n]
}

// Err returns the first error in reading a core file's memory.
func (m *Image) Err() error { return m.err }

// Close frees the memory. What Bytes has returned must not be used afterwards.
func (m *Image) Close() {
	if m.free != nil {
		m.free()
	}
	m.regions, m.last, m.free = nil, nil, nil
}

// Executable says which of a process's file mappings [Copy] is to take.
type Executable struct {
	Entry  Address // as linked
	Ranges []Range // as linked; those that are written to, and those that identify the file
}
