package gc_test

import (
	"errors"
	"iter"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
)

// These tests have many goroutines, or slow ones. They count seats, pauses and bytes.

func TestParkedGoroutinesShareAFewSeatsAndKeepTheirHandles(t *testing.T) {
	const goroutines = 2000
	heap := newHeap(t, gc.Options{MaxSize: 16 << 20})
	nodes := must(gc.Register[node](heap))
	var ended sync.WaitGroup
	parked, release := make(chan bool), make(chan bool)
	for i := range int64(goroutines) {
		ended.Go(func() {
			do(t, heap, func(m *gc.Mutator) {
				held := gc.NewHandle(m, nodes.New(m))
				held.Get(m).In(m).Key = i
				m.Blocking(func() { parked <- true; <-release })
				if key := held.Get(m).In(m).Key; key != i {
					t.Errorf("handle %d leads to key %d", i, key)
				}
			})
		})
		<-parked
	}
	if seats, taken := heap.Seats(), heap.Stats().Allocated; seats > 32 || taken > 4*goroutines*nodes.Size() {
		t.Errorf("%d parked goroutines have %d seats, and have taken %d bytes", goroutines, seats, taken)
	}
	do(t, heap, minor)
	must(0, heap.Collect())
	close(release)
	ended.Wait()
}

func TestTheSeatsOfABurstGo(t *testing.T) {
	const goroutines = 2000
	heap := newHeap(t, gc.Options{MaxSize: 16 << 20})
	var inside, ended sync.WaitGroup
	inside.Add(goroutines)
	for range goroutines {
		ended.Go(func() {
			do(t, heap, func(*gc.Mutator) {
				inside.Done()
				inside.Wait()
				wantError(t, heap.Do(nil), gc.ErrNested)
			})
		})
	}
	ended.Wait()
	burst := heap.Seats()
	do(t, heap, func(m *gc.Mutator) { minor(m); minor(m) })
	if burst < goroutines || heap.Seats() > 40 {
		t.Errorf("there were %d seats, and are %d", burst, heap.Seats())
	}
}

func TestACrowdIsServedThroughManyPauses(t *testing.T) {
	const goroutines, requests = 1000, 20
	heap := newHeap(t, gc.Options{MaxSize: 16 << 20, EdenSize: 64 << 10})
	var table *gc.Root[gc.Array[gc.Field[gc.Bytes]]]
	do(t, heap, func(m *gc.Mutator) { table = newTable(m, goroutines) })
	var ended sync.WaitGroup
	for i := range goroutines {
		ended.Go(func() {
			do(t, heap, func(m *gc.Mutator) {
				for n := range requests {
					slot := table.Get(m).In(m).At(i)
					if n > 0 && slot.Get().In(m).Len() != 100+n-1 {
						t.Errorf("goroutine %d lost its value %d", i, n-1)
					}
					slot.Set(m, gc.NewBytes(m, 100+n))
					m.Blocking(runtime.Gosched)
				}
			})
		})
	}
	ended.Wait()
	// Each pause collects an eden's worth, and not a TLAB for each goroutine.
	if pauses := heap.Stats().Collections; pauses > 4*goroutines*requests*128/(64<<10) {
		t.Errorf("%d pauses", pauses)
	}
}

func TestOthersGoOnWhileAMutatorIsLate(t *testing.T) {
	const size = 16 << 20
	requests := map[string]func(*gc.Mutator) error{
		"allocating": allocate(1000),
		"reserving":  func(m *gc.Mutator) error { return errors.Join(m.Reserve(2000), allocate(1000)(m)) },
	}
	for name, request := range requests {
		t.Run(name, func(t *testing.T) {
			eachCollector(t, gc.FineGrained(gc.Options{MaxSize: size}), func(t *testing.T, _ gc.Collector, heap *gc.Heap, _ *gc.Type[node]) {
				arrive := dawdle(heap)
				for range size / 8 / 1000 {
					must(0, heap.Do(request))
				}
				s := heap.Stats()
				if s.CalledOff != 1 || s.Collections != 0 || s.Delays != 1 || s.MaxDelay == 0 {
					t.Errorf("while it was late: %d pauses, %d called off, and %d delays of up to %v", s.Collections, s.CalledOff, s.Delays, s.MaxDelay)
				}
				must(0, errors.Join(arrive(), heap.Do(request)))
				if heap.Stats().Collections == 0 {
					t.Error("the pause was not tried again")
				}
			})
		})
	}
}

