package asm

import (
	"encoding/binary"
	"math/bits"
	"unsafe"
)

func copyGo(dst, src unsafe.Pointer, n uintptr) {
	copy(unsafe.Slice((*byte)(dst), n), unsafe.Slice((*byte)(src), n))
}

// slideGo returns the index after the last word that it wrote.
func slideGo(base unsafe.Pointer, live []uint64, from, to, dest uint64) uint64 {
	for from < to {
		block := live[from/64] >> (from % 64)
		if block == 0 {
			from = from | 63 + 1
			continue
		}
		dead := uint64(bits.TrailingZeros64(block))
		if from += dead; from >= to {
			break
		}
		n := min(uint64(bits.TrailingZeros64(^(block >> dead))), to-from)
		copyGo(unsafe.Add(base, dest*8), unsafe.Add(base, from*8), uintptr(n*8))
		from, dest = from+n, dest+n
	}
	return dest
}

func dirtyGo(cards []byte) {
	for ; len(cards) >= 8; cards = cards[8:] {
		binary.LittleEndian.PutUint64(cards, Dirty*0x0101010101010101)
	}
	for i := range cards {
		cards[i] = Dirty
	}
}

func findDirtyGo(cards []byte) int {
	i := 0
	for i+8 <= len(cards) && binary.LittleEndian.Uint64(cards[i:]) == 0 {
		i += 8
	}
	for i < len(cards) && cards[i] == 0 {
		i++
	}
	return i
}
