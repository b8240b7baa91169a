package gc_test

import (
	"fmt"
	"sync"
	"testing"
	"unsafe"

	"github.com/heapkit/heapkit/gc"
)

var debugging = gc.Options{MaxSize: 16 << 20, Debug: true}

func TestDebugReportsAReferenceKeptAcrossASafepoint(t *testing.T) {
	eachCollector(t, debugging, func(t *testing.T, c gc.Collector, heap *gc.Heap, nodes *gc.Type[node]) {
		do(t, heap, func(m *gc.Mutator) {
			for _, safepoint := range []func(){m.Safepoint, m.Collect, func() { m.Blocking(func() {}) }} {
				dead, moved := nodes.New(m), nodes.New(m)
				inside, h := dead.In(m), gc.NewHandle(m, moved)
				inside.Key = 1
				safepoint()
				fresh := nodes.New(m) // which must not take the dead one's place
				said := []string{"kept across a safepoint", "gc_test.node at " + dead.String()}
				wantMisuse(t, func() { dead.In(m) }, said...)
				wantMisuse(t, func() { m.Hash(dead.Ref()) }, said...)
				wantMisuse(t, func() { gc.NewRoot(m, dead) }, said...)
				wantMisuse(t, func() { fresh.In(m).Right.Set(m, dead) }, append(said, "field Right of the gc_test.node at "+fresh.String())...)
				wantMisuse(t, func() { inside.Left.Set(m, fresh) }, append(said, "a Go pointer")...)
				if uint64(inside.Key) != 0xdbdbdbdbdbdbdbdb {
					t.Errorf("freed memory reads as %#x", inside.Key)
				}
				if h.Get(m).In(m); c.Capabilities().Moves {
					wantMisuse(t, func() { moved.In(m) }, "kept across a safepoint", moved.String())
				}
			}
		})
	})
}

func TestDebugReportsAReferenceFromAnotherHeap(t *testing.T) {
	t.Setenv("HEAPKIT_DEBUG", "1")
	heap, other := newHeap(t, gc.Options{}), newHeap(t, gc.Options{})
	nodes, foreign := must(gc.Register[node](heap)), must(gc.Register[node](other))
	do(t, heap, func(m *gc.Mutator) {
		p := nodes.New(m)
		do(t, other, func(theirs *gc.Mutator) {
			q := foreign.New(theirs)
			if q == p { // each heap starts at a random address, and these two agree
				q = foreign.New(theirs)
			}
			wantMisuse(t, func() { q.In(m) }, "from another heap", "gc_test.node", q.String())
			wantMisuse(t, func() { p.In(m).Left.Set(m, q) }, "from another heap", "field Left of the gc_test.node at "+p.String(), q.String())
		})
		wantMisuse(t, func() { gc.Ptr[gc.Bytes](p).In(m) }, "is a gc_test.node, not a byte[]", p.String())
	})
}

func TestDebugReportsAStoreThatSkippedTheBarrier(t *testing.T) {
	eachCollector(t, debugging, func(t *testing.T, _ gc.Collector, heap *gc.Heap, nodes *gc.Type[node]) {
		var array gc.Ptr[gc.Array[node]]
		err := heap.Do(func(m *gc.Mutator) error {
			array = must(gc.RegisterArray[node](heap)).New(m, 3)
			*(*gc.Ptr[node])(unsafe.Pointer(&array.In(m).At(2).Right)) = nodes.New(m)
			m.Safepoint()
			return nil
		})
		wantError(t, err, gc.ErrCorrupt, "skipped the write barrier", "field Right in element 2 of the gc_test.node[] at "+array.String())
		wantError(t, heap.Do(nil), gc.ErrCorrupt)
		heap.Close()
	})
}

func TestDebugReportsAPlainWriteThroughAStalePointer(t *testing.T) {
	type counters struct{ First, Second, Third int32 } // the first shares a word with the klass
	writes := map[string]func(*counters){
		"First":  func(c *counters) { c.First = 0 },
		"Second": func(c *counters) { c.Second, c.Third = 1, 0 }, // the tag of a filler
		"Third":  func(c *counters) { c.Third++ },
	}
	for _, c := range []gc.Collector{gc.Generational, gc.Sweep} {
		for field, write := range writes {
			for _, safepoints := range []int{1, 50} {
				t.Run(fmt.Sprint(c, "/", field, "/", safepoints), func(t *testing.T) {
					heap := must(gc.New(gc.Options{MaxSize: 16 << 20, Debug: true, Collector: c}))
					defer heap.Close()
					var p gc.Ptr[counters]
					do(t, heap, func(m *gc.Mutator) {
						if p = must(gc.Register[counters](heap)).New(m); c.Capabilities().Moves {
							gc.NewRoot(m, p)
						}
						stale := p.In(m)
						for range safepoints {
							gc.NewRoot(m, gc.NewBytes(m, 10))
							m.Safepoint()
						}
						write(stale)
					})
					said := []string{"written through a stale Go pointer", "field " + field + " of the gc_test.counters at " + p.String()}
					wantError(t, heap.Verify(), gc.ErrCorrupt, said...)
					wantError(t, heap.Do(nil), gc.ErrCorrupt, said...)
				})
			}
		}
	}
}

func TestDebugFindsAStaleWriteAmongMuchPoison(t *testing.T) {
	for safepoints, within := range map[int]int{1: 1, 3: 8} { // at once if it died in the last collection
		heap, passed := must(gc.New(debugging)), 0
		err := heap.Do(func(m *gc.Mutator) error {
			stale := gc.NewBytes(m, 4<<20-100).In(m).Slice()
			for range safepoints {
				m.Safepoint()
			}
			for stale[3<<20] = 0; passed < within; passed++ {
				m.Safepoint()
			}
			return nil
		})
		wantError(t, err, gc.ErrCorrupt, "element 3145728 of the byte[]")
		heap.Close()
	}
}

func TestDebugCallsPoisonStale(t *testing.T) {
	type link struct{ Next gc.Field[node] }
	eachCollector(t, debugging, func(t *testing.T, _ gc.Collector, heap *gc.Heap, nodes *gc.Type[node]) {
		do(t, heap, func(m *gc.Mutator) {
			stale := must(gc.Register[link](heap)).New(m).In(m)
			m.Safepoint()
			wantMisuse(t, func() { stale.Next.Get().In(m) }, "poison", "stale")
			wantMisuse(t, func() { nodes.New(m).In(m).Left.Set(m, stale.Next.Get()) }, "poison", "stale")
			wantMisuse(t, func() { gc.NewHandle(m, stale.Next.Get()) }, "poison", "stale")
		})
	})
}

func TestDebugReportsAMutatorOnAnotherGoroutine(t *testing.T) {
	heap := newHeap(t, debugging)
	nodes := must(gc.Register[node](heap))
	do(t, heap, func(m *gc.Mutator) {
		p := nodes.New(m)
		n := p.In(m)
		for _, use := range []func(){
			func() { nodes.New(m) }, func() { gc.NewBytes(m, 1) }, func() { p.In(m) }, func() { n.Left.Set(m, 0) },
			func() { m.Data(p.Ref()) }, func() { gc.NewHandle[node](m, 0) }, func() { _ = m.Reserve(0) }, m.Safepoint, m.Collect,
		} {
			var other sync.WaitGroup
			other.Go(func() { wantMisuse(t, use, "goroutine other than that of its Do") })
			other.Wait()
		}
	})
}
