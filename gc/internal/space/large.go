package space

import (
	"iter"
	"slices"

	"github.com/heapkit/heapkit/gc/internal/bitmap"
	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/layout"
)

// Large is the space of the objects that would cost too much to copy. Each gets a
// chunk of its own and is old from birth. Its regions are not chosen for evacuation.
//
// The chunks are leased from the old space's range, as G1 leases regions for its
// humongous objects. A fixed range of addresses would refuse an object while the
// other spaces had room.
type Large struct {
	lessor  *Regional
	objects []largeObject
}

// largeObject has its size beside it, so that a pause can list them all and read none.
type largeObject struct {
	ref  layout.Ref
	size layout.Size
}

// NewLarge returns an empty space that leases its chunks from old.
func NewLarge(old *Regional) *Large { return &Large{lessor: old} }

// Take returns room for one object.
func (l *Large) Take(size layout.Size) (layout.Span, bool) {
	chunk, ok := l.lessor.Take(size, size)
	if ok {
		l.objects = append(l.objects, largeObject{chunk.Start.Ref(), size})
	}
	return chunk, ok
}

// Objects yields where each object lies.
func (l *Large) Objects() iter.Seq[layout.Span] {
	return func(yield func(layout.Span) bool) {
		for _, o := range l.objects {
			if !yield(layout.SpanOf(o.ref.Addr(), o.size)) {
				return
			}
		}
	}
}

// Sweep forgets the objects that are not marked. Their chunks go back to the old
// space when that is swept or compacted.
func (l *Large) Sweep(marks bitmap.Bitmap) {
	l.objects = slices.DeleteFunc(l.objects, func(o largeObject) bool { return !marks.Has(o.ref) })
}

// Follow adds the space's own references to the roots of a compaction.
func (l *Large) Follow(roots *oop.Roots) {
	for i := range l.objects {
		roots.Slots = append(roots.Slots, &l.objects[i].ref)
	}
}

// Compacted forgets the objects that a compaction has left on islands, which are young.
func (l *Large) Compacted() {
	l.objects = slices.DeleteFunc(l.objects, func(o largeObject) bool { return o.ref.Addr() >= l.lessor.top })
}
