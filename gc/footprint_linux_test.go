package gc_test

import (
	"bytes"
	"fmt"
	"os"
	"runtime"
	"runtime/debug"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// residentIn asks the kernel how much of a heap is backed by memory.
func residentIn(t *testing.T, heap *gc.Heap) (size layout.Size) {
	page := os.Getpagesize()
	pages := make([]byte, int(heap.Stats().MaxSize)/page)
	err := heap.Inspect(func(view *walker.Heap) error {
		_, _, errno := unix.Syscall(unix.SYS_MINCORE, uintptr(view.Memory.Pointer(layout.Guard)), uintptr(len(pages)*page), uintptr(unsafe.Pointer(&pages[0])))
		if errno != 0 {
			return errno
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return layout.Size(bytes.Count(pages, []byte{1}) * page)
}

func TestMemoryGoesBackWhenTheHeapShrinks(t *testing.T) {
	const live = 12 << 20
	eachCollector(t, gc.Options{MaxSize: 31 << 20}, func(t *testing.T, _ gc.Collector, heap *gc.Heap, nodes *gc.Type[node]) {
		var root *gc.Root[node]
		do(t, heap, func(m *gc.Mutator) {
			root = gc.NewRoot[node](m, 0)
			push(m, nodes, root, live/32)
			gc.NewRoot(m, nodes.New(m)) // which keeps the top of a swept space high
		})
		before := residentIn(t, heap)
		root.Release()
		do(t, heap, (*gc.Mutator).Collect)
		if after := residentIn(t, heap); before < live || after > live/8 {
			t.Errorf("%d bytes were resident, and then %d", before, after)
		}
	})
}

func resident() layout.Size {
	debug.FreeOSMemory()
	var total, pages int
	must(fmt.Sscan(string(must(os.ReadFile("/proc/self/statm"))), &total, &pages))
	return layout.Size(pages * os.Getpagesize())
}

func mappings() int { return bytes.Count(must(os.ReadFile("/proc/self/maps")), []byte("\n")) }

// idleHeaps returns heaps of 1 MiB that have each allocated twice that, and collected.
func idleHeaps(tb testing.TB, c gc.Collector, n int) (heaps []*gc.Heap) {
	for range n {
		heap := must(gc.New(gc.Options{Collector: c, MaxSize: 1 << 20}))
		do(tb, heap, func(m *gc.Mutator) {
			push(m, must(gc.Register[node](heap)), gc.NewRoot[node](m, 0), 50)
			for range 500 {
				gc.NewBytes(m, 4<<10)
				m.Safepoint()
			}
			m.Collect()
		})
		heaps = append(heaps, heap)
	}
	return heaps
}

func TestAnIdleHeapHasNoGoroutineAndFewMappings(t *testing.T) {
	const n, limit = 40, 65530 / 10_000 // Linux's default, shared by ten thousand heaps
	for _, c := range gc.Collectors() {
		goroutines, before := runtime.NumGoroutine(), mappings()
		heaps := idleHeaps(t, c, n)
		if more, each := runtime.NumGoroutine()-goroutines, (mappings()-before)/n; more > n/8 || each >= limit {
			t.Errorf("%v: %d more goroutines, and %d mappings each", c, more, each)
		}
		for _, heap := range heaps {
			closeLater(t, heap)
		}
	}
}

func BenchmarkTenThousandIdleHeaps(b *testing.B) {
	const n = 10_000
	for _, c := range gc.Collectors() {
		b.Run(c.String(), func(b *testing.B) {
			for b.Loop() {
				before := resident()
				heaps := idleHeaps(b, c, n)
				b.ReportMetric(float64(resident()-before)/n/1024, "KiB/heap")
				b.ReportMetric(float64(mappings()), "mappings")
				b.ReportMetric(float64(runtime.NumGoroutine()), "goroutines")
				for _, heap := range heaps {
					heap.Close()
				}
			}
		})
	}
}
