// Package bitmap keeps one bit for each 8-byte word of a heap.
package bitmap

import (
	"iter"
	"math/bits"
	"sync/atomic"

	"github.com/heapkit/heapkit/layout"
)

// BlockSize is how much of the heap one element of a Bitmap covers.
const BlockSize = 64 * layout.Alignment

// Bitmap has a bit for each word. A Ref is the index of its object's first bit.
type Bitmap []uint64

// Has reports whether the bit of r is set.
func (b Bitmap) Has(r layout.Ref) bool { return b[r/64]>>(r%64)&1 != 0 }

// HasShared is Has with an atomic load, which no processor lets pass an earlier atomic store.
func (b Bitmap) HasShared(r layout.Ref) bool { return atomic.LoadUint64(&b[r/64])>>(r%64)&1 != 0 }

// Add sets the bit of r.
func (b Bitmap) Add(r layout.Ref) { b[r/64] |= 1 << (r % 64) }

// Blocks returns the elements that hold the bits of s.
func (b Bitmap) Blocks(s layout.Span) []uint64 {
	return b[s.Start/BlockSize : (s.End+BlockSize-1)/BlockSize]
}

// Fill sets every bit of s, which must not be empty.
func (b Bitmap) Fill(s layout.Span) { b.fill(s, func(block *uint64, bits uint64) { *block |= bits }) }

// FillShared is Fill while other goroutines set bits outside s.
func (b Bitmap) FillShared(s layout.Span) {
	b.fill(s, func(block *uint64, bits uint64) { atomic.OrUint64(block, bits) })
}

func (b Bitmap) fill(s layout.Span, or func(block *uint64, bits uint64)) {
	first, last := s.Start/BlockSize, (s.End-1)/BlockSize
	head := ^uint64(0) << (s.Start.Ref() % 64)
	tail := ^uint64(0) >> (-s.End.Ref() % 64)
	if first == last {
		or(&b[first], head&tail)
		return
	}
	or(&b[first], head)
	for i := first + 1; i < last; i++ {
		b[i] = ^uint64(0)
	}
	or(&b[last], tail)
}

// Erase clears the bits of s and no others. s must not be empty.
func (b Bitmap) Erase(s layout.Span) {
	first, last := s.Start/BlockSize, (s.End-1)/BlockSize
	before := b[first] &^ (^uint64(0) << (s.Start.Ref() % 64))
	after := b[last] &^ (^uint64(0) >> (-s.End.Ref() % 64))
	clear(b[first : last+1])
	b[first] |= before
	b[last] |= after
}

// Clear clears the bits of s, and perhaps others in their blocks. It writes only near set bits, so
// the pages that cover a large dead object stay without memory.
func (b Bitmap) Clear(s layout.Span) {
	const run = 512 * BlockSize
	s.Start &^= BlockSize - 1
	for at := b.NextSet(s.Start, s.End); at < s.End; {
		end := min(at|(run-1)+1, s.End)
		clear(b.Blocks(layout.Span{Start: at, End: end}))
		at = b.NextSet(end, s.End)
	}
}

// NextSet returns the first word from at on whose bit is set, or else end.
func (b Bitmap) NextSet(at, end layout.Addr) layout.Addr { return b.next(at, end, 0) }

// NextClear returns the first word from at on whose bit is clear, or else end.
func (b Bitmap) NextClear(at, end layout.Addr) layout.Addr { return b.next(at, end, ^uint64(0)) }

func (b Bitmap) next(at, end layout.Addr, flip uint64) layout.Addr {
	for ; at < end; at = at | (BlockSize - 1) + 1 {
		if block := (b[at/BlockSize] ^ flip) >> (at.Ref() % 64); block != 0 {
			return min(end, at+layout.Addr(bits.TrailingZeros64(block))*layout.Alignment)
		}
	}
	return end
}

// NextClearQuarter returns the first word from at on that begins an aligned quarter
// of a block with no bit set, or else end.
func (b Bitmap) NextClearQuarter(at, end layout.Addr) layout.Addr {
	const lows, highs = 0x0001000100010001, 0x8000800080008000
	before := uint64(1)<<(at.Ref()%64) - 1
	for at &^= BlockSize - 1; at < end; at, before = at+BlockSize, 0 {
		// Subtracting borrows through a quarter that is zero, and sets its highest bit.
		if block := b[at/BlockSize] | before; (block-lows)&^block&highs != 0 {
			return min(end, at+layout.Addr(bits.TrailingZeros64((block-lows)&^block&highs)-15)*layout.Alignment)
		}
	}
	return end
}

// Last returns the last word of s whose bit is set.
func (b Bitmap) Last(s layout.Span) (layout.Addr, bool) {
	for end := s.End; end > s.Start; end = (end - 1) &^ (BlockSize - 1) {
		at := end - layout.Alignment
		if block := b[at/BlockSize] << (63 - at.Ref()%64); block != 0 {
			at -= layout.Addr(bits.LeadingZeros64(block)) * layout.Alignment
			return at, at >= s.Start
		}
	}
	return 0, false
}

// Count returns the size of the words of s whose bits are set.
func (b Bitmap) Count(s layout.Span) layout.Size {
	blocks, words := b.Blocks(s), 0
	if s.Size() == 0 {
		return 0
	}
	for _, block := range blocks {
		words += bits.OnesCount64(block)
	}
	words -= bits.OnesCount64(blocks[0] &^ (^uint64(0) << (s.Start.Ref() % 64)))
	words -= bits.OnesCount64(blocks[len(blocks)-1] &^ (^uint64(0) >> (-s.End.Ref() % 64)))
	return layout.Size(words) * layout.Alignment
}

// Gaps yields the longest ranges of s whose bits are all clear.
func (b Bitmap) Gaps(s layout.Span) iter.Seq[layout.Span] {
	return func(yield func(layout.Span) bool) {
		for at := b.NextClear(s.Start, s.End); at < s.End; {
			end := b.NextSet(at, s.End)
			if !yield(layout.Span{Start: at, End: end}) {
				return
			}
			at = b.NextClear(end, s.End)
		}
	}
}

// Runs yields the longest ranges of s whose bits are all set.
func (b Bitmap) Runs(s layout.Span) iter.Seq[layout.Span] {
	return func(yield func(layout.Span) bool) {
		for at := b.NextSet(s.Start, s.End); at < s.End; {
			end := b.NextClear(at, s.End)
			if !yield(layout.Span{Start: at, End: end}) {
				return
			}
			at = b.NextSet(end, s.End)
		}
	}
}
