package main

import (
	"math"
	"testing"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
)

// The drifting mix sets how full the heap is from the store's count of its bytes. One
// shard gets enough keys here for its map to be divided, and then loses most of them.
func TestStoreCountsItsBytes(t *testing.T) {
	s, err := openHeap(gc.Options{}, 64<<20)
	if err != nil {
		t.Fatal(err)
	}
	defer s.heap.Close()
	var specs []spec
	var r record
	for k := key(0); len(specs) < 40_000; k++ {
		if k.shard() != 0 {
			continue
		}
		specs = append(specs, spec{key: k, valueSize: smallestValue})
		r.set(specs[len(specs)-1])
		if err := s.put(k, &r); err != nil {
			t.Fatal(err)
		}
	}
	counted := layout.Size(s.tablesSize.Load())
	for i, each := range specs {
		if i%10 == 0 {
			counted += s.sizeOf(each)
		} else if err := s.remove(each.key); err != nil {
			t.Fatal(err)
		}
	}
	result, err := s.finish()
	if err != nil {
		t.Fatal(err)
	}
	if math.Abs(float64(counted)/float64(result.Live)-1) > 0.02 {
		t.Errorf("the store counts %d bytes, and %d are live", counted, result.Live)
	}
}
