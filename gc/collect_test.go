package gc_test

import (
	"bytes"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
)

// minor allocates garbage until there has been another collection.
func minor(m *gc.Mutator) {
	for before := m.Heap().Stats().Collections; m.Heap().Stats().Collections == before; m.Safepoint() {
		gc.NewBytes(m, 200)
	}
}

func spaceOf[T any](t *testing.T, heap *gc.Heap, root *gc.Root[T]) string {
	var r gc.Ref
	do(t, heap, func(m *gc.Mutator) { r = root.Get(m).Ref() })
	return census(t, heap)[r]
}

func TestTenuringThreshold(t *testing.T) {
	for threshold, young := range map[int]int{0: 15, 3: 3, gc.AlwaysTenure: 0} {
		heap := newHeap(t, gc.Options{MaxSize: 4 << 20, EdenSize: 64 << 10, MaxTenuringThreshold: threshold})
		var root *gc.Root[gc.Bytes]
		do(t, heap, func(m *gc.Mutator) { root = gc.NewRoot(m, gc.NewBytes(m, 8)) })
		var got []string
		for range young + 2 {
			got = append(got, spaceOf(t, heap, root))
			do(t, heap, minor)
		}
		if want := slices.Concat([]string{"eden"}, slices.Repeat([]string{"from"}, young), []string{"old"}); !slices.Equal(got, want) {
			t.Errorf("threshold %d: the object was in %v", threshold, got)
		}
	}
}

func TestCrowdedSurvivorsLowerTheThreshold(t *testing.T) {
	for target, want := range map[int]int{50: 1, 90: 15} {
		heap := newHeap(t, gc.Options{MaxSize: 4 << 20, EdenSize: 256 << 10, SurvivorRatio: 4, TargetSurvivorRatio: target})
		nodes := must(gc.Register[node](heap))
		do(t, heap, func(m *gc.Mutator) {
			push(m, nodes, gc.NewRoot[node](m, 0), 1500) // 73% of a survivor space
			minor(m)
		})
		if s := heap.Stats(); s.TenuringThreshold != want || s.EdenSize != 256<<10 || s.SurvivorSize != 64<<10 {
			t.Errorf("target %d%%: %+v", target, s)
		}
	}
}

func TestEdenAdapts(t *testing.T) {
	heap := newHeap(t, gc.Options{MaxSize: 64 << 20, PauseTarget: time.Minute})
	nodes, start := must(gc.Register[node](heap)), heap.Stats()
	do(t, heap, func(m *gc.Mutator) {
		root := gc.NewRoot[node](m, 0)
		push(m, nodes, root, 300_000)
		if s := heap.Stats(); s.EdenSize < 4*start.EdenSize || s.SurvivorSize <= start.SurvivorSize {
			t.Errorf("while all survives: %+v", s)
		}
		root.Release()
		for range 30 {
			minor(m)
		}
		if s := heap.Stats(); s.EdenSize > 2*start.EdenSize {
			t.Errorf("while nothing survives: %+v", s)
		}
	})
}

func TestPinnedAndLargeObjectsStayWhileNeighboursMove(t *testing.T) {
	heap := newHeap(t, gc.Options{MaxSize: 4 << 20, LargeObjectSize: 4 << 10})
	var word [1]gc.Word
	heap.AddRootScanner(func(v *gc.RootVisitor) { v.Words(word[:]) })
	do(t, heap, func(m *gc.Mutator) {
		var roots []*gc.Root[gc.Bytes]
		var was []gc.Ptr[gc.Bytes]
		for _, n := range []int{8, 8, 8, 4 << 10, 8, 8, 8} {
			was = append(was, gc.NewBytes(m, n))
			roots = append(roots, gc.NewRoot(m, was[len(was)-1]))
		}
		pin := m.Pin(was[1].Ref())
		word[0] = gc.Word(was[5].Ref().Addr())
		for range 3 {
			minor(m)
			for i, root := range roots {
				if stayed := root.Get(m) == was[i]; stayed != (i%2 == 1) {
					t.Errorf("object %d stayed: %v", i, stayed)
				}
			}
		}
		if pin.Ref() != was[1].Ref() || heap.Stats().FullCollections > 0 {
			t.Error("the pin moved, or the collections were not minor")
		}
		pin.Release()
		if minor(m); roots[1].Get(m) == was[1] {
			t.Error("the object stayed after Release")
		}
	})
}

