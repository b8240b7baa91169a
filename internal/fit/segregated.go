package fit

import (
	"iter"

	"github.com/heapkit/heapkit/layout"
)

// segregated keeps a last-in, first-out list for each bin. To take a chunk:
//
//  1. Use the first chunk of the size's own bin, if it fits.
//  2. Otherwise use the first chunk of the next bin that has one: any fits.
//  3. Only if there is none, search the size's own bin.
type segregated struct {
	bins
	// No chunk in a bin of many sizes is larger than its bound, which spares
	// step 3 from searching again for what it has already failed to find.
	bounds [binCount - exactBins]granules
}

func (x *segregated) Add(chunk layout.Span) {
	x.mem.Fill(chunk)
	size := chunk.Size()
	if size < MinChunk {
		return
	}
	b := binOf(size)
	if b >= exactBins {
		x.bounds[b-exactBins] = max(x.bounds[b-exactBins], granulesIn(size))
	}
	x.push(b, chunk.Start.Ref())
}

func (x *segregated) Remove(chunk layout.Span) {
	if size := chunk.Size(); size >= MinChunk {
		x.unlink(binOf(size), chunk.Start.Ref())
	}
}

func (x *segregated) Take(size layout.Size) (layout.Span, bool) {
	if size >= layout.MaxHeap {
		return layout.Span{}, false
	}
	own := binOf(size)
	b := own
	if head := x.heads[own]; head == layout.Nil || chunkAt(x.mem, head).Size() < size {
		var ok bool
		if b, ok = x.firstUsed(own + 1); !ok {
			return x.search(own, size)
		}
	}
	return chunkAt(x.mem, x.pop(b)), true
}

func (x *segregated) search(b bin, size layout.Size) (layout.Span, bool) {
	if x.heads[b] == layout.Nil || x.bounds[b-exactBins] < granulesIn(size) {
		return layout.Span{}, false
	}
	var largest layout.Size
	for r := x.heads[b]; r != layout.Nil; r = *x.succ(r) {
		chunk := chunkAt(x.mem, r)
		if chunk.Size() >= size {
			x.unlink(b, r)
			return chunk, true
		}
		largest = max(largest, chunk.Size())
	}
	x.bounds[b-exactBins] = granulesIn(largest)
	return layout.Span{}, false
}

func (x *segregated) Chunks() iter.Seq[layout.Ref] {
	return func(yield func(layout.Ref) bool) { x.yieldLists(x.heads[:], yield) }
}
