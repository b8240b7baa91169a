// Package parallel runs the iterations of a loop on several goroutines.
package parallel

import (
	"sync"
	"sync/atomic"
)

// Each calls do for each i below n, starting them in order, and returns when
// every call has. It uses up to the given number of workers, and at least one.
// Worker 0 is the caller's goroutine. A worker makes one call at a time, so do
// may keep state for each worker without a lock.
func Each(workers, n int, do func(worker, i int)) {
	workers = min(workers, n)
	if workers <= 1 {
		for i := range n {
			do(0, i)
		}
		return
	}
	var next atomic.Int64
	loop := func(worker int) {
		for i := next.Add(1) - 1; i < int64(n); i = next.Add(1) - 1 {
			do(worker, int(i))
		}
	}
	var helpers sync.WaitGroup
	for worker := 1; worker < workers; worker++ {
		helpers.Go(func() { loop(worker) })
	}
	loop(0)
	helpers.Wait()
}
