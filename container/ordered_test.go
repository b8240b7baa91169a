package container_test

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
)

type intTree = container.OrderedMap[int, int]

func live(t *testing.T, heap *gc.Heap) layout.Size {
	check(t, heap.Collect())
	return heap.Stats().Used
}

// The model test's trees have two levels. These have three or four, and lose them again.
func TestATallTreeGrowsAndShrinks(t *testing.T) {
	n := map[bool]int{false: 40_000, true: 4000}[testing.Short()]
	rising := make([]int, n)
	for i := range rising {
		rising[i] = i
	}
	falling := slices.Clone(rising)
	slices.Reverse(falling)
	orders := map[string][]int{"rising": rising, "falling": falling, "random": rand.New(rand.NewPCG(1, 1)).Perm(n)}
	for in, added := range orders {
		for out, deleted := range orders {
			heap, model := newHeap(t, gc.Options{Collector: gc.Compact}), map[int]int{}
			step := func(bytesEach int, f func(*gc.Mutator, *intTree)) {
				check(t, inRoot(heap, "tree", func(m *gc.Mutator, tree *intTree) {
					if f(m, tree); !maps.Equal(readOrdered(t, m, tree, func(v *int) int { return *v }), model) {
						t.Fatalf("%s, then %s: the contents differ", in, out)
					}
				}))
				if size := int(live(t, heap)); size > 24+bytesEach*len(model) {
					t.Errorf("%s, then %s: %d keys take %d bytes", in, out, len(model), size)
				}
			}
			step(map[bool]int{true: 30, false: 23}[in == "random"], func(m *gc.Mutator, tree *intTree) {
				for _, key := range added {
					*tree.Put(m, key), model[key] = -key, -key
				}
			})
			for _, part := range [][]int{deleted[:n/2], deleted[n/2 : n-n/20], deleted[n-n/20:]} {
				step(64, func(m *gc.Mutator, tree *intTree) {
					for _, key := range part {
						tree.Delete(m, key)
						delete(model, key)
					}
				})
			}
		}
	}
}

// Runs of keys come and go, so branches that have been merged are searched and split again.
func TestATallTreeChurns(t *testing.T) {
	rng, model := rand.New(rand.NewPCG(2, 2)), map[int]int{}
	check(t, within(newHeap(t, gc.Options{}), func(m *gc.Mutator, tree *intTree) {
		for round := range 120 {
			first, stride, add := rng.IntN(8000), rng.IntN(5)-2, rng.IntN(2) == 0
			for i := range rng.IntN(3000) {
				if key := first + i*stride; add {
					*tree.Put(m, key), model[key] = round, round
				} else {
					tree.Delete(m, key)
					delete(model, key)
				}
			}
			if round%4 == 0 && !maps.Equal(readOrdered(t, m, tree, func(v *int) int { return *v }), model) {
				t.Fatalf("round %d: the contents differ", round)
			}
		}
	}))
}

func TestALoopSeesWhatIsAddedAheadOfIt(t *testing.T) {
	check(t, within(newHeap(t, gc.Options{}), func(m *gc.Mutator, tree *intTree) {
		tree.Put(m, 0)
		seen := 0
		for key := range tree.All(m) {
			if key != seen {
				t.Fatalf("got %d, want %d", key, seen)
			}
			tree.Put(m, -key-1)
			tree.Put(m, key+1)
			if seen++; seen == 2000 {
				tree.Clear(m)
			}
		}
		if seen != 2000 {
			t.Errorf("%d keys", seen)
		}
	}))
}

func TestFloatKeysFollowCompare(t *testing.T) {
	check(t, within(newHeap(t, gc.Options{}), func(m *gc.Mutator, tree *container.OrderedMap[float64, int]) {
		for _, key := range []float64{0, math.NaN(), math.Inf(-1), math.Copysign(0, -1), math.NaN()} {
			*tree.Put(m, key)++
		}
		if got := fmt.Sprint(keysOf(tree.All(m)), *tree.Get(m, 0), *tree.Get(m, math.NaN())); got != "[NaN -Inf 0] 2 2" {
			t.Error(got)
		}
	}))
}

