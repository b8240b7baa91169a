package gc_test

import (
	"errors"
	"path/filepath"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// These tests run on a host that charges for commits, as Windows does. Memory that has not
// been committed faults on every system.

var errCommitLimit = errors.New("the commit limit is reached")

// charged returns options for a host that refuses to commit whenever refuse says so.
func charged(o gc.Options, refuse func() bool) gc.Options {
	return gc.OnHost(vm.Host{Charging: true, Refuse: func(op string) error {
		if op == "commit" && refuse() {
			return errCommitLimit
		}
		return nil
	}}, o)
}

func never() bool { return false }

// bead is large, so that few of them fill a heap.
type bead struct {
	Next gc.Field[bead]
	Key  int64
	_    [1000]byte
}

// chain is a list whose keys count up from its tail.
type chain struct {
	heap   *gc.Heap
	beads  *gc.Type[bead]
	head   *gc.Root[bead]
	length int64
}

func newChain(t *testing.T, o gc.Options) *chain { return chainIn(t, newHeap(t, o)) }

func chainIn(t *testing.T, heap *gc.Heap) *chain {
	c := &chain{heap: heap}
	c.beads = must(gc.Register[bead](c.heap))
	do(t, c.heap, func(m *gc.Mutator) { c.head = must(gc.NamedRoot[bead](m, "chain")) })
	return c
}

// reopen returns the same chain in a copy of its heap.
func (c *chain) reopen(t *testing.T, heap *gc.Heap) *chain {
	opened := chainIn(t, closeLater(t, heap))
	opened.length = c.length
	return opened
}

// grow adds n beads, with as much garbage between them, and has a safepoint after every so many.
func (c *chain) grow(n, every int) error {
	return c.heap.Do(func(m *gc.Mutator) error {
		for i := range n {
			c.beads.New(m)
			p := c.beads.New(m)
			p.In(m).Key = c.length
			p.In(m).Next.Set(m, c.head.Get(m))
			c.head.Set(m, p)
			if c.length++; i%every == every-1 {
				m.Safepoint()
			}
		}
		return nil
	})
}

func (c *chain) mustGrow(t *testing.T, n, every int) {
	t.Helper()
	if err := c.grow(n, every); err != nil {
		t.Fatal(err)
	}
}

func (c *chain) check(t *testing.T) {
	t.Helper()
	must(0, c.heap.Verify())
	do(t, c.heap, func(m *gc.Mutator) {
		left := c.length
		for p := c.head.Get(m); !p.IsNil() && p.In(m).Key == left-1; p = p.In(m).Next.Get() {
			left--
		}
		if left != 0 {
			t.Fatalf("%d of %d beads are lost", left, c.length)
		}
	})
}

func TestARefusedCommitIsOutOfMemory(t *testing.T) {
	for name, o := range longVariants() {
		t.Run(name, func(t *testing.T) {
			var refusing atomic.Bool
			o.MaxSize = 64 << 20
			c := newChain(t, charged(o, refusing.Load))
			c.mustGrow(t, 4000, 500)
			refusing.Store(true)
			err := c.grow(1<<20, 500)
			wantError(t, err, gc.ErrOutOfMemory)
			wantError(t, err, errCommitLimit)
			must(0, c.heap.Collect())
			c.check(t)

			// What is committed serves again, several times over, once the data is dropped.
			held := int(c.length)
			for range 100 {
				do(t, c.heap, func(m *gc.Mutator) { c.head.Set(m, 0) })
				c.length = 0
				c.mustGrow(t, 100, 50)
			}
			c.check(t)

			refusing.Store(false)
			c.mustGrow(t, held+2000, 500)
			c.check(t)
		})
	}
}

func TestObjectsStayIfTheirDestinationIsRefused(t *testing.T) {
	for name, o := range variants() {
		if o.Debug || o.Collector != gc.Generational && o.Collector != gc.Copy {
			continue
		}
		t.Run(name, func(t *testing.T) {
			var refusing atomic.Bool
			if o.MaxSize = 64 << 20; o.Collector == gc.Generational {
				o.EdenSize = 8 << 20 // or else the chain might overflow into the old space, and commit that
			}
			c := newChain(t, charged(o, refusing.Load))
			c.mustGrow(t, 3000, 1<<20)
			refusing.Store(true)
			must(0, c.heap.Collect())
			stranded := func() (n int) {
				for _, space := range census(t, c.heap) {
					if space == "eden" || space == "to" {
						n++
					}
				}
				return n
			}
			if c.check(t); stranded() == 0 {
				t.Error("every object has moved")
			}
			path := filepath.Join(t.TempDir(), "chain.heap")
			must(0, c.heap.Save(path))
			c.reopen(t, must(gc.Open(path, charged(gc.Options{}, never)))).check(t)

			refusing.Store(false)
			must(0, c.heap.Collect())
			if c.check(t); stranded() > 0 {
				t.Errorf("%d objects are still where they were", stranded())
			}
		})
	}
}

func TestAPinnedObjectFarBelowEden(t *testing.T) {
	c := newChain(t, charged(gc.Options{MaxSize: 256 << 20}, never))
	c.mustGrow(t, 100, 100)
	must(0, c.heap.Collect())
	do(t, c.heap, func(m *gc.Mutator) {
		last := c.head.Get(m)
		m.Pin(last.Ref())
		last.In(m).Next.Set(m, 0)
		last.In(m).Key, c.length = 0, 1
	})
	for range 3 { // the old space's top drops below it, so it is an island of eden
		must(0, c.heap.Collect())
		c.mustGrow(t, 10, 10)
		c.check(t)
	}
}

// With a set of slots, the card that such a store dirties is counted from eden's start.
func TestAStoreAtTheFarEndOfEden(t *testing.T) {
	c := newChain(t, charged(gc.Options{MaxSize: 256 << 20, RememberedSet: gc.SlotSet}, never))
	do(t, c.heap, func(m *gc.Mutator) {
		first := c.beads.New(m)
		for range 16 << 10 {
			if first.In(m).Next.Set(m, c.beads.New(m)); first.In(m).Next.Get().IsNil() {
				t.Fatal("the store is lost")
			}
		}
	})
}

// The spaces of a generational heap lie at both ends of its MaxSize.
func TestLoadingCommitsNoGapBetweenSpaces(t *testing.T) {
	c := newChain(t, gc.Options{MaxSize: 1 << 30})
	c.mustGrow(t, 100, 100)
	var committed layout.Size
	host := vm.Host{Charging: true, Committed: func(n layout.Size) { committed += n }}
	var loaded *gc.Heap
	must(0, c.heap.Inspect(func(view *walker.Heap) (err error) {
		loaded, err = gc.Load(view, gc.OnHost(host, gc.Options{}))
		return err
	}))
	if c.reopen(t, loaded).check(t); committed == 0 || committed > 64<<20 {
		t.Errorf("%d bytes were committed for a heap of 200 KiB", committed)
	}
}

func TestOpeningNeedsTheImageCommitted(t *testing.T) {
	c, path := newChain(t, gc.Options{MaxSize: 64 << 20}), filepath.Join(t.TempDir(), "chain.heap")
	must(0, errors.Join(c.grow(3000, 500), c.heap.Save(path)))
	for _, open := range []func(string, gc.Options) (*gc.Heap, error){gc.Open, gc.OpenTrusted} {
		for allowed := 0; ; allowed++ {
			calls := 0
			heap, err := open(path, charged(gc.Options{}, func() bool { calls++; return calls == allowed+1 }))
			if err == nil {
				closeLater(t, heap)
				break
			}
			wantError(t, err, gc.ErrOutOfMemory)
		}
	}
}

// collecting reports whether the collector is on the caller's stack.
func collecting() bool {
	stack := make([]byte, 16<<10)
	text := string(stack[:runtime.Stack(stack, false)])
	return strings.Contains(text, "/internal/evacuate.") || strings.Contains(text, "/internal/compact.")
}

func TestModelWhenCollectionsCannotCommit(t *testing.T) {
	for _, name := range []string{"generational", "generational/swept", "generational/hurried", "copy"} {
		t.Run(name, func(t *testing.T) {
			o := variants()[name]
			o.MaxSize, o.Workers = 6<<20, 2
			var refused atomic.Bool
			heap := newHeap(t, gc.FineGrained(charged(o, func() bool {
				refuse := collecting()
				refused.CompareAndSwap(false, refuse)
				return refuse
			})))
			// With the first commit's worth taken, copies need more.
			chainIn(t, heap).mustGrow(t, 2000, 100)
			if must(0, runModel(heap, o, 2, seededSteps(200))); !refused.Load() {
				t.Error("no collection asked for a commit")
			}
		})
	}
}

func TestSaveReplacesTheFileThatTheHeapCameFrom(t *testing.T) {
	for _, o := range []gc.Options{{}, beside} {
		c, path := newChain(t, o), filepath.Join(t.TempDir(), "chain.heap")
		for _, open := range []func(string, gc.Options) (*gc.Heap, error){gc.OpenTrusted, gc.Open, gc.OpenTrusted} {
			c.mustGrow(t, 100, 50)
			must(0, c.heap.Save(path))
			c.check(t)
			c = c.reopen(t, must(open(path, o)))
			c.check(t)
		}
	}
}
