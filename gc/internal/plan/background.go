package plan

import (
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/heapkit/heapkit/internal/clock"
)

// task is work that goes on beside the mutators, in short steps. A goroutine of its own takes
// them, and so does a mutator that would otherwise wait for it. Each step begins with the
// heap's lock, so a task stands still during a pause, and a pause need not wait for it unless it
// wants what the step is using.
type task struct {
	lock *sync.Mutex // the heap's, which guards all but busy and ended
	// step reports whether there is more to do.
	step      func(*task) bool
	stepping  bool
	notBefore time.Time

	busy  sync.Mutex // held during a part of a step that runs without the heap's lock
	ended atomic.Bool
	woken chan struct{} // closed when it has ended
}

// longestRun is how long the goroutine keeps a processor that others want. After 10 ms Go would
// take that away in the middle of a step, and pauses would wait for it to get one back.
const longestRun = 5 * time.Millisecond

// startTask begins a task whose first step is due after a delay. It needs the heap's lock.
func (c *Config) startTask(delay time.Duration, step func(*task) bool) *task {
	t := &task{lock: c.Lock, step: step, woken: make(chan struct{})}
	t.rest(delay)
	c.Tasks.Go(func() {
		t.sleep(c.Lag)
		var yieldAt time.Time
		for !t.ended.Load() {
			t.lock.Lock()
			stepped, resting := t.assist(), t.notBefore.Sub(clock.Now())
			t.lock.Unlock()
			switch now := clock.Now(); {
			case resting > 0:
				t.sleep(resting)
			case !stepped: // a mutator is at it
				t.sleep(c.Target.Slice())
			case now.After(yieldAt):
				// A request may be waiting for this processor. But if all are busy, to yield
				// takes long, and so the goroutine then runs for as long as it waited.
				runtime.Gosched()
				yieldAt = clock.Now().Add(min(clock.Since(now), longestRun))
			}
		}
	})
	return t
}

func (t *task) sleep(d time.Duration) {
	if d > 0 {
		timer := time.NewTimer(d)
		defer timer.Stop()
		select {
		case <-timer.C:
		case <-t.woken:
		}
	}
}

// assist takes a step if one is due and nobody else is taking it, and reports whether it has.
// It needs the heap's lock. A nil task has ended.
func (t *task) assist() bool {
	if t == nil || t.ended.Load() || t.stepping || clock.Now().Before(t.notBefore) {
		return false
	}
	t.stepping = true
	more := t.step(t)
	t.stepping = false
	if !more {
		t.end()
	}
	return true
}

// rest puts the next step off.
func (t *task) rest(d time.Duration) { t.notBefore = clock.Now().Add(d) }

// unlocked runs a part of a step without the heap's lock. If it reports false, the task
// was cancelled meanwhile, and the step must touch nothing more.
func (t *task) unlocked(part func()) bool {
	t.busy.Lock()
	t.lock.Unlock()
	part()
	t.busy.Unlock()
	t.lock.Lock()
	return !t.ended.Load()
}

func (t *task) end() {
	if !t.ended.Swap(true) {
		close(t.woken)
	}
}

// cancel returns once the task will do nothing more. It needs the heap's lock.
func (t *task) cancel() {
	if t != nil {
		t.end()
		t.busy.Lock()
		defer t.busy.Unlock()
	}
}
