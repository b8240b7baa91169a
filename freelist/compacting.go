package freelist

import (
	"errors"
	"fmt"

	"github.com/heapkit/heapkit/alloc"
	"github.com/heapkit/heapkit/internal/manual"
	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// A Mover keeps track of the blocks of a [Compacting] heap. No method may allocate or free.
type Mover interface {
	// Sliding is called before each search for blocks to move. The search may pass every block,
	// and is the only part of an Alloc that can take long.
	Sliding()
	// Moving is called while a block is still where it was.
	Moving(from layout.Ref)
	// Moved is called next, once the block is whole in its new place.
	Moved(from, to layout.Ref)
}

// Compacting is a best-fit heap that fragmentation cannot exhaust, for an owner who can find
// every reference to a block, as in a hash table or a table of handles. A request succeeds
// whenever the free bytes add up to it: if no hole fits, blocks slide together until one does.
// So with one part in n free, a request moves about n times its size at worst.
//
// It is not safe for concurrent use. An Alloc or a Free that succeeds makes no system call, takes no
// lock and allocates nothing on Go's heap, unless the Mover does.
type Compacting struct {
	pool  pool
	mover Mover
	live  manual.Tally
	// Each slide goes on from where the last one ended, so that it meets the holes that have
	// had longest to gather.
	rover layout.Addr
}

// NewCompacting returns an empty heap whose footprint never passes maxSize. All of that is committed,
// so the system cannot refuse a later request, and it is backed as it is used.
func NewCompacting(maxSize layout.Size, mover Mover) (*Compacting, error) {
	h := &Compacting{mover: mover, rover: manual.Start}
	if err := h.pool.open(vm.Host{}, Options{Policy: BestFit, MaxSize: maxSize}); err != nil {
		return nil, err
	}
	if err := h.pool.CommitAll(); err != nil {
		return nil, errors.Join(err, h.Close())
	}
	return h, nil
}

// Memory returns the heap's memory, in which a block is the elements of a byte array. All of it
// may be read until Close.
func (h *Compacting) Memory() layout.Memory { return h.pool.Memory }

// Alloc returns a block of size bytes, which are not zeroed. It may move any other block.
func (h *Compacting) Alloc(size layout.Size) (layout.Ref, error) {
	p := &h.pool
	if err := p.Admit(size, layout.Alignment); err != nil {
		return layout.Nil, err
	}
	extent := manual.ObjectSize(size)
	if limit := p.Extent().Size(); h.live.Used+extent > limit {
		return layout.Nil, fmt.Errorf("%w: no room for %d bytes beside %d, within the MaxSize of %d", alloc.ErrOutOfMemory, size, h.live.Used, limit)
	}
	for {
		object, found := p.reuse(extent, extent)
		if !found && extent <= p.Ready() {
			object, _ = p.grow(extent, extent) // memory that is ready is never refused
			found = true
		}
		if found {
			p.Starts.Set(object.Start)
			manual.Format(p.Memory, object.Start, size)
			h.live.Add(size)
			return object.Start.Ref(), nil
		}
		h.slide(extent)
	}
}

// Bytes returns a block, which is valid until it is moved or freed, or nil if r is none.
func (h *Compacting) Bytes(r layout.Ref) []byte {
	if !h.pool.Starts.Has(r.Addr()) {
		return nil
	}
	return h.pool.Block(r.Addr())
}

// Free frees a block. It moves nothing.
func (h *Compacting) Free(r layout.Ref) error {
	p := &h.pool
	switch {
	case p.Closed():
		return alloc.ErrClosed
	case !p.Starts.Has(r.Addr()):
		return fmt.Errorf("%w: no block starts at %v", alloc.ErrDoubleFree, r.Addr())
	}
	h.live.Remove(p.BlockSize(r.Addr()))
	p.Starts.Clear(r.Addr())
	p.give(p.Object(r.Addr()))
	return nil
}

// Trim slides all the blocks together, and gives the memory beyond them back to the system.
func (h *Compacting) Trim() error {
	if h.pool.Closed() {
		return alloc.ErrClosed
	}
	h.rover = manual.Start
	h.slide(layout.MaxHeap)
	h.pool.ReleaseAboveTop()
	return nil
}

// CompleteHugePages speeds up a heap that has passed its first 2 MiB, on Linux. Those begin as small
// pages, so that a heap which holds little takes little. It may be called at any time and again.
func (h *Compacting) CompleteHugePages() { h.pool.CompleteHugePages() }

// slide moves blocks down, from the rover on, until the holes that it has passed make one of
// the wanted size. If it reaches the top first, it lowers the top and the rover starts again.
func (h *Compacting) slide(wanted layout.Size) {
	h.mover.Sliding()
	p := &h.pool
	at := p.Top
	for next := range p.Headers(min(h.rover, p.Top)) {
		at = next - layout.Addr(p.freeBefore(next))
		break
	}
	var gap layout.Size // the free bytes just before at, which are in no index
	for at < p.Top && gap < wanted {
		if mark := *p.Mark(at); mark.IsFiller() {
			p.index.Remove(layout.SpanOf(at, mark.FillerSize()))
			at, gap = at.Add(mark.FillerSize()), gap+mark.FillerSize()
			continue
		}
		object := p.Object(at)
		if gap > 0 {
			h.moveDown(object, at-layout.Addr(gap))
		}
		at = object.End
	}
	hole := layout.Span{Start: at - layout.Addr(gap), End: at}
	if at == p.Top {
		p.Retract(hole.Start)
		h.rover = manual.Start
		return
	}
	p.index.Add(hole)
	p.record(hole.End, gap)
	h.rover = hole.Start
}

// moveDown moves an object to the end of the one before it.
func (h *Compacting) moveDown(object layout.Span, to layout.Addr) {
	p := &h.pool
	h.mover.Moving(object.Start.Ref())
	copy(p.Bytes(layout.SpanOf(to, object.Size())), p.Bytes(object))
	*p.Mark(to) = 0 // no hole lies before it
	p.Starts.Clear(object.Start)
	p.Starts.Set(to)
	h.mover.Moved(object.Start.Ref(), to.Ref())
}

// Stats describes the heap.
func (h *Compacting) Stats() alloc.Stats { return alloc.Stats(h.pool.Stats(h.live)) }

// Inspect calls f with the heap, which is valid until f returns.
func (h *Compacting) Inspect(f func(*walker.Heap) error) error {
	if h.pool.Closed() {
		return alloc.ErrClosed
	}
	return f(h.pool.View("compacting"))
}

// Verify checks the heap, its holes and its counts.
func (h *Compacting) Verify() error {
	if h.pool.Closed() {
		return alloc.ErrClosed
	}
	return h.pool.verify(h.live)
}

// Close unmaps the heap. A second Close does nothing.
func (h *Compacting) Close() error { return h.pool.close() }
