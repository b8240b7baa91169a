package gc_test

import (
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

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

// hoarder adds values to a table, and never evicts.
type hoarder struct {
	heap  *gc.Heap
	table *gc.Root[gc.Array[gc.Field[gc.Bytes]]]
	next  atomic.Int64
	limit layout.Size // its budget
}

const hoardedValue = 1008

// newHoarder returns one whose heap has the budget, and holds nine tenths of that.
func newHoarder(t *testing.T, o gc.Options, budget layout.Size) *hoarder {
	h := &hoarder{limit: budget}
	o.MaxSize, o.Budget, o.OnBudget = 4*budget, 25, func(layout.Size) {}
	h.heap = newHeap(t, o)
	do(t, h.heap, func(m *gc.Mutator) {
		for h.table = newTable(m, int(o.MaxSize/hoardedValue)); h.held() < budget/10*9; {
			h.add(m)
		}
	})
	return h
}

func (h *hoarder) add(m *gc.Mutator) {
	h.table.Get(m).In(m).At(int(h.next.Add(1))).Set(m, gc.NewBytes(m, hoardedValue))
	m.Safepoint()
}

// addUntilTold asks Stats, since the goroutine that calls OnBudget may be slow to.
func (h *hoarder) addUntilTold(m *gc.Mutator) error {
	for h.heap.Stats().Live <= h.limit {
		h.add(m)
	}
	return nil
}

func (h *hoarder) held() layout.Size { return layout.Size(h.next.Load()) * gc.BytesSize(hoardedValue) }

func TestACrowdIsToldOfItsBudgetInTime(t *testing.T) {
	const budget, goroutines = 8 << 20, 50
	for _, c := range []gc.Collector{gc.Generational, gc.Concurrent} {
		synctest.Test(t, func(t *testing.T) { // in which only sleeps take time, so no mutator is late
			h := newHoarder(t, gc.Starved(gc.FineGrained(gc.Options{Collector: c, PauseTarget: time.Millisecond})), budget)
			h.heap.SlowAssists(50 * time.Microsecond)
			var crowd sync.WaitGroup
			for range goroutines {
				crowd.Go(func() { must(0, h.heap.Do(h.addUntilTold)) })
			}
			crowd.Wait()
			if h.held() > budget+budget/10 {
				t.Errorf("%v: with a budget of %d bytes, it held %d", c, budget, h.held())
			}
		})
	}
}

func TestAProgramIsToldOfItsBudgetInTimeDuringASave(t *testing.T) {
	const budget = 4 << 20
	for _, c := range gc.Collectors() {
		h := newHoarder(t, gc.Options{Collector: c}, budget)
		save, _ := beginSave(t, h.heap)
		must(0, errors.Join(h.heap.Do(h.addUntilTold), save.End()))
		if h.held() > budget+budget/10 {
			t.Errorf("%v: with a budget of %d bytes, it held %d", c, budget, h.held())
		}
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
