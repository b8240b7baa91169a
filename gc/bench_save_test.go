package gc_test

import (
	"maps"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/heapkit/heapkit/gc"
)

// BenchmarkSave saves 1 GiB of accounts while a goroutine makes transfers. The heap has the
// room to need no full collection meanwhile.
func BenchmarkSave(b *testing.B) {
	cases := map[string]gc.Options{"stopped": {PauseTarget: gc.NoPauseTarget}}
	for _, c := range gc.Collectors() {
		cases[c.String()] = gc.Options{Collector: c}
	}
	for _, name := range slices.Sorted(maps.Keys(cases)) {
		b.Run(name, func(b *testing.B) {
			o, path := cases[name], filepath.Join(b.TempDir(), "bank.heap")
			o.MaxSize, o.Growth = 8<<30, 300
			bank := newBank(b, newHeap(b, o), 1<<30)
			measureSaves(b, bank.heap, path, func() func() time.Duration { return bank.trade(b, 1) })
			checkSavedBank(b, path)
		})
	}
}

// BenchmarkSaveOfOneArray writes to an array of 1 GiB. The first In must copy all of it.
func BenchmarkSaveOfOneArray(b *testing.B) {
	heap := newHeap(b, gc.Options{MaxSize: 8 << 30})
	var array *gc.Root[gc.Bytes]
	do(b, heap, func(m *gc.Mutator) {
		array = gc.NewRoot(m, gc.NewBytes(m, 1<<30))
		for i, all := 0, array.Get(m).In(m).Slice(); i < len(all); i += 1 << 10 {
			all[i] = 1
		}
	})
	run := func(name string, element func(m *gc.Mutator, i int) *byte) {
		b.Run(name, func(b *testing.B) {
			measureSaves(b, heap, filepath.Join(b.TempDir(), "array.heap"), func() func() time.Duration {
				return repeat(b, heap, 1, func(m *gc.Mutator, _ int, rng *rand.Rand) { *element(m, rng.IntN(1<<30))++ })
			})
		})
	}
	run("In", func(m *gc.Mutator, i int) *byte { return array.Get(m).In(m).At(i) })
	run("Elements", func(m *gc.Mutator, i int) *byte { return &gc.Elements(m, array.Get(m), i, i+1)[0] })
}

// measureSaves reports the medians of a save's time, and of the longest request during one.
func measureSaves(b *testing.B, heap *gc.Heap, path string, start func() (stop func() time.Duration)) {
	var saves, waits []time.Duration
	for b.Loop() {
		must(0, heap.Collect())
		stop, began := start(), time.Now()
		must(0, heap.Save(path))
		saves, waits = append(saves, time.Since(began)), append(waits, stop())
	}
	for unit, all := range map[string][]time.Duration{"ms/save": saves, "ms/longest-wait": waits} {
		slices.Sort(all)
		b.ReportMetric(all[len(all)/2].Seconds()*1000, unit)
	}
	b.ReportMetric(0, "ns/op")
}
