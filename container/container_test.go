package container_test

import (
	"errors"
	"fmt"
	"math"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/internal/core"
	"github.com/heapkit/heapkit/layout"
)

func newHeap(t testing.TB, o gc.Options) *gc.Heap {
	heap := must(gc.New(o))
	t.Cleanup(func() { check(t, errors.Join(heap.Verify(), heap.Close())) })
	return heap
}

func TestOutOfMemoryLeavesAContainerAsItWas(t *testing.T) {
	for what, grow := range map[string]func(m *gc.Mutator, s *shelf, p *plain, i int){
		"Vec": func(m *gc.Mutator, s *shelf, p *plain, i int) {
			s.Numbers.Append(m, 1, 2, int32(i))
			p.numbers = append(p.numbers, 1, 2, int32(i))
		},
		"Map's entries": func(m *gc.Mutator, s *shelf, p *plain, i int) {
			*s.Counts.Put(m, int64(i)) = i
			p.counts[int64(i)] = i
		},
		"Map's keys": func(m *gc.Mutator, s *shelf, p *plain, i int) {
			key := name(strings.Repeat("k", 500) + strconv.Itoa(i))
			s.Lists.Put(m, key)
			p.lists[key] = nil
		},
		"String": func(m *gc.Mutator, s *shelf, p *plain, i int) {
			s.Title.Set(m, strings.Repeat("t", 100*i))
			p.title = strings.Repeat("t", 100*i)
		},
	} {
		heap, model := newHeap(t, gc.Options{MaxSize: 256 << 10}), newPlain()
		err := withShelf(heap, func(m *gc.Mutator, s *shelf) {
			for i := 0; ; i++ {
				grow(m, s, model, i)
			}
		})
		check(t, withShelf(heap, func(m *gc.Mutator, s *shelf) {
			if !errors.Is(err, gc.ErrOutOfMemory) || !read(t, m, s).equal(model) {
				t.Errorf("%s differs after %v", what, err)
			}
		}))
	}
}

func TestCostIsWhatGrowingAllocates(t *testing.T) {
	heap := newHeap(t, gc.Options{Collector: gc.Compact})
	allocated := func() layout.Size {
		check(t, heap.Verify()) // which retires the TLAB, so that the count is exact
		return heap.Stats().Allocated
	}
	check(t, withShelf(heap, func(*gc.Mutator, *shelf) {}))
	for i := range 200 {
		want := allocated()
		check(t, withShelf(heap, func(m *gc.Mutator, s *shelf) {
			key := strconv.Itoa(i * i * i)
			want += s.Numbers.Cost(m, 2) + s.Counts.Cost(m, int64(i)) + s.Tables.Cost(m, key) + gc.BytesSize(len(key))
			s.Numbers.Append(m, 1, 2)
			s.Counts.Put(m, int64(i))
			s.Tables.Put(m, key)
			s.Title.Set(m, key)
		}))
		if got := allocated(); got != want {
			t.Fatalf("round %d: %d bytes in all, want %d", i, got, want)
		}
	}
}

func TestImpossibleGrowth(t *testing.T) {
	heap := newHeap(t, gc.Options{})
	for _, grow := range []func(*gc.Mutator, *shelf){
		func(m *gc.Mutator, s *shelf) { s.Numbers.Grow(m, math.MaxInt) },
		func(m *gc.Mutator, s *shelf) { s.Counts.Grow(m, math.MaxInt) },
	} {
		if err := withShelf(heap, grow); !errors.Is(err, gc.ErrBadSize) {
			t.Error(err)
		}
	}
}

func panicOf(f func()) (message string) {
	defer func() { message = fmt.Sprint(recover()) }()
	f()
	return ""
}

