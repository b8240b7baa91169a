package workload

import (
	"fmt"
	"strconv"
	"testing"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
)

// measure runs a workload on a new heap in each iteration, and reports the pauses of the last.
func measure(b *testing.B, o gc.Options, name string, n int) {
	w, err := Parse(name, []string{strconv.Itoa(n)})
	if err != nil {
		b.Fatal(err)
	}
	for b.Loop() {
		heap, err := gc.New(o)
		if err != nil {
			b.Fatal(err)
		}
		if _, err := w.Run(heap, name, 1); err != nil {
			b.Fatal(err)
		}
		stats := heap.Stats()
		b.ReportMetric(stats.MaxPause.Seconds()*1000, "longest-pause-ms")
		b.ReportMetric(stats.MaxFullPause.Seconds()*1000, "full-pause-ms")
		heap.Close()
	}
}

func BenchmarkCollectors(b *testing.B) {
	for _, w := range []struct {
		name string
		size layout.Size
	}{{"trees", 768 << 20}, {"churn", 512 << 20}} {
		run := func(variant string, o gc.Options) {
			o.MaxSize = w.size
			b.Run(w.name+"/"+variant, func(b *testing.B) { measure(b, o, w.name, 20) })
		}
		for _, c := range gc.Collectors() {
			run(c.String(), gc.Options{Collector: c})
		}
		run("no-target", gc.Options{PauseTarget: gc.NoPauseTarget})
	}
}

func BenchmarkBarriers(b *testing.B) {
	run := func(name fmt.Stringer, o gc.Options) {
		o.MaxSize = 256 << 20
		b.Run(name.String(), func(b *testing.B) { measure(b, o, "churn", 20) })
	}
	for _, set := range []gc.RememberedSet{gc.CardTable, gc.ConditionalCard, gc.SlotSet, gc.ObjectSet} {
		run(set, gc.Options{RememberedSet: set, PauseTarget: gc.NoPauseTarget})
	}
	for _, barrier := range []gc.Barrier{gc.SnapshotAtTheBeginning, gc.IncrementalUpdate} {
		run(barrier, gc.Options{Collector: gc.Concurrent, Barrier: barrier})
	}
}

// BenchmarkWorkers shows how a full collection gains from a second worker, and grows with the heap.
func BenchmarkWorkers(b *testing.B) {
	for _, c := range []gc.Collector{gc.Generational, gc.Compact} {
		for _, run := range []struct {
			n, workers int
			size       layout.Size
		}{{22, 1, 512 << 20}, {22, 2, 512 << 20}, {25, 2, 2 << 30}} {
			b.Run(fmt.Sprint(c, "/", run.n, "/", run.workers), func(b *testing.B) {
				measure(b, gc.Options{Collector: c, Workers: run.workers, MaxSize: run.size}, "graph", run.n)
			})
		}
	}
}
