package layout

import "fmt"

// Mark is the first word of every object and filler. Its low two bits say how
// to read the rest:
//
//	           63  62..32   31..9   8   7..4  3..2  1..0
//	object     0 | hash   | spare | pin | age | lock | 00
//	filler     size / 8   | spare                    | 01
//	forwarded  new Ref    | 0                        | 10
//
// The zero Mark is that of a new object. The spare bits belong to whichever
// allocator or collector manages the heap, and mean nothing to a reader. The
// lock bits belong to the embedder; collectors carry them along unchanged.
// A forwarded mark exists only during a collection.
type Mark uint64

const (
	tagMask      Mark = 3
	tagObject    Mark = 0
	tagFiller    Mark = 1
	tagForwarded Mark = 2

	lockShift  = 2
	ageShift   = 4
	spareShift = 9
	highShift  = 32

	pinBit Mark = 1 << 8
)

// The greatest value of each part of a mark word.
const (
	MaxLock  = 1<<2 - 1
	MaxAge   = 1<<4 - 1
	MaxSpare = 1<<23 - 1
	MaxHash  = 1<<31 - 1
)

// Age is the number of minor collections that an object has survived.
type Age uint8

// Hash is an identity hash. Zero means that none has been assigned.
type Hash uint32

// FillerMark returns the mark of a filler of the given aligned size.
func FillerMark(size Size) Mark { return Mark(size/Alignment)<<highShift | tagFiller }

// ForwardingMark returns the mark of an object that has been copied to r.
func ForwardingMark(r Ref) Mark { return Mark(r)<<highShift | tagForwarded }

// IsObject reports whether m heads an object.
func (m Mark) IsObject() bool { return m&tagMask == tagObject }

// IsFiller reports whether m heads a filler.
func (m Mark) IsFiller() bool { return m&tagMask == tagFiller }

// IsForwarded reports whether m heads an object that has been copied.
func (m Mark) IsForwarded() bool { return m&tagMask == tagForwarded }

// FillerSize returns a filler's size, mark word included.
func (m Mark) FillerSize() Size { return Size(m>>highShift) * Alignment }

// Forwardee returns the copy of a forwarded object.
func (m Mark) Forwardee() Ref { return Ref(m >> highShift) }

// Age returns an object's age.
func (m Mark) Age() Age { return Age(m >> ageShift & MaxAge) }

// WithAge returns m with another age.
func (m Mark) WithAge(a Age) Mark { return m.with(ageShift, MaxAge, Mark(a)) }

// Hash returns an object's identity hash.
func (m Mark) Hash() Hash { return Hash(m >> highShift & MaxHash) }

// WithHash returns m with another identity hash.
func (m Mark) WithHash(h Hash) Mark { return m.with(highShift, MaxHash, Mark(h)) }

// Lock returns the embedder's two bits.
func (m Mark) Lock() uint8 { return uint8(m >> lockShift & MaxLock) }

// WithLock returns m with other lock bits.
func (m Mark) WithLock(bits uint8) Mark { return m.with(lockShift, MaxLock, Mark(bits)) }

// Spare returns the memory manager's 23 bits.
func (m Mark) Spare() uint32 { return uint32(m >> spareShift & MaxSpare) }

// WithSpare returns m with other spare bits.
func (m Mark) WithSpare(bits uint32) Mark { return m.with(spareShift, MaxSpare, Mark(bits)) }

// Pinned reports whether the object must not move.
func (m Mark) Pinned() bool { return m&pinBit != 0 }

// WithPinned returns m with the pin bit set or cleared.
func (m Mark) WithPinned(pinned bool) Mark {
	if pinned {
		return m | pinBit
	}
	return m &^ pinBit
}

func (m Mark) with(shift uint, mask, value Mark) Mark {
	return m&^(mask<<shift) | value&mask<<shift
}

// String decodes the mark word.
func (m Mark) String() string {
	switch m & tagMask {
	case tagObject:
		s := fmt.Sprintf("age %d", m.Age())
		if m.Hash() != 0 {
			s += fmt.Sprintf(", hash %#x", m.Hash())
		}
		if m.Lock() != 0 {
			s += fmt.Sprintf(", lock %d", m.Lock())
		}
		if m.Pinned() {
			s += ", pinned"
		}
		return s
	case tagFiller:
		return fmt.Sprintf("filler of %d bytes", m.FillerSize())
	case tagForwarded:
		return fmt.Sprintf("forwarded to %v", m.Forwardee())
	default:
		return "invalid tag"
	}
}
