package container_test

import (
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
