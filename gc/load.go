package gc

import (
	"errors"
	"fmt"
	"slices"

	"github.com/heapkit/heapkit/gc/internal/plan"
	"github.com/heapkit/heapkit/gc/internal/roots"
	"github.com/heapkit/heapkit/internal/heapfile"
	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Load copies a view, such as an imported JVM heap, into a new heap. It verifies the
// view first. Every root is kept, and the named ones can be found again.
//
// Without a MaxSize, the heap has room for three times the view's objects. A view that
// has several spaces, or does not fit as it lies, is compacted on the way, which drops
// what is unreachable.
func Load(view *walker.Heap, opts Options) (*Heap, error) {
	if err := walker.Verify(view); err != nil {
		return nil, err
	}
	return imageOf(view).open(opts)
}

// image is a heap that is about to come to life.
type image struct {
	*walker.Heap // but for its Memory, until place has run
	// place puts the bytes of the spaces at their own addresses.
	place     func(*vm.Mapping) error
	landmarks []heapfile.Landmark
	// sparse says that the heap will only compact the image, and need not commit its gaps.
	sparse bool
}

func imageOf(view *walker.Heap) image {
	return image{Heap: view, place: func(to *vm.Mapping) error {
		for _, s := range view.Spaces {
			copy(to.Bytes(s.Span), view.Memory.Bytes(s.Span))
		}
		return nil
	}}
}

func (im image) open(opts Options) (*Heap, error) {
	if im.Manual {
		return nil, fmt.Errorf("%w: the objects of a %s allocator have no roots, so a collector would free them all", ErrBadType, im.Origin)
	}
	if len(opts.Schema) > 0 {
		return im.openWithSchema(opts)
	}
	spans := slices.DeleteFunc(plan.Spans(im.Spaces), func(s layout.Span) bool { return s.Size() == 0 })
	if len(spans) > 1 || len(spans) == 1 && spans[0].Start != layout.Guard {
		return im.openCompacted(opts, spans)
	}
	h, err := im.openInPlace(opts, spans)
	if errors.Is(err, errDoesNotFit) {
		return im.openCompacted(opts, spans)
	}
	return h, err
}

var errDoesNotFit = fmt.Errorf("%w: the objects do not fit", ErrOutOfMemory)

// openCompacted goes by way of a heap that is as wide as the image's spaces lie.
func (im image) openCompacted(opts Options, spans []layout.Span) (h *Heap, err error) {
	im.sparse = true
	wide, err := im.openInPlace(opts.scratch(max(layout.Size(spans[len(spans)-1].End), minHeap+layout.Guard)-layout.Guard), spans)
	if err != nil {
		return nil, err
	}
	err = wide.collectAndInspect(func(view *walker.Heap) (err error) {
		h, err = imageOf(view).openInPlace(opts, plan.Spans(view.Spaces))
		return err
	})
	return h, errors.Join(err, wide.Close())
}

// openInPlace leaves every object at its address, with fillers between the spans.
func (im image) openInPlace(opts Options, spans []layout.Span) (*Heap, error) {
	whole := layout.Span{Start: layout.Guard, End: layout.Guard}
	if len(spans) > 0 {
		whole.End = spans[len(spans)-1].End
	}
	if opts.MaxSize == 0 {
		opts.MaxSize = min(max(defaultHeap, 3*whole.Size()), layout.MaxHeap)
	}
	h, err := New(opts)
	if err != nil {
		return nil, err
	}
	if err := h.adopt(im, whole, spans); err != nil {
		return nil, errors.Join(err, h.Close())
	}
	return h, nil
}

// adopt needs no lock, since nobody else has the heap yet.
func (h *Heap) adopt(im image, whole layout.Span, spans []layout.Span) error {
	tooSmall := fmt.Errorf("%w in a %v heap of %d: they span %d bytes", errDoesNotFit, h.options.Collector, h.options.MaxSize, whole.Size())
	if whole.End > h.arena.Bounds.End {
		return tooSmall
	}
	for _, k := range im.Klasses.All()[1:] {
		copied := *k
		if k.Super != nil {
			copied.Super = h.klasses.table.Klass(k.Super.ID)
		}
		defined, err := h.define(copied)
		if err != nil {
			return err
		}
		h.klasses.of(defined).stored = true
		h.klasses.table.SetForm(defined.ID, im.Klasses.Form(k.ID))
	}
	h.arena.Shapes = h.klasses.shapes
	needed := []layout.Span{whole}
	if im.sparse && !h.options.Debug {
		needed = spans
	}
	for _, s := range needed {
		if err := h.arena.Commit(s); err != nil {
			return fmt.Errorf("%w: %w", ErrOutOfMemory, err)
		}
	}
	h.arena.Using(whole.Size())
	if err := im.place(h.arena.Mapping); err != nil {
		return err
	}
	at := whole.Start
	for _, s := range spans {
		h.arena.FillGaps(layout.Span{Start: at, End: s.Start})
		at = s.End
	}
	if !h.plan.Adopt(plan.Image{Span: whole, Landmarks: im.landmarks}) {
		return tooSmall
	}
	for _, r := range im.Roots {
		h.addRoot(r, roots.Strong) // a root of the kind "pinned" pins nothing
	}
	if h.audit != nil {
		h.audit.End([]layout.Span{whole})
	}
	if h.updateAccess(); !h.plan.Fits(h.capacity / 16) {
		// Most of the image may be holes, which only a collection finds again.
		h.raise(flagExhausted)
	}
	return nil
}

// collectAndInspect collects in full and lets f look, in one pause.
func (h *Heap) collectAndInspect(f func(*walker.Heap) error) error {
	return h.lead(func(m *Mutator) (err error) {
		var event Event
		r := request{cause: CauseExplicit, pack: true}
		m.stopTheWorld(asked, always, func() { m.shrink(r) }, func() {
			event = m.collectStopped(r)
			err = h.inspect(f)
		})
		h.reportCollection(event)
		h.startFinalizers()
		return err
	})
}
