package main

import (
	"errors"
	"sync"
	"sync/atomic"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
)

// A managedHeap is the heap of one of heapkit's stores, and the log of what it did.
type managedHeap struct {
	heap     *gc.Heap
	refusals atomic.Int64
	pauses   pauseLog
}

func (h *managedHeap) managed() *managedHeap { return h }

func (h *managedHeap) open(options gc.Options, limit layout.Size, prepare func(*gc.Mutator) error) (err error) {
	options.MaxSize, options.OnCollect = limit, h.pauses.add
	if h.heap, err = gc.New(options); err != nil {
		return err
	}
	if err := h.heap.Do(prepare); err != nil {
		return errors.Join(err, h.heap.Close())
	}
	return nil
}

// tries is how many times a request may be refused before the run fails. A refusal
// makes the next safepoint collect in full, so the second try should succeed.
const tries = 10

// locked calls f with the lock held, and again each time that the heap is full. The lock is
// taken outside Do, as the safepoint rules ask.
func (h *managedHeap) locked(lock *sync.Mutex, f func(*gc.Mutator) error) (err error) {
	lock.Lock()
	defer lock.Unlock()
	for range tries {
		if err = h.heap.Do(f); !errors.Is(err, gc.ErrOutOfMemory) {
			break
		}
		h.refusals.Add(1)
	}
	return err
}

// finish sums up the run. Then it collects to learn what is live, in a pause that is
// no part of the summary, and verifies the heap.
func (h *managedHeap) finish() (heapResult, error) {
	result := h.pauses.summary()
	totals := h.heap.Stats()
	result.Fallbacks, result.Refusals, result.LongestDelay = totals.Fallbacks, int(h.refusals.Load()), totals.MaxDelay
	h.pauses.enter(checking)
	if err := h.heap.Collect(); err != nil {
		return result, err
	}
	stats := h.heap.Stats()
	result.Live, result.MaxSize = stats.Used, stats.MaxSize
	return result, h.heap.Verify()
}
