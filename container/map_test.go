package container_test

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
)

type intMap = container.Map[int, int]

// addKeys adds the keys from first up to last, each as its own value, with safepoints between.
func addKeys(heap *gc.Heap, first, last int) (err error) {
	for ; first < last && err == nil; first += 64 {
		err = inRoot(heap, "map", func(m *gc.Mutator, t *intMap) {
			for i := first; i < min(first+64, last); i++ {
				*t.Put(m, i) = i
			}
		})
	}
	return err
}

func wantKeys(t *testing.T, heap *gc.Heap, n int) {
	t.Helper()
	check(t, inRoot(heap, "map", func(m *gc.Mutator, table *intMap) {
		for i := range n {
			if v := table.Get(m, i); v == nil || *v != i {
				t.Fatalf("key %d is lost", i)
			}
		}
		if table.Len() != n {
			t.Fatalf("Len is %d, want %d", table.Len(), n)
		}
	}))
}

// mostMoved adds keys, and counts the most values that one Put moves and the most that it allocates.
func mostMoved(t *testing.T, heap *gc.Heap, first, last int) (moved int, cost layout.Size) {
	check(t, inRoot(heap, "map", func(m *gc.Mutator, table *intMap) {
		places := make([]*int, last)
		count := func(keys int) (n int) {
			for i := range keys {
				if place := table.Get(m, i); place != places[i] {
					places[i], n = place, n+1
				}
			}
			return n
		}
		count(first)
		for i := first; i < last; i++ {
			size := table.Cost(m, i)
			places[i] = table.Put(m, i)
			if *places[i] = i; size > 0 {
				moved, cost = max(moved, count(i)), max(cost, size)
			}
		}
		if n := count(last); n > 0 {
			t.Errorf("%d values moved in a Put that cost nothing", n)
		}
	}))
	return moved, cost
}

func TestOnePutDoesBoundedWork(t *testing.T) {
	const slots, keys = 256, 20_000
	t.Run("from empty", func(t *testing.T) {
		container.LimitTables(t, slots)
		if moved, cost := mostMoved(t, newHeap(t, gc.Options{}), 0, keys); moved > slots || cost > 64*slots {
			t.Errorf("one Put moved %d values, and one allocated %d bytes", moved, cost)
		}
	})
	t.Run("from one long table", func(t *testing.T) { // as every map is in a version-1 snapshot
		heap := newHeap(t, gc.Options{})
		container.LimitTables(t, 1<<20)
		check(t, addKeys(heap, 0, keys))
		container.LimitTables(t, slots)
		if moved, cost := mostMoved(t, heap, keys, keys+2000); moved > slots || cost > 64*slots {
			t.Errorf("one Put moved %d values, and one allocated %d bytes", moved, cost)
		}
		wantKeys(t, heap, keys+2000)
	})
}

func TestAFullMapGivesItsMemoryBack(t *testing.T) {
	const size = 16 << 20
	for _, c := range gc.Collectors() {
		t.Run(c.String(), func(t *testing.T) {
			heap, n := newHeap(t, gc.Options{Collector: c, MaxSize: size}), 0
			if err := addKeys(heap, 0, math.MaxInt); !errors.Is(err, gc.ErrOutOfMemory) {
				t.Fatal(err)
			}
			check(t, heap.Collect())
			full := heap.Stats().Used
			if c != gc.Copy && c.Capabilities().Moves && full < size/8*7 {
				t.Errorf("refused with %d bytes in use", full)
			}
			check(t, inRoot(heap, "map", func(m *gc.Mutator, table *intMap) {
				first := table.Get(m, 0)
				for n = table.Len(); table.Len() > n/100; {
					table.Delete(m, table.Len()-1)
				}
				if table.Get(m, 0) != first {
					t.Error("Delete moved a value")
				}
			}))
			check(t, heap.Collect())
			if used := heap.Stats().Used; used > full/20 {
				t.Errorf("a hundredth of the keys take %d bytes of %d", used, full)
			}
			wantKeys(t, heap, n/100)
		})
	}
}

func TestAMapShrinksInOrdinaryPauses(t *testing.T) {
	container.LimitTables(t, 64)
	heap := newHeap(t, gc.Options{MaxSize: 4 << 20, Stress: true, PauseTarget: 200 * time.Microsecond})
	check(t, inRoot(heap, "map", func(m *gc.Mutator, table *intMap) {
		for i := range 10_000 {
			*table.Put(m, i) = i
		}
		for key := range table.All(m) {
			if key >= 10 {
				table.Delete(m, key)
			}
		}
	}))
	for pauses, last := 0, math.MaxInt; last > 1; pauses++ {
		check(t, inRoot(heap, "map", func(m *gc.Mutator, table *intMap) {
			n := container.CensusOf(m, table).Tables
			// A pause may spend its share on tables that shrink without merging.
			if n > last || pauses == 0 && n < 100 || pauses == 100 {
				t.Fatalf("%d segments after pause %d, and %d before", n, pauses, last)
			}
			last = n
		}))
	}
	wantKeys(t, heap, 10)
}

