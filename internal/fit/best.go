package fit

import (
	"iter"

	"github.com/heapkit/heapkit/layout"
)

// best finds a smallest hole that fits.
//
//  1. A bin of one size is a list, and any of its holes will do.
//  2. A bin of many sizes is a treap ordered by size and then address. The two
//     links are the children, and a hole's priority is a hash of its address,
//     so the expected depth is logarithmic and nothing else need be stored.
//  3. If the size's own bin has no fit, the answer is the least hole of the
//     next bin that is not empty.
//  4. The last large hole to be added stays out of its treap until the next one is.
//     A run of requests that split it, or of frees that widen it, touches no treap.
type best struct {
	bins
	recent layout.Span // at least exactLimit bytes, or the zero span
}

func (x *best) left(r layout.Ref) *layout.Ref  { return x.pred(r) }
func (x *best) right(r layout.Ref) *layout.Ref { return x.succ(r) }

// key orders the holes of a treap.
type key uint64

func keyOf(size layout.Size, r layout.Ref) key { return key(granulesIn(size))<<32 | key(r) }

func (x *best) key(r layout.Ref) key { return keyOf(x.mem.Mark(r.Addr()).FillerSize(), r) }

func priority(r layout.Ref) uint64 {
	const odd = 0x9e3779b97f4a7c15
	h := uint64(r) * odd
	return (h ^ h>>32) * odd
}

// toward returns the link of r that leads to k.
func (x *best) toward(r layout.Ref, k key) *layout.Ref {
	if k < x.key(r) {
		return x.left(r)
	}
	return x.right(r)
}

func (x *best) Add(hole layout.Span) { x.Merge(hole, 0, 0) }

func (x *best) Merge(hole layout.Span, head, tail layout.Size) {
	if head >= MinHole {
		x.Remove(layout.SpanOf(hole.Start, head))
	}
	if tail >= MinHole {
		x.Remove(layout.SpanOf(hole.End-layout.Addr(tail), tail))
	}
	x.mem.Fill(hole)
	switch size := hole.Size(); {
	case size >= exactLimit:
		if x.recent.Start != 0 {
			x.insert(binOf(x.recent.Size()), x.recent.Start.Ref())
		}
		x.recent = hole
	case size >= MinHole:
		x.push(exactBin(size), hole.Start.Ref())
	}
}

// insert descends to where r's priority belongs, and splits the subtree that
// it finds there into r's two children.
func (x *best) insert(b bin, r layout.Ref) {
	x.markUsed(b)
	k, link := x.key(r), &x.heads[b]
	for p := priority(r); *link != layout.Nil && priority(*link) > p; {
		link = x.toward(*link, k)
	}
	rest, less, more := *link, x.left(r), x.right(r)
	*link = r
	for rest != layout.Nil {
		if x.key(rest) < k {
			*less, less = rest, x.right(rest)
			rest = *less
		} else {
			*more, more = rest, x.left(rest)
			rest = *more
		}
	}
	*less, *more = layout.Nil, layout.Nil
}

func (x *best) Remove(hole layout.Span) {
	switch size, r := hole.Size(), hole.Start.Ref(); {
	case size < MinHole:
	case size < exactLimit:
		x.unlink(exactBin(size), r)
	case hole.Start == x.recent.Start:
		x.recent = layout.Span{}
	default:
		b := binOf(size)
		link := &x.heads[b]
		for k := keyOf(size, r); *link != r; {
			link = x.toward(*link, k)
		}
		x.detach(b, link)
	}
}

// detach replaces the hole that link points to with the merger of its children.
func (x *best) detach(b bin, link *layout.Ref) layout.Ref {
	r := *link
	less, more := *x.left(r), *x.right(r)
	for less != layout.Nil && more != layout.Nil {
		if priority(less) > priority(more) {
			*link, link = less, x.right(less)
			less = *link
		} else {
			*link, link = more, x.left(more)
			more = *link
		}
	}
	*link = less | more // at most one is left
	if x.heads[b] == layout.Nil {
		x.markEmpty(b)
	}
	return r
}

// least returns the link to the least hole in b that fits size, or nil.
func (x *best) least(b bin, size layout.Size) (found *layout.Ref) {
	k := keyOf(size, layout.Nil)
	for link := &x.heads[b]; *link != layout.Nil; {
		if x.key(*link) > k {
			found, link = link, x.left(*link)
		} else {
			link = x.right(*link)
		}
	}
	return found
}

func (x *best) Take(size layout.Size) (layout.Span, bool) {
	hole := x.Cut(size, layout.MaxHeap)
	return hole, hole.Start != 0
}

func (x *best) Cut(least, most layout.Size) (hole layout.Span) {
	if least >= layout.MaxHeap {
		return hole
	}
	switch b, ok := x.firstUsed(binOf(least)); {
	case ok && b < exactBins:
		hole = layout.SpanOf(x.pop(b).Addr(), layout.Size(b)*layout.Alignment)
	case ok:
		hole = x.takeLarge(b, least)
	case x.recent.Size() >= least:
		hole, x.recent = x.recent, hole
	}
	if hole.Size() > most {
		x.Add(after(hole, most))
	}
	return hole
}

// takeLarge removes the least hole that fits, of the recent one and those in the treaps from b on.
func (x *best) takeLarge(b bin, size layout.Size) (hole layout.Span) {
	last, recent := bin(binCount), ^key(0)
	if x.recent.Size() >= size {
		last, recent = binOf(x.recent.Size()), keyOf(x.recent.Size(), x.recent.Start.Ref())
	}
	for ok := true; ok && b <= last; b, ok = x.firstUsed(b + 1) {
		if link := x.least(b, size); link != nil && x.key(*link) < recent {
			return holeAt(x.mem, x.detach(b, link))
		}
	}
	if last != binCount {
		hole, x.recent = x.recent, hole
	}
	return hole
}

func (x *best) Reset() { *x = best{bins: bins{mem: x.mem}} }

func (x *best) Holes() iter.Seq[layout.Ref] {
	return func(yield func(layout.Ref) bool) {
		more := (x.recent.Start == 0 || yield(x.recent.Start.Ref())) && x.yieldLists(x.heads[:exactBins], yield)
		for _, root := range x.heads[exactBins:] {
			more = more && x.yieldTree(root, yield)
		}
	}
}

func (x *best) yieldTree(r layout.Ref, yield func(layout.Ref) bool) bool {
	return r == layout.Nil || yield(r) && x.yieldTree(*x.left(r), yield) && x.yieldTree(*x.right(r), yield)
}
