package fit

import (
	"math/bits"

	"github.com/heapkit/heapkit/layout"
)

// Holes are sorted into bins by size: one bin for each size below exactLimit,
// and then 1<<stepBits bins for each doubling.
const (
	exactBits  = 10
	exactLimit = 1 << exactBits
	exactBins  = exactLimit / layout.Alignment
	stepBits   = 4
	binCount   = exactBins + (36-exactBits)<<stepBits // sizes are below 1<<36
	binWords   = (binCount + 63) / 64
)

// bin is the number of a size class.
type bin uint

// exactBin is binOf for a size below exactLimit.
func exactBin(size layout.Size) bin { return bin(size) / layout.Alignment }

func binOf(size layout.Size) bin {
	if size < exactLimit {
		return exactBin(size)
	}
	log := bin(bits.Len64(uint64(size)) - 1)
	return exactBins + (log-exactBits-1)<<stepBits + bin(size>>((log-stepBits)&63))
}

// bins holds one hole of each bin, from which links lead to the others, and a
// bitmap of the bins that are not empty.
type bins struct {
	mem   layout.Memory
	words uint64 // bit i is set if used[i] is not zero
	used  [binWords]uint64
	heads [binCount]layout.Ref
}

// The two links of a hole follow its mark word.
func (x *bins) pred(r layout.Ref) *layout.Ref { return x.mem.Slot(r.Addr() + 8) }
func (x *bins) succ(r layout.Ref) *layout.Ref { return x.mem.Slot(r.Addr() + 12) }

func (x *bins) markUsed(b bin) {
	x.used[b/64] |= 1 << (b % 64)
	x.words |= 1 << (b / 64 % 64)
}

func (x *bins) markEmpty(b bin) {
	x.used[b/64] &^= 1 << (b % 64)
	if x.used[b/64] == 0 {
		x.words &^= 1 << (b / 64 % 64)
	}
}

// firstUsed returns the first bin from b on that holds a hole.
func (x *bins) firstUsed(b bin) (bin, bool) {
	if rest := x.used[b/64] >> (b % 64); rest != 0 {
		return b + bin(bits.TrailingZeros64(rest)), true
	}
	later := x.words & (^uint64(1) << (b / 64 % 64))
	if later == 0 {
		return 0, false
	}
	w := bits.TrailingZeros64(later)
	return bin(w*64 + bits.TrailingZeros64(x.used[w])), true
}

// push puts r at the front of b's doubly linked list. The pred link of a
// list's first hole means nothing, so that pop need not touch the second.
func (x *bins) push(b bin, r layout.Ref) {
	head := x.heads[b]
	x.heads[b] = r
	*x.succ(r) = head
	if head != layout.Nil {
		*x.pred(head) = r
	} else {
		x.markUsed(b)
	}
}

// pop removes the first hole of b's list, which must have one.
func (x *bins) pop(b bin) layout.Ref {
	r := x.heads[b]
	x.heads[b] = *x.succ(r)
	if x.heads[b] == layout.Nil {
		x.markEmpty(b)
	}
	return r
}

// unlink removes r from b's list.
func (x *bins) unlink(b bin, r layout.Ref) {
	if x.heads[b] == r {
		x.pop(b)
		return
	}
	pred, succ := *x.pred(r), *x.succ(r)
	*x.succ(pred) = succ
	if succ != layout.Nil {
		*x.pred(succ) = pred
	}
}

// yieldLists yields the holes of lists, and reports whether to go on.
func (x *bins) yieldLists(heads []layout.Ref, yield func(layout.Ref) bool) bool {
	for _, r := range heads {
		for ; r != layout.Nil; r = *x.succ(r) {
			if !yield(r) {
				return false
			}
		}
	}
	return true
}

func (x *bins) Reset() { *x = bins{mem: x.mem} }

func (x *bins) Close() error { return nil }
