package manual

import (
	"fmt"
	"iter"
	"math/bits"
	"sync/atomic"
	"unsafe"

	"github.com/heapkit/heapkit/layout"
)

// wordSpan is how many bytes of heap one word of the bitmap covers.
const wordSpan = 64 * layout.Alignment

func bitOf(at layout.Addr) uint64 { return 1 << (at / layout.Alignment % 64) }

// Format writes the klass and length of the object at at, and returns its
// block. The mark word is the caller's to write.
func Format(mem layout.Memory, at layout.Addr, size layout.Size) []byte {
	header := mem.Pointer(at)
	*(*uint64)(unsafe.Add(header, layout.KlassOffset)) = uint64(layout.ByteArray) | uint64(size)<<32
	return (*[layout.MaxLength]byte)(unsafe.Add(header, layout.ArrayHeader))[:size:size]
}

// BlockSize returns the size of the block in the object at at.
func (h *Heap) BlockSize(at layout.Addr) layout.Size { return layout.Size(*h.Length(at)) }

// Block returns the whole block in the object at at.
func (h *Heap) Block(at layout.Addr) []byte {
	return h.Bytes(layout.SpanOf(at+layout.ArrayHeader, h.BlockSize(at)))
}

// Object returns the extent of the object at at.
func (h *Heap) Object(at layout.Addr) layout.Span {
	return layout.SpanOf(at, ObjectSize(h.BlockSize(at)))
}

// Header returns the address that b's object has, if b is a block. For any
// other slice the result may be unaligned or far out of range.
func Header(mem layout.Memory, b []byte) layout.Addr {
	return layout.Addr(uintptr(unsafe.Pointer(unsafe.SliceData(b))) - uintptr(mem.Pointer(0)) - layout.ArrayHeader)
}

// Bitmap has a bit for each aligned address, which is set where a header starts.
type Bitmap []uint64

// Granule is an address divided by the alignment. One that was not aligned is
// beyond any bitmap, so that one comparison refuses it and an address out of range.
type Granule uint64

func granuleAt(at layout.Addr) Granule { return Granule(bits.RotateLeft64(uint64(at), -3)) }

// Origin is the machine address of the block that an object at address zero would have.
type Origin uintptr

// OriginOf returns a heap's origin.
func OriginOf(mem layout.Memory) Origin { return Origin(uintptr(mem.Pointer(0)) + layout.ArrayHeader) }

// Granule is Header, as a granule.
func (o Origin) Granule(b []byte) Granule {
	return Granule(bits.RotateLeft64(uint64(uintptr(unsafe.Pointer(unsafe.SliceData(b)))-uintptr(o)), -3))
}

// Holds reports whether a header starts at g, which may be any number.
func (m Bitmap) Holds(g Granule) bool { return g/64 < Granule(len(m)) && m[g/64]&(1<<(g%64)) != 0 }

// Has is Holds for an address.
func (m Bitmap) Has(at layout.Addr) bool { return m.Holds(granuleAt(at)) }

// SetEvery records the headers of objects of one size that cover s.
func (m Bitmap) SetEvery(s layout.Span, size layout.Size) {
	w, word := s.Start/wordSpan, m[s.Start/wordSpan]
	for at := s.Start; at < s.End; at = at.Add(size) {
		if at/wordSpan != w {
			m[w] = word
			w, word = at/wordSpan, m[at/wordSpan]
		}
		word |= bitOf(at)
	}
	m[w] = word
}

// Set records that a header starts at at.
func (m Bitmap) Set(at layout.Addr) { m[at/wordSpan] |= bitOf(at) }

// Clear undoes Set.
func (m Bitmap) Clear(at layout.Addr) { m[at/wordSpan] &^= bitOf(at) }

// wordsInside returns where in the mapping the words lie that cover only s.
func (h *Heap) wordsInside(s layout.Span) layout.Span {
	return layout.Span{Start: h.bitmap + (s.Start+wordSpan-1)/wordSpan*8, End: h.bitmap + s.End/wordSpan*8}
}

// DropFrom ends the life of every object from at on, and lowers the top to at.
func (h *Heap) DropFrom(at layout.Addr) {
	h.Starts[at/wordSpan] &= bitOf(at) - 1
	rest := h.Starts[at/wordSpan+1 : h.Top/wordSpan+1]
	// Clearing a long stretch would make all of it resident.
	if len(rest) > 1<<17 {
		h.mapping.Zero(layout.SpanOf(h.bitmap+(at/wordSpan+1)*8, layout.Size(len(rest))*8))
	} else {
		clear(rest)
	}
	h.Retract(at)
}

// Headers yields the address of each header from from on, in order.
func (h *Heap) Headers(from layout.Addr) iter.Seq[layout.Addr] {
	return func(yield func(layout.Addr) bool) {
		mask := -bitOf(from)
		for w := from / wordSpan; w <= h.Top/wordSpan; w, mask = w+1, ^uint64(0) {
			for word := h.Starts[w] & mask; word != 0; word &= word - 1 {
				if !yield(lowest(w, word)) {
					return
				}
			}
		}
	}
}

// lowest returns the address of the lowest bit set in word w.
func lowest(w layout.Addr, word uint64) layout.Addr {
	return w*wordSpan + layout.Addr(bits.TrailingZeros64(word))*layout.Alignment
}

// Refuse explains why b, which is not a live block, cannot be freed.
func (h *Heap) Refuse(b []byte) error {
	if h.Closed() {
		return ErrClosed
	}
	at := Header(h.Memory, b)
	p := at + layout.ArrayHeader
	if p < Start || p > max(h.peak, h.Top) {
		return fmt.Errorf("%w: %p", ErrForeignFree, b)
	}
	// If b's own header looks live, it was not when the caller read it.
	if below, ok := h.headerBelow(min(p, h.Top)); ok && below != at {
		if size, live := h.liveSize(below); live && layout.SpanOf(below, ObjectSize(size)).Contains(p) {
			return fmt.Errorf("%w: it is at offset %d of the %d-byte block at %v",
				ErrInteriorFree, layout.Size(p-below)-layout.ArrayHeader, size, below)
		}
	}
	return fmt.Errorf("%w: nothing is allocated at %v", ErrDoubleFree, at)
}

// liveSize returns the size of the block in the object at at, if it is live. It reads
// the klass and the length at once, since another goroutine may be freeing the block.
func (h *Heap) liveSize(at layout.Addr) (size layout.Size, live bool) {
	state := atomic.LoadUint64((*uint64)(h.Pointer(at + layout.KlassOffset)))
	return layout.Size(state >> 32), layout.KlassID(state) == layout.ByteArray
}

// headerBelow returns the last header that starts before end.
func (h *Heap) headerBelow(end layout.Addr) (layout.Addr, bool) {
	last := end - 1
	mask := bitOf(last)<<1 - 1
	for w := last / wordSpan; w >= Start/wordSpan; w, mask = w-1, ^uint64(0) {
		if word := h.Starts[w] & mask; word != 0 {
			return lowest(w, 1<<(bits.Len64(word)-1)), true
		}
	}
	return 0, false
}
