package gc_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"sync"
	"testing"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
)

// eachVariant runs f with a heap of each variant but debug mode.
func eachVariant(t *testing.T, size layout.Size, f func(t *testing.T, o gc.Options, heap *gc.Heap, nodes *gc.Type[node])) {
	for name, o := range longVariants() {
		if o.MaxSize, o.ConservativeObjects, o.ManualFinalizers = size, false, true; !o.Debug {
			t.Run(name, func(t *testing.T) {
				heap := newHeap(t, o)
				f(t, o, heap, must(gc.Register[node](heap)))
			})
		}
	}
}

func allocate(n int) func(*gc.Mutator) error {
	return func(m *gc.Mutator) error { gc.NewBytes(m, n); return nil }
}

func TestScatteredSurvivorsDoNotCrowdOutLargerObjects(t *testing.T) {
	const size = 2 << 20
	eachVariant(t, size, func(t *testing.T, o gc.Options, heap *gc.Heap, _ *gc.Type[node]) {
		filled := size / 100 * 85
		if o.Collector == gc.Copy {
			filled /= 2
		}
		var roots []*gc.Root[gc.Bytes]
		do(t, heap, func(m *gc.Mutator) {
			for range filled >> 10 {
				roots = append(roots, gc.NewRoot(m, gc.NewBytes(m, 1008)))
				m.Safepoint()
			}
			for i, root := range roots {
				if i%8 != 0 {
					root.Release()
				}
			}
			for range size / 32 {
				gc.NewBytes(m, 48)
				m.Safepoint()
			}
		})
		for i := range 400 {
			if err := heap.Do(allocate(size/128 - layout.ArrayHeader)); err != nil {
				t.Fatalf("try %d: %v", i, err)
			}
		}
	})
}

func TestSmallObjectsLeaveLargerOnesTheirHolesIfNothingMoves(t *testing.T) {
	const size = 4 << 20
	for _, c := range []gc.Collector{gc.Sweep, gc.RefCount} {
		for _, lengths := range [][2]int{{8, 200}, {16, 144}} {
			t.Run(fmt.Sprint(c, lengths), func(t *testing.T) {
				random := rand.New(rand.NewPCG(1, 2))
				n := size / 100 * 88 / ((lengths[0]+lengths[1])/2 + layout.ArrayHeader + layout.RefSize)
				do(t, newHeap(t, gc.Options{MaxSize: size, Collector: c, Workers: 1}), func(m *gc.Mutator) {
					replace(m, newTable(m, n), 20*n, func() int { return lengths[random.IntN(2)] })
				})
			})
		}
	}
}

func TestTheSmallestHeapKeepsItsReserveWhileItEvacuates(t *testing.T) {
	const size = 64 << 10
	for seed := range uint64(20) {
		random, slots := rand.New(rand.NewPCG(seed, 0)), size*6/10/200
		do(t, newHeap(t, gc.Options{MaxSize: size, Collector: gc.Concurrent}), func(m *gc.Mutator) {
			replace(m, newTable(m, slots), 10*slots, func() int { return random.IntN(340) })
		})
	}
}

func TestWhatAwaitsItsFinalizerDoesNotPileUp(t *testing.T) {
	eachVariant(t, 2<<20, func(t *testing.T, o gc.Options, heap *gc.Heap, _ *gc.Type[node]) {
		if o.PauseTarget == gc.NoPauseTarget { // nobody waits for the marker, so on one processor it is outrun
			defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
		}
		do(t, heap, func(m *gc.Mutator) {
			for i := range 600 {
				m.RunFinalizers()
				if err := m.Reserve(gc.BytesSize(32 << 10)); err != nil {
					t.Fatalf("try %d: %v", i, err)
				}
				m.AddFinalizer(gc.NewBytes(m, 32<<10).Ref(), func(*gc.Mutator, gc.Ref) {})
			}
		})
	})
}

func TestReserveWaitsForFinalizers(t *testing.T) {
	eachCollector(t, gc.Options{MaxSize: 1 << 20}, func(t *testing.T, _ gc.Collector, heap *gc.Heap, _ *gc.Type[node]) {
		most := 900 << 10
		if heap.Do(allocate(most)) != nil {
			most /= 2
		}
		do(t, heap, func(m *gc.Mutator) {
			for i := range 3 {
				if err := m.Reserve(gc.BytesSize(most)); err != nil {
					t.Fatalf("try %d: %v", i, err)
				}
				m.AddFinalizer(gc.NewBytes(m, most).Ref(), func(*gc.Mutator, gc.Ref) {})
			}
		})
	})
}

// A pinned object leaves an island, which may be in the way for a while after its death.
func TestReserveFailsOnlyIfASecondCallWould(t *testing.T) {
	const size = 1 << 20
	for _, release := range []bool{false, true} {
		for _, want := range []layout.Size{size / 4, size / 16 * 7, size / 8 * 7} {
			eachVariant(t, size, func(t *testing.T, _ gc.Options, heap *gc.Heap, nodes *gc.Type[node]) {
				do(t, heap, func(m *gc.Mutator) {
					pin := m.Pin(gc.NewBytes(m, size/16*5).Ref())
					gc.NewRoot(m, nodes.New(m))
					if m.Collect(); release {
						pin.Release()
					}
					gc.NewBytes(m, size/8)
					if first := m.Reserve(want); first != nil && (m.Reserve(want) == nil || release && want < size/2) {
						t.Errorf("with the pin released: %v, the first call said %v", release, first)
					}
				})
			})
		}
	}
}

