package gc_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/heapkit/heapkit/gc"
)

// BenchmarkCliffs reports the longest pause of three cycles, in heaps that hold much of one
// thing that a pause might have to visit. Half of the weak slots and finalizers die.
func BenchmarkCliffs(b *testing.B) {
	const n = 2 << 20
	each := func(m *gc.Mutator, f func(i int, p gc.Ptr[node])) {
		nodes := must(gc.Register[node](m.Heap()))
		for i := range n {
			f(i, nodes.New(m))
			m.Safepoint()
		}
	}
	list := func(m *gc.Mutator) *gc.Root[node] {
		root := gc.NewRoot[node](m, 0)
		push(m, must(gc.Register[node](m.Heap())), root, n)
		return root
	}
	array := func(m *gc.Mutator, length int) *gc.Root[gc.Array[gc.Field[node]]] {
		return gc.NewRoot(m, must(gc.RegisterArray[gc.Field[node]](m.Heap())).New(m, length))
	}
	cliffs := []struct {
		name  string
		build func(m *gc.Mutator)
	}{
		{"list", func(m *gc.Mutator) { list(m) }},
		{"load", func(m *gc.Mutator) { gc.NewRoot(m, load(m, must(gc.Register[node](m.Heap())), n)) }},
		{"array", func(m *gc.Mutator) {
			root := array(m, 32*n)
			each(m, func(i int, p gc.Ptr[node]) { root.Get(m).In(m).At(32*i).Set(m, p) })
		}},
		{"roots", func(m *gc.Mutator) { each(m, func(_ int, p gc.Ptr[node]) { gc.NewRoot(m, p) }) }},
		{"ephemeron", func(m *gc.Mutator) {
			key, value := list(m), list(m)
			gc.NewRoot(m, must(gc.Register[entry](m.Heap())).New(m)).Get(m).In(m).Set(m, key.Get(m), value.Get(m))
			value.Release()
		}},
		{"weak", func(m *gc.Mutator) {
			held, weak := array(m, n/2), gc.NewRoot(m, must(gc.RegisterArray[gc.Weak[node]](m.Heap())).New(m, n))
			each(m, func(i int, p gc.Ptr[node]) {
				held.Get(m).In(m).At(i/2).Set(m, p)
				weak.Get(m).In(m).At(i).Set(m, p)
			})
		}},
		{"finalizers", func(m *gc.Mutator) {
			held := array(m, n/2)
			each(m, func(i int, p gc.Ptr[node]) {
				held.Get(m).In(m).At(i/2).Set(m, p)
				m.AddFinalizer(p.Ref(), func(*gc.Mutator, gc.Ref) {})
			})
		}},
	}
	for _, cliff := range cliffs {
		for _, c := range []gc.Collector{gc.Generational, gc.Concurrent} {
			b.Run(fmt.Sprint(cliff.name, "/", c), func(b *testing.B) {
				var longest time.Duration
				for b.Loop() {
					heap, events := recording(b, gc.Options{Collector: c, MaxSize: 2 << 30, ManualFinalizers: true})
					do(b, heap, func(m *gc.Mutator) {
						cliff.build(m)
						junk, built := newTable(m, 20_000), count(*events, gc.KindInitialMark)
						for count(*events, gc.KindInitialMark) <= built+3 {
							replace(m, junk, 50_000, func() int { return 1000 })
							m.RunFinalizers()
						}
					})
					longest = max(longest, heap.Stats().MaxPause)
					must(0, heap.Close())
				}
				b.ReportMetric(longest.Seconds()*1000, "ms/longest-pause")
			})
		}
	}
}