func TestPromotionFailureFallsBack(t *testing.T) {
	for _, swept := range []bool{false, true} {
		var last gc.Event
		heap := newHeap(t, gc.Options{MaxSize: 1 << 20, SweepOld: swept, Verify: true, OnCollect: func(e gc.Event) { last = e }})
		nodes := must(gc.Register[node](heap))
		do(t, heap, func(m *gc.Mutator) {
			const n = 22_000 // two thirds of the heap, all in eden
			var head gc.Ptr[node]
			for i := range n {
				p := nodes.New(m)
				p.In(m).Left.Set(m, head)
				p.In(m).Key, head = int64(i), p
			}
			root := gc.NewRoot(m, head)
			m.Safepoint()
			if got := checkList(t, m, root.Get(m)); got != n || !last.Fallback || last.Kind != gc.KindFull {
				t.Errorf("%d nodes after %+v", got, last)
			}
		})
	}
}

func TestCompactionKeepsOrderAndLeavesNoGap(t *testing.T) {
	heap := newHeap(t, gc.Options{Collector: gc.Compact, MaxSize: 64 << 20, Workers: 4})
	do(t, heap, func(m *gc.Mutator) {
		var kept []gc.Handle[gc.Bytes]
		for i := range 40_000 {
			p := gc.NewBytes(m, 1+i%97+i%4001/4000*600_000)
			if i%3 != 1 {
				*p.In(m).At(p.In(m).Len() - 1) = byte(len(kept))
				kept = append(kept, gc.NewHandle(m, p))
			}
		}
		order := make([]int, len(kept))
		for i := range order {
			order[i] = i
		}
		slices.SortFunc(order, func(i, j int) int { return int(kept[i].Get(m)) - int(kept[j].Get(m)) })
		m.Collect()
		at := layout.Addr(layout.Guard)
		for _, i := range order {
			p := kept[i].Get(m)
			if data := p.In(m).Slice(); p.Ref().Addr() != at || data[len(data)-1] != byte(i) {
				t.Fatalf("object %d is at %v, want %v, and ends in %d", i, p, at, data[len(data)-1])
			}
			at = at.Add(m.KlassOf(p.Ref()).Size(p.In(m).Len()))
		}
	})
}

func TestCollectorsMoveOnlyIfTheySaySo(t *testing.T) {
	eachCollector(t, gc.Options{MaxSize: 1 << 20}, func(t *testing.T, c gc.Collector, heap *gc.Heap, nodes *gc.Type[node]) {
		do(t, heap, func(m *gc.Mutator) {
			nodes.New(m)
			p := nodes.New(m)
			h := gc.NewHandle(m, p)
			if m.Collect(); (h.Get(m) != p) != c.Capabilities().Moves {
				t.Errorf("the object went from %v to %v", p, h.Get(m))
			}
		})
	})
}

func TestDeadCyclesLeakOnlyWithoutTheBackupTrace(t *testing.T) {
	for off, want := range map[bool]int{true: 2, false: 0} {
		heap := newHeap(t, gc.Options{Collector: gc.RefCount, MaxSize: 1 << 20, NoBackupTrace: off})
		nodes := must(gc.Register[node](heap))
		do(t, heap, func(m *gc.Mutator) {
			root := gc.NewRoot[node](m, 0)
			push(m, nodes, root, 5000)
			root.Release()
			a, b := nodes.New(m), nodes.New(m)
			a.In(m).Left.Set(m, b)
			b.In(m).Left.Set(m, a)
			m.Collect()
		})
		if left := census(t, heap); len(left) != want {
			t.Errorf("with the trace off: %v, %d objects are left", off, len(left))
		}
	}
}

func TestAmbiguousWords(t *testing.T) {
	for _, interior := range []bool{false, true} {
		eachCollector(t, gc.Options{MaxSize: 1 << 20, InteriorPointers: interior}, func(t *testing.T, _ gc.Collector, heap *gc.Heap, nodes *gc.Type[node]) {
			var words []gc.Word
			var objects [4]gc.Ref
			remove := heap.AddRootScanner(func(v *gc.RootVisitor) { v.Words(words) })
			do(t, heap, func(m *gc.Mutator) {
				for i := range objects {
					objects[i] = nodes.New(m).Ref()
				}
				at := func(i int, offset layout.Addr) gc.Word { return gc.Word(objects[i].Addr() + offset) }
				words = []gc.Word{7, at(1, 0), at(2, 8), at(3, 3), at(0, 1<<40), at(3, 4096), layout.MaxHeap - 8}
			})
			before, want := slices.Clone(words), objects[1:2]
			if interior {
				want = objects[1:]
			}
			do(t, heap, (*gc.Mutator).Collect)
			if got := slices.Sorted(maps.Keys(census(t, heap))); !slices.Equal(got, want) || !slices.Equal(words, before) {
				t.Errorf("objects %v are left, want %v; the words are %x", got, want, words)
			}
			remove()
			if do(t, heap, (*gc.Mutator).Collect); len(census(t, heap)) != 0 {
				t.Error("objects are left after the scanner was removed")
			}
		})
	}
}

