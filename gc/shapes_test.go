package gc_test

import (
	"flag"
	"math/rand/v2"
	"testing"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
)

var large = flag.Bool("large", false, "test the shapes that break collectors at full size, which takes minutes and 8 GiB")

// scaled returns n with -large, and otherwise a fraction that is quick.
func scaled(n int) int {
	switch {
	case *large:
		return n
	case *thorough:
		return n / 200
	case testing.Short():
		return n / 2000
	}
	return n / 800
}

func wantUsed(t *testing.T, m *gc.Mutator, want layout.Size) {
	t.Helper()
	if m.Collect(); m.Heap().Stats().Used != want {
		t.Errorf("%d bytes are in use, want %d", m.Heap().Stats().Used, want)
	}
}

func roomFor(n int, each layout.Size) gc.Options {
	return gc.Options{MaxSize: 3*layout.Size(n)*each + 1<<20, Workers: 2}
}

func TestALongList(t *testing.T) {
	n := scaled(50_000_000)
	eachCollector(t, roomFor(n, 32), func(t *testing.T, c gc.Collector, heap *gc.Heap, nodes *gc.Type[node]) {
		do(t, heap, func(m *gc.Mutator) {
			root := gc.NewRoot[node](m, 0)
			push(m, nodes, root, n)
			wantUsed(t, m, layout.Size(n)*nodes.Size())
			if got := checkList(t, m, root.Get(m)); got != int64(n) {
				t.Errorf("%d nodes", got)
			}
			root.Release()
			if before := heap.Stats(); c == gc.RefCount {
				minor(m)
				if after := heap.Stats(); after.Used > before.Used/2 || after.FullCollections > before.FullCollections {
					t.Errorf("counting alone did not free the list: %+v", after)
				}
			}
			wantUsed(t, m, 0)
		})
	})
}

func TestAHugeArrayOfEmptyObjects(t *testing.T) {
	n := scaled(100_000_000)
	eachCollector(t, roomFor(n, 20), func(t *testing.T, _ gc.Collector, heap *gc.Heap, _ *gc.Type[node]) {
		empties, arrays := must(gc.Register[struct{}](heap)), must(gc.RegisterArray[gc.Field[struct{}]](heap))
		do(t, heap, func(m *gc.Mutator) {
			array := gc.NewHandle(m, arrays.New(m, n))
			for i := range n {
				array.Get(m).In(m).At(i).Set(m, empties.New(m))
				m.Safepoint()
			}
			wantUsed(t, m, arrays.Size(n)+layout.Size(n)*16)
			for i := 0; i < n; i += 2 {
				array.Get(m).In(m).At(i).Set(m, 0)
			}
			wantUsed(t, m, arrays.Size(n)+layout.Size(n/2)*16)
		})
	})
}

// A random graph overflows a mark stack of the usual size.
func TestATangledGraph(t *testing.T) {
	n := max(scaled(50_000_000), 150_000)
	eachCollector(t, roomFor(n, 36), func(t *testing.T, _ gc.Collector, heap *gc.Heap, nodes *gc.Type[node]) {
		do(t, heap, func(m *gc.Mutator) {
			rng, all := rand.New(rand.NewPCG(1, 1)), make([]gc.Ptr[node], n)
			for i := range all {
				all[i] = nodes.New(m)
				all[i].In(m).Key = int64(i)
			}
			edges := make([][2]int32, n)
			for i, p := range all {
				edges[i] = [2]int32{rng.Int32N(int32(n)), rng.Int32N(int32(n))}
				p.In(m).Left.Set(m, all[edges[i][0]])
				p.In(m).Right.Set(m, all[edges[i][1]])
			}
			first := gc.NewHandle(m, all[0])
			m.Collect()
			seen, live := make([]bool, n), layout.Size(0)
			for todo := []gc.Ptr[node]{first.Get(m)}; len(todo) > 0; {
				v := todo[len(todo)-1].In(m)
				if todo = todo[:len(todo)-1]; seen[v.Key] {
					continue
				}
				if got := [2]int32{int32(v.Left.Get().In(m).Key), int32(v.Right.Get().In(m).Key)}; got != edges[v.Key] {
					t.Fatalf("vertex %d leads to %v, want %v", v.Key, got, edges[v.Key])
				}
				seen[v.Key], live, todo = true, live+nodes.Size(), append(todo, v.Left.Get(), v.Right.Get())
			}
			wantUsed(t, m, live)
		})
	})
}

// The big arrays are never touched, and stay in place while they live, so this takes
// little memory but for their mark bits.
func TestTheFarEndOfTheLargestHeap(t *testing.T) {
	if !*thorough {
		t.Skip("needs 32 GiB of address space: pass -thorough")
	}
	const size = layout.MaxHeap - layout.Guard
	eachCollector(t, gc.Options{MaxSize: layout.MaxHeap}, func(t *testing.T, c gc.Collector, heap *gc.Heap, nodes *gc.Type[node]) {
		arrays := must(gc.RegisterArray[uint64](heap))
		do(t, heap, func(m *gc.Mutator) {
			room := layout.Size(size)
			if c == gc.Copy {
				room /= 2 // the upper half, since Reserve collects
			}
			if err := m.Reserve(room); err != nil {
				t.Fatal(err)
			}
			gc.NewBytes(m, 8)
			arrays.New(m, int(room-24-16-2*nodes.Size())/8)
			root := gc.NewRoot[node](m, 0)
			inner, last := nodes.New(m), nodes.New(m)
			last.In(m).Left.Set(m, inner)
			last.In(m).Key = 1
			if root.Set(m, last); last.Ref().Addr().Add(nodes.Size()) != layout.MaxHeap {
				t.Fatalf("the last object is at %v", last)
			}
			pin := m.Pin(last.Ref())
			m.Blocking(func() {
				if err := heap.Verify(); err != nil {
					t.Error(err)
				}
			})
			wantUsed(t, m, 2*nodes.Size())
			push(m, nodes, root, 100_000)
			pin.Release()
			wantUsed(t, m, 100_002*nodes.Size())
			checkList(t, m, root.Get(m))
		})
	})
}

func TestLargePages(t *testing.T) {
	for _, page := range []layout.Size{16 << 10, 64 << 10} {
		for _, c := range gc.Collectors() {
			o := gc.Options{Collector: c, MaxSize: 700<<10 + 8, Verify: true}
			heap := newHeap(t, gc.OnHost(vm.Host{PageSize: page}, o))
			if err := runModel(heap, o, 1, seededSteps(scaled(60_000)+100)); err != nil {
				t.Errorf("%v, pages of %d: %v", c, page, err)
			}
		}
	}
}
