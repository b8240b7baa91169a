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
func (h *Heap) Format(at layout.Addr, size layout.Size) []byte {
	header := h.Pointer(at)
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
func (h *Heap) Header(b []byte) layout.Addr {
	return layout.Addr(uintptr(unsafe.Pointer(unsafe.SliceData(b))) - uintptr(h.Pointer(0)) - layout.ArrayHeader)
}

// wordOf returns the index of at's word in the bitmap. The rotation sends an
// unaligned address out of range, so that one comparison refuses both.
func wordOf(at layout.Addr) uint64 { return bits.RotateLeft64(uint64(at), -3) / 64 }

// IsLive reports whether a live object starts at at, which may be any number.
func (h *Heap) IsLive(at layout.Addr) bool {
	w := wordOf(at)
	return w < uint64(len(h.live)) && h.live[w]&bitOf(at) != 0
}

// SetLive records that a live object starts at at.
func (h *Heap) SetLive(at layout.Addr) { h.live[at/wordSpan] |= bitOf(at) }

// ClearLive undoes SetLive.
func (h *Heap) ClearLive(at layout.Addr) { h.live[wordOf(at)] &^= bitOf(at) }

// SetLiveAtomic is SetLive for a heap that goroutines share.
func (h *Heap) SetLiveAtomic(at layout.Addr) { atomic.OrUint64(&h.live[at/wordSpan], bitOf(at)) }

// Claim is IsLive and ClearLive in one atomic step. Of any number of
// simultaneous claims on one object, exactly one succeeds.
func (h *Heap) Claim(at layout.Addr) bool {
	w := wordOf(at)
	return w < uint64(len(h.live)) && atomic.AndUint64(&h.live[w], ^bitOf(at))&bitOf(at) != 0
}

// wordsInside returns where in the mapping the words lie that cover only s.
func (h *Heap) wordsInside(s layout.Span) layout.Span {
	return layout.Span{Start: h.bitmap + (s.Start+wordSpan-1)/wordSpan*8, End: h.bitmap + s.End/wordSpan*8}
}

// DropFrom ends the life of every object from at on, and lowers the top to at.
func (h *Heap) DropFrom(at layout.Addr) {
	h.live[at/wordSpan] &= bitOf(at) - 1
	rest := h.live[at/wordSpan+1 : h.Top/wordSpan+1]
	// Clearing a long stretch would make all of it resident.
	if len(rest) > 1<<17 {
		h.mapping.Zero(layout.SpanOf(h.bitmap+(at/wordSpan+1)*8, layout.Size(len(rest))*8))
	} else {
		clear(rest)
	}
	h.Retract(at)
}

// Live yields the address of each live object from from on, in order.
func (h *Heap) Live(from layout.Addr) iter.Seq[layout.Addr] {
	return func(yield func(layout.Addr) bool) {
		mask := -bitOf(from)
		for w := from / wordSpan; w <= h.Top/wordSpan; w, mask = w+1, ^uint64(0) {
			for word := h.live[w] & mask; word != 0; word &= word - 1 {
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
	at := h.Header(b)
	p := at + layout.ArrayHeader
	if p < Start || p > max(h.peak, h.Top) {
		return fmt.Errorf("%w: %p", ErrForeignFree, b)
	}
	if owner, ok := h.liveBelow(min(p, h.Top)); ok && h.Object(owner).Contains(p) {
		return fmt.Errorf("%w: it is at offset %d of the %d-byte block at %v",
			ErrInteriorFree, layout.Size(p-owner)-layout.ArrayHeader, h.BlockSize(owner), owner)
	}
	return fmt.Errorf("%w: nothing is allocated at %v", ErrDoubleFree, at)
}

// liveBelow returns the last live object that starts before end.
func (h *Heap) liveBelow(end layout.Addr) (layout.Addr, bool) {
	last := end - 1
	mask := bitOf(last)<<1 - 1
	for w := last / wordSpan; w >= Start/wordSpan; w, mask = w-1, ^uint64(0) {
		if word := atomic.LoadUint64(&h.live[w]) & mask; word != 0 {
			return lowest(w, 1<<(bits.Len64(word)-1)), true
		}
	}
	return 0, false
}
