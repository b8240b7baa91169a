// Package markword has the parts of a layout.Mark that only a collector or an allocator
// reads or writes. layout.Mark has the diagram.
package markword

import "github.com/heapkit/heapkit/layout"

const (
	tagMask      layout.Mark = 3
	tagForwarded layout.Mark = 2
	pinBit       layout.Mark = 1 << 8

	ageShift   = 4
	spareShift = 9
	highShift  = 32
)

// The greatest value of each part.
const (
	MaxAge   = 1<<4 - 1
	MaxSpare = 1<<23 - 1
	MaxHash  = 1<<31 - 1
)

// Forwarding returns the mark of an object that has been copied to r.
func Forwarding(r layout.Ref) layout.Mark { return layout.Mark(r)<<highShift | tagForwarded }

// IsForwarded reports whether m heads an object that has been copied.
func IsForwarded(m layout.Mark) bool { return m&tagMask == tagForwarded }

// Forwardee returns the copy of a forwarded object.
func Forwardee(m layout.Mark) layout.Ref { return layout.Ref(m >> highShift) }

// WithAge returns m with another age.
func WithAge(m layout.Mark, a layout.Age) layout.Mark {
	return with(m, ageShift, MaxAge, layout.Mark(a))
}

// WithHash returns m with another identity hash.
func WithHash(m layout.Mark, h layout.Hash) layout.Mark {
	return with(m, highShift, MaxHash, layout.Mark(h))
}

// Spare returns the memory manager's 23 bits.
func Spare(m layout.Mark) uint32 { return uint32(m >> spareShift & MaxSpare) }

// WithSpare returns m with other spare bits.
func WithSpare(m layout.Mark, bits uint32) layout.Mark {
	return with(m, spareShift, MaxSpare, layout.Mark(bits))
}

// Pinned reports whether an evacuation leaves the object in place.
func Pinned(m layout.Mark) bool { return m&pinBit != 0 }

// WithPinned returns m with the pin bit set or cleared.
func WithPinned(m layout.Mark, pinned bool) layout.Mark {
	if pinned {
		return m | pinBit
	}
	return m &^ pinBit
}

func with(m layout.Mark, shift uint, mask, value layout.Mark) layout.Mark {
	return m&^(mask<<shift) | value&mask<<shift
}
