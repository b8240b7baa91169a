package gc

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"slices"

	"github.com/heapkit/heapkit/internal/heapfile"
	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// errCannotMap says that there is no address space for a second heap, or that the file
// system cannot map the file. A save in one pause needs neither.
var errCannotMap = errors.New("cannot map the copy")

// makeSnapshot turns the copy into a snapshot, in the same file. A second heap, which has
// the file for its memory, collects it. So only that heap's side tables take memory that
// the system cannot reclaim.
func (c *heapCopy) makeSnapshot(ctx context.Context) error {
	h := c.heap
	spans := slices.DeleteFunc(c.plan.Spans, func(s layout.Span) bool { return s.Size() == 0 })
	whole := layout.SpanOf(layout.Guard, minHeap)
	if len(spans) > 0 {
		whole.End = max(whole.End, spans[len(spans)-1].End)
	}
	if err := c.file.Truncate(int64(whole.End+heapfile.FrameSize-1) &^ (heapfile.FrameSize - 1)); err != nil {
		return err
	}
	opts := h.options.scratch(whole.Size())
	opts.ConservativeObjects, opts.NoHugePages = h.options.ConservativeObjects, h.options.NoHugePages
	opts.Workers = 1                               // which leaves the other processors to the mutators, and has its faults on this goroutine
	if !h.options.Collector.Capabilities().Moves { // its objects keep their addresses in the file too
		opts.Collector = Sweep
	}
	second, err := New(opts)
	if err != nil {
		return fmt.Errorf("%w: %w", errCannotMap, err)
	}
	var size int64
	err = c.catchFault(second.arena.Memory, func() error {
		im := image{Heap: &walker.Heap{Klasses: h.klasses.table, Roots: c.roots}, place: func(to *vm.Mapping) error {
			if err := to.ShareFile(whole, c.file); err != nil {
				return fmt.Errorf("%w: %w", errCannotMap, err)
			}
			return nil
		}}
		if err := second.adopt(im, whole, append(spans, layout.SpanOf(whole.End, 0))); errors.Is(err, ErrOutOfMemory) {
			return fmt.Errorf("%w: %w", errCannotMap, err)
		} else if err != nil {
			return err
		}
		return second.collectAndInspect(func(view *walker.Heap) (err error) {
			size, err = c.rewrite(ctx, view)
			return err
		})
	})
	if closeErr := second.Close(); err != nil || closeErr != nil {
		return cmp.Or(err, closeErr)
	}
	if err := c.file.Truncate(size); err != nil {
		return err
	}
	return h.interrupted(ctx)
}

// rewrite writes the collected copy over itself, and returns the snapshot's size.
func (c *heapCopy) rewrite(ctx context.Context, view *walker.Heap) (int64, error) {
	h := c.heap
	view.Origin, view.Spaces[0].Capacity = h.options.Collector.String(), h.arena.Bounds.Size()
	if err := h.interrupted(ctx); err != nil {
		return 0, err
	}
	if err := walker.Verify(view); err != nil {
		return 0, err
	}
	if err := h.interrupted(ctx); err != nil {
		return 0, err
	}
	return heapfile.Rewrite(c.file, view)
}

// catchFault turns a fault in f into an error. That is how the system reports a disk that
// is full or has failed to a program that has mapped a file, and it gives no reason. So the
// same part of the file is written by a call, which does.
func (c *heapCopy) catchFault(mapped layout.Memory, f func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		r := recover()
		fault, ok := r.(interface{ Addr() uintptr })
		if !ok && r != nil {
			panic(r)
		} else if !ok {
			return
		}
		if offset := fault.Addr() - uintptr(mapped.Pointer(0)); offset < layout.MaxHeap {
			_, err = c.file.WriteAt(make([]byte, heapfile.FrameSize), int64(offset&^(heapfile.FrameSize-1)))
		}
		err = fmt.Errorf("the mapped copy of the heap cannot be accessed: %w", cmp.Or(err, c.file.Sync(), errors.New("the disk may be full")))
	}()
	return f()
}
