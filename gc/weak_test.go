package gc_test

import (
	"runtime"
	"slices"
	"testing"
	"unsafe"

	"github.com/heapkit/heapkit/gc"
)

type (
	weakBox struct{ Target gc.Weak[node] }
	entry   struct{ gc.Ephemeron[node, node] }
)

func TestEphemeronChain(t *testing.T) {
	const n = 20_000 // too many for a marker that is quadratic in them
	eachCollector(t, gc.Options{MaxSize: 16 << 20}, func(t *testing.T, _ gc.Collector, heap *gc.Heap, nodes *gc.Type[node]) {
		entries, tables := must(gc.Register[entry](heap)), must(gc.RegisterArray[gc.Field[entry]](heap))
		do(t, heap, func(m *gc.Mutator) {
			table, key := gc.NewHandle(m, tables.New(m, n)), nodes.New(m)
			first := gc.NewHandle(m, key)
			for i := range n {
				e, value := entries.New(m), nodes.New(m)
				value.In(m).Left.Set(m, key) // which must not keep the key alive
				e.In(m).Set(m, key, value)
				table.Get(m).In(m).At(i*7919%n).Set(m, e)
				key = value
			}
			for _, want := range []int{n, 0} {
				m.Collect()
				held := 0
				for i := range n {
					if key, value := table.Get(m).In(m).At(i).Get().In(m).Get(m); !value.IsNil() && value.In(m).Left.Get() == key {
						held++
					} else if !key.IsNil() || !value.IsNil() {
						t.Fatalf("entry %d holds %v and %v", i, key, value)
					}
				}
				if first.Set(m, 0); held != want {
					t.Errorf("%d entries are whole, want %d", held, want)
				}
			}
		})
	})
}

func TestFinalizers(t *testing.T) {
	eachCollector(t, gc.Options{MaxSize: 1 << 20, ManualFinalizers: true, Verify: true}, func(t *testing.T, _ gc.Collector, heap *gc.Heap, nodes *gc.Type[node]) {
		boxes := must(gc.Register[weakBox](heap))
		var lengths []int64
		var revived *gc.Root[node]
		do(t, heap, func(m *gc.Mutator) {
			box, list := gc.NewRoot(m, boxes.New(m)), gc.NewRoot[node](m, 0)
			revived = gc.NewRoot[node](m, 0)
			push(m, nodes, list, 10)
			box.Get(m).In(m).Target.Set(m, list.Get(m))
			m.AddFinalizer(list.Get(m).Ref(), func(m *gc.Mutator, r gc.Ref) {
				lengths = append(lengths, checkList(t, m, gc.Ptr[node](r)))
				revived.Set(m, gc.Ptr[node](r))
			})
			if m.Collect(); m.RunFinalizers() != 0 || box.Get(m).In(m).Target.Get(m) != list.Get(m) {
				t.Error("a live object was finalized, or its weak reference cleared")
			}
			list.Release()
			m.Collect()
			m.Collect() // while it waits
			if !box.Get(m).In(m).Target.Get(m).IsNil() || m.RunFinalizers() != 1 {
				t.Error("a dead object was not finalized, or its weak reference not cleared")
			}
			m.Collect()
			lengths = append(lengths, checkList(t, m, revived.Get(m)))
			revived.Release()
			if m.Collect(); m.RunFinalizers() != 0 || !slices.Equal(lengths, []int64{10, 10}) {
				t.Errorf("the finalizer ran again, or saw a broken list: %v", lengths)
			}
		})
		if left := census(t, heap); len(left) != 1 {
			t.Errorf("%d objects are left, want the box alone", len(left))
		}
	})
}

func TestFinalizersRunOutsideThePause(t *testing.T) {
	const n = 100
	eachCollector(t, gc.Options{MaxSize: 1 << 20}, func(t *testing.T, _ gc.Collector, heap *gc.Heap, nodes *gc.Type[node]) {
		keys := make(chan int64, n)
		do(t, heap, func(m *gc.Mutator) {
			for i := range int64(n) {
				p := nodes.New(m)
				p.In(m).Key = i
				m.AddFinalizer(p.Ref(), func(m *gc.Mutator, r gc.Ref) {
					key := gc.Ptr[node](r).In(m).Key
					m.Collect() // which a pause could not
					if keys <- key; key%10 == 0 {
						runtime.Goexit()
					}
					gc.NewBytes(m, 2<<20) // failing ends this finalizer alone
				})
			}
			m.Collect()
		})
		var sum int64
		for range n {
			sum += <-keys
		}
		if sum != n*(n-1)/2 {
			t.Errorf("the keys add up to %d", sum)
		}
	})
}

func TestNoBackupTraceRefusesWhatNeedsIt(t *testing.T) {
	heap := newHeap(t, gc.Options{Collector: gc.RefCount, NoBackupTrace: true})
	_, err := gc.Register[weakBox](heap)
	wantError(t, err, gc.ErrBadType, "backup trace")
	do(t, heap, func(m *gc.Mutator) {
		wantMisuse(t, func() { m.AddFinalizer(gc.NewBytes(m, 1).Ref(), nil) }, "backup trace")
	})
}

func TestReadingAWeakReferenceDuringMarkingSavesItsObject(t *testing.T) {
	heap := newHeap(t, gc.Options{Collector: gc.Concurrent, MaxSize: 1 << 20, Verify: true})
	nodes, boxes := must(gc.Register[node](heap)), must(gc.Register[weakBox](heap))
	do(t, heap, func(m *gc.Mutator) {
		box, holder := gc.NewHandle(m, boxes.New(m)), gc.NewHandle(m, nodes.New(m))
		box.Get(m).In(m).Target.Set(m, nodes.New(m))
		minor(m) // the initial mark
		heap.HoldPause()
		holder.Get(m).In(m).Left.Set(m, box.Get(m).In(m).Target.Get(m)) // into a black object
		minor(m)                                                        // the remark
		if p := holder.Get(m).In(m).Left.Get(); p.IsNil() || p != box.Get(m).In(m).Target.Get(m) || heap.Stats().Fallbacks > 0 {
			t.Errorf("the object is lost, or marking was abandoned: %+v", heap.Stats())
		}
	})
}

func TestAWeakSlotThatWaitsToBeClearedReadsAsNil(t *testing.T) {
	const n = 200
	heap := newHeap(t, gc.FineGrained(gc.Options{Collector: gc.Concurrent, MaxSize: 1 << 20, PauseTarget: 1, Stress: true, Verify: true}))
	nodes, entries := must(gc.Register[node](heap)), must(gc.Register[entry](heap))
	do(t, heap, func(m *gc.Mutator) {
		value := gc.NewHandle(m, nodes.New(m))
		var all []gc.Handle[entry]
		for range n {
			all = append(all, gc.NewHandle(m, entries.New(m)))
			all[len(all)-1].Get(m).In(m).Set(m, nodes.New(m), value.Get(m))
		}
		cleared := func() (count int) { // without reading a key, which would keep it alive
			for _, h := range all {
				if *(*gc.Ref)(unsafe.Pointer(h.Get(m).In(m))) == 0 {
					count++
				}
			}
			return count
		}
		for cleared() == 0 {
			m.Safepoint()
		}
		if cleared() == n {
			t.Fatal("one pause cleared every slot")
		}
		for i, h := range all {
			if key, value := h.Get(m).In(m).Get(m); !key.IsNil() || !value.IsNil() {
				t.Fatalf("entry %d holds %v and %v", i, key, value)
			}
		}
	})
}
