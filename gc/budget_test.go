package gc_test

import (
	"testing"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
)

// A queue drops its oldest values only when it is told to, and a few for each that it adds.
func TestAProgramThatHeedsItsBudgetPassesItByUnderATenth(t *testing.T) {
	const value = 1000
	size := layout.Size(16 << 20)
	if testing.Short() {
		size /= 4
	}
	for _, c := range gc.Collectors() {
		t.Run(c.String(), func(t *testing.T) {
			var owed, most layout.Size
			budget := 60
			if c == gc.Copy {
				budget /= 2
			}
			heap := newHeap(t, gc.Options{Collector: c, MaxSize: size, Budget: budget, OnBudget: func(excess layout.Size) { owed = excess }})
			type queue = container.Map[int, gc.Field[gc.Bytes]]
			oldest, next := 0, 0
			do(t, heap, func(m *gc.Mutator) {
				for newRoot[queue](m, "queue"); next < int(5*size/value); next++ {
					m.Safepoint()
					q := rootOf[queue](m, "queue")
					for i := 0; i < 8 && owed > 0; i, oldest, owed = i+1, oldest+1, owed-value {
						q.Delete(m, oldest)
					}
					q.Put(m, next).Set(m, gc.NewBytes(m, value))
					most = max(most, layout.Size(next-oldest)*gc.BytesSize(value))
				}
			})
			if limit, held := size*layout.Size(budget)/100, layout.Size(next-oldest)*value; most > limit+limit/10 || held < limit/4*3 {
				t.Errorf("with a budget of %d bytes, it held up to %d, and %d at the end", limit, most, held)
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
