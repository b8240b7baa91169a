// Package layout defines how objects lie in a heap. It is HotSpot's default
// 64-bit layout:
//
//	instance  | mark word 8 | klass 4 | fields from offset 12 ...  | pad to 8 |
//	array     | mark word 8 | klass 4 | length 4 | elements ...    | pad to 8 |
//	filler    | mark word 8 | anything, up to the size in the mark word       |
//
// A heap holds offsets, never absolute addresses, so it can be saved and
// mapped again anywhere.
package layout

import "fmt"

// Size is a number of bytes.
type Size int64

// Addr is a byte offset from the base of a heap.
type Addr uint64

// Ref is a compressed reference: an object's address divided by [Alignment].
type Ref uint32

// Nil refers to no object.
const Nil Ref = 0

// Sizes and offsets within an object.
const (
	Alignment    = 8  // of every object and filler, and the size of the smallest filler
	KlassOffset  = 8  // of the klass ID
	FieldsOffset = 12 // of an instance's first field
	LengthOffset = 12 // of an array's length
	ArrayHeader  = 16 // the offset of an array's first element, and the size of the smallest object
	RefSize      = 4  // of a stored reference
)

// Bounds of a heap.
const (
	// Guard is the length of the unmapped range at the start of every heap,
	// and so the lowest address of an object. It is a multiple of every
	// supported page size.
	Guard = 64 << 10
	// MaxHeap is the end of the range that a Ref can address.
	MaxHeap = 32 << 30
	// MaxLength is the greatest number of elements in an array.
	MaxLength = 1<<32 - 1
)

// Aligned rounds s up to a multiple of [Alignment].
func (s Size) Aligned() Size { return (s + Alignment - 1) &^ (Alignment - 1) }

// Addr returns the address of the object's mark word.
func (r Ref) Addr() Addr { return Addr(r) * Alignment }

// String prints the object's address.
func (r Ref) String() string { return r.Addr().String() }

// Ref compresses an aligned address below [MaxHeap].
func (a Addr) Ref() Ref { return Ref(a / Alignment) }

// Add returns the address n bytes after a.
func (a Addr) Add(n Size) Addr { return a + Addr(n) }

// String prints the address as 0x....
func (a Addr) String() string { return fmt.Sprintf("%#x", uint64(a)) }

// Span is the range of addresses from Start up to, but not including, End.
type Span struct{ Start, End Addr }

// SpanOf returns the n bytes that begin at start.
func SpanOf(start Addr, n Size) Span { return Span{start, start.Add(n)} }

// Size returns the span's length.
func (s Span) Size() Size { return Size(s.End - s.Start) }

// Contains reports whether a lies in the span.
func (s Span) Contains(a Addr) bool { return a-s.Start < s.End-s.Start }

// String prints the span as a half-open interval.
func (s Span) String() string { return fmt.Sprintf("[%v, %v)", s.Start, s.End) }
