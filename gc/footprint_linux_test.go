package gc_test

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"strings"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/internal/vm"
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

func TestAHeapStaysWithinTwiceItsLiveData(t *testing.T) {
	if testing.Short() {
		t.Skip("needs no emulator")
	}
	const slots = 20_000
	heap := newHeap(t, gc.Options{MaxSize: 4 << 30})
	do(t, heap, func(m *gc.Mutator) {
		table := newTable(m, slots)
		for _, length := range []int{5000, 1000} { // the live data falls to a fifth
			replace(m, table, 5*slots, func() int { return length })
			replace(m, table, 300<<20/length, func() int { return length })
			for range 10 {
				replace(m, table, 20<<20/length, func() int { return length })
				live := slots * gc.BytesSize(length)
				if resident := heap.Stats().Resident; resident > 2*live+64<<20 || resident < live {
					t.Fatalf("%d MiB are resident for %d live", resident>>20, live>>20)
				}
			}
		}
	})
}

// hugeRanges returns the size of the parts of a heap that the kernel may back with huge
// pages, and so may fill up in the background.
func hugeRanges(heap *gc.Heap) (size layout.Size) {
	var start uintptr
	must(0, heap.Inspect(func(view *walker.Heap) error { start = uintptr(view.Memory.Pointer(layout.Guard)); return nil }))
	end := start + uintptr(heap.Stats().MaxSize)
	var from, to uintptr
	for line := range strings.Lines(string(must(os.ReadFile("/proc/self/smaps")))) {
		var a, b uintptr
		if n, _ := fmt.Sscanf(line, "%x-%x", &a, &b); n == 2 {
			from, to = max(a, start), min(b, end)
		} else if strings.HasPrefix(line, "VmFlags:") && from < to && !strings.Contains(line, " nh") {
			size += layout.Size(to - from)
		}
	}
	return size
}

func needHugePages(t *testing.T) {
	if testing.Short() || (vm.Host{}).HugePage() != 2<<20 {
		t.Skip("needs transparent huge pages of 2 MiB, and no emulator")
	}
}

func TestHugePagesAreOnlyForABusyHeap(t *testing.T) {
	needHugePages(t)
	for _, off := range []bool{false, true} {
		eachCollector(t, gc.Options{NoHugePages: off}, func(t *testing.T, _ gc.Collector, heap *gc.Heap, nodes *gc.Type[node]) {
			var root *gc.Root[node]
			do(t, heap, func(m *gc.Mutator) { root = gc.NewRoot[node](m, 0); push(m, nodes, root, 10) })
			if huge, resident := hugeRanges(heap), residentIn(t, heap); huge > 0 || resident > 64<<10 {
				t.Errorf("ten objects take %d bytes, and %d may have huge pages", resident, huge)
			}
			do(t, heap, func(m *gc.Mutator) { push(m, nodes, root, 150_000) })
			if huge := hugeRanges(heap); (huge == 0) != off {
				t.Errorf("with NoHugePages %v, %d bytes of a busy heap may have them", off, huge)
			}
			if do(t, heap, (*gc.Mutator).Collect); hugeRanges(heap) > 0 {
				t.Error("the kernel may fill up again what Collect gave back")
			}
		})
	}
	heap := newHeap(t, gc.OnHost(vm.Host{HugePageSize: 512 << 20}, gc.Options{}))
	do(t, heap, func(m *gc.Mutator) { gc.NewBytes(m, 1<<30-1<<20) })
	if huge := hugeRanges(heap); huge > 0 {
		t.Errorf("%d bytes of a heap of two huge pages may have them", huge)
	}
}

func TestReleasedHolesStayOnSmallPages(t *testing.T) {
	needHugePages(t)
	const size, scattered = 128 << 20, 32 << 20
	heap := newHeap(t, gc.Options{Collector: gc.Sweep, MaxSize: size})
	do(t, heap, func(m *gc.Mutator) {
		must(0, m.Reserve(scattered+1<<20))
		for range scattered >> 20 {
			gc.NewBytes(m, 1<<20)
			gc.NewRoot(m, gc.NewBytes(m, 2000))
		}
		m.Collect()
		gc.NewBytes(m, 8<<20) // busy again
	})
	if huge := hugeRanges(heap); huge == 0 || huge > size-scattered+2<<20 {
		t.Errorf("%d bytes may have huge pages", huge)
	}
}

func TestReleasingATrustedFilesHolesAddsNoMappings(t *testing.T) {
	const holes = 200
	path := filepath.Join(t.TempDir(), "holes.heap")
	source := newHeap(t, gc.Options{Collector: gc.Sweep})
	do(t, source, func(m *gc.Mutator) {
		nodes, list := must(gc.Register[node](source)), must(gc.NamedRoot[node](m, "list"))
		must(0, m.Reserve(holes*(gc.BytesSize(160<<10)+nodes.Size())))
		for range holes {
			gc.NewBytes(m, 160<<10)
			push(m, nodes, list, 1)
		}
	})
	must(0, source.Save(path))
	for _, o := range []gc.Options{{Collector: gc.Sweep}, {Collector: gc.RefCount}, {SweepOld: true}} {
		heap := closeLater(t, must(gc.OpenTrusted(path, o)))
		before := mappings()
		do(t, heap, func(m *gc.Mutator) {
			m.Collect()
			if fresh := gc.NewBytes(m, 150<<10).In(m).Slice(); bytes.Count(fresh, []byte{0}) != len(fresh) {
				t.Error("the file shows through a new array")
			}
			if n := checkList(t, m, must(gc.NamedRoot[node](m, "list")).Get(m)); n != holes {
				t.Errorf("%d nodes", n)
			}
		})
		if more := mappings() - before; more > holes/8 {
			t.Errorf("%v: %d more mappings", o.Collector, more)
		}
	}
}

func TestATrustedFileIsReadOnlyWhereItIsUsed(t *testing.T) {
	const size = 48 << 20
	if testing.Short() {
		t.Skip("needs no emulator")
	}
	path, source := filepath.Join(t.TempDir(), "large.heap"), newHeap(t, gc.Options{})
	do(t, source, func(m *gc.Mutator) {
		push(m, must(gc.Register[node](source)), must(gc.NamedRoot[node](m, "list")), size/32)
	})
	must(0, source.Save(path))
	heap := closeLater(t, must(gc.OpenTrusted(path, gc.Options{})))
	do(t, heap, func(m *gc.Mutator) {
		for range 20 {
			must(gc.NamedRoot[node](m, "list")).Get(m).In(m).Right.Set(m, must(gc.Register[node](heap)).New(m))
			minor(m)
		}
	})
	_, mapping, _ := strings.Cut(string(must(os.ReadFile("/proc/self/smaps"))), path)
	_, rss, _ := strings.Cut(mapping, "\nRss:")
	var kib int
	if must(fmt.Sscan(rss, &kib)); kib<<10 > size/8 {
		t.Errorf("%d KiB of the file have been touched", kib)
	}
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
	if (vm.Host{}).Charges() {
		t.Skip("each table that is committed in part takes two mappings")
	}
	const n, limit = 40, 65530 / 10_000 // Linux's default, shared by ten thousand heaps
	for _, c := range gc.Collectors() {
		goroutines, before := runtime.NumGoroutine(), mappings()
		heaps := idleHeaps(t, c, n)
		for tries := 0; runtime.NumGoroutine() > goroutines && tries < 1000; tries++ {
			time.Sleep(time.Millisecond) // those that have been cancelled may not have had a turn yet
		}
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
