package codec

import (
	"encoding/binary"
	"math"

	"github.com/heapkit/heapkit/internal/shape"
)

// reader takes an encoding apart, and trusts nothing in it. Once it has failed it returns
// zeros and claims nothing, so its callers need test only at the end.
type reader struct {
	src []byte
	at  int
	// unclaimed is the length of src, less the least that each value that has been announced
	// must take. It bounds the loops and the allocations that a damaged count can cause.
	unclaimed int
	failed    bool
}

func newReader(src []byte) reader { return reader{src: src, unclaimed: len(src)} }

func (r *reader) fail() { r.at, r.unclaimed, r.failed = len(r.src), 0, true }

func (r *reader) finish() error {
	if r.failed || r.at < len(r.src) {
		return ErrDamaged
	}
	return nil
}

// claim announces n values of at least size bytes each, and reports whether they can be there.
func (r *reader) claim(n uint64, size int) bool {
	if n > uint64(r.unclaimed) || n > math.MaxUint32 || size > math.MaxUint32 || n*uint64(size) > uint64(r.unclaimed) {
		r.fail()
		return false
	}
	r.unclaimed -= int(n) * size
	return true
}

func (r *reader) take(n uint64) []byte {
	if n > uint64(len(r.src)-r.at) {
		r.fail()
		return nil
	}
	r.at += int(n)
	return r.src[r.at-int(n) : r.at]
}

// uvarint reads a number from 0 to most.
func (r *reader) uvarint(most uint64) uint64 {
	if r.at < len(r.src) {
		if u := uint64(r.src[r.at]); u <= min(most, 0x7f) {
			r.at++
			return u
		}
	}
	u, n := binary.Uvarint(r.src[r.at:])
	if n <= 0 || u > most {
		r.fail()
		return 0
	}
	r.at += n
	return u
}

func (r *reader) text() []byte { return r.take(r.uvarint(math.MaxUint32)) }

// integer reads an integer of more than one byte. A uint64 comes back with its bits unchanged.
func (r *reader) integer(k shape.Kind) int64 {
	u := r.uvarint(math.MaxUint64 >> (64 - 8*k.Size()))
	if k.IsSigned() {
		return unzigzag(u)
	}
	return int64(u)
}

// marshaled reads the bytes from a marshaler. It returns false for a zero value, which has none.
func (r *reader) marshaled() (data []byte, ok bool) {
	number := r.uvarint(math.MaxUint32)
	if number == 0 {
		return nil, false
	}
	return r.take(number - 1), !r.failed
}

// count reads the header of a slice, map or pointer, and claims its elements. It returns
// false for nil.
func (r *reader) count(s *shape.Shape, depth int) (n int, ok bool) {
	number := r.uvarint(header(s, math.MaxUint32))
	if number == 0 {
		return 0, false
	}
	n, size := int(number-1), s.Parts[0].Least
	switch s.Kind {
	case shape.Pointer:
		n = 1
	case shape.Map:
		size += s.Parts[1].Least
	}
	if depth > maxDepth {
		r.fail()
		return 0, false
	}
	return n, r.claim(uint64(n), size)
}
