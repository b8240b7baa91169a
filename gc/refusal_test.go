package gc_test

import (
	"errors"
	"math/rand/v2"
	"path/filepath"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
)

// These tests are of a request that is refused while the heap has room for all the others.

const roomyHeap = 8 << 20

// halfFull returns a heap that has cycles, and the table whose values take half of it.
func halfFull(t *testing.T, c gc.Collector) (heap *gc.Heap, table *gc.Root[gc.Array[gc.Field[gc.Bytes]]]) {
	heap = newHeap(t, gc.Options{MaxSize: roomyHeap, Collector: c, PauseTarget: time.Millisecond})
	return heap, fillHalf(t, heap)
}

func fillHalf(t *testing.T, heap *gc.Heap) (table *gc.Root[gc.Array[gc.Field[gc.Bytes]]]) {
	do(t, heap, func(m *gc.Mutator) {
		table = newTable(m, roomyHeap/2/1024)
		for i := range roomyHeap / 2 / 1024 {
			table.Get(m).In(m).At(i).Set(m, gc.NewBytes(m, 1008))
			m.Safepoint()
		}
	})
	return table
}

var largeRequests = map[string]func(*gc.Mutator) error{
	"allocated": allocate(roomyHeap / 8 * 5),
	"reserved":  func(m *gc.Mutator) error { return m.Reserve(roomyHeap / 8 * 5) },
}

func TestAHopelessRequestCostsOneCycleAndNoFullCollection(t *testing.T) {
	for name, request := range largeRequests {
		for _, c := range []gc.Collector{gc.Generational, gc.Concurrent} {
			heap, table := halfFull(t, c)
			full := heap.Stats().FullCollections
			wantError(t, heap.Do(request), gc.ErrOutOfMemory)
			pauses := heap.Stats().Collections
			for range 20 {
				do(t, heap, func(m *gc.Mutator) { replace(m, table, 1, func() int { return 1008 }) })
				wantError(t, heap.Do(request), gc.ErrOutOfMemory)
			}
			if s := heap.Stats(); s.FullCollections > full || s.Collections > pauses+2 {
				t.Errorf("%s, %v: %d full collections, and %d more pauses", name, c, s.FullCollections-full, s.Collections-pauses)
			}
		}
	}
}

func TestAHopelessRequestSucceedsOnceEnoughIsDropped(t *testing.T) {
	type table = *gc.Root[gc.Array[gc.Field[gc.Bytes]]]
	drops := map[string]func(*gc.Heap, table){
		"all at once": func(heap *gc.Heap, all table) { do(t, heap, func(m *gc.Mutator) { all.Set(m, 0) }) },
		"by Release":  func(_ *gc.Heap, all table) { all.Release() },
		"one in each Do": func(heap *gc.Heap, all table) {
			for i := range roomyHeap / 4 / 1024 {
				do(t, heap, func(m *gc.Mutator) { all.Get(m).In(m).At(2*i).Set(m, 0) })
			}
		},
	}
	for name, request := range largeRequests {
		for how, drop := range drops {
			for _, c := range []gc.Collector{gc.Generational, gc.Concurrent} {
				heap, all := halfFull(t, c)
				wantError(t, heap.Do(request), gc.ErrOutOfMemory)
				drop(heap, all)
				if err := heap.Do(request); err != nil {
					t.Errorf("%s, dropped %s, %v: %v", name, how, c, err)
				}
			}
		}
	}
}

func TestWhatWasDroppedBeforeARefusalCountsForTheRetry(t *testing.T) {
	heap, all := halfFull(t, gc.Generational)
	all.Release()
	wantError(t, heap.Do(largeRequests["allocated"]), gc.ErrOutOfMemory)
	if err := heap.Do(largeRequests["allocated"]); err != nil {
		t.Error(err)
	}
}

func TestOthersStoresBringNoFullCollectionAfterAHopelessRequest(t *testing.T) {
	heap, table := halfFull(t, gc.Generational)
	var stop atomic.Bool
	var writers sync.WaitGroup
	for i := range 4 {
		writers.Go(func() {
			for !stop.Load() {
				do(t, heap, func(m *gc.Mutator) {
					slots := table.Get(m).In(m)
					slots.At(2*i).Set(m, slots.At(2*i+1).Get())
					slots.At(2*i).Set(m, slots.At(100+i).Get())
				})
			}
		})
	}
	before := heap.Stats()
	wantError(t, heap.Do(largeRequests["allocated"]), gc.ErrOutOfMemory)
	stop.Store(true)
	writers.Wait()
	if n := heap.Stats().FullCollections - before.FullCollections; n > 0 {
		t.Errorf("%d full collections", n)
	}
}

