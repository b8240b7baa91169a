package evacuate

import (
	"slices"

	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/internal/asm"
	"github.com/heapkit/heapkit/layout"
)

// source is a space that objects are copied to.
type source interface {
	Take(least, want layout.Size) (layout.Span, bool)
	Return(rest layout.Span)
}

// buffer is a worker's private memory in a space: HotSpot's PLAB. In a swept space a
// chunk is often one small hole, so a worker takes several each time that it has the lock.
type buffer struct {
	layout.Span // what is left of the chunk in use
	from        source
	stock       []layout.Span // the next chunks, last first
	spent       []layout.Span // the unused ends of earlier ones
	apart       layout.Span   // a chunk for one object
	refused     layout.Size   // the least size that the space has had no room for
}

func (b *buffer) reset(from source) {
	*b = buffer{from: from, stock: b.stock[:0], spent: b.spent[:0]}
	if from != nil {
		b.refused = layout.MaxHeap
	}
}

// chunkSize returns how much a worker takes at a time. The ends that workers leave
// unused must stay a small share of even a small heap.
func chunkSize(heap layout.Size, workers int) layout.Size {
	return min(32<<10, heap/128/layout.Size(workers)).Aligned()
}

// findRoom returns the span at whose start an object is to be copied, and whether that
// is in the old space. It returns nil if neither space has room.
func (w *worker) findRoom(size layout.Size, tenured bool) (*layout.Span, bool) {
	if !tenured {
		if room := w.roomIn(&w.survivor, size); room != nil {
			return room, false
		}
	}
	return w.roomIn(&w.tenured, size), true
}

func (w *worker) roomIn(b *buffer, size layout.Size) *layout.Span {
	// An object that is not small would waste too much if the chunk were given up for it.
	small := size < min(space.SmallHole, w.chunkSize/16)
	for size > b.Size() && len(b.stock) > 0 && (small || b.Size() == 0) {
		b.spend(&b.Span)
		b.Span, b.stock = b.stock[len(b.stock)-1], b.stock[:len(b.stock)-1]
	}
	switch {
	case size <= b.Size():
		return &b.Span
	case size >= b.refused:
		return nil
	}
	w.spaces.Lock()
	defer w.spaces.Unlock()
	room, want := &b.apart, size
	if small || b.Size() < w.chunkSize/64 {
		room, want = &b.Span, max(size, w.chunkSize)
	}
	b.spend(room)
	b.returnSpent()
	chunk, ok := b.from.Take(size, want)
	if !ok {
		b.refused = size
		return nil
	}
	if *room = chunk; small {
		w.restock(b, size, want-chunk.Size())
	}
	return room
}

// restock takes more chunks, up to a total size. It needs the lock.
func (w *worker) restock(b *buffer, least, total layout.Size) {
	const most = 64
	for len(b.stock) < most && total >= space.SmallHole {
		chunk, ok := b.from.Take(least, total)
		if !ok {
			break
		}
		b.stock, total = append(b.stock, chunk), total-chunk.Size()
	}
	var starts [most]uint64
	for i, chunk := range b.stock {
		starts[i] = uint64(chunk.Start.Ref())
	}
	asm.Prefetch(w.objects.Pointer(0), starts[:len(b.stock)], 64)
	slices.Reverse(b.stock)
}

func (b *buffer) spend(chunk *layout.Span) {
	if chunk.Size() > 0 {
		b.spent = append(b.spent, *chunk)
	}
	*chunk = layout.Span{}
}

func (b *buffer) returnSpent() {
	for _, rest := range b.spent {
		b.from.Return(rest)
	}
	b.spent = b.spent[:0]
}

// retire returns all that is unused.
func (b *buffer) retire() {
	b.spent = append(b.spent, b.stock...)
	b.spend(&b.apart)
	b.spend(&b.Span)
	b.returnSpent()
}

// indexedOld is the old space, for a job that keeps Arena.Starts right.
type indexedOld struct {
	*space.Regional
	starts space.Starts
}

func (o indexedOld) Return(rest layout.Span) {
	o.Regional.Return(rest)
	o.starts.Record(rest)
}
