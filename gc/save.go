package gc

import (
	"context"
	"errors"
	"io"
	"os"

	"github.com/heapkit/heapkit/gc/internal/pacer"
	"github.com/heapkit/heapkit/internal/atomicfile"
	"github.com/heapkit/heapkit/internal/heapfile"
	"github.com/heapkit/heapkit/walker"
)

// Save writes a snapshot of the objects that are live at one instant during the call. An
// earlier file at path stays whole until the new one is on disk, and for good if writing
// fails. The new file has its mode and owner, or mode 0600 if there was none. If path is a
// symbolic link, the file goes where that leads. A full disk is an error that wraps
// syscall.ENOSPC.
//
// A second Save waits for the first, and Close makes one return [ErrClosed].
//
// Mutators go on meanwhile, and see the instant as a safepoint. Options.SaveLock keeps it out
// of an update that passes one. The heap is copied to the new file and collected there, so the
// disk needs room for about Stats.Used. A mutator that gets to an object before the copying
// has must copy it first: see [View] for a large array.
//
// A heap that is small enough for the pause target, or has [NoPauseTarget], is instead
// collected in full and written in one pause. To save any heap as it is, dead objects and
// all, pass [snapshot.Save] the view of [Heap.Inspect].
func (h *Heap) Save(path string) error {
	ctx := context.Background()
	return h.whenNotSaving(ctx, func() error {
		return atomicfile.Write(path, func(f *os.File) error { return h.save(ctx, f) })
	})
}

// SaveTo is [Heap.Save] into a regular file that is open for reading and writing, and not
// for appending. It replaces the file's contents and does not sync them. It gives up once
// ctx is done. A save that fails after it has begun leaves the file empty.
func (h *Heap) SaveTo(ctx context.Context, f *os.File) error {
	return h.whenNotSaving(ctx, func() error {
		// A small heap would not find out that the file is unfit, and would fail once it had grown.
		if _, err := f.ReadAt(make([]byte, 1), 0); err != nil && !errors.Is(err, io.EOF) {
			return err
		}
		if _, err := f.WriteAt(nil, 0); err != nil {
			return err
		}
		if err := empty(f); err != nil {
			return err
		}
		if err := h.save(ctx, f); err != nil {
			return errors.Join(err, empty(f))
		}
		return nil
	})
}

func empty(f *os.File) error {
	if _, err := f.Seek(0, io.SeekStart); err != nil {
		return err
	}
	return f.Truncate(0)
}

// whenNotSaving calls save after any other save has ended, so that of two saves to one path
// the later instant stays. It stays parked meanwhile, so Close does not unmap the heap.
func (h *Heap) whenNotSaving(ctx context.Context, save func() error) error {
	return h.lead(func(m *Mutator) (err error) {
		m.checkEnded()
		m.parked(func() {
			select {
			case h.saving <- struct{}{}:
				defer func() { <-h.saving }()
				err = save()
			case <-ctx.Done():
				err = ctx.Err()
			}
		})
		return err
	})
}

// save writes a snapshot to an empty file.
func (h *Heap) save(ctx context.Context, f *os.File) error {
	if err := h.interrupted(ctx); err != nil {
		return err
	}
	if !h.savesInOnePause() {
		heapfile.AllowHoles(f)
		c := &heapCopy{heap: h, file: f}
		if err := c.take(ctx); err != nil {
			return err
		}
		if err := c.makeSnapshot(ctx); !errors.Is(err, errNoSecondHeap) {
			return err
		}
		if err := empty(f); err != nil {
			return err
		}
	}
	return h.atInstant(func() error {
		return h.collectAndInspect(func(view *walker.Heap) error {
			if err := walker.Verify(view); err != nil {
				return err
			}
			return heapfile.WriteSparse(f, view)
		})
	})
}

// atInstant holds the program's lock round the pause that is a save's instant. The caller is in no
// Do that could delay a pause, so whoever has the lock can pass safepoints until it is done.
func (h *Heap) atInstant(pause func() error) error {
	if lock := h.options.SaveLock; lock != nil {
		lock.Lock()
		defer lock.Unlock()
	}
	return pause()
}

func (h *Heap) savesInOnePause() bool {
	used := h.Stats().Used
	return used <= h.options.grain.quickSave && h.options.target().Fits(pacer.Marking{Live: used, Roots: h.countRoots()})
}

func (h *Heap) countRoots() int {
	h.roots.Lock()
	defer h.roots.Unlock()
	return h.roots.Len()
}

// interrupted returns the reason to give up a save, if there is one.
func (h *Heap) interrupted(ctx context.Context) error {
	if err := h.ended.Load(); err != nil {
		return *err
	}
	return ctx.Err()
}
