package gc_test

import (
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"
	"time"
	"unsafe"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
)

// These tests count what pauses do. How long they take is for bench/service and BenchmarkCliffs.

// recording returns a heap, and the list to which its events are added.
func recording(t testing.TB, o gc.Options) (*gc.Heap, *[]gc.Event) {
	events := new([]gc.Event)
	o.OnCollect = func(e gc.Event) { *events = append(*events, e) }
	return newHeap(t, o), events
}

func count(events []gc.Event, kind gc.Kind) (n int) {
	for _, e := range events {
		if e.Kind == kind {
			n++
		}
	}
	return n
}

// replace gives random slots of a table new values, of the lengths that length chooses.
func replace(m *gc.Mutator, table *gc.Root[gc.Array[gc.Field[gc.Bytes]]], n int, length func() int) {
	rng := rand.New(rand.NewPCG(1, uint64(n)))
	for range n {
		slots := table.Get(m).In(m).Slice()
		slots[rng.IntN(len(slots))].Set(m, gc.NewBytes(m, length()))
		m.Safepoint()
	}
}

func newTable(m *gc.Mutator, n int) *gc.Root[gc.Array[gc.Field[gc.Bytes]]] {
	return gc.NewRoot(m, must(gc.RegisterArray[gc.Field[gc.Bytes]](m.Heap())).New(m, n))
}

func TestASmallHeapIsCollectedAsIfThereWereNoTarget(t *testing.T) {
	type pause struct {
		kind          gc.Kind
		before, after layout.Size
	}
	var runs [2][]pause
	for i, target := range []time.Duration{0, gc.NoPauseTarget} {
		goroutines := runtime.NumGoroutine()
		heap := newHeap(t, gc.Options{MaxSize: 4 << 20, PauseTarget: target, Workers: 1, OnCollect: func(e gc.Event) {
			if runs[i] = append(runs[i], pause{e.Kind, e.Before, e.After}); runtime.NumGoroutine() > goroutines {
				t.Error("a goroutine was started")
			}
		}})
		do(t, heap, func(m *gc.Mutator) { replace(m, newTable(m, 10_000), 300_000, func() int { return 64 }) })
	}
	if !slices.Equal(runs[0], runs[1]) || !slices.ContainsFunc(runs[0], func(p pause) bool { return p.kind == gc.KindFull }) {
		t.Errorf("with the target: %v\nwithout: %v", runs[0], runs[1])
	}
}

// What is live decides, and not how much garbage the old space has gathered. The smallest
// table is too little for the clock to have a say.
func TestTheOldSpaceIsMarkedConcurrentlyOnlyBeyondTheTarget(t *testing.T) {
	for _, c := range []struct {
		target time.Duration
		slots  int
		cycles bool
	}{{time.Millisecond, 800, false}, {time.Millisecond, 20_000, true}, {gc.NoPauseTarget, 20_000, false}} {
		heap, events := recording(t, gc.Options{MaxSize: 16 << 20, PauseTarget: c.target, EdenSize: 128 << 10, MaxTenuringThreshold: gc.AlwaysTenure})
		do(t, heap, func(m *gc.Mutator) { replace(m, newTable(m, c.slots), 200_000, func() int { return 112 }) })
		if cycles, full := count(*events, gc.KindInitialMark), count(*events, gc.KindFull); (cycles > 0) != c.cycles || (full > 0) == c.cycles {
			t.Errorf("%+v: %d cycles and %d full collections", c, cycles, full)
		}
		if live, most := heap.Stats().Live, layout.Size(c.slots)*132+16; live > most+256<<10 || live < most/10*9 {
			t.Errorf("%+v: %d bytes are said to be live, of at most %d", c, live, most)
		}
	}
}

// Sizes go from 48 bytes to 1/256 of the heap and back. The collector's goroutines never run, as in a
// crowd of others, so the mutator does all of their work.
func TestDriftingSizesNeedNoFallback(t *testing.T) {
	const size, slots = 8 << 20, 120_000
	if testing.Short() {
		t.Skip("takes long under an emulator")
	}
	lengths := []int{48, 200, 1000, 4000, 16 << 10, size/256 - layout.ArrayHeader, 2000, 48, size/256 - layout.ArrayHeader}
	for _, c := range []gc.Collector{gc.Generational, gc.Concurrent} {
		heap, events := recording(t, gc.Starved(gc.Options{Collector: c, MaxSize: size, PauseTarget: 2 * time.Millisecond}))
		do(t, heap, func(m *gc.Mutator) {
			table, rng := newTable(m, slots), rand.New(rand.NewPCG(1, 1))
			var held []int // the slots in use
			free, live := rng.Perm(slots), layout.Size(slots*layout.RefSize)
			for _, longest := range lengths {
				for written := 0; written < size; {
					length := max(48, longest-rng.IntN(longest/2))
					for live+gc.BytesSize(length) > size/100*85 {
						j := rng.IntN(len(held))
						victim := table.Get(m).In(m).At(held[j])
						live -= gc.BytesSize(victim.Get().In(m).Len())
						victim.Set(m, 0)
						free, held[j], held = append(free, held[j]), held[len(held)-1], held[:len(held)-1]
					}
					held, free = append(held, free[len(free)-1]), free[:len(free)-1]
					table.Get(m).In(m).At(held[len(held)-1]).Set(m, gc.NewBytes(m, length))
					live, written = live+gc.BytesSize(length), written+length
					m.Safepoint()
				}
			}
		})
		if s := heap.Stats(); s.Fallbacks > 0 || count(*events, gc.KindDefragment) == 0 {
			t.Errorf("%v: %d fallbacks, and %d pauses that defragmented", c, s.Fallbacks, count(*events, gc.KindDefragment))
		}
	}
}

