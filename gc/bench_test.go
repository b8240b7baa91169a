package gc_test

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"sync"
	"testing"

	"github.com/heapkit/heapkit/gc"
)

func BenchmarkEmptyDo(b *testing.B) {
	b.Run("Do", func(b *testing.B) {
		heap := newHeap(b, gc.Options{})
		for b.Loop() {
			_ = heap.Do(func(*gc.Mutator) error { return nil })
		}
	})
	b.Run("mutex", func(b *testing.B) {
		var mu sync.Mutex
		var held int
		for b.Loop() {
			mu.Lock()
			held++
			mu.Unlock()
		}
	})
}

// together shares b.N out among mutators that run at once.
func together(b *testing.B, heap *gc.Heap, mutators int, f func(m *gc.Mutator, i, n int)) {
	b.ResetTimer()
	var group sync.WaitGroup
	for i := range mutators {
		group.Go(func() { do(b, heap, func(m *gc.Mutator) { f(m, i, b.N/mutators) }) })
	}
	group.Wait()
	b.StopTimer()
}

func BenchmarkAllocate(b *testing.B) {
	for _, c := range gc.Collectors() {
		for _, mutators := range []int{1, 2} {
			b.Run(fmt.Sprint(c, "/", mutators), func(b *testing.B) {
				heap := newHeap(b, gc.Options{Collector: c})
				nodes := must(gc.Register[node](heap))
				together(b, heap, mutators, func(m *gc.Mutator, _, n int) {
					for i := range n {
						nodes.New(m).In(m).Key = int64(i)
						m.Safepoint()
					}
				})
			})
		}
	}
}

// oldNodes returns an array of n nodes that have been through a full collection.
func oldNodes(b *testing.B, heap *gc.Heap, n int) (root *gc.Root[gc.Array[gc.Field[node]]]) {
	do(b, heap, func(m *gc.Mutator) {
		nodes := must(gc.Register[node](heap))
		root = gc.NewRoot(m, must(gc.RegisterArray[gc.Field[node]](heap)).New(m, n))
		for i := range n {
			root.Get(m).In(m).At(i).Set(m, nodes.New(m))
			m.Safepoint()
		}
		m.Collect()
	})
	return root
}

// BenchmarkStore times stores into old objects that are in the cache. Two mutators work
// on neighbouring objects, whose cards share a cache line.
func BenchmarkStore(b *testing.B) {
	for name, o := range variants() {
		for _, mutators := range []int{1, 2} {
			if o.Debug || o.PauseTarget != 0 && o.RememberedSet == gc.AutomaticSet || o.FreeList != 0 || o.SweepOld || o.EdenSize != 0 || o.InterpretOopMaps || o.ConservativeObjects {
				continue
			}
			b.Run(fmt.Sprint(name, "/", mutators), func(b *testing.B) {
				const each = 256
				heap := newHeap(b, o)
				root := oldNodes(b, heap, mutators*each)
				if o.Collector == gc.Concurrent { // begin marking, and pass no safepoint that would end it
					do(b, heap, minor)
					heap.HoldPause()
				}
				together(b, heap, mutators, func(m *gc.Mutator, i, n int) {
					mine := root.Get(m).In(m).Slice()[i*each:][:each]
					young := [2]gc.Ptr[node]{must(gc.Register[node](heap)).New(m), mine[0].Get()}
					for j := range n {
						mine[j%each].Get().In(m).Left.Set(m, young[j/each%2])
					}
				})
			})
		}
	}
}

// BenchmarkMinorPause holds the survivors and dirty cards fixed, and grows the old space.
func BenchmarkMinorPause(b *testing.B) {
	for _, old := range []int{1 << 20, 10 << 20} {
		for _, set := range []gc.RememberedSet{gc.CardTable, gc.ConditionalCard, gc.ObjectSet, gc.SlotSet} {
			b.Run(fmt.Sprintf("%v/%dMiB", set, old*36>>20), func(b *testing.B) {
				heap := newHeap(b, gc.Options{MaxSize: 2 << 30, EdenSize: 4 << 20, RememberedSet: set, MaxTenuringThreshold: gc.AlwaysTenure, Workers: 1, PauseTarget: gc.NoPauseTarget})
				root, nodes := oldNodes(b, heap, old), must(gc.Register[node](heap))
				rng, before := rand.New(rand.NewPCG(1, 1)), heap.Stats().TotalPause
				do(b, heap, func(m *gc.Mutator) {
					for b.Loop() {
						for range 1000 {
							root.Get(m).In(m).At(rng.IntN(1<<20)).Get().In(m).Left.Set(m, nodes.New(m))
						}
						minor(m)
					}
				})
				b.ReportMetric(float64(heap.Stats().TotalPause-before)/float64(b.N), "ns/op")
			})
		}
	}
}

func BenchmarkOopMaps(b *testing.B) {
	const n = 2 << 20
	for name, interpret := range map[string]bool{"compiled": false, "interpreted": true} {
		b.Run(name, func(b *testing.B) {
			heap := newHeap(b, gc.Options{Collector: gc.Compact, InterpretOopMaps: interpret, Workers: 1})
			oldNodes(b, heap, n)
			for b.Loop() {
				do(b, heap, (*gc.Mutator).Collect)
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N)/n, "ns/object")
		})
	}
}

// BenchmarkGoCollection times runtime.GC with twenty million linked objects on each heap.
func BenchmarkGoCollection(b *testing.B) {
	const n = 20_000_000
	collect := func(b *testing.B) {
		runtime.GC()
		for b.Loop() {
			runtime.GC()
		}
	}
	b.Run("heapkit", func(b *testing.B) {
		heap := newHeap(b, gc.Options{MaxSize: 2 << 30})
		do(b, heap, func(m *gc.Mutator) { push(m, must(gc.Register[node](heap)), gc.NewRoot[node](m, 0), n) })
		collect(b)
	})
	b.Run("go", func(b *testing.B) {
		type goNode struct {
			left, right *goNode
			key         int64
		}
		var head *goNode
		for i := range int64(n) {
			head = &goNode{left: head, right: nil, key: i}
		}
		collect(b)
		runtime.KeepAlive(head)
	})
}