func TestAMapThatIsShrinkingCanBeDropped(t *testing.T) {
	container.LimitTables(t, 64)
	heap := newHeap(t, gc.Options{MaxSize: 4 << 20})
	check(t, addKeys(heap, 0, 30_000))
	check(t, inRoot(heap, "map", func(m *gc.Mutator, table *intMap) {
		for i := range 27_000 {
			table.Delete(m, i)
		}
		must(gc.NamedRoot[intMap](m, "map")).Release()
	}))
	check(t, heap.Do(func(m *gc.Mutator) error { return m.Reserve(4<<20 - 80<<10) }))
	if check(t, heap.Collect()); heap.Stats().Used != 0 {
		t.Errorf("%d bytes are left", heap.Stats().Used)
	}
}

func TestAMapThatWasDroppedWhileShrinkingIsNotSaved(t *testing.T) {
	container.LimitTables(t, 64)
	for _, c := range []gc.Collector{gc.Generational, gc.Concurrent} {
		heap, path := newHeap(t, gc.Options{Collector: c, PauseTarget: time.Microsecond}), filepath.Join(t.TempDir(), "map.heap")
		check(t, addKeys(heap, 0, 10_000))
		check(t, inRoot(heap, "map", func(m *gc.Mutator, table *intMap) {
			for i := 10; i < 10_000; i++ {
				table.Delete(m, i)
			}
			must(gc.NamedRoot[intMap](m, "map")).Release()
		}))
		check(t, heap.Save(path))
		saved := must(gc.Open(path, gc.Options{}))
		if used := saved.Stats().Used; used != 0 {
			t.Errorf("%v: %d bytes were saved", c, used)
		}
		check(t, errors.Join(saved.Close(), heap.Verify()))
	}
}

func TestGrowKeepsItsPromise(t *testing.T) {
	container.LimitTables(t, 256)
	for _, size := range [][2]int{{0, 10}, {0, 5000}, {100, 5000}, {5000, 1}, {5000, 300}, {5000, 20_000}} {
		had, more := size[0], size[1]
		heap := newHeap(t, gc.Options{MaxSize: 16 << 20})
		check(t, addKeys(heap, 0, had+1))
		check(t, inRoot(heap, "map", func(m *gc.Mutator, table *intMap) {
			table.Grow(m, more)
			table.Delete(m, had) // which may ask for it to shrink
		}))
		check(t, heap.Collect())
		if moved, cost := mostMoved(t, heap, had, had+more); moved > 0 || cost > 0 {
			t.Errorf("with %d keys and room for %d, a Put moved %d and allocated %d bytes", had, more, moved, cost)
		}
		wantKeys(t, heap, had+more)
	}
}

func TestARefusedGrowLeavesNothingBehind(t *testing.T) {
	heap := newHeap(t, gc.Options{MaxSize: 4 << 20})
	check(t, addKeys(heap, 0, 10_000))
	check(t, heap.Collect())
	before := heap.Stats().Used
	for n, never := range map[int]bool{150_000: false, 1_000_000: true} {
		err := inRoot(heap, "map", func(m *gc.Mutator, table *intMap) { table.Grow(m, n) })
		if check(t, heap.Collect()); !errors.Is(err, gc.ErrOutOfMemory) || errors.Is(err, gc.ErrBadSize) != never || heap.Stats().Used != before {
			t.Errorf("Grow by %d: %v, with %d bytes in use and %d before", n, err, heap.Stats().Used, before)
		}
	}
	wantKeys(t, heap, 10_000)
}

func TestCostOfADividedMap(t *testing.T) {
	container.LimitTables(t, 16)
	heap := newHeap(t, gc.Options{Collector: gc.Compact, MaxSize: 1 << 20})
	check(t, inRoot(heap, "map", func(*gc.Mutator, *container.Map[string, int]) {}))
	var want layout.Size
	for i := range 600 {
		check(t, heap.Verify()) // which retires the TLAB, so that the count is exact
		if got := heap.Stats().Allocated; i > 0 && got != want {
			t.Fatalf("key %d: %d bytes in all, want %d", i, got, want)
		}
		want = heap.Stats().Allocated
		check(t, inRoot(heap, "map", func(m *gc.Mutator, table *container.Map[string, int]) {
			key := strconv.Itoa(i * i * i)
			want += table.Cost(m, key)
			table.Put(m, key)
		}))
	}
}

