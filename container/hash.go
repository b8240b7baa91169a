package container

import (
	"encoding/binary"
	"fmt"
	"math/bits"
	"reflect"
	"unsafe"

	"github.com/heapkit/heapkit/gc"
)

// Hashes are stored in snapshots, so this function can never change, and cannot be
// hash/maphash, whose results differ from one process to the next. It folds 128-bit
// products, as the wyhash family does. Both factors of each product are masked by
// the seed, so no fixed input zeroes one.

const (
	oddA = 0x9e3779b97f4a7c15
	oddB = 0xd6e8feb86659fd93
)

func fold(a, b uint64) uint64 {
	high, low := bits.Mul64(a, b)
	return high ^ low
}

func hashBytes(b []byte, seed uint64) hash {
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
	return max(hash(fold(fold(x^mask, y^acc)^uint64(n), oddB)>>32), tombstone+1)
}

func hashString(s string, seed uint64) hash {
	return hashBytes(unsafe.Slice(unsafe.StringData(s), len(s)), seed)
}

// hashKey hashes a key's bytes, after it zeroes the unhashed ones in a copy.
func hashKey[K any](key *K, seed uint64, unhashed byteSet) hash {
	if unhashed == 0 {
		return hashBytes(memoryOf(key, 1), seed)
	}
	return hashMasked(memoryOf(new(*key), 1), seed, unhashed)
}

// hashMasked overwrites the unhashed bytes.
func hashMasked(b []byte, seed uint64, unhashed byteSet) hash {
	for ; unhashed != 0; unhashed &= unhashed - 1 {
		for i := bits.TrailingZeros64(uint64(unhashed)); i < len(b); i += 64 {
			b[i] = 0
		}
	}
	return hashBytes(b, seed)
}

// byteSet is a set of byte offsets, modulo 64.
type byteSet uint64

func (s *byteSet) add(from, to uintptr) {
	for ; from < to; from++ {
		*s |= 1 << (from % 64)
	}
}

// unhashedBytes returns the bytes in which equal keys may differ: padding, blank
// fields, and the byte with a float's sign, since -0 equals 0.
func unhashedBytes(key reflect.Type) byteSet {
	var f keyFields
	f.add(key, 0)
	return f.unhashedTo(key.Size())
}

// keyFields sums up the numbers in a key, which are added in order.
type keyFields struct {
	unhashed byteSet // below end
	end      uintptr // of the last
	align    uintptr // the greatest
}

func (f keyFields) unhashedTo(size uintptr) byteSet {
	f.unhashed.add(f.end, size)
	return f.unhashed
}

func (f *keyFields) add(t reflect.Type, at uintptr) {
	if t.PkgPath() == reflect.TypeFor[gc.Object]().PkgPath() {
		panic(fmt.Errorf("%w: a Map's key holds a %v, which would change when objects move", gc.ErrBadType, t))
	}
	end := at + t.Size()
	switch t.Kind() {
	case reflect.Array:
		for i := range uintptr(t.Len()) {
			f.add(t.Elem(), at+i*t.Elem().Size())
		}
		return
	case reflect.Struct:
		for field := range t.Fields() {
			if field.Name != "_" {
				f.add(field.Type, at+field.Offset)
			}
		}
		return
	case reflect.Complex64, reflect.Complex128:
		f.unhashed.add(end-t.Size()/2-1, end-t.Size()/2)
		fallthrough
	case reflect.Float32, reflect.Float64:
		f.unhashed.add(end-1, end)
	}
	f.unhashed.add(f.end, at)
	f.end, f.align = end, max(f.align, uintptr(t.Align()))
}
