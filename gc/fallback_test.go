package gc_test

import (
	"runtime"
	"testing"
	"time"

	"github.com/heapkit/heapkit/gc"
)

// These tests have one pause, or one heap, go from a way of collecting to another.

func TestASecondMarkingInOnePauseKeepsWhatTheFirstDoomed(t *testing.T) {
	const size = 4 << 20
	heap := newHeap(t, gc.Options{MaxSize: size, SweepOld: true, ManualFinalizers: true})
	nodes := must(gc.Register[node](heap))
	do(t, heap, func(m *gc.Mutator) {
		var key int64
		p := nodes.New(m)
		p.In(m).Key = 4242
		m.AddFinalizer(p.Ref(), func(m *gc.Mutator, r gc.Ref) { key = gc.Ptr[node](r).In(m).Key })
		push(m, nodes, gc.NewRoot[node](m, 0), 1000)
		wantError(t, m.Reserve(size-1024), gc.ErrOutOfMemory) // after a sweep, and then a compaction
		if m.RunFinalizers(); key != 4242 {
			t.Errorf("the finalizer was given key %d", key)
		}
	})
}

func TestAFallbackSeesTheRootsThatItsPauseHasScanned(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1)) // so that the pause gets to them before the goroutine
	heap, events := recording(t, gc.Options{Collector: gc.Concurrent, MaxSize: 4 << 20, ManualFinalizers: true})
	nodes := must(gc.Register[node](heap))
	do(t, heap, func(m *gc.Mutator) {
		gc.NewRoot(m, gc.NewBytes(m, 2800<<10))
		m.Collect()
		var roots []*gc.Root[node]
		right := 0
		for i, cycles := 0, 0; cycles < 2; i, cycles = i+1, count(*events, gc.KindInitialMark) {
			p, key := nodes.New(m), int64(len(roots))
			if p.In(m).Key = key; cycles > 0 {
				gc.NewBytes(m, 600) // which the holes are too narrow for
			} else if i%8 == 0 {
				roots = append(roots, gc.NewRoot(m, p))
				m.AddFinalizer(p.Ref(), func(m *gc.Mutator, r gc.Ref) {
					if gc.Ptr[node](r).In(m).Key == key {
						right++
					}
				})
			}
			if i%1000 == 0 {
				time.Sleep(100 * time.Microsecond)
			}
			m.Safepoint()
		}
		if err := m.Reserve(1150 << 10); err != nil || heap.Stats().Fallbacks == 0 {
			t.Fatalf("%v, after %d fallbacks", err, heap.Stats().Fallbacks)
		}
		for i, root := range roots {
			if key := root.Get(m).In(m).Key; key != int64(i) {
				t.Fatalf("root %d leads to key %d", i, key)
			}
			root.Release()
		}
		if m.Collect(); m.RunFinalizers() != len(roots) || right != len(roots) {
			t.Errorf("%d of %d finalizers were given their objects", right, len(roots))
		}
	})
}

func TestARootMayGainAWhiteObjectBeforeItIsScanned(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	for _, barrier := range []gc.Barrier{gc.SnapshotAtTheBeginning, gc.IncrementalUpdate} {
		heap, events := recording(t, gc.Options{Collector: gc.Concurrent, Barrier: barrier, MaxSize: 16 << 20, Stress: true, PauseTarget: 1})
		nodes := must(gc.Register[node](heap))
		do(t, heap, func(m *gc.Mutator) {
			holder, white := gc.NewRoot(m, nodes.New(m)), nodes.New(m)
			white.In(m).Key = 4242
			holder.Get(m).In(m).Left.Set(m, white)
			for range 20_000 {
				gc.NewRoot[node](m, 0)
			}
			m.Collect()
			m.Safepoint()
			moved := gc.NewRoot(m, holder.Get(m).In(m).Left.Get())
			for holder.Get(m).In(m).Left.Set(m, 0); count(*events, gc.KindInitialMark) < 2; {
				m.Safepoint()
			}
			if push(m, nodes, holder, 10); moved.Get(m).In(m).Key != 4242 {
				t.Errorf("%v: the root leads to key %d", barrier, moved.Get(m).In(m).Key)
			}
		})
	}
}

// pretenuring returns a heap whose new objects are born old, and the list that made it so.
func pretenuring(t *testing.T, sweepOld bool) (heap *gc.Heap, nodes *gc.Type[node], list *gc.Root[node]) {
	heap = newHeap(t, gc.Options{MaxSize: 16 << 20, SweepOld: sweepOld, PauseTarget: 2 * time.Millisecond})
	nodes = must(gc.Register[node](heap))
	do(t, heap, func(m *gc.Mutator) { list = gc.NewRoot[node](m, 0) })
	for spaceOf(t, heap, list) != "old" {
		do(t, heap, func(m *gc.Mutator) {
			push(m, nodes, list, 5000)
			p := nodes.New(m) // after the last safepoint
			p.In(m).Left.Set(m, list.Get(m))
			p.In(m).Key = list.Get(m).In(m).Key + 1
			list.Set(m, p)
		})
	}
	return heap, nodes, list
}

func TestAHeapThatPretenuresMayRunOutOfMemory(t *testing.T) {
	for _, sweepOld := range []bool{false, true} {
		heap, nodes, list := pretenuring(t, sweepOld)
		wantError(t, heap.Do(func(m *gc.Mutator) error {
			for { // the last objects are young, and no barrier remembers that
				list.Get(m).In(m).Right.Set(m, nodes.New(m))
				list.Get(m).In(m).Right.Get().In(m).Key = 7
			}
		}), gc.ErrOutOfMemory)
		do(t, heap, func(m *gc.Mutator) {
			if key := list.Get(m).In(m).Right.Get().In(m).Key; key != 7 || checkList(t, m, list.Get(m)) == 0 {
				t.Errorf("with SweepOld %v, the last object has key %d", sweepOld, key)
			}
		})
	}
}

func TestObjectsDieYoungAgainAfterPretenuring(t *testing.T) {
	for _, collect := range []bool{false, true} {
		heap, nodes, list := pretenuring(t, false)
		do(t, heap, func(m *gc.Mutator) {
			shortLists := func() {
				for range 1000 {
					list.Set(m, 0)
					push(m, nodes, list, 300)
				}
			}
			if list.Set(m, 0); collect {
				m.Collect()
			}
			shortLists()
			before := heap.Stats()
			if shortLists(); heap.Stats().Promoted > before.Promoted+64<<10 || heap.Stats().Collections < before.Collections+3 {
				t.Errorf("after Collect: %v, %d more bytes were promoted", collect, heap.Stats().Promoted-before.Promoted)
			}
		})
	}
}

func TestAStalledReserveLeadsThePauseThatItWaitsFor(t *testing.T) {
	heap := newHeap(t, gc.Options{MaxSize: 1 << 20, Collector: gc.Concurrent})
	watchdog := time.AfterFunc(time.Minute, func() { _ = heap.Close() }) // ends a Reserve that never would
	defer watchdog.Stop()
	heap.StallUntilAPause()
	if err := heap.Do(func(m *gc.Mutator) error { return m.Reserve(64 << 10) }); err != nil || heap.Stats().Collections == 0 {
		t.Errorf("Reserve returned %v after %d pauses", err, heap.Stats().Collections)
	}
}