// Each object is reached only by a root, a finalizer, or an ephemeron or weak slot in a
// long list, so every one of those must follow it through many short pauses.
func TestRootsWeakSlotsAndFinalizersSurviveShortPauses(t *testing.T) {
	const n = 1500
	for name, o := range hurried {
		t.Run(name, func(t *testing.T) {
			o.MaxSize, o.ManualFinalizers = 2<<20, true
			heap, events := recording(t, gc.FineGrained(o))
			nodes, entries := must(gc.Register[node](heap)), must(gc.Register[entry](heap))
			do(t, heap, func(m *gc.Mutator) {
				weak := gc.NewRoot(m, must(gc.RegisterArray[gc.Weak[node]](heap)).New(m, n))
				ephemerons := gc.NewRoot(m, must(gc.RegisterArray[gc.Field[entry]](heap)).New(m, n))
				roots, finalized := make([]*gc.Root[node], n), 0
				for i := range int64(n) {
					key, value, e := nodes.New(m), nodes.New(m), entries.New(m)
					key.In(m).Key, value.In(m).Key, roots[i] = i, -i, gc.NewRoot(m, key)
					e.In(m).Set(m, key, value)
					ephemerons.Get(m).In(m).At(int(i)).Set(m, e)
					weak.Get(m).In(m).At(int(i)).Set(m, key)
					m.AddFinalizer(key.Ref(), func(m *gc.Mutator, r gc.Ref) {
						if finalized++; gc.Ptr[node](r).In(m).Key != i || i%3 == 0 {
							t.Errorf("finalizer %d was given key %d", i, gc.Ptr[node](r).In(m).Key)
						}
					})
					m.Safepoint()
				}
				for i, root := range roots {
					if i%3 != 0 {
						root.Release()
					}
				}
				for junk, round := newTable(m, 500), 0; finalized < n/3*2 || count(*events, gc.KindDefragment) < 10; round++ {
					if replace(m, junk, 200+round, func() int { return 200 }); round == 300 {
						t.Fatalf("%d finalizers have run, and %d pauses defragmented", finalized, count(*events, gc.KindDefragment))
					}
					m.RunFinalizers()
				}
				for i := range n {
					key, value := ephemerons.Get(m).In(m).At(i).Get().In(m).Get(m)
					if key != weak.Get(m).In(m).At(i).Get(m) || key.IsNil() != (i%3 != 0) || key.IsNil() != value.IsNil() ||
						i%3 == 0 && (key != roots[i].Get(m) || key.In(m).Key != int64(i) || value.In(m).Key != int64(-i)) {
						t.Fatalf("entry %d holds %v and %v", i, key, value)
					}
				}
			})
			if s := heap.Stats(); s.FullCollections > 0 || count(*events, gc.KindRemark) <= count(*events, gc.KindInitialMark) {
				t.Errorf("%d full collections, or no remark was split", s.FullCollections)
			}
		})
	}
}

func TestAHugeStructIsScannedOnlyWhereItIsDirty(t *testing.T) {
	type table struct {
		Before gc.ValueField
		Slots  [100_000]gc.Field[node]
	}
	heap := newHeap(t, gc.Options{MaxSize: 16 << 20})
	nodes := must(gc.Register[node](heap))
	do(t, heap, func(m *gc.Mutator) {
		root := gc.NewRoot(m, must(gc.Register[table](heap)).New(m))
		minor(m)
		slots := &root.Get(m).In(m).Slots
		seen, unseen := nodes.New(m), nodes.New(m)
		slots[50_000].Set(m, seen)
		*(*gc.Ptr[node])(unsafe.Pointer(&slots[70_000])) = unseen // past the barrier
		if minor(m); slots[50_000].Get() == seen || slots[70_000].Get() != unseen {
			t.Error("the dirty slot was not updated, or a clean one was")
		}
		slots[70_000].Set(m, 0)
	})
}

func TestMinorPausesVisitOnlyTheRootsOfYoungObjects(t *testing.T) {
	heap := newHeap(t, gc.Options{MaxSize: 16 << 20})
	nodes := must(gc.Register[node](heap))
	do(t, heap, func(m *gc.Mutator) {
		for range 10_000 {
			p := nodes.New(m)
			gc.NewRoot(m, p)
			m.AddFinalizer(p.Ref(), nil)
		}
		if m.Collect(); heap.RecentRoots() != 0 {
			t.Errorf("%d roots of old objects would be visited", heap.RecentRoots())
		}
		young := gc.NewRoot(m, nodes.New(m))
		was := young.Get(m)
		if minor(m); heap.RecentRoots() != 1 || young.Get(m) == was {
			t.Errorf("%d roots would be visited, or the young object did not move", heap.RecentRoots())
		}
	})
}

func TestHistogram(t *testing.T) {
	var h gc.Histogram
	if h.Percentile(50) != 0 {
		t.Error("an empty histogram has a median")
	}
	for d := time.Duration(300); d < time.Minute; d += d / 7 {
		one := gc.HistogramOf(d)
		if got := one.Percentile(100); got <= d || got > d+d/4+time.Microsecond {
			t.Errorf("%v is counted as below %v", d, got)
		}
	}
	h = gc.HistogramOf(append(slices.Repeat([]time.Duration{100 * time.Microsecond}, 98), time.Millisecond, time.Hour)...)
	got := []time.Duration{h.Percentile(0), h.Percentile(98), h.Percentile(99), h.Percentile(100)}
	if want := []time.Duration{112 * time.Microsecond, 112 * time.Microsecond, 1024 * time.Microsecond, h.Bound(len(h) - 1)}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