// hoard is a list that fills a heap, and the ways to let go of it.
type hoard struct {
	heap   *gc.Heap
	root   *gc.Root[link]
	length int
}

type link struct {
	Next    gc.Field[link]
	Payload gc.Field[gc.Bytes]
}

func (h *hoard) add(m *gc.Mutator) error {
	head, p := h.root.Get(m).In(m), must(gc.Register[link](h.heap)).New(m)
	p.In(m).Payload.Set(m, gc.NewBytes(m, h.length))
	p.In(m).Next.Set(m, head.Next.Get())
	head.Next.Set(m, p)
	return nil
}

func fill(t *testing.T, heap *gc.Heap, length int) *hoard {
	h := &hoard{heap: heap, length: length}
	do(t, heap, func(m *gc.Mutator) { h.root = gc.NewRoot(m, must(gc.Register[link](heap)).New(m)) })
	for heap.Do(h.add) == nil {
		continue
	}
	return h
}

func TestTheFirstTryAfterADropSucceeds(t *testing.T) {
	cut := func(h *hoard) func(*gc.Mutator) {
		return func(m *gc.Mutator) { h.root.Get(m).In(m).Next.Set(m, 0) }
	}
	drops := map[string]func(*testing.T, *hoard){
		"a field": func(t *testing.T, h *hoard) { do(t, h.heap, cut(h)) },
		"a root": func(t *testing.T, h *hoard) {
			do(t, h.heap, func(*gc.Mutator) {})
			h.root.Release()
		},
		"after many reads": func(t *testing.T, h *hoard) {
			before := h.heap.Stats().FullCollections
			for range 500 {
				do(t, h.heap, func(m *gc.Mutator) { h.root.Get(m).In(m).Next.Get().In(m) })
			}
			if n := h.heap.Stats().FullCollections - before; n > 1 {
				t.Errorf("reading took %d collections", n)
			}
			do(t, h.heap, cut(h))
		},
		"one link in each Do": func(t *testing.T, h *hoard) {
			for more := true; more; {
				do(t, h.heap, func(m *gc.Mutator) {
					head := &h.root.Get(m).In(m).Next
					head.Set(m, head.Get().In(m).Next.Get())
					more = !head.Get().IsNil()
				})
			}
		},
		"on another goroutine": func(t *testing.T, h *hoard) {
			var other sync.WaitGroup
			other.Go(func() { do(t, h.heap, cut(h)) })
			other.Wait()
		},
		"a scanned root": func(t *testing.T, h *hoard) {
			var held gc.Ref
			h.heap.AddRootScanner(func(v *gc.RootVisitor) { v.Ref(&held) })
			do(t, h.heap, func(m *gc.Mutator) { held = h.root.Get(m).Ref(); h.root.Release() })
			do(t, h.heap, func(*gc.Mutator) { held = layout.Nil })
		},
	}
	for name, drop := range drops {
		for _, length := range []int{100, 20_000} {
			t.Run(fmt.Sprint(name, "/", length), func(t *testing.T) {
				eachCollector(t, gc.Options{MaxSize: 256 << 10}, func(t *testing.T, _ gc.Collector, heap *gc.Heap, _ *gc.Type[node]) {
					drop(t, fill(t, heap, length))
					if err := heap.Do(allocate(length)); err != nil {
						t.Error(err)
					}
				})
			})
		}
	}
}

func TestAProgramThatMovesOnAfterARefusalIsNotCollectedForEver(t *testing.T) {
	heap := newHeap(t, gc.Options{MaxSize: 1 << 20})
	nodes := must(gc.Register[node](heap))
	var root *gc.Root[node]
	do(t, heap, func(m *gc.Mutator) { root = gc.NewRoot[node](m, 0); push(m, nodes, root, 20_000) })
	wantError(t, heap.Do(allocate(600<<10)), gc.ErrOutOfMemory)
	before := heap.Stats().FullCollections
	for range 5000 {
		do(t, heap, func(m *gc.Mutator) { root.Get(m).In(m).Right.Set(m, nodes.New(m)) })
	}
	if n := heap.Stats().FullCollections - before; n > 100 {
		t.Errorf("%d full collections", n)
	}
}

func TestWhatCouldNeverFitIsABadSizeToo(t *testing.T) {
	const size = 1 << 20
	eachCollector(t, gc.Options{MaxSize: size}, func(t *testing.T, c gc.Collector, heap *gc.Heap, nodes *gc.Type[node]) {
		most := size
		if c == gc.Copy {
			most /= 2
		}
		do(t, heap, func(m *gc.Mutator) { gc.NewRoot(m, nodes.New(m)) })
		for n, never := range map[int]bool{most: false, most + 8: true} {
			reserve := func(m *gc.Mutator) error { return m.Reserve(layout.Size(n)) }
			for _, err := range []error{heap.Do(allocate(n - layout.ArrayHeader)), heap.Do(reserve)} {
				if wantError(t, err, gc.ErrOutOfMemory); errors.Is(err, gc.ErrBadSize) != never {
					t.Errorf("%d bytes: %v", n, err)
				}
			}
		}
	})
}