func longKey(i int) string { return fmt.Sprint(strings.Repeat("k", i%20), i*7919%10007) }

// Each size of heap runs out at another step of a Put.
func TestOutOfMemoryLeavesAnOrderedMapAsItWas(t *testing.T) {
	for filler := 0; filler < 20_000; filler += 328 {
		heap, model := newHeap(t, gc.Options{Collector: gc.Compact, MaxSize: 64 << 10}), map[string]int{}
		use := func(f func(*gc.Mutator, *container.OrderedMap[string, int])) error { return inRoot(heap, "tree", f) }
		err := use(func(m *gc.Mutator, tree *container.OrderedMap[string, int]) {
			gc.NewBytes(m, 10_000+filler)
			for i := 0; ; i++ {
				*tree.Put(m, longKey(i)) = i
				model[longKey(i)] = i
			}
		})
		check(t, use(func(m *gc.Mutator, tree *container.OrderedMap[string, int]) {
			if !errors.Is(err, gc.ErrOutOfMemory) || !maps.Equal(readOrdered(t, m, tree, func(v *int) int { return *v }), model) {
				t.Errorf("the map differs after %v", err)
			}
		}))
	}
}

func TestCostIsWhatPutAndSetAllocate(t *testing.T) {
	heap := newHeap(t, gc.Options{Collector: gc.Compact})
	type letters = container.OrderedMap[string, container.Box[letter]]
	check(t, inRoot(heap, "letters", func(*gc.Mutator, *letters) {}))
	rng := rand.New(rand.NewPCG(3, 3))
	check(t, heap.Verify())
	want := heap.Stats().Allocated
	for round := range 60 {
		check(t, inRoot(heap, "letters", func(m *gc.Mutator, tree *letters) {
			for range 2 * round {
				key, value := longKey(rng.IntN(10_000)), randomLetter(rng)
				want += tree.Cost(m, key) + new(container.Box[letter]).Cost(m, value)
				tree.Put(m, key).Set(m, value)
				tree.Delete(m, longKey(rng.IntN(10_000)))
			}
		}))
		check(t, heap.Verify()) // which retires the TLAB, so that the count is exact
		if got := heap.Stats().Allocated; got != want {
			t.Fatalf("round %d: %d bytes in all, want %d", round, got, want)
		}
	}
}

func TestOrderingAllocatesNothingOnGosHeap(t *testing.T) {
	check(t, within(newHeap(t, gc.Options{}), func(m *gc.Mutator, c *cabinet) {
		key := []byte("a key with a tail")
		c.Cards.Append(m, card{}, card{})
		allocations := testing.AllocsPerRun(100, func() {
			key[0]++
			c.Cards.Reverse(m)
			if c.ByName.Put(m, name(key)) != c.ByName.Get(m, name(key)) || c.ByName.Delete(m, name(key[1:])) {
				t.Error("a key is missing, or is there")
			}
		})
		if allocations != 0 && !container.RaceEnabled {
			t.Errorf("%v allocations", allocations)
		}
	}))
}

func ExampleOrderedMap() {
	heap, _ := gc.New(gc.Options{})
	defer heap.Close()
	catalogues, _ := gc.Register[container.OrderedMap[string, int]](heap)
	err := heap.Do(func(m *gc.Mutator) error {
		prices := catalogues.New(m).In(m)
		for i, fruit := range []string{"plum", "apple", "pear", "quince", "fig"} {
			prices.Store(m, fruit, func(price *int) { *price = 10 * i })
		}
		for fruit, price := range prices.Ascend(m, "f") {
			if fruit >= "q" {
				break
			}
			fmt.Println(fruit, *price)
		}
		return nil
	})
	fmt.Println(err)
	// Output:
	// fig 40
	// pear 20
	// plum 0
	// <nil>
}
