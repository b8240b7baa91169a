package safepoint

import (
	"sync"
	"sync/atomic"
	"time"
)

// stallWatch reports the mutators that a pause was called off for, until they arrive. It has
// a timer of its own, since no goroutine need be waiting for them. Its methods need the lock.
type stallWatch struct {
	lock    *sync.Mutex
	missing *atomic.Int32
	timeout time.Duration
	report  func(waited time.Duration, mutators int)

	timer *time.Timer // nil unless some are late
}

// start begins to watch mutators that have been awaited for so long already.
func (w *stallWatch) start(waited time.Duration) {
	if w.timer != nil {
		return
	}
	wait := max(w.timeout-waited, 0)
	var timer *time.Timer
	timer = time.AfterFunc(wait, func() {
		w.lock.Lock()
		current, mutators := w.timer == timer, int(w.missing.Load())
		waited, wait = waited+wait, w.timeout
		w.lock.Unlock()
		if !current {
			return
		}
		w.report(waited, mutators)
		w.lock.Lock()
		defer w.lock.Unlock()
		if w.timer == timer {
			timer.Reset(wait)
		}
	})
	w.timer = timer
}

func (w *stallWatch) stop() {
	if w.timer != nil {
		w.timer.Stop()
		w.timer = nil
	}
}
