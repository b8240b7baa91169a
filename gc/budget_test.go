package gc_test

import (
	"testing"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
)

// A queue drops its oldest values only when it is told to, and a few for each that it adds.
func TestAProgramThatHeedsItsBudgetIsNeverRefused(t *testing.T) {
	const size, value = 16 << 20, 1000
	for _, c := range gc.Collectors() {
		t.Run(c.String(), func(t *testing.T) {
			var owed, most layout.Size
			budget, capacity := 60, layout.Size(size)
			if c == gc.Copy {
				budget, capacity = budget/2, capacity/2
			}
			heap := newHeap(t, gc.Options{Collector: c, MaxSize: size, Budget: budget, OnBudget: func(excess layout.Size) {
				owed, most = excess, max(most, excess)
			}})
			type queue = container.Map[int, gc.Field[gc.Bytes]]
			oldest, next := 0, 0
			do(t, heap, func(m *gc.Mutator) {
				for newRoot[queue](m, "queue"); next < 5*size/value; next++ {
					m.Safepoint()
					q := rootOf[queue](m, "queue")
					for i := 0; i < 8 && owed > 0; i, oldest, owed = i+1, oldest+1, owed-value {
						q.Delete(m, oldest)
					}
					q.Put(m, next).Set(m, gc.NewBytes(m, value))
				}
			})
			// What a collector lets a mutator allocate while it marks depends on the machine.
			inPause := !c.Capabilities().Generations && !c.Capabilities().ConcurrentMarking
			if held := layout.Size(next-oldest) * value; inPause && (most > capacity/5 || held < capacity/2) || oldest == 0 {
				t.Errorf("it held %d bytes at the end, and was up to %d over its budget", held, most)
			}
		})
	}
}

func TestBadBudgets(t *testing.T) {
	told := func(layout.Size) {}
	for want, o := range map[string]gc.Options{
		"from 1 to 99": {Budget: 100, OnBudget: told},
		"go together":  {Budget: 50},
		"fill only":    {Budget: 50, OnBudget: told, Collector: gc.Copy},
	} {
		_, err := gc.New(o)
		wantError(t, err, gc.ErrBadOptions, want)
	}
}
