package gc

import (
	"errors"
	"slices"
)

// finalizers are guarded by the lock of the heap's root set.
type finalizers struct {
	watched []*finalizer // their objects were alive at the last full collection
	ready   []*finalizer // their objects are kept only for them
	running bool         // a goroutine is at work on ready
}

type finalizer struct {
	ref Ref
	run func(*Mutator, Ref)
}

// AddFinalizer has f called once, outside any pause, after a full collection finds
// the object unreachable. The object and all that it refers to are whole until f
// returns or passes a safepoint, and stay alive if f roots them. Finalizers run in
// no set order, do not run at Close, and are not saved in a snapshot.
func (m *Mutator) AddFinalizer(r Ref, f func(*Mutator, Ref)) {
	m.check(r)
	h := m.heap
	if h.options.NoBackupTrace {
		panic(misuse("a finalizer needs the backup trace, which is turned off"))
	}
	h.roots.mu.Lock()
	defer h.roots.mu.Unlock()
	h.finalizers.watched = append(h.finalizers.watched, &finalizer{r, f})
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
	h.roots.mu.Lock()
	var next *finalizer
	if ready := h.finalizers.ready; len(ready) > 0 {
		next, ready[0], h.finalizers.ready = ready[0], nil, ready[1:]
	}
	h.roots.mu.Unlock()
	if next != nil {
		defer m.OpenScope().Close()
		next.run(m, next.ref)
	}
	return next != nil
}

// queue makes ready the finalizers at the given indexes of watched.
func (fs *finalizers) queue(dying []int) {
	if len(dying) == 0 {
		return
	}
	for _, i := range dying {
		fs.ready, fs.watched[i] = append(fs.ready, fs.watched[i]), nil
	}
	fs.watched = slices.DeleteFunc(fs.watched, func(f *finalizer) bool { return f == nil })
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
				h.roots.mu.Lock()
				h.finalizers.running = false
				h.roots.mu.Unlock()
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
	h.roots.mu.Lock()
	defer h.roots.mu.Unlock()
	fs := &h.finalizers
	if fs.running && !held {
		return false
	}
	fs.running = len(fs.ready) > 0
	return fs.running
}