func TestKeysOfOneHashDoNotDivideAMapForEver(t *testing.T) {
	container.LimitTables(t, 16)
	check(t, inRoot(newHeap(t, gc.Options{MaxSize: 1 << 20}), "map", func(m *gc.Mutator, table *container.Map[float64, int]) {
		for i := range 1000 {
			*table.Put(m, math.NaN()) = i
		}
		sum := 0
		for _, v := range table.All(m) {
			sum += *v
		}
		if sum != 999*1000/2 {
			t.Errorf("the values add up to %d", sum)
		}
	}))
}

func TestGetBytes(t *testing.T) {
	check(t, withShelf(newHeap(t, gc.Options{}), func(m *gc.Mutator, s *shelf) {
		key := []byte(strings.Repeat("key", 100))
		list, empty := s.Lists.Put(m, name(key)), s.Lists.Put(m, "")
		if n := testing.AllocsPerRun(10, func() {
			if s.Lists.GetBytes(m, key) != list || s.Lists.GetBytes(m, nil) != empty || s.Lists.GetBytes(m, key[1:]) != nil {
				t.Error("a key is mistaken")
			}
		}); n != 0 {
			t.Errorf("%v allocations", n)
		}
		if got := panicOf(func() { s.Counts.GetBytes(m, key) }); !strings.Contains(got, "not strings") {
			t.Error(got)
		}
	}))
}

// scanModel follows a scan of a map that keeps changing.
type scanModel struct {
	cursor   container.Cursor
	due, met map[string]bool // the keys that have been there throughout, and those yielded
}

func (s *scanModel) advance(t *testing.T, m *gc.Mutator, table *container.Map[string, container.String], model map[string]string) {
	for range table.Scan(m, &s.cursor) {
		break // which must not pass over the rest
	}
	for key, value := range table.Scan(m, &s.cursor) {
		if s.met[key] || !value.Equal(m, model[key]) {
			t.Fatalf("key %q is yielded twice, or with the wrong value", key)
		}
		s.met[key] = true
	}
	if !s.cursor.Done() {
		return
	}
	for key := range s.due {
		if !s.met[key] {
			t.Fatalf("key %q was not yielded", key)
		}
	}
	*s = scanModel{due: map[string]bool{}, met: map[string]bool{}}
	for key := range model {
		s.due[key] = true
	}
}

// The map swells and dwindles in turn, so that it divides, is sealed, shrinks and is saved
// in every state, while a scan goes on.
func TestADividedMapAgreesWithGo(t *testing.T) {
	container.LimitTables(t, 16)
	all := []gc.Options{{Debug: true}, {PauseTarget: 1, Stress: true}, {Collector: gc.Concurrent, PauseTarget: 1}}
	for _, c := range gc.Collectors() {
		all = append(all, gc.Options{Collector: c, Stress: true})
	}
	for i, o := range all {
		t.Run(fmt.Sprintf("%v/%d", o.Collector, i), func(t *testing.T) {
			o.MaxSize = 1 << 20
			rng, model, scan := rand.New(rand.NewPCG(uint64(i), 1)), map[string]string{}, scanModel{met: map[string]bool{}}
			heap, path := newHeap(t, o), filepath.Join(t.TempDir(), "map.heap")
			for round := range map[bool]int{false: 240, true: 80}[testing.Short()] {
				check(t, inRoot(heap, "map", func(m *gc.Mutator, table *container.Map[string, container.String]) {
					if got := readMap(t, m, table, func(s *container.String) string { return s.Get(m) }); !maps.Equal(got, model) {
						t.Fatalf("round %d:\ngot  %v\nwant %v", round, got, model)
					}
					for range 60 {
						n := rng.IntN(300)
						key := strings.Repeat(strconv.Itoa(n), 1+n%4*n%9)
						switch {
						case rng.IntN(50) < []int{45, 0}[round/20%2]:
							model[key] = strconv.Itoa(round)
							table.Put(m, key).Set(m, model[key])
						case !remove(m, table, model, key):
							t.Fatalf("round %d: deleting %q", round, key)
						default:
							delete(scan.due, key)
						}
						if n == 0 && round%3 == 0 {
							table.Grow(m, rng.IntN(100))
						} else if n < 30 {
							scan.advance(t, m, table, model)
						}
					}
				}))
				if round%35 == 34 {
					check(t, heap.Save(path))
					opened := must([]func(string, gc.Options) (*gc.Heap, error){gc.Open, gc.OpenTrusted}[round%2](path, o))
					t.Cleanup(func() { check(t, errors.Join(opened.Verify(), opened.Close())) })
					heap = opened
				}
			}
		})
	}
}
