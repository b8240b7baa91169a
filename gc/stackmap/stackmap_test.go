package stackmap_test

import (
	"errors"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/gc/stackmap"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

type model = map[stackmap.PC][]stackmap.Kind

func build(t testing.TB, maps model) *stackmap.Table {
	t.Helper()
	var b stackmap.Builder
	for pc, kinds := range maps {
		if err := b.Add(pc, kinds); err != nil {
			t.Fatal(err)
		}
	}
	return b.Table()
}

func randomKinds(random *rand.Rand, n int) []stackmap.Kind {
	kinds := make([]stackmap.Kind, n)
	for i := range kinds {
		kinds[i] = stackmap.Kind(random.IntN(3))
	}
	return kinds
}

func TestLookupAgreesWithAMap(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for n := range 100 {
		maps, probes := model{}, []stackmap.PC{0, math.MaxUint32}
		for range n {
			pc := stackmap.PC(random.Uint32() >> random.IntN(33))
			if random.IntN(4) == 0 {
				pc = ^pc
			}
			maps[pc] = randomKinds(random, random.IntN(1<<random.IntN(9)))
			probes = append(probes, pc-1, pc, pc+1)
		}
		table := build(t, maps)
		for _, pc := range probes {
			want, present := maps[pc]
			m, ok := table.Lookup(pc)
			if ok != present || m.Kind(-1) != stackmap.Raw || m.Len() > 0 && m.Kind(m.Len()-1) == stackmap.Raw {
				t.Fatalf("pc %d: found %v with %d slots, want %v %v", pc, ok, m.Len(), present, want)
			}
			for i, kind := range append(want, stackmap.Raw) {
				if m.Kind(i) != kind {
					t.Fatalf("pc %d, slot %d: %v, want %v", pc, i, m.Kind(i), kind)
				}
			}
		}
	}
}

func TestIdenticalMapsAreShared(t *testing.T) {
	const safepoints = 1000
	maps, kinds := model{}, randomKinds(rand.New(rand.NewPCG(3, 4)), 200)
	for i := range stackmap.PC(safepoints) {
		maps[1<<30+7*i] = kinds
	}
	if size := build(t, maps).Size(); size < 2*safepoints || size > 4*safepoints {
		t.Errorf("%d safepoints with one map take %d bytes", safepoints, size)
	}
}

func TestBadMapsAddNothing(t *testing.T) {
	var b stackmap.Builder
	if err := b.Add(1, []stackmap.Kind{stackmap.Ref}); err != nil {
		t.Fatal(err)
	}
	for want, err := range map[string]error{
		"pc 1 has one already":      b.Add(1, nil),
		"slot 1 at pc 2 is Kind(3)": b.Add(2, []stackmap.Kind{stackmap.Ref, 3}),
	} {
		if !errors.Is(err, stackmap.ErrBadMap) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	table := b.Table()
	if err := b.Add(2, nil); err != nil {
		t.Fatal(err)
	}
	m, _ := table.Lookup(1)
	if _, ok := table.Lookup(2); ok || m.Kind(0) != stackmap.Ref {
		t.Errorf("the table changed: pc 2 found %v, pc 1 begins %v", ok, m.Kind(0))
	}
}

func TestScanRefusesAWrongFrame(t *testing.T) {
	table := build(t, model{5: {stackmap.Raw, stackmap.Ref}})
	for pc, want := range map[stackmap.PC]string{4: "no stack map at pc 4", 5: "has 2 slots, and the frame only 1"} {
		func() {
			defer func() {
				if err, _ := recover().(error); !errors.Is(err, gc.ErrMisuse) || !strings.Contains(err.Error(), want) {
					t.Errorf("got %v, want %q", err, want)
				}
			}()
			table.Scan(nil, pc, make([]stackmap.Slot, 1))
		}()
	}
}

func TestDecodingDoesNotAllocate(t *testing.T) {
	table := build(t, model{5: {stackmap.Ref, stackmap.Raw, stackmap.Tagged}})
	frame, visitor := make([]stackmap.Slot, 3), new(gc.RootVisitor)
	if n := testing.AllocsPerRun(10, func() { table.Scan(visitor, 5, frame) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

// Slot i leads to an array of i bytes, even if it is Raw.
func TestOnlyMappedSlotsAreRoots(t *testing.T) {
	kinds := randomKinds(rand.New(rand.NewPCG(5, 6)), 50)
	table := build(t, model{9: kinds})
	for _, collector := range gc.Collectors() {
		t.Run(collector.String(), func(t *testing.T) {
			heap, err := gc.New(gc.Options{MaxSize: 1 << 20, Collector: collector})
			if err != nil {
				t.Fatal(err)
			}
			defer heap.Close()
			frame, mapped, roots := make([]stackmap.Slot, len(kinds)), 0, 0
			heap.AddRootScanner(func(v *gc.RootVisitor) { table.Scan(v, 9, frame) })
			err = heap.Do(func(m *gc.Mutator) error {
				for i, kind := range kinds {
					r := gc.NewBytes(m, i).Ref()
					if frame[i] = stackmap.Slot(r); kind == stackmap.Tagged || kind == stackmap.Raw && i%2 == 0 {
						frame[i] = stackmap.Slot(layout.RefValue(r))
					}
				}
				before := append([]stackmap.Slot{}, frame...)
				m.Collect()
				for i, kind := range kinds {
					r := gc.Ref(frame[i])
					if kind == stackmap.Tagged {
						r = gc.Value(frame[i]).Ref()
					}
					if kind == stackmap.Raw {
						if frame[i] != before[i] {
							t.Errorf("raw slot %d was rewritten", i)
						}
					} else if mapped++; m.Len(r) != i {
						t.Errorf("%v slot %d leads to %d bytes", kind, i, m.Len(r))
					}
				}
				return nil
			})
			err = errors.Join(err, heap.Inspect(func(h *walker.Heap) error {
				roots = len(h.Roots)
				return walker.Verify(h)
			}))
			if err != nil || roots != mapped {
				t.Errorf("%d roots for %d mapped slots: %v", roots, mapped, err)
			}
		})
	}
}

func BenchmarkScan(b *testing.B) {
	const safepoints, slots = 1024, 16
	random, maps := rand.New(rand.NewPCG(7, 8)), model{}
	for i := range stackmap.PC(safepoints) {
		maps[3*i] = randomKinds(random, slots)
	}
	table, frame, visitor := build(b, maps), make([]stackmap.Slot, slots), new(gc.RootVisitor)
	for i := stackmap.PC(0); b.Loop(); i += 389 {
		table.Scan(visitor, i%safepoints*3, frame)
	}
	b.ReportMetric(float64(table.Size())/safepoints, "B/safepoint")
}
