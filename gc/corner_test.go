package gc_test

import (
	"path/filepath"
	"sync"
	"testing"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/internal/markword"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

type objects = gc.Array[gc.Field[gc.Object]]

// The marker knows only the klasses that there were when its cycle began.
func TestAKlassMayBeDefinedDuringMarking(t *testing.T) {
	const n = 300
	type box struct {
		Rows gc.Weak[gc.Array[gc.Field[objects]]]
	}
	heap := newHeap(t, gc.FineGrained(gc.Options{Collector: gc.Concurrent, MaxSize: 16 << 20, Workers: 4, Stress: true}))
	boxes, tables := must(gc.Register[box](heap)), must(gc.RegisterArray[gc.Field[objects]](heap))
	arrays := must(gc.RegisterArray[gc.Field[gc.Object]](heap))
	do(t, heap, func(m *gc.Mutator) {
		for range 5 {
			m.Collect()
			b := gc.NewHandle(m, boxes.New(m))
			b.Get(m).In(m).Rows.Set(m, tables.New(m, n))
			rows := func() *gc.Array[gc.Field[objects]] { return b.Get(m).In(m).Rows.Get(m).In(m) }
			for i := range n {
				rows().At(i).Set(m, arrays.New(m, n))
			}
			m.Safepoint() // the initial mark, which leaves the rows white
			heap.HoldPause()
			late := must(heap.Define(layout.Klass{Name: "late"}))
			for i := range n * n {
				rows().At(i/n).Get().In(m).At(i%n).Set(m, gc.Ptr[gc.Object](late.New(m)))
			}
			m.Safepoint() // the remark, which scans them
			if m.KlassOf(rows().At(n-1).Get().In(m).At(n-1).Get().Ref()) != late {
				t.Fatal("an object of the new klass is lost")
			}
		}
	})
}

// The elements of an empty array at the very end begin at an address that no slot can have.
func TestAnEmptyArrayMayEndTheLargestHeap(t *testing.T) {
	if !*thorough {
		t.Skip("needs 32 GiB of address space: pass -thorough")
	}
	heap := newHeap(t, gc.Options{Collector: gc.Copy, MaxSize: layout.MaxHeap})
	words, arrays := must(gc.RegisterArray[uint64](heap)), must(gc.RegisterArray[gc.Field[gc.Object]](heap))
	do(t, heap, func(m *gc.Mutator) {
		const room = (layout.MaxHeap - layout.Guard) / 2
		if err := m.Reserve(room); err != nil {
			t.Fatal(err)
		}
		gc.NewBytes(m, 8)
		words.New(m, (room-24-2*layout.ArrayHeader)/8)
		last := m.Pin(arrays.New(m, 0).Ref())
		if last.Ref().Addr()+layout.ArrayHeader != layout.MaxHeap {
			t.Fatalf("the last object is at %v", last.Ref())
		}
		wantUsed(t, m, layout.ArrayHeader)
	})
}

// Only the race detector can fail this one.
func TestAPinMayBeReadDuringACollection(t *testing.T) {
	eachCollector(t, gc.Options{MaxSize: 1 << 20}, func(t *testing.T, _ gc.Collector, heap *gc.Heap, nodes *gc.Type[node]) {
		var pin *gc.Pin
		do(t, heap, func(m *gc.Mutator) { pin = m.Pin(nodes.New(m).Ref()) })
		var collector sync.WaitGroup
		collector.Go(func() { _ = heap.Collect() })
		during := pin.Ref()
		if collector.Wait(); census(t, heap)[during] == "" {
			t.Errorf("there is no object at %v", during)
		}
	})
}

func TestALoadedPinBitMeansNothing(t *testing.T) {
	source := newHeap(t, gc.Options{Collector: gc.Compact, MaxSize: 1 << 20})
	do(t, source, func(m *gc.Mutator) {
		gc.NewBytes(m, 1000)
		push(m, must(gc.Register[node](source)), must(gc.NamedRoot[node](m, "list")), 2)
	})
	for _, c := range gc.Collectors() {
		var heap *gc.Heap
		err := source.Inspect(func(view *walker.Heap) (err error) {
			mark := view.Memory.Mark(view.Roots[0].Ref.Addr())
			*mark = markword.WithPinned(*mark, true)
			heap, err = gc.Load(view, gc.Options{Collector: c, MaxSize: 1 << 20, Stress: true, Verify: true})
			return err
		})
		if err != nil {
			t.Fatal(err)
		}
		do(t, closeLater(t, heap), func(m *gc.Mutator) {
			root := must(gc.NamedRoot[node](m, "list"))
			pin := m.Pin(root.Get(m).Ref())
			m.Collect()
			pin.Release()
			push(m, must(gc.Register[node](heap)), root, 3)
			if n := checkList(t, m, root.Get(m)); n != 5 {
				t.Errorf("%v: the list has %d nodes", c, n)
			}
		})
	}
}

func TestMinorCollectionsResumeAfterABurstOfSurvivors(t *testing.T) {
	heap := newHeap(t, gc.Options{MaxSize: 4 << 20, EdenSize: 3 << 19})
	nodes := must(gc.Register[node](heap))
	do(t, heap, func(m *gc.Mutator) {
		root := gc.NewRoot[node](m, 0)
		push(m, nodes, root, 3<<19/int(nodes.Size()))
		root.Release()
		m.Collect()
		before := heap.Stats()
		for range 10 {
			minor(m)
		}
		if n := heap.Stats().FullCollections - before.FullCollections; n > 0 || before.Promoted == 0 {
			t.Errorf("%d of 10 collections of an empty heap were full; %d bytes had been promoted", n, before.Promoted)
		}
	})
}

func TestTheHolesOfASnapshotCanBeUsedAtOnce(t *testing.T) {
	const size = 1 << 20
	path := filepath.Join(t.TempDir(), "holes.heap")
	source := newHeap(t, gc.Options{Collector: gc.Sweep, MaxSize: size})
	do(t, source, func(m *gc.Mutator) {
		gc.NewBytes(m, size-2000)
		push(m, must(gc.Register[node](source)), must(gc.NamedRoot[node](m, "list")), 1)
	})
	if err := source.Save(path); err != nil {
		t.Fatal(err)
	}
	for _, c := range []gc.Collector{gc.Sweep, gc.Concurrent, gc.RefCount, gc.Generational} {
		heap := closeLater(t, must(gc.OpenTrusted(path, gc.Options{Collector: c, MaxSize: size})))
		do(t, heap, func(m *gc.Mutator) {
			gc.NewBytes(m, size/2)
			if n := checkList(t, m, must(gc.NamedRoot[node](m, "list")).Get(m)); n != 1 {
				t.Errorf("%v: the list has %d nodes", c, n)
			}
		})
	}
}