// wantRetry checks that a request which is refused succeeds at the first try after a drop.
func wantRetry(t *testing.T, heap *gc.Heap, request func(*gc.Mutator) error, drop func(*gc.Mutator)) {
	t.Helper()
	wantError(t, heap.Do(request), gc.ErrOutOfMemory)
	do(t, heap, func(*gc.Mutator) {})
	do(t, heap, drop)
	if err := heap.Do(request); err != nil {
		t.Error(err)
	}
}

func TestDropsThatOverwriteLittleOrNothingAreCounted(t *testing.T) {
	type numbers = container.Map[int64, int64]
	type keyed struct {
		gc.Ephemeron[gc.Bytes, gc.Bytes]
	}
	const keys = 130_000
	for name, request := range largeRequests {
		for _, c := range []gc.Collector{gc.Generational, gc.Concurrent, gc.Compact} {
			t.Run(name+"/"+c.String(), func(t *testing.T) {
				heap := newHeap(t, gc.Options{MaxSize: roomyHeap, Collector: c})
				do(t, heap, func(m *gc.Mutator) {
					newRoot[numbers](m, "numbers")
					gc.NewRoot(m, gc.NewBytes(m, roomyHeap/8))
					for i := range int64(keys) {
						must(0, m.Reserve(roomyHeap/32)) // a Put that splits a table takes more than so small a heap promises
						*rootOf[numbers](m, "numbers").Put(m, i) = i
					}
				})
				wantRetry(t, heap, request, func(m *gc.Mutator) {
					for i := range int64(keys - 10) {
						rootOf[numbers](m, "numbers").Delete(m, i)
					}
				})

				var key *gc.Root[gc.Bytes]
				do(t, heap, func(m *gc.Mutator) {
					must(0, m.Reserve(roomyHeap/2+1024))
					key = gc.NewRoot(m, gc.NewBytes(m, 8))
					gc.NewRoot(m, must(gc.Register[keyed](heap)).New(m)).Get(m).In(m).Set(m, key.Get(m), gc.NewBytes(m, roomyHeap/2))
				})
				wantRetry(t, heap, request, func(m *gc.Mutator) { key.Set(m, 0) })
			})
		}
	}
}

func TestTheRetryHasRoomForAllThatItsDoHadTaken(t *testing.T) {
	for _, c := range []gc.Collector{gc.Generational, gc.Concurrent} {
		heap, all := halfFull(t, c)
		must(0, heap.Collect())
		both := func(m *gc.Mutator) error { return errors.Join(allocate(roomyHeap/4)(m), allocate(roomyHeap/16*9)(m)) }
		wantRetry(t, heap, both, func(m *gc.Mutator) {
			slots := all.Get(m).In(m).Slice()
			for i := range slots {
				if i%16 != 0 || slots[i].Get().Ref().Addr() > roomyHeap/4 {
					slots[i].Set(m, 0)
				}
			}
		})
	}
}

func TestAnothersSafepointDoesNotTakeTheAnswerFromARetry(t *testing.T) {
	for range 5 {
		heap, all := halfFull(t, gc.Generational)
		wantError(t, heap.Do(largeRequests["allocated"]), gc.ErrOutOfMemory)
		stop := repeat(t, heap, 1, func(*gc.Mutator, int, *rand.Rand) {})
		all.Release()
		runtime.Gosched()
		if err := heap.Do(largeRequests["allocated"]); err != nil {
			t.Error(err)
		}
		stop()
	}
}

func TestARefusalIsReturnedWhileAMutatorIsLate(t *testing.T) {
	heap, all := halfFull(t, gc.Generational)
	all.Release()
	arrive := dawdle(heap)
	wantError(t, heap.Do(largeRequests["allocated"]), gc.ErrOutOfMemory)
	if err := errors.Join(arrive(), heap.Do(largeRequests["allocated"])); err != nil {
		t.Error(err)
	}
}

