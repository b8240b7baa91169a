package container_test

import (
	"errors"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
)

func TestDebugModeCatchesTwoWriters(t *testing.T) {
	if container.RaceEnabled {
		t.Skip("the race detector would fail the test first")
	}
	for _, what := range []string{"Push", "Put", "Map.Put"} {
		heap := newHeap(t, gc.Options{Debug: true, MaxSize: 1 << 20})
		check(t, inRoot(heap, "desk", func(*gc.Mutator, *desk) {}))
		var caught atomic.Bool
		var group sync.WaitGroup
		for range 2 {
			group.Go(func() {
				for i := 0; i < 20_000 && !caught.Load(); i++ {
					got := panicOf(func() { _ = inRoot(heap, "desk", writes[what]) })
					caught.CompareAndSwap(false, strings.Contains(got, "two goroutines are writing"))
				}
			})
		}
		if group.Wait(); !caught.Load() {
			t.Errorf("%s is not caught", what)
		}
	}
}

// The two may have damaged the map before either panics, so the heap is not verified.
func TestTwoWritersOfAMapPanicInEveryMode(t *testing.T) {
	if container.RaceEnabled || runtime.GOMAXPROCS(0) < 2 {
		t.Skip("needs two processors, and no race detector")
	}
	for _, what := range []string{"Put", "Map.Put"} {
		heap := must(gc.New(gc.Options{}))
		defer heap.Close()
		var caught atomic.Bool
		together(t, heap, func(_ int, m *gc.Mutator, d *desk) {
			got := panicOf(func() {
				for i := 0; i < 1<<30 && !caught.Load(); i++ {
					writes[what](m, d)
				}
			})
			caught.CompareAndSwap(false, strings.Contains(got, "two goroutines are writing"))
		})
		if !caught.Load() {
			t.Errorf("%s is not caught", what)
		}
	}
}

// Under -race, a pointer to a value is to a twin. Nothing of this is a race, and no write may be lost.
func TestValuesMayBeChangedAtomicallyUnderAReadLock(t *testing.T) {
	const keys, rounds = 50, 40
	heap := newHeap(t, gc.Options{MaxSize: 4 << 20})
	check(t, inRoot(heap, "counts", func(m *gc.Mutator, counts *container.Map[int, int64]) { counts.Put(m, 0) }))
	var lock sync.RWMutex
	var group sync.WaitGroup
	for g := range 3 {
		group.Go(func() {
			for i := range rounds {
				lock.Lock()
				err := inRoot(heap, "counts", func(m *gc.Mutator, counts *container.Map[int, int64]) { counts.Put(m, 1+(g*rounds+i)%keys) })
				lock.Unlock()
				lock.RLock()
				err = errors.Join(err, inRoot(heap, "counts", func(m *gc.Mutator, counts *container.Map[int, int64]) { atomic.AddInt64(counts.Get(m, 0), 1) }))
				lock.RUnlock()
				if i%10 == 0 {
					err = errors.Join(err, heap.Collect())
				}
				if err != nil {
					t.Error(err)
				}
			}
		})
	}
	group.Wait()
	check(t, inRoot(heap, "counts", func(m *gc.Mutator, counts *container.Map[int, int64]) {
		if got := *counts.Get(m, 0); got != 3*rounds {
			t.Errorf("the count is %d", got)
		}
	}))
}

func TestPublishingAContainerThroughAFieldIsNoRace(t *testing.T) {
	heap := newHeap(t, gc.Options{})
	var mailbox *gc.Field[desk]
	check(t, heap.Do(func(m *gc.Mutator) error {
		p := must(gc.Register[gc.Field[desk]](heap)).New(m)
		m.Pin(p.Ref())
		mailbox = p.In(m)
		return nil
	}))
	together(t, heap, func(goroutine int, m *gc.Mutator, _ *desk) {
		if goroutine == 0 {
			p := must(gc.Register[desk](heap)).New(m)
			p.In(m).fill(m, 3)
			mailbox.Store(m, p)
			return
		}
		for mailbox.Load().IsNil() {
			runtime.Gosched()
		}
		if n := len(mailbox.Load().In(m).Vec.Slice(m)); n != 3 {
			t.Errorf("%d elements", n)
		}
	})
}
