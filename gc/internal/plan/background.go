package plan

import (
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/heapkit/heapkit/internal/clock"
)

// task is a goroutine that works beside the mutators, in short steps. It takes the heap's
// lock before each, so it stands still during a pause, and a pause need not wait for it
// unless it wants what the step is using.
type task struct {
	lock      *sync.Mutex // the heap's
	busy      sync.Mutex  // held during a step that runs without the heap's lock
	cancelled atomic.Bool
}

// startTask calls step, with the heap's lock held, until that reports false. It first
// waits for delay.
func startTask(lock *sync.Mutex, delay time.Duration, step func(*task) bool) *task {
	t := &task{lock: lock}
	go func() {
		time.Sleep(delay)
		var credit time.Time // when it is next to let other goroutines run
		for t.do(step) {
			// Go would let it run for 10 ms while a request waited. But if the processors are
			// all busy, to yield costs it as long, and so it then runs for as long as it waited.
			if now := clock.Now(); now.After(credit) {
				runtime.Gosched()
				credit = clock.Now().Add(clock.Since(now))
			}
		}
	}()
	return t
}

func (t *task) do(step func(*task) bool) bool {
	t.lock.Lock()
	defer t.lock.Unlock()
	return !t.cancelled.Load() && step(t)
}

// unlocked runs a part of a step without the heap's lock. If it reports false, the task
// was cancelled meanwhile, and the step must touch nothing more.
func (t *task) unlocked(part func()) bool {
	t.busy.Lock()
	t.lock.Unlock()
	part()
	t.busy.Unlock()
	t.lock.Lock()
	return !t.cancelled.Load()
}

// sleep is unlocked for a wait. It touches nothing, so cancel need not wait for it.
func (t *task) sleep(d time.Duration) bool {
	t.lock.Unlock()
	time.Sleep(d)
	t.lock.Lock()
	return !t.cancelled.Load()
}

// cancel returns once the task will do nothing more. It needs the heap's lock. A nil
// task is cancelled already.
func (t *task) cancel() {
	if t != nil {
		t.cancelled.Store(true)
		t.busy.Lock()
		defer t.busy.Unlock()
	}
}
