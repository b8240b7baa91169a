package parallel

import (
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"
)

func TestEveryIndexOnceAndInOrder(t *testing.T) {
	for _, workers := range []int{-1, 0, 1, 2, 7} {
		for _, n := range []int{0, 1, 3, 10_000} {
			taken := make([][]int, max(1, min(workers, n)))
			Each(workers, n, func(worker, i int) { taken[worker] = append(taken[worker], i) })
			for worker, indexes := range taken {
				if !slices.IsSorted(indexes) {
					t.Errorf("Each(%d, %d): worker %d took its indexes out of order", workers, n, worker)
				}
			}
			want := make([]int, n)
			for i := range want {
				want[i] = i
			}
			if got := slices.Sorted(slices.Values(slices.Concat(taken...))); !slices.Equal(got, want) {
				t.Errorf("Each(%d, %d) did not take each index once", workers, n)
			}
		}
	}
}

// Each of the first calls waits for the others, so every worker must take one.
func TestWorkersRunTogetherAndTheFirstIsTheCaller(t *testing.T) {
	for _, workers := range []int{1, 4} {
		var started sync.WaitGroup
		started.Add(workers)
		Each(workers, 3*workers, func(worker, i int) {
			if i < workers {
				started.Done()
				started.Wait()
			}
			if onCaller := strings.Contains(string(debug.Stack()), "testing.tRunner"); onCaller != (worker == 0) {
				t.Errorf("worker %d of %d: on the caller's goroutine is %v", worker, workers, onCaller)
			}
		})
	}
}