func TestPanics(t *testing.T) {
	heap := newHeap(t, gc.Options{})
	check(t, withShelf(heap, func(m *gc.Mutator, s *shelf) {
		s.Numbers.Grow(m, 10)
		s.Numbers.Append(m, 1, 2, 3)
		s.Counts.Put(m, 0)
		for want, f := range map[string]func(){
			"index out of range [3] with length 3": func() { s.Numbers.At(m, 3) },
			"index out of range [-1]":              func() { s.Numbers.At(m, s.Boxes.Len()-1) },
			"index out of range [0] with length 0": func() { s.Boxes.At(m, 0) },
			"out of range [:4] with capacity 3":    func() { s.Numbers.Delete(m, 0, 4) },
			"out of range [4:3]":                   func() { s.Numbers.Truncate(m, 4) },
			"Grow by a negative":                   func() { s.Numbers.Grow(m, -1) },
			"negative count":                       func() { s.Counts.Grow(m, -1) },
			"moved while it was being iterated": func() {
				for range s.Counts.All(m) {
					s.Counts.Grow(m, 100)
				}
			},
		} {
			if got := panicOf(f); !strings.Contains(got, want) {
				t.Errorf("got %q, want %q", got, want)
			}
		}
	}))
}

func TestLookupDoesNotAllocate(t *testing.T) {
	check(t, withShelf(newHeap(t, gc.Options{}), func(m *gc.Mutator, s *shelf) {
		key := strings.Repeat("key", 100)
		s.Tables.Put(m, key)
		s.Places.Put(m, point{X: 1})
		allocations := testing.AllocsPerRun(100, func() {
			if s.Tables.Get(m, key) != s.Tables.Put(m, key) || s.Places.Get(m, point{X: 1}) == nil {
				t.Error("a key is missing")
			}
		})
		if allocations != 0 {
			t.Errorf("%v allocations", allocations)
		}
	}))
}

func TestAChangedValueTypeIsRefused(t *testing.T) {
	path, heap := filepath.Join(t.TempDir(), "index.heap"), newHeap(t, gc.Options{})
	{
		type value struct{ Count int32 }
		must(gc.Register[container.Map[string, value]](heap))
	}
	check(t, heap.Save(path))
	type value struct{ Count float32 }
	opened := must(gc.Open(path, gc.Options{}))
	defer opened.Close()
	if _, err := gc.Register[container.Map[string, value]](opened); !errors.Is(err, gc.ErrBadType) || !strings.Contains(err.Error(), "value.Count") {
		t.Error(err)
	}
}

func Example() {
	type Library struct {
		Name    container.String
		Shelves container.Map[string, container.Vec[int32]]
	}
	heap, _ := gc.New(gc.Options{})
	defer heap.Close()
	libraries, _ := gc.Register[Library](heap)
	err := heap.Do(func(m *gc.Mutator) error {
		library := libraries.New(m).In(m)
		library.Name.Set(m, "town")
		library.Shelves.Put(m, "poetry").Append(m, 811, 821)
		*library.Shelves.Put(m, "poetry").Push(m) = 831
		for subject, shelf := range library.Shelves.All(m) {
			fmt.Println(library.Name.Get(m), subject, shelf.Slice(m), library.Shelves.Get(m, "prose") == nil)
		}
		return nil
	})
	fmt.Println(err)
	// Output:
	// town poetry [811 821 831] true
	// <nil>
}

// A loop allocates if the method that returns its iterator is not inlined.
func TestLoopsAllocateNothing(t *testing.T) {
	if testing.CoverMode() != "" || core.RaceEnabled {
		t.Skip("instrumented code is not inlined")
	}
	check(t, withShelf(newHeap(t, gc.Options{}), func(m *gc.Mutator, s *shelf) {
		*s.Numbers.Push(m), *s.Counts.Put(m, 1) = 1, 1
		allocations := testing.AllocsPerRun(10, func() {
			for _, n := range s.Numbers.All(m) {
				*n++
			}
			for _, n := range s.Counts.All(m) {
				*n++
			}
		})
		if allocations > 0 {
			t.Errorf("%v allocations", allocations)
		}
	}))
}