func TestOthersWaitForALateMutatorOnceRoomIsShort(t *testing.T) {
	const size = 4 << 20
	for _, c := range gc.Collectors() {
		synctest.Test(t, func(t *testing.T) { // in which time passes only when every goroutine waits
			heap := newHeap(t, gc.Options{MaxSize: size, Collector: c, StallTimeout: time.Hour})
			arrive := dawdle(heap)
			time.AfterFunc(time.Minute, func() { must(0, arrive()) })
			for range 4 * size / 1000 {
				must(0, heap.Do(allocate(1000)))
			}
			// On Windows, a heap keeps a finer clock of its own.
			if s := heap.Stats(); s.CalledOff != 1 || s.MaxDelay < 59*time.Second && runtime.GOOS != "windows" || s.Fallbacks > 0 {
				t.Errorf("%v: the longest delay was %v, with %d fallbacks", c, s.MaxDelay, s.Fallbacks)
			}
		})
	}
}

func TestCollectSucceedsAlthoughSomeMutatorIsAlwaysSlow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		heap := newHeap(t, gc.Options{MaxSize: 1 << 20})
		var stop atomic.Bool
		var ended sync.WaitGroup
		for range 10 {
			ended.Go(func() {
				for !stop.Load() {
					do(t, heap, func(*gc.Mutator) { time.Sleep(100 * time.Millisecond) })
				}
			})
			time.Sleep(10 * time.Millisecond)
		}
		must(0, heap.Collect())
		stop.Store(true)
		ended.Wait()
		if n := heap.Stats().CalledOff; n == 0 || n > 5 {
			t.Errorf("it was called off %d times", n)
		}
	})
}

func TestPausesBackToBackStarveNoMutator(t *testing.T) {
	heap := newHeap(t, gc.Options{MaxSize: 1 << 20})
	var stop atomic.Bool
	var ended sync.WaitGroup
	ended.Go(func() {
		for !stop.Load() {
			must(0, heap.Collect())
		}
	})
	for before := heap.Stats().Collections; heap.Stats().Collections < before+50; {
		must(0, heap.Do(allocate(100)))
	}
	stop.Store(true)
	ended.Wait()
}

func TestAPulledIteratorIsPartOfItsDo(t *testing.T) {
	for _, debug := range []bool{false, true} {
		heap := newHeap(t, gc.Options{MaxSize: 1 << 20, Debug: debug})
		nodes := must(gc.Register[node](heap))
		pull := func(f func() error) error {
			next, stop := iter.Pull(func(yield func(error) bool) { yield(f()) })
			defer stop()
			err, _ := next()
			return err
		}
		do(t, heap, func(m *gc.Mutator) {
			root := gc.NewRoot[node](m, 0)
			must(0, pull(func() error {
				push(m, nodes, root, 3)
				m.Blocking(func() { must(0, heap.Collect()) })
				m.Collect()
				return nil
			}))
			if n := checkList(t, m, root.Get(m)); n != 3 {
				t.Errorf("%d nodes", n)
			}
			wantError(t, pull(heap.Collect), gc.ErrNested)
			wantError(t, pull(func() error { return pull(heap.Verify) }), gc.ErrNested)
			wantError(t, pull(func() error { return heap.Do(func(m *gc.Mutator) error { minor(m); return nil }) }), gc.ErrNested)
		})
		arrive, before := dawdle(heap), heap.Stats().CalledOff
		go func() { heap.AwaitCalledOff(before); _ = arrive() }()
		if err := pull(heap.Collect); err != nil {
			t.Errorf("outside Do, beside a late mutator: %v", err)
		}
	}
}

// A bubble of package synctest fails if any goroutine outlives it.
func TestCloseLeavesNoGoroutine(t *testing.T) {
	for _, c := range []gc.Collector{gc.Generational, gc.Concurrent} {
		for _, size := range []layout.Size{1 << 20, 3 << 20, 9 << 20} {
			synctest.Test(t, func(t *testing.T) {
				heap := must(gc.New(gc.Starved(gc.Options{MaxSize: 32 << 20, Collector: c, PauseTarget: time.Millisecond})))
				do(t, heap, func(m *gc.Mutator) {
					root, nodes := gc.NewRoot[node](m, 0), must(gc.Register[node](heap))
					for push(m, nodes, root, int(size/32)); heap.Stage() == "idle"; {
						push(m, nodes, root, 100)
					}
				})
				must(0, errors.Join(heap.Verify(), heap.Close()))
			})
		}
	}
}
