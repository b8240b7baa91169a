package gc

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/heapkit/heapkit/gc/internal/plan"
	"github.com/heapkit/heapkit/gc/internal/roots"
	"github.com/heapkit/heapkit/gc/internal/window"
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

// image is a heap that is about to come to life. Its objects are in memory once only: they are
// either placed as they lie, or read through a window into the heap that they end in.
type image struct {
	*walker.Heap // but for its Memory
	// place puts the bytes of the spaces at their own addresses.
	place     func(*vm.Mapping) error
	landmarks []heapfile.Landmark
	// from has the same bytes, at the offsets that equal their addresses.
	from io.ReaderAt
	// check, if not nil, makes the checks that place does.
	check func(*window.Window) error
}

func imageOf(view *walker.Heap) image {
	return image{Heap: view, from: memoryImage{view.Memory}, place: func(to *vm.Mapping) error {
		for _, s := range view.Spaces {
			copy(to.Bytes(s.Span), view.Memory.Bytes(s.Span))
		}
		return nil
	}}
}

func (im image) spans() []layout.Span {
	return slices.DeleteFunc(plan.Spans(im.Spaces), func(s layout.Span) bool { return s.Size() == 0 })
}

func (im image) open(opts Options) (*Heap, error) {
	if im.Manual {
		return nil, fmt.Errorf("%w: the objects of a %s allocator have no roots, so a collector would free them all", ErrBadType, im.Origin)
	}
	if len(opts.Schema) > 0 {
		return im.openWithSchema(opts)
	}
	spans := im.spans()
	if len(spans) > 1 || len(spans) == 1 && spans[0].Start != layout.Guard {
		return im.openCompacted(opts)
	}
	h, err := im.openInPlace(opts, extent(spans))
	if errors.Is(err, errDoesNotFit) {
		return im.openCompacted(opts)
	}
	return h, err
}

var errDoesNotFit = fmt.Errorf("%w: the objects do not fit", ErrOutOfMemory)

// room returns how much memory the objects may take while the heap opens.
func (o *Options) room() layout.Size { return cmp.Or(o.MaxSize, layout.MaxHeap) }

// load has the window keep what there is room for, and checks the image.
func (im image) load(u unloaded, opts *Options) error {
	u.window.Keep(opts.room(), !opts.NoHugePages)
	if im.check == nil {
		return nil
	}
	return im.check(u.window)
}

// openCompacted marks the image, and copies what lives into the new heap.
func (im image) openCompacted(opts Options) (h *Heap, err error) {
	err = opts.withUnloaded(im.from, im.Klasses, im.spans(), func(u unloaded) error {
		if err := im.load(u, &opts); err != nil {
			return err
		}
		packed := image{Heap: &walker.Heap{Klasses: im.Klasses, Roots: im.heldRoots()}}
		objects, err := u.collect(packed.Roots, true)
		if err != nil {
			return err
		}
		u.window.KeepAtMost(0)
		packed.place = func(to *vm.Mapping) (err error) {
			defer window.Catch(&err)
			objects.Run(memoryImage{to.Memory})
			return nil
		}
		h, err = packed.openInPlace(opts, objects.Span)
		return err
	})
	return h, err
}

func (im image) heldRoots() []walker.Root {
	return slices.DeleteFunc(slices.Clone(im.Roots), func(r walker.Root) bool { return r.Ref == layout.Nil })
}

// openInPlace leaves every object at its address. They lie in whole, which is walkable.
func (im image) openInPlace(opts Options, whole layout.Span) (*Heap, error) {
	h, err := newFor(opts, whole)
	if err != nil {
		return nil, err
	}
	if err := h.adopt(im, whole); err != nil {
		return nil, errors.Join(err, h.Close())
	}
	return h, nil
}

func newFor(opts Options, whole layout.Span) (*Heap, error) {
	opts.MaxSize = cmp.Or(opts.MaxSize, min(max(defaultHeap, 3*whole.Size()), layout.MaxHeap))
	return New(opts)
}

// defineStored gives an unused heap the klasses of another, with the same numbers.
func (h *Heap) defineStored(klasses *layout.Table) error {
	for _, k := range klasses.All()[1:] {
		copied := *k
		if k.Super != nil {
			copied.Super = h.klasses.table.Klass(k.Super.ID)
		}
		defined, err := h.define(copied)
		if err != nil {
			return err
		}
		h.klasses.of(defined).stored = true
		h.klasses.table.SetForm(defined.ID, klasses.Form(k.ID))
	}
	h.arena.Shapes = h.klasses.shapes
	return nil
}

// adopt needs no lock, since nobody else has the heap yet.
func (h *Heap) adopt(im image, whole layout.Span) error {
	tooSmall := fmt.Errorf("%w in a %v heap of %d: they span %d bytes", errDoesNotFit, h.options.Collector, h.options.MaxSize, whole.Size())
	if whole.End > h.arena.Bounds.End {
		return tooSmall
	}
	if err := h.defineStored(im.Klasses); err != nil {
		return err
	}
	if err := h.arena.Commit(whole); err != nil {
		return fmt.Errorf("%w: %w", ErrOutOfMemory, err)
	}
	h.arena.Using(whole.Size())
	if err := im.place(h.arena.Mapping); err != nil {
		return err
	}
	if !h.plan.Adopt(plan.Image{Span: whole, Landmarks: im.landmarks}) {
		return tooSmall
	}
	h.noteLive(h.plan.Used())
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
