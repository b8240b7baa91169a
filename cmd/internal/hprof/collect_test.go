package hprof

import (
	"bytes"
	"errors"
	"testing"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

func TestCollectorsKeepExactlyWhatIsReachable(t *testing.T) {
	t.Run("sample", func(t *testing.T) { collectWithEach(t, mustLoad(t, sample(8), Options{}).Heap) })
	for _, name := range []string{"jdk8.hprof.gz", "android.hprof.gz"} {
		t.Run(name, func(t *testing.T) { collectWithEach(t, mustLoad(t, sharedDump(t, name), Options{}).Heap) })
	}
}

func collectWithEach(t *testing.T, imported *walker.Heap) {
	for _, collector := range gc.Collectors() {
		t.Run(collector.String(), func(t *testing.T) {
			heap, err := gc.Load(imported, gc.Options{Collector: collector})
			if err != nil {
				t.Fatal(err)
			}
			defer heap.Close()
			err = errors.Join(heap.Collect(), heap.Verify(), heap.Inspect(func(after *walker.Heap) error {
				wantReachablePart(t, imported, after)
				if collector == gc.Sweep { // which leaves fillers
					roundTrip(t, after)
				}
				return nil
			}))
			if err != nil {
				t.Fatal(err)
			}
		})
	}
}

// wantReachablePart follows both heaps in step from their roots. That pairs
// each reachable object with its copy, which must be equal, and after may hold
// nothing else.
func wantReachablePart(t *testing.T, before, after *walker.Heap) {
	copyOf, originalOf := map[layout.Ref]layout.Ref{}, map[layout.Ref]layout.Ref{}
	var queue []layout.Ref
	pair := func(original, kept layout.Ref) {
		if original != layout.Nil && kept != layout.Nil && copyOf[original] == layout.Nil && originalOf[kept] == layout.Nil {
			copyOf[original], originalOf[kept], queue = kept, original, append(queue, original)
		}
		if copyOf[original] != kept || originalOf[kept] != original {
			t.Fatalf("a reference to %v now leads to %v", original, kept)
		}
	}
	if len(after.Roots) != len(before.Roots) {
		t.Fatalf("%d roots became %d", len(before.Roots), len(after.Roots))
	}
	for i, r := range before.Roots {
		pair(r.Ref, after.Roots[i].Ref)
	}
	var weak [][2]layout.Ref
	for ; len(queue) > 0; queue = queue[1:] {
		original, kept := viewOf(before, queue[0]), viewOf(after, copyOf[queue[0]])
		want, wantSlots := dataAndRefs(original)
		got, gotSlots := dataAndRefs(kept)
		if Describe(original.klass) != Describe(kept.klass) || !bytes.Equal(got, want) || len(gotSlots) != len(wantSlots) {
			t.Fatalf("the %s at %v has changed", Describe(original.klass), original.addr)
		}
		for i, s := range wantSlots {
			if s.weak {
				weak = append(weak, [2]layout.Ref{s.ref, gotSlots[i].ref})
			} else {
				pair(s.ref, gotSlots[i].ref)
			}
		}
	}
	for _, w := range weak {
		equal(t, "a referent", w[1], copyOf[w[0]])
	}
	equal(t, "objects kept", len(objectsOf(after)), len(copyOf))
	if len(copyOf) == len(objectsOf(before)) {
		t.Error("the dump has no garbage to collect")
	}
}
