package gc

import (
	"context"
	"errors"
	"io"
	"slices"

	"github.com/heapkit/heapkit/gc/internal/compact"
	"github.com/heapkit/heapkit/gc/internal/window"
	"github.com/heapkit/heapkit/internal/heapfile"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// makeSnapshot turns the copy into a snapshot, in the same file:
//
//  1. The copy is marked through a window, on this goroutine, which leaves the other
//     processors to the mutators.
//  2. What lives is written from the start of the file, over what has been read. Objects keep
//     their addresses if the collector never moves them.
//  3. The snapshot is read back and verified.
func (c *heapCopy) makeSnapshot(ctx context.Context) error {
	h := c.heap
	spans := slices.DeleteFunc(c.plan.Spans, func(s layout.Span) bool { return s.Size() == 0 })
	view := &walker.Heap{Roots: c.roots, Origin: h.options.Collector.String()}
	source := &copyReader{heapCopy: c}
	var live layout.Size
	opts := h.options
	opts.host = h.arena.Host // so that Stats.Resident has the side tables of the copy
	err := opts.withUnloaded(interruptible{ctx, h, source}, h.klasses.table, spans, func(u unloaded) error {
		objects, err := u.collect(view.Roots, h.options.Collector.Capabilities().Moves)
		if err != nil {
			return err
		}
		live, view.Klasses = objects.Live, u.lender.klasses.table
		view.Spaces = []walker.Space{{Name: "heap", Span: objects.Span, Capacity: h.arena.Bounds.Size()}}
		return heapfile.Rewrite(c.file, view, func(image *heapfile.Image) error {
			source.objects, source.image, source.unwanted = objects, image, layout.Addr(c.capture.Offset(objects.End))
			objects.Run(image)
			return nil
		})
	})
	if err == nil {
		err = c.verify(ctx, view)
	}
	if err != nil {
		return err
	}
	h.noteLive(live)
	return h.interrupted(ctx)
}

// verify relies on a snapshot of one space having each object at the offset that equals its address.
func (c *heapCopy) verify(ctx context.Context, view *walker.Heap) (err error) {
	w, err := window.New(c.heap.arena.Host, interruptible{ctx, c.heap, c.file}, []layout.Span{view.Spaces[0].Span}, c.heap.options.grain.window)
	if err != nil {
		return errors.Join(errNoSecondHeap, err)
	}
	defer func() { err = errors.Join(err, w.Close()) }()
	defer window.Catch(&err)
	return w.Verify(*view)
}

// copyReader reads the copy. In step 2 it gives back the disk of the groups that have been passed,
// if the snapshot will not reach them, and it fails once writing has.
type copyReader struct {
	*heapCopy
	objects  *compact.Copy // nil before step 2
	image    *heapfile.Image
	unwanted layout.Addr // the next group to give back
}

func (r *copyReader) ReadAt(b []byte, address int64) (int, error) {
	if r.objects != nil {
		if err := r.image.Err(); err != nil {
			return 0, err
		}
		for size := r.capture.GroupSize(); r.unwanted.Add(size) <= r.objects.Passed; r.unwanted = r.unwanted.Add(size) {
			heapfile.Discard(r.file, r.capture.Offset(r.unwanted), int64(size))
		}
	}
	return r.capture.ReadAt(b, address)
}

// interruptible fails once there is a reason to give up a save.
type interruptible struct {
	ctx  context.Context //nolint:containedctx // it lasts for one save
	heap *Heap
	from io.ReaderAt
}

func (r interruptible) ReadAt(b []byte, offset int64) (int, error) {
	if err := r.heap.interrupted(r.ctx); err != nil {
		return 0, err
	}
	return r.from.ReadAt(b, offset)
}
