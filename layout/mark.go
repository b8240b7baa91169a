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

	lockShift = 2
	ageShift  = 4
	highShift = 32

	pinBit  Mark = 1 << 8
	maxAge       = 1<<4 - 1
	maxHash      = 1<<31 - 1
)

// MaxLock is the greatest value of the embedder's lock bits.
const MaxLock = 1<<2 - 1

// Age is the number of minor collections that an object has survived.
type Age uint8

// Hash is an identity hash. Zero means that none has been assigned.
type Hash uint32

// FillerMark returns the mark of a filler of the given aligned size.
func FillerMark(size Size) Mark { return Mark(size/Alignment)<<highShift | tagFiller }

// IsObject reports whether m heads an object.
func (m Mark) IsObject() bool { return m&tagMask == tagObject }

// IsFiller reports whether m heads a filler.
func (m Mark) IsFiller() bool { return m&tagMask == tagFiller }

// FillerSize returns a filler's size, mark word included.
func (m Mark) FillerSize() Size { return Size(m>>highShift) * Alignment }

// Age returns an object's age.
func (m Mark) Age() Age { return Age(m >> ageShift & maxAge) }

// Hash returns an object's identity hash.
func (m Mark) Hash() Hash { return Hash(m >> highShift & maxHash) }

// Lock returns the embedder's two bits.
func (m Mark) Lock() uint8 { return uint8(m >> lockShift & MaxLock) }

// WithLock returns m with other lock bits.
func (m Mark) WithLock(bits uint8) Mark {
	return m&^(MaxLock<<lockShift) | Mark(bits&MaxLock)<<lockShift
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
		if m&pinBit != 0 {
			s += ", pinned"
		}
		return s
	case tagFiller:
		return fmt.Sprintf("filler of %d bytes", m.FillerSize())
	case tagForwarded:
		return fmt.Sprintf("forwarded to %v", Ref(m>>highShift))
	default:
		return "invalid tag"
	}
}
