package container

import (
	"encoding/binary"
	"math/bits"
	"unsafe"
)

// Hashes are stored in snapshots, so this function can never change, and cannot be
// hash/maphash, whose results differ from one process to the next. It folds 128-bit
// products, as the wyhash family does. Both factors of each product are masked by
// the seed, so no fixed input zeroes one.

// hash is a key's hash, or one of two values that no key has.
type hash uint32

const (
	empty hash = iota
	tombstone
)

const (
	oddA = 0x9e3779b97f4a7c15
	oddB = 0xd6e8feb86659fd93
)

func fold(a, b uint64) uint64 {
	high, low := bits.Mul64(a, b)
	return high ^ low
}

func sumBytes(b []byte, seed uint64) uint64 {
	le := binary.LittleEndian
	n, mask, acc := len(b), seed*oddA, seed
	var x, y uint64
	switch {
	case n >= 8:
		for rest := b; len(rest) > 16; rest = rest[16:] {
			acc = fold(le.Uint64(rest)^mask, le.Uint64(rest[8:])^acc)
		}
		x, y = le.Uint64(b[max(n-16, 0):]), le.Uint64(b[n-8:])
	case n >= 4:
		x, y = uint64(le.Uint32(b)), uint64(le.Uint32(b[n-4:]))
	case n > 0:
		x = uint64(b[0])<<16 | uint64(b[n/2])<<8 | uint64(b[n-1])
	}
	return fold(fold(x^mask, y^acc)^uint64(n), oddB)
}

// sumWord is sumBytes for eight bytes.
func sumWord(word, seed uint64) uint64 { return fold(fold(word^seed*oddA, word^seed)^8, oddB) }

func hashOf(sum uint64) hash { return max(hash(sum>>32), tombstone+1) }

func hashBytes(b []byte, seed uint64) hash { return hashOf(sumBytes(b, seed)) }

func hashString(s string, seed uint64) hash {
	return hashBytes(unsafe.Slice(unsafe.StringData(s), len(s)), seed)
}

// depth is how many of their leading bits some hashes share.
type depth uint8

// home returns the slot at which the search for h begins, in a table whose hashes share d bits.
// Homes follow the order of hashes, so moving the entries to another table is one sequential pass.
func (h hash) home(d depth, slots int) int { return int(uint64(h<<(d&31)) * uint64(slots) >> 32) }

// hashRange is the hashes from start up to, but not including, end.
type hashRange struct{ start, end uint64 }

const hashCount = 1 << 32

var everyHash = hashRange{0, hashCount}

// around returns the hashes that share d leading bits with h.
func around(h hash, d depth) hashRange {
	size := uint64(hashCount) >> d
	start := uint64(h) &^ (size - 1)
	return hashRange{start, start + size}
}

func (r hashRange) contains(h hash) bool { return uint64(h)-r.start < r.end-r.start }