func TestEventsAddUpToStats(t *testing.T) {
	for c, kinds := range map[gc.Collector][]gc.Kind{
		gc.Generational: {gc.KindFull, gc.KindMinor}, gc.Sweep: {gc.KindFull}, gc.Compact: {gc.KindFull}, gc.Copy: {gc.KindFull},
		gc.Concurrent: {gc.KindFull, gc.KindInitialMark, gc.KindRemark}, gc.RefCount: {gc.KindFull, gc.KindReconcile},
	} {
		var log bytes.Buffer
		var sum gc.Stats
		var last gc.Event
		seen := map[gc.Kind]bool{}
		heap := newHeap(t, gc.Options{
			Collector: c, MaxSize: 4 << 20, Stress: c == gc.Concurrent, Logger: slog.New(slog.NewTextHandler(&log, nil)),
			OnCollect: func(e gc.Event) {
				sum.Collections, sum.TotalPause, sum.Promoted = sum.Collections+1, sum.TotalPause+e.Pause, sum.Promoted+e.Promoted
				if seen[e.Kind], last = true, e; e.Number != sum.Collections || len(e.Phases) < 2 || e.Phases[0].Name != "roots" {
					t.Errorf("%v: %+v", c, e)
				}
			},
		})
		nodes := must(gc.Register[node](heap))
		do(t, heap, func(m *gc.Mutator) {
			push(m, nodes, gc.NewRoot[node](m, 0), 100)
			minor(m)
			gc.NewBytes(m, 100)
			m.Collect()
		})
		s := heap.Stats()
		if s.Collections != sum.Collections || s.TotalPause != sum.TotalPause || s.Promoted != sum.Promoted || s.Allocated <= s.Used ||
			s.Used != 100*nodes.Size() || last.After != s.Used || last.Before <= last.After || last.Cause != gc.CauseExplicit {
			t.Errorf("%v: stats %+v, events %+v, the last %+v", c, s, sum, last)
		}
		if got := slices.Sorted(maps.Keys(seen)); !slices.Equal(got, kinds) {
			t.Errorf("%v: kinds %v", c, got)
		}
		if strings.Count(log.String(), "heapkit collection") != s.Collections || !strings.Contains(log.String(), "kind=full cause=explicit") {
			t.Errorf("%v: the log is %s", c, &log)
		}
	}
}

func TestAnOldObjectFollowsOneThatWasPinnedThroughAFullCollection(t *testing.T) {
	heap := newHeap(t, gc.Options{MaxSize: 1 << 20, Verify: true})
	nodes := must(gc.Register[node](heap))
	do(t, heap, func(m *gc.Mutator) {
		holder, young := gc.NewHandle(m, nodes.New(m)), nodes.New(m)
		holder.Get(m).In(m).Left.Set(m, young)
		young.In(m).Key = 7
		pin := m.Pin(young.Ref())
		m.Collect()
		pin.Release()
		if minor(m); holder.Get(m).In(m).Left.Get() == young || holder.Get(m).In(m).Left.Get().In(m).Key != 7 {
			t.Error("the object did not move, or is lost")
		}
	})
}

// Without a free list, the unused end of a TLAB or of a worker's promotion buffer is
// lost until the next compaction. Unless it counts as used, none is ever due.
func TestLostTailsBringOnACollection(t *testing.T) {
	eachCollector(t, gc.Options{MaxSize: 128 << 10}, func(t *testing.T, _ gc.Collector, heap *gc.Heap, nodes *gc.Type[node]) {
		do(t, heap, func(m *gc.Mutator) {
			for range 300 {
				nodes.New(m)
				m.Blocking(func() { // a second TLAB above this one, and then both are retired
					do(t, heap, func(other *gc.Mutator) { nodes.New(other) })
					must(0, heap.Verify())
				})
			}
		})
	})
}
