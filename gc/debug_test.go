package gc_test

import (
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
