package fit

import (
	"iter"

	"github.com/heapkit/heapkit/layout"
)

// segregated keeps a last-in, first-out list for each bin. To take a hole:
//
//  1. Use the first hole of the size's own bin, if it fits.
//  2. Otherwise use the first hole of the next bin that has one: any fits.
//  3. Only if there is none, search the size's own bin.
type segregated struct {
	bins
	// No hole in a bin of many sizes is larger than its bound, which spares
	// step 3 from searching again for what it has already failed to find.
	bounds [binCount - exactBins]granules
}

func (x *segregated) Add(hole layout.Span) {
	x.mem.Fill(hole)
	size := hole.Size()
	if size < MinHole {
		return
	}
	b := binOf(size)
	if b >= exactBins {
		x.bounds[b-exactBins] = max(x.bounds[b-exactBins], granulesIn(size))
	}
	x.push(b, hole.Start.Ref())
}

func (x *segregated) Remove(hole layout.Span) {
	if size := hole.Size(); size >= MinHole {
		x.unlink(binOf(size), hole.Start.Ref())
	}
}

func (x *segregated) Take(size layout.Size) (layout.Span, bool) {
	if size >= layout.MaxHeap {
		return layout.Span{}, false
	}
	own := binOf(size)
	b := own
	if head := x.heads[own]; head == layout.Nil || holeAt(x.mem, head).Size() < size {
		var ok bool
		if b, ok = x.firstUsed(own + 1); !ok {
			return x.search(own, size)
		}
	}
	return holeAt(x.mem, x.pop(b)), true
}

func (x *segregated) Cut(least, most layout.Size) layout.Span {
	hole, _ := x.Take(least)
	x.Add(after(hole, most))
	return hole
}

func (x *segregated) Merge(hole layout.Span, head, tail layout.Size) {
	x.Remove(layout.SpanOf(hole.Start, head))
	x.Remove(after(hole, hole.Size()-tail))
	x.Add(hole)
}

func (x *segregated) search(b bin, size layout.Size) (layout.Span, bool) {
	if x.heads[b] == layout.Nil || x.bounds[b-exactBins] < granulesIn(size) {
		return layout.Span{}, false
	}
	var largest layout.Size
	for r := x.heads[b]; r != layout.Nil; r = *x.succ(r) {
		hole := holeAt(x.mem, r)
		if hole.Size() >= size {
			x.unlink(b, r)
			return hole, true
		}
		largest = max(largest, hole.Size())
	}
	x.bounds[b-exactBins] = granulesIn(largest)
	return layout.Span{}, false
}

func (x *segregated) Holes() iter.Seq[layout.Ref] {
	return func(yield func(layout.Ref) bool) { x.yieldLists(x.heads[:], yield) }
}
