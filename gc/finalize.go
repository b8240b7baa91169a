package gc

import (
	"errors"
	"time"

	"github.com/heapkit/heapkit/gc/internal/roots"
	"github.com/heapkit/heapkit/walker"
)

type finalizer func(*Mutator, Ref)

// AddFinalizer has f called once, outside any pause, after a full collection or a cycle
// finds the object unreachable. The object and all that it refers to are whole until f
// returns or passes a safepoint, and stay alive if f roots them. Finalizers run in
// no set order, do not run at Close, and are not saved in a snapshot.
func (m *Mutator) AddFinalizer(r Ref, f func(*Mutator, Ref)) {
	m.check(r)
	h := m.heap
	if h.options.NoBackupTrace {
		panic(misuse("a finalizer needs the backup trace, which is turned off"))
	}
	h.roots.Lock()
	defer h.roots.Unlock()
	h.addCell(&roots.Cell[finalizer]{Ref: r, Kind: walker.RootFinalizer, Finalizer: f}, roots.Finalizable)
}

// RunFinalizers runs the finalizers that are ready, on this goroutine, and returns
// how many there were. It is a safepoint only if one of them passes one.
func (m *Mutator) RunFinalizers() (n int) {
	for m.mustRun(); m.runFinalizer(); {
		n++
	}
	return n
}

func (m *Mutator) runFinalizer() bool {
	h := m.heap
	h.roots.Lock()
	next := h.roots.NextReady()
	h.roots.Unlock()
	if next == nil {
		return false
	}
	defer m.OpenScope().Close()
	defer func(was bool) {
		m.finalizing = was
		h.finalized.Add(1)
		h.droppingUnknown()
	}(m.finalizing)
	m.finalizing = true
	next.Finalizer(m, next.Ref)
	return true
}

// awaitFinalizers waits for the goroutine that runs finalizers, and reports whether any
// has run since the count was taken. A finalizer may need a lock that the caller holds,
// so it gives up once none has ended for a while.
func (m *Mutator) awaitFinalizers(count uint64) bool {
	const patience = 100 * time.Millisecond
	h := m.heap
	busy := func() bool {
		h.roots.Lock()
		defer h.roots.Unlock()
		return h.finalizing
	}
	if !m.finalizing && busy() {
		m.Blocking(func() {
			for last, since := count, time.Now(); busy() && time.Since(since) < patience; time.Sleep(patience / 1000) {
				if now := h.finalized.Load(); now != last {
					last, since = now, time.Now()
				}
			}
		})
	}
	return h.finalized.Load() != count
}

// startFinalizers starts a goroutine if there is work for one.
func (h *Heap) startFinalizers() {
	if h.options.ManualFinalizers || !h.claimFinalizers(false) {
		return
	}
	go func() {
		exited := true
		defer func() {
			if exited { // a finalizer called runtime.Goexit, and the others are still due
				h.roots.Lock()
				h.finalizing = false
				h.roots.Unlock()
				h.startFinalizers()
			}
		}()
		for h.claimFinalizers(true) {
			// A finalizer that runs out of memory ends there, as any Do would.
			err := h.Do(func(m *Mutator) error { m.runFinalizer(); return nil })
			if errors.Is(err, ErrClosed) || errors.Is(err, ErrCorrupt) {
				break
			}
		}
		exited = false
	}()
}

// claimFinalizers reports whether the caller is to run the next finalizer. held
// says that it ran the last.
func (h *Heap) claimFinalizers(held bool) bool {
	h.roots.Lock()
	defer h.roots.Unlock()
	if h.finalizing && !held {
		return false
	}
	h.finalizing = h.roots.Ready() > 0
	return h.finalizing
}
