package hprof

import (
	"errors"
	"slices"
	"testing"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/walker"
)

func TestStacksSurviveACollection(t *testing.T) {
	for _, name := range []string{"jdk8.hprof.gz", "android.hprof.gz"} {
		t.Run(name, func(t *testing.T) {
			before := mustLoad(t, sharedDump(t, name), Options{}).JVM
			heap, err := gc.Load(before.Standalone(), gc.Options{Collector: gc.Compact})
			if err != nil {
				t.Fatal(err)
			}
			defer heap.Close()
			err = errors.Join(heap.Collect(), heap.Inspect(func(h *walker.Heap) error {
				equal(t, "threads", describeThreads(View(h)), describeThreads(before))
				return nil
			}))
			if err != nil {
				t.Fatal(err)
			}
		})
	}
}

func TestADamagedRecordOfStacksGivesWayToTheRoots(t *testing.T) {
	d := mustLoad(t, sample(8), Options{})
	h, want := d.JVM.Standalone(), describeThreads(View(d.Heap))
	root := &h.Roots[slices.IndexFunc(h.Roots, func(r walker.Root) bool { return r.Kind == rootStacks })]
	record := root.Name
	for _, root.Name = range []string{"", "\xff", "\x05abc", record[:len(record)-1], record[:len(record)-1] + "\x7f", record + "\x80"} {
		equal(t, "threads", describeThreads(View(h)), want)
	}
}
