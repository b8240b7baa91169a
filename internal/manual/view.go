package manual

import (
	"fmt"

	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Tally counts live blocks.
type Tally struct {
	Blocks    int64
	Requested layout.Size
	Used      layout.Size
}

// Add counts a block of the given size.
func (t *Tally) Add(size layout.Size) {
	t.Blocks++
	t.Requested += size
	t.Used += ObjectSize(size)
}

// Remove undoes Add.
func (t *Tally) Remove(size layout.Size) {
	t.Blocks--
	t.Requested -= size
	t.Used -= ObjectSize(size)
}

// Plus returns the sum of two tallies.
func (t Tally) Plus(u Tally) Tally {
	return Tally{t.Blocks + u.Blocks, t.Requested + u.Requested, t.Used + u.Used}
}

// Stats converts to alloc.Stats.
type Stats struct {
	Blocks                                             int64
	Requested, Used, Footprint, PeakFootprint, MaxSize layout.Size
}

// Stats describes a heap that holds the blocks in t.
func (h *Heap) Stats(t Tally) Stats {
	if h.Closed() {
		return Stats{}
	}
	return Stats{
		Blocks: t.Blocks, Requested: t.Requested, Used: t.Used,
		Footprint:     h.Used().Size(),
		PeakFootprint: layout.Size(max(h.peak, h.Top) - Start),
		MaxSize:       layout.Size(h.limit - Start),
	}
}

// View presents the heap to the walker.
func (h *Heap) View(origin string) *walker.Heap {
	return &walker.Heap{
		Memory:  h.Memory,
		Klasses: layout.NewTable(),
		Spaces:  []walker.Space{{Name: "heap", Span: h.Used(), Capacity: layout.Size(h.limit - Start)}},
		Origin:  origin,
		Manual:  true,
	}
}

// Verify checks that the heap can be walked, and that the walk, the bitmap
// and the tally agree on the live blocks.
func (h *Heap) Verify(want Tally) error {
	if err := walker.Verify(h.View("")); err != nil {
		return err
	}
	var got Tally
	for at := Start; at < h.Top; {
		if mark := *h.Mark(at); mark.IsFiller() {
			at = at.Add(mark.FillerSize())
			continue
		}
		if !h.Starts.Has(at) {
			return fmt.Errorf("%w: the object at %v is not an allocated block", walker.ErrCorrupt, at)
		}
		got.Add(h.BlockSize(at))
		at = h.Object(at).End
	}
	var marked int64
	for range h.Headers(Start) {
		marked++
	}
	if got != want || marked != want.Blocks {
		return fmt.Errorf("%w: it holds %+v and its bitmap %d blocks, but the allocator counts %+v",
			walker.ErrCorrupt, got, marked, want)
	}
	return nil
}