func TestAClosedHeapAnswersNoShortage(t *testing.T) {
	heap := must(gc.New(gc.Options{MaxSize: roomyHeap, Collector: gc.Concurrent}))
	var kept *gc.Root[gc.Bytes]
	do(t, heap, func(m *gc.Mutator) { // all the room is in a hole
		gc.NewBytes(m, roomyHeap/2)
		kept = gc.NewRoot(m, gc.NewBytes(m, roomyHeap/2-100<<10))
		m.Pin(kept.Get(m).Ref())
		m.Collect()
	})
	wantError(t, heap.Do(largeRequests["allocated"]), gc.ErrOutOfMemory)
	kept.Release()
	must(0, errors.Join(heap.Verify(), heap.Close()))
	wantError(t, heap.Do(allocate(8)), gc.ErrClosed)
}

func TestHopelessRequestsFromManyGoroutinesShareACycle(t *testing.T) {
	for name, request := range largeRequests {
		synctest.Test(t, func(t *testing.T) { // in which a cycle lasts until every goroutine waits for it
			heap, events := recording(t, gc.Starved(gc.Options{MaxSize: roomyHeap, PauseTarget: time.Millisecond}))
			fillHalf(t, heap)
			*events = nil
			var callers sync.WaitGroup
			for range 8 {
				callers.Go(func() {
					for range 20 {
						if err := heap.Do(request); !errors.Is(err, gc.ErrOutOfMemory) {
							t.Errorf("%s: %v", name, err)
						}
					}
				})
			}
			callers.Wait()
			if cycles, full := count(*events, gc.KindInitialMark), count(*events, gc.KindFull); cycles > 2 || full > 0 {
				t.Errorf("%s: %d cycles and %d full collections", name, cycles, full)
			}
		})
	}
}

// elsewhere calls f on a goroutine that lasts until the test ends, so that no other gets its identity.
func elsewhere(t *testing.T, f func()) {
	done := make(chan bool)
	go func() {
		func() { defer close(done); f() }()
		<-t.Context().Done()
	}()
	<-done
}

func TestARetryIsAnsweredAlthoughAnotherWasRefusedSince(t *testing.T) {
	heap, all := halfFull(t, gc.Generational)
	request := largeRequests["allocated"]
	wantError(t, heap.Do(request), gc.ErrOutOfMemory)
	elsewhere(t, func() { wantError(t, heap.Do(request), gc.ErrOutOfMemory) })
	elsewhere(t, all.Release)
	if err := heap.Do(request); err != nil {
		t.Error(err)
	}
}

func TestAHopelessRequestDoesNotTakeTheAnswerFromASmallerOne(t *testing.T) {
	heap, all := halfFull(t, gc.Generational)
	must(0, heap.Collect())
	do(t, heap, func(m *gc.Mutator) { // what is left is scattered, and only a compaction joins the room
		for i := range all.Get(m).In(m).Len() / 2 {
			all.Get(m).In(m).At(2*i).Set(m, 0)
		}
	})
	arrive := dawdle(heap) // so that both are refused before either is answered
	elsewhere(t, func() { wantError(t, heap.Do(allocate(roomyHeap/8*7)), gc.ErrOutOfMemory) })
	smaller := largeRequests["allocated"]
	wantError(t, heap.Do(smaller), gc.ErrOutOfMemory)
	if err := errors.Join(arrive(), heap.Do(smaller)); err != nil {
		t.Error(err)
	}
}

func TestASaveDoesNotTakeTheAnswerFromARetry(t *testing.T) {
	heap := newHeap(t, gc.FineGrained(gc.Options{MaxSize: roomyHeap, PauseTarget: time.Hour, StallTimeout: time.Hour}))
	var old *gc.Root[gc.Bytes]
	do(t, heap, func(m *gc.Mutator) { old = gc.NewRoot(m, gc.NewBytes(m, roomyHeap/2)); m.Collect() })
	old.Release()
	saved := make(chan error)
	wantError(t, heap.Do(func(m *gc.Mutator) error {
		go func() { saved <- heap.Save(filepath.Join(t.TempDir(), "heap")) }()
		heap.AwaitStop()
		return largeRequests["allocated"](m)
	}), gc.ErrOutOfMemory)
	if err := errors.Join(<-saved, heap.Do(largeRequests["allocated"])); err != nil {
		t.Error(err)
	}
}
