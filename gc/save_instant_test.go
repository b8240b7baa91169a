package gc_test

import (
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
)

// watchedLock tells when a save is about to wait for it, and counts the pauses while it has it.
type watchedLock struct {
	sync.Mutex
	heap   *gc.Heap
	wanted chan struct{}
	pauses int
}

func (l *watchedLock) Lock() {
	l.wanted <- struct{}{}
	l.Mutex.Lock()
	l.pauses -= l.heap.Stats().Collections
}

func (l *watchedLock) Unlock() {
	l.pauses += l.heap.Stats().Collections
	l.Mutex.Unlock()
}

func TestSaveLockIsHeldForTheInstantOnly(t *testing.T) {
	type books struct{ A, B int64 }
	for _, o := range []gc.Options{{}, beside, {Collector: gc.Sweep, PauseTarget: gc.NoPauseTarget}} {
		lock := &watchedLock{wanted: make(chan struct{})}
		o.SaveLock = lock
		heap, file := newHeap(t, o), must(os.Create(filepath.Join(t.TempDir(), "books.heap")))
		lock.heap = heap
		var saving sync.WaitGroup
		lock.Mutex.Lock()
		do(t, heap, func(m *gc.Mutator) {
			newRoot[books](m, "root").A++
			saving.Go(func() { must(0, heap.SaveTo(t.Context(), file)) })
			m.Blocking(func() { <-lock.wanted })
			m.Collect()
			rootOf[books](m, "root").B++
		})
		lock.Mutex.Unlock()
		saving.Wait()
		must(0, file.Close())
		do(t, opener(gc.Open).must(t, file.Name(), gc.Options{}), func(m *gc.Mutator) {
			if got := *rootOf[books](m, "root"); got != (books{1, 1}) || lock.pauses != 1 {
				t.Errorf("the file has %v, and the lock was held for %d pauses", got, lock.pauses)
			}
		})
	}
}

type shelf struct {
	Numbers container.Vec[int64]
	Text    container.String
	Box     container.Box[string]
	Plain   gc.Field[gc.Array[int64]]
}

func TestLargeArraysAreCopiedOnlyWhereTheyMayChange(t *testing.T) {
	const n = 32 << 10
	heap, text := newHeap(t, beside), strings.Repeat("x", 8*n)
	numbers := make([]int64, n)
	for i := range numbers {
		numbers[i] = int64(i)
	}
	do(t, heap, func(m *gc.Mutator) {
		s := newRoot[shelf](m, "root")
		s.Numbers.Grow(m, 2*n)
		s.Numbers.Append(m, numbers...)
		s.Text.Set(m, text)
		s.Box.Set(m, text)
		s.Plain.Set(m, must(gc.RegisterArray[int64](heap)).New(m, n))
		copy(s.Plain.Get().In(m).Slice(), numbers)
	})
	save, path := beginSave(t, heap)
	do(t, heap, func(m *gc.Mutator) {
		s := rootOf[shelf](m, "root")
		before := save.Progress()
		if s.Text.Get(m) != text || s.Box.Get(m) != text || !slices.Equal(s.Numbers.View(m), numbers) || !slices.Equal(gc.View(m, s.Plain.Get()), numbers) {
			t.Error("a reader got other data")
		}
		if s.Numbers.Cost(m, 1); save.Progress() != before {
			t.Errorf("reading has copied %v of the heap", save.Progress()-before)
		}
		// Each of these writes to a part that no other does.
		clear(gc.Elements(m, s.Plain.Get(), 1000, 1100))
		*s.Numbers.At(m, 2000) = -1
		s.Numbers.Swap(m, 3000, 4000)
		for i, p := range s.Numbers.All(m) {
			if *p = -1; i == 200 {
				break
			}
		}
		s.Numbers.Append(m, numbers[:200]...)
		for range 200 {
			*s.Numbers.Push(m) = -1
		}
		s.Numbers.Insert(m, n-200, numbers[:200]...)
		s.Numbers.Delete(m, n-400, n-300)
		if save.Progress() > 0.02 {
			t.Errorf("a few stores have copied %v of the heap", save.Progress())
		}
		s.Numbers.Reverse(m)
	})
	must(0, save.End())
	do(t, opener(gc.Open).must(t, path, gc.Options{}), func(m *gc.Mutator) {
		s := rootOf[shelf](m, "root")
		if !slices.Equal(s.Numbers.View(m), numbers) || !slices.Equal(gc.View(m, s.Plain.Get()), numbers) {
			t.Error("a store after the instant is in the file")
		}
		for range 600 {
			if *s.Numbers.Push(m) != 0 {
				t.Fatal("a store after the instant is in the spare elements")
			}
		}
	})
}

func TestLiveIsKnownAfterSaveAndOpen(t *testing.T) {
	const n = 100
	for _, o := range []gc.Options{{MaxSize: 1 << 20}, {MaxSize: 1 << 20, Debug: true}, beside} {
		eachCollector(t, o, func(t *testing.T, c gc.Collector, heap *gc.Heap, nodes *gc.Type[node]) {
			do(t, heap, func(m *gc.Mutator) { push(m, nodes, must(gc.NamedRoot[node](m, "list")), n) })
			path, live := filepath.Join(t.TempDir(), "list.heap"), n*nodes.Size()
			must(0, heap.Save(path))
			if got := heap.Stats().Live; got != live {
				t.Errorf("%d bytes of %d are live after Save", got, live)
			}
			o.Collector = c
			for name, open := range openers {
				if got := open.must(t, path, o).Stats().Live; got < live {
					t.Errorf("%d bytes of %d are live after a %s Open", got, live, name)
				}
			}
			do(t, heap, func(m *gc.Mutator) { must(gc.NamedRoot[node](m, "list")).Release() })
			must(0, heap.Collect())
			if got := heap.Stats().Live; got != 0 {
				t.Errorf("%d bytes are live after all has died", got)
			}
		})
	}
}

func TestResidentFollowsTheHeap(t *testing.T) {
	const size = 8 << 20
	if testing.Short() && runtime.GOARCH != "amd64" {
		t.Skip("needs no emulator: under qemu, no page of a heap is reported as resident")
	}
	heap := newHeap(t, gc.Options{Collector: gc.Compact, MaxSize: 64 << 20, NoHugePages: true})
	after := func(f func(m *gc.Mutator)) layout.Size {
		do(t, heap, func(m *gc.Mutator) { f(m); m.Collect() })
		return heap.Stats().Resident
	}
	var root *gc.Root[gc.Bytes]
	full := after(func(m *gc.Mutator) {
		root = gc.NewRoot(m, gc.NewBytes(m, size))
		for piece := range slices.Chunk(root.Get(m).In(m).Slice(), 1<<10) {
			piece[0] = 1
		}
	})
	// Wine keeps in the working set what has been given back.
	if empty := after(func(*gc.Mutator) { root.Release() }); full < size || full > size*5/4 || empty > size/4 && runtime.GOOS != "windows" {
		t.Errorf("%d bytes are resident with %d live, and %d with none", full, size, empty)
	}
	must(0, heap.Verify())
	var scraping sync.WaitGroup
	scraping.Go(func() {
		for heap.Stats().Resident > 0 {
			runtime.Gosched()
		}
	})
	must(0, heap.Close())
	scraping.Wait()
}
