package asm

import (
	"math/bits"
	"unsafe"
)

// slideBlocks gives the kernel the whole 64-word blocks of a slide, and the
// reference the ragged ends.
//
// The kernel always stores four words at a time, so up to four past its last
// live one. The end that is left to the reference is therefore extended until
// it holds four live words, which overwrite those.
func slideBlocks(base unsafe.Pointer, live []uint64, from, to, dest uint64) {
	first, end := (from+63)/64, to/64
	for spare := 0; end > first && spare < 4; spare += bits.OnesCount64(live[end]) {
		end--
	}
	if end > first {
		dest = slideGo(base, live, from, first*64, dest)
		for first < end {
			blocks := live[first:min(end, first+maxRun/512)]
			dest += slideAVX2(unsafe.Add(base, dest*8), unsafe.Add(base, first*512), blocks, &packings)
			first += uint64(len(blocks))
		}
		from = end * 64
	}
	slideGo(base, live, from, to, dest)
}

// packings holds, for each 4-bit mask, the VPERMD indexes that move the chosen
// 8-byte words to the front of a vector.
var packings = func() (table [16][8]uint32) {
	for mask := range table {
		next := table[mask][:]
		for word := range uint32(4) {
			if mask>>word&1 != 0 {
				next[0], next[1] = 2*word, 2*word+1
				next = next[2:]
			}
		}
	}
	return table
}()
