package container_test

import (
	"strconv"
	"testing"
	"time"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
)

func TestMapsOfOneTableShrink(t *testing.T) {
	type maps = container.Vec[container.Map[string, int]]
	const count, keys, left = 40, 2000, 3
	for _, c := range gc.Collectors() {
		heap := newHeap(t, gc.Options{Collector: c, MaxSize: 64 << 20})
		check(t, inRoot(heap, "maps", func(m *gc.Mutator, all *maps) {
			all.Grow(m, count)
			for range count {
				table := all.Push(m)
				for i := range keys {
					*table.Put(m, strconv.Itoa(i)) = i
				}
				for i := left; i < keys; i++ {
					table.Delete(m, strconv.Itoa(i))
				}
			}
		}))
		if used := live(t, heap); used > count*400 {
			t.Errorf("%v: %d maps of %d keys take %d bytes", c, count, left, used)
		}
		check(t, inRoot(heap, "maps", func(m *gc.Mutator, all *maps) {
			for _, table := range all.All(m) {
				if got := table.Get(m, "2"); table.Len() != left || got == nil || *got != 2 {
					t.Errorf("%v: a key is lost", c)
				}
			}
		}))
	}
}

// The request has the address of a Map that the Vec has since moved.
func TestAMapThatMovesBeforeItShrinksKeepsItsKeys(t *testing.T) {
	heap := newHeap(t, gc.Options{Verify: true, MaxSize: 1 << 20})
	check(t, inRoot(heap, "maps", func(m *gc.Mutator, all *container.Vec[intMap]) {
		for range 20 {
			table := all.Push(m)
			for i := range 100 {
				*table.Put(m, i) = i
			}
			for i := 1; i < 100; i++ {
				table.Delete(m, i)
			}
		}
		all.Delete(m, 0, 5)
	}))
	check(t, heap.Collect())
	check(t, inRoot(heap, "maps", func(m *gc.Mutator, all *container.Vec[intMap]) {
		for i, table := range all.All(m) {
			if table.Len() != 1 || table.Get(m, 0) == nil {
				t.Errorf("map %d has lost its key", i)
			}
		}
	}))
}

// A snapshot of version 1 may hold one table of any length.
func TestOneLongTableShrinks(t *testing.T) {
	heap := newHeap(t, gc.Options{})
	container.LimitTables(t, 1<<20)
	check(t, addKeys(heap, 0, 20_000))
	container.LimitTables(t, 256)
	check(t, inRoot(heap, "map", func(m *gc.Mutator, table *intMap) {
		for i := 100; i < 20_000; i++ {
			table.Delete(m, i)
		}
	}))
	if used := live(t, heap); used > 16<<10 {
		t.Errorf("100 keys take %d bytes", used)
	}
	wantKeys(t, heap, 100)
}

// shrinkPauses returns options that count the pauses which shrink, and those that do nothing else.
func shrinkPauses(o gc.Options, shrinking, only *int) gc.Options {
	o.OnCollect = func(e gc.Event) {
		if len(e.Phases) > 0 && e.Phases[0].Name == "shrink" {
			*shrinking++
		}
		if e.Kind == gc.KindShrink {
			*only++
		}
	}
	return o
}

func TestTablesAreGivenUpAsFastAsTheProgramAllocates(t *testing.T) {
	const keys = 400_000 // in 16 MiB of tables
	var shrinking, only int
	heap := newHeap(t, shrinkPauses(gc.Options{Collector: gc.Concurrent, PauseTarget: 2 * time.Millisecond}, &shrinking, &only))
	check(t, addKeys(heap, 0, keys))
	check(t, inRoot(heap, "map", func(m *gc.Mutator, table *intMap) {
		for i := 100; i < keys; i++ {
			table.Delete(m, i)
		}
	}))
	check(t, heap.Do(func(m *gc.Mutator) error {
		for range 64 << 10 {
			gc.NewBytes(m, 1000)
			m.Safepoint()
		}
		return nil
	}))
	check(t, inRoot(heap, "map", func(m *gc.Mutator, table *intMap) {
		if got := container.CensusOf(m, table); got.Slots > 40_000 || only < 10 {
			t.Errorf("%+v after %d pauses to shrink", got, only)
		}
	}))
	check(t, heap.Collect())
	check(t, inRoot(heap, "map", func(m *gc.Mutator, table *intMap) {
		if got := container.CensusOf(m, table); got.Tables != 1 || got.DirectorySlots > 2 {
			t.Errorf("%+v after Collect", got)
		}
	}))
	wantKeys(t, heap, 100)
}

func TestADeleteInRoomThatGrowMadeAsksForNothing(t *testing.T) {
	var shrinking, only int
	heap := newHeap(t, shrinkPauses(gc.Options{Stress: true}, &shrinking, &only))
	check(t, inRoot(heap, "map", func(m *gc.Mutator, table *intMap) { table.Grow(m, 100_000) }))
	for i := range 20 {
		check(t, inRoot(heap, "map", func(m *gc.Mutator, table *intMap) {
			table.Put(m, i)
			table.Delete(m, i-1)
		}))
	}
	if shrinking > 0 {
		t.Errorf("%d pauses looked at its tables", shrinking)
	}
}

// The values lie in the entries, so only smaller tables can lower the live data.
func TestDeletingMeetsABudget(t *testing.T) {
	type table = container.Map[int, [112]byte]
	const size, budget, puts = 20 << 20, 12 << 20, 500_000
	oldest, next, evicts, calls := 0, 0, 0, 0
	var highest layout.Size
	heap := newHeap(t, gc.Options{Collector: gc.Compact, MaxSize: size, Budget: 60, OnBudget: func(excess layout.Size) {
		evicts, calls, highest = (next-oldest)*int(excess)/int(budget+excess), calls+1, max(highest, budget+excess)
	}})
	check(t, heap.Do(func(m *gc.Mutator) error {
		root := gc.NewRoot(m, must(gc.Register[table](heap)).New(m))
		for ; next < puts; next++ {
			for n := 0; n < 8 && evicts > 0; n, evicts, oldest = n+1, evicts-1, oldest+1 {
				root.Get(m).In(m).Delete(m, oldest)
			}
			root.Get(m).In(m).Put(m, next)
			m.Safepoint()
		}
		return nil
	}))
	if entries := (next - oldest) * 128; calls == 0 || highest > budget*6/5 || entries < budget*2/5 {
		t.Errorf("after %d calls the entries take %d bytes, and up to %d were live", calls, entries, highest)
	}
}
