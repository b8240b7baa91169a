package gc_test

import (
	"math/rand/v2"
	"testing"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
)

const (
	loadedNodes = 1 << 20 // 32 MiB
	mostYoung   = 8 << 20 // more than eden stretches to before it overflows
)

// load builds a list as push does, but with no safepoint.
func load(m *gc.Mutator, nodes *gc.Type[node], n int64) (head gc.Ptr[node]) {
	for key := range n {
		p := nodes.New(m)
		p.In(m).Key = key
		p.In(m).Left.Set(m, head)
		head = p
	}
	return head
}

func TestDataLoadedWithNoSafepointIsNotCopied(t *testing.T) {
	for _, reserve := range []layout.Size{0, 32 * loadedNodes} {
		heap := newHeap(t, gc.Options{MaxSize: 256 << 20})
		nodes := must(gc.Register[node](heap))
		do(t, heap, func(m *gc.Mutator) {
			var lists [2]*gc.Root[node]
			for i := range lists {
				must(0, m.Reserve(reserve))
				lists[i] = gc.NewRoot(m, load(m, nodes, loadedNodes))
				m.Safepoint()
			}
			for _, list := range lists {
				if n := checkList(t, m, list.Get(m)); n != loadedNodes {
					t.Errorf("a list has %d nodes", n)
				}
			}
		})
		if s := heap.Stats(); s.Collections == 0 || s.Promoted > mostYoung {
			t.Errorf("after Reserve(%d), %d pauses promoted %d bytes", reserve, s.Collections, s.Promoted)
		}
	}
}

func TestEdenStretchesAsFarAsGarbageHasBefore(t *testing.T) {
	heap, events := recording(t, gc.Options{MaxSize: 256 << 20})
	nodes := must(gc.Register[node](heap))
	do(t, heap, func(m *gc.Mutator) {
		for range 8 {
			load(m, nodes, loadedNodes)
			m.Safepoint()
		}
	})
	if full := count(*events, gc.KindFull); full != 1 || heap.Stats().Used != 0 {
		t.Errorf("%d full collections have left %d bytes, where one should free the only overflow", full, heap.Stats().Used)
	}
}

func TestADeadOverflowKeepsNothingAlive(t *testing.T) {
	for _, live := range []int64{0, loadedNodes / 4} { // a heap that stays small, and one that does not
		heap := newHeap(t, gc.Options{MaxSize: 256 << 20})
		nodes := must(gc.Register[node](heap))
		do(t, heap, func(m *gc.Mutator) {
			load(m, nodes, loadedNodes)
			m.Safepoint()
			gc.NewRoot(m, load(m, nodes, live))
			load(m, nodes, loadedNodes+loadedNodes/2) // its head is old, and leads to all of eden
			m.Safepoint()
		})
		if used := heap.Stats().Used; used != layout.Size(live)*nodes.Size() {
			t.Errorf("%d bytes are used for %d nodes", used, live)
		}
	}
}

// A sweep does not walk an overflow, so it is not known where the objects there start.
// The second lies where the first did, whose starts must be forgotten.
func TestStoresIntoAnOverflowAreRemembered(t *testing.T) {
	for _, o := range []gc.Options{{}, {SweepOld: true}} {
		heap := newHeap(t, o)
		nodes, rng := must(gc.Register[node](heap)), rand.New(rand.NewPCG(1, 2))
		for _, size := range []layout.Size{mostYoung, 2 * mostYoung} {
			do(t, heap, func(m *gc.Mutator) {
				must(0, m.Reserve(size))
				holders := make([]gc.Handle[node], 2000)
				for i := range holders {
					gc.NewBytes(m, rng.IntN(4000))
					holders[i] = gc.NewHandle(m, nodes.New(m))
				}
				for key, i := range rng.Perm(len(holders)) {
					if key%100 == 0 {
						minor(m)
					}
					holder, child := holders[i].Get(m).In(m), nodes.New(m)
					holder.Left.Set(m, child)
					holder.Key, child.In(m).Key = int64(key), int64(key)
				}
				m.Collect()
				for _, holder := range holders {
					if n := holder.Get(m).In(m); n.Left.Get().In(m).Key != n.Key {
						t.Fatalf("node %d has lost its child", n.Key)
					}
				}
			})
			must(0, heap.Collect())
		}
	}
}
