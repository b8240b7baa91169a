package gc_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"runtime/debug"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/internal/core"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/snapshot"
	"github.com/heapkit/heapkit/walker"
)

// The limit is 1.25 times MaxSize and 16 MiB. Half of that constant is left for the process itself.
const (
	peakHeap = 32 << 20
	mostPeak = peakHeap*5/4 + 8<<20
)

// peakMeter measures the most that the process has had resident, beyond what it had at the start.
type peakMeter struct {
	t      *testing.T
	before layout.Size
}

func newPeakMeter(t *testing.T) peakMeter {
	if core.RaceEnabled || testing.Short() || os.WriteFile("/proc/self/clear_refs", []byte("5"), 0) != nil {
		t.Skip("needs a process whose memory is its own")
	}
	return peakMeter{t, resident()}
}

func (p peakMeter) check(what string, f func()) {
	p.t.Helper()
	debug.FreeOSMemory()
	must(0, os.WriteFile("/proc/self/clear_refs", []byte("5"), 0))
	f()
	var kib layout.Size
	_, rest, _ := strings.Cut(string(must(os.ReadFile("/proc/self/status"))), "VmHWM:")
	must(fmt.Sscanf(strings.TrimSpace(rest), "%d", &kib))
	if peak := kib<<10 - p.before; peak > mostPeak {
		p.t.Errorf("%s took %d MiB for a MaxSize of %d", what, peak>>20, peakHeap>>20)
	}
}

// A knot is in a ring, and refers to one more. Both are anywhere in the heap.
type knot[Payload any] struct {
	Next, Other gc.Field[knot[Payload]]
	Key         int64
	Payload     Payload
}

func tangle[P any](t *testing.T, o gc.Options, size layout.Size) (heap *gc.Heap, n int) {
	heap = must(gc.New(o))
	knots, rng := must(gc.Register[knot[P]](heap)), rand.New(rand.NewPCG(1, 2))
	all := make([]gc.Ptr[knot[P]], size/knots.Size())
	do(t, heap, func(m *gc.Mutator) {
		must(0, m.Reserve(size))
		for i := range all {
			all[i] = knots.New(m)
		}
		rng.Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
		for i, p := range all {
			p.In(m).Key = int64(i)
			p.In(m).Next.Set(m, all[(i+1)%len(all)])
			p.In(m).Other.Set(m, all[i*i%len(all)])
		}
		must(gc.NamedRoot[knot[P]](m, "root")).Set(m, all[0])
	})
	return heap, len(all)
}

// checkTangle closes the heap.
func checkTangle[P any](t *testing.T, heap *gc.Heap, n int) {
	t.Helper()
	do(t, heap, func(m *gc.Mutator) {
		k := rootOf[knot[P]](m, "root")
		for i := range n {
			if other := k.Other.Get().In(m).Key; k.Key != int64(i) || other != int64(i*i%n) {
				t.Fatalf("knot %d has the key %d and leads to %d", i, k.Key, other)
			}
			k = k.Next.Get().In(m)
		}
	})
	must(0, heap.Verify())
	must(0, heap.Close())
}

func TestASaveStaysWithinTheLimit(t *testing.T) {
	meter, path := newPeakMeter(t), filepath.Join(t.TempDir(), "tangle.heap")
	all := []gc.Options{{PauseTarget: gc.NoPauseTarget}}
	for _, c := range gc.Collectors() {
		all = append(all, gc.Options{Collector: c})
	}
	for _, o := range all {
		size := layout.Size(peakHeap / 100 * 95)
		if o.MaxSize = peakHeap; o.Collector == gc.Copy {
			size /= 2
		}
		heap, n := tangle[[64]int32](t, o, size)
		meter.check(fmt.Sprint("Save with ", o.Collector), func() { must(0, heap.Save(path)) })
		must(0, heap.Close())
		checkTangle[[64]int32](t, must(gc.Open(path, gc.Options{})), n)
	}
}

func TestCompactingAtOpenStaysWithinTheLimit(t *testing.T) {
	meter, path := newPeakMeter(t), filepath.Join(t.TempDir(), "tangle.heap")
	wide, n := tangle[[64]int32](t, gc.Options{Collector: gc.Copy, MaxSize: 4 * peakHeap}, peakHeap/100*95)
	must(0, wide.Collect()) // into the upper half
	must(0, saveAsItIs(wide, path))
	must(0, wide.Close())
	o := gc.Options{MaxSize: peakHeap}
	var heap *gc.Heap
	for name, open := range openers {
		meter.check(name, func() { heap = must(open(path, o)) })
		checkTangle[[64]int32](t, heap, n)
	}
	file := must(snapshot.Open(path, snapshot.Options{}))
	defer file.Close()
	must(0, file.Inspect(func(view *walker.Heap) error {
		newPeakMeter(t).check("Load", func() { heap = must(gc.Load(view, o)) })
		return nil
	}))
	checkTangle[[64]int32](t, heap, n)
}

func TestConvertingStaysWithinTheLimit(t *testing.T) {
	meter, path := newPeakMeter(t), filepath.Join(t.TempDir(), "tangle.heap")
	save := func(heap *gc.Heap, n int) int {
		must(0, heap.Save(path))
		must(0, heap.Close())
		return n
	}
	var heap *gc.Heap
	var err error
	convert := func(what string, to reflect.Type, changes ...gc.Change) {
		meter.check(what, func() {
			heap, err = gc.Open(path, gc.Options{MaxSize: peakHeap, Schema: gc.Schema{"root": to}, Changes: changes})
		})
	}
	o := gc.Options{Collector: gc.Compact, PauseTarget: gc.NoPauseTarget}

	n := save(tangle[[16]int32](t, o, peakHeap/100*57))
	convert("growing", reflect.TypeFor[knot[[16]int64]]())
	checkTangle[[16]int64](t, must(heap, err), n)

	convert("growing too far", reflect.TypeFor[knot[[64]int64]]())
	wantError(t, err, gc.ErrOutOfMemory)

	type lesser = struct{ A [16]int64 }
	n = save(tangle[struct{ A, B [16]int64 }](t, o, peakHeap/100*170))
	convert("shrinking", reflect.TypeFor[knot[lesser]](), gc.Drop[lesser]("B"))
	checkTangle[lesser](t, must(heap, err), n)

	const keys = 45_000
	path = saved(t, func(m *gc.Mutator) {
		table := newRoot[container.Map[int32, [32]int64]](m, "root")
		for i := range int32(keys) {
			table.Put(m, i)[31] = int64(i)
		}
	})
	type widened = container.Map[int64, [32]int64]
	convert("hashing anew", reflect.TypeFor[widened]())
	do(t, closeLater(t, must(heap, err)), func(m *gc.Mutator) {
		table := rootOf[widened](m, "root")
		for i := range int64(keys) {
			if value := table.Get(m, i); value == nil || value[31] != i || table.Len() != keys {
				t.Fatalf("key %d of %d has %v", i, table.Len(), value)
			}
		}
	})
}
