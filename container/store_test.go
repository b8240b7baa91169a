package container_test

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
)

func TestAStoreThatDoesNotFitLeavesTheMapAsItWas(t *testing.T) {
	for _, c := range gc.Collectors() {
		heap, stored := newHeap(t, gc.Options{Collector: c, MaxSize: 1 << 20}), 0
		store := func(key string, size int) error {
			return inRoot(heap, "drawer", func(m *gc.Mutator, d *drawer) {
				fill := func(c *card) { c.Rank = 1; c.Text.Set(m, strings.Repeat("x", size)) }
				d.ByText.Store(m, key, func(c *card) {
					fill(c)
					d.Sorted.Store(m, key, fill) // so that a refusal here undoes both
				})
			})
		}
		for store(strconv.Itoa(stored), 4000) == nil {
			stored++
		}
		if err := store("0", 200_000); !errors.Is(err, gc.ErrOutOfMemory) {
			t.Fatalf("%v: %v", c, err)
		}
		check(t, inRoot(heap, "drawer", func(m *gc.Mutator, d *drawer) {
			refused := strconv.Itoa(stored)
			if d.ByText.Len() != stored || d.Sorted.Len() != stored || d.ByText.Get(m, refused) != nil || d.ByText.Get(m, "0").Text.Len(m) != 4000 {
				t.Errorf("%v: %d and %d keys after %d stores", c, d.ByText.Len(), d.Sorted.Len(), stored)
			}
		}))
	}
}

func TestAStoreThatIsMisusedLeavesTheMapAsItWas(t *testing.T) {
	check(t, inRoot(newHeap(t, gc.Options{Stress: true}), "map", func(m *gc.Mutator, table *intMap) {
		*table.Put(m, 1) = 7
		for _, c := range []struct {
			want    string
			mistake func()
		}{
			{"a safepoint was passed", m.Safepoint},
			{"a safepoint was passed", m.Collect},
			{"a safepoint was passed", func() { m.Blocking(func() {}) }},
			{"a safepoint was passed", func() { _ = m.Reserve(1) }},
			{"its Store calls", func() { table.Get(m, 1) }},
			{"its Store calls", func() { table.Delete(m, 1) }},
		} {
			got := panicOf(func() { table.Store(m, 1, func(n *int) { *n = 8; c.mistake() }) })
			if !strings.Contains(got, c.want) || *table.Get(m, 1) != 7 {
				t.Errorf("got %q and %d, want %q", got, *table.Get(m, 1), c.want)
			}
		}
	}))
}

func TestStoreAllocatesNothingOnGosHeap(t *testing.T) {
	check(t, within(newHeap(t, gc.Options{}), func(m *gc.Mutator, d *drawer) {
		key := []byte("tenant")
		allocations := testing.AllocsPerRun(100, func() {
			fill := func(c *card) { c.Rank = int16(len(key)) }
			d.ByText.Store(m, string(key), fill)
			d.ByTenant.Store(m, tenantKey{Tenant: string(key)}, fill)
			d.Sorted.Store(m, string(key), fill)
		})
		if allocations != 0 && !container.RaceEnabled {
			t.Errorf("%v allocations", allocations)
		}
	}))
}

func ExampleMap_Store() {
	heap, _ := gc.New(gc.Options{MaxSize: 1 << 20})
	defer heap.Close()
	tables, _ := gc.Register[container.Map[string, container.String]](heap)
	var root *gc.Root[container.Map[string, container.String]]
	store := func(text string) error {
		return heap.Do(func(m *gc.Mutator) error {
			if root == nil {
				root = gc.NewRoot(m, tables.New(m))
			}
			root.Get(m).In(m).Store(m, "motto", func(s *container.String) { s.Set(m, text) })
			return nil
		})
	}
	fmt.Println(store("less is more"), errors.Is(store(strings.Repeat("more", 1<<20)), gc.ErrOutOfMemory))
	_ = heap.Do(func(m *gc.Mutator) error {
		fmt.Println(root.Get(m).In(m).Get(m, "motto").Get(m))
		return nil
	})
	// Output:
	// <nil> true
	// less is more
}
