package evacuate

import "github.com/heapkit/heapkit/layout"

// bufferSize is how much of a space a worker takes at a time.
const bufferSize = 32 << 10

// buffer is a worker's private chunk of a space: HotSpot's PLAB.
type buffer struct {
	layout.Span
	// refused is the least size that the space has had no room for.
	refused layout.Size
}

func newBuffer(available bool) buffer {
	if available {
		return buffer{refused: layout.MaxHeap}
	}
	return buffer{}
}

func (b *buffer) fits(size layout.Size) bool { return size <= b.Size() }

// source is a space that objects are copied to.
type source interface {
	Take(least, want layout.Size) (layout.Span, bool)
	Return(rest layout.Span)
}

func (w *worker) sourceOf(b *buffer) source {
	if b == &w.survivor {
		return w.job.To
	}
	return w.job.Old
}

// refill gives b room for size bytes, if its space has it.
func (w *worker) refill(b *buffer, size layout.Size) (ok bool) {
	if size >= b.refused {
		return false
	}
	w.spaces.Lock()
	defer w.spaces.Unlock()
	from := w.sourceOf(b)
	if b.Size() > 0 {
		from.Return(b.Span)
	}
	if b.Span, ok = from.Take(size, max(size, bufferSize)); !ok {
		*b = buffer{refused: size}
	}
	return ok
}

// retire returns what is left of the worker's buffers.
func (w *worker) retire() {
	for _, b := range []*buffer{&w.survivor, &w.tenured} {
		if b.Size() > 0 {
			w.sourceOf(b).Return(b.Span)
		}
	}
}
