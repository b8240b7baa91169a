package freelist

import (
	"testing"

	"github.com/heapkit/heapkit/internal/manual"
	at "github.com/heapkit/heapkit/internal/testkit/alloctest"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

func TestEverySizeHasTheLeastClassThatHoldsIt(t *testing.T) {
	for size := range layout.Size(maxCached + 1) {
		k, need := classOf(size), manual.ObjectSize(size)
		if k >= classes || k.size() < need || (k-1).size() >= need || k.size()-need > size/steps {
			t.Fatalf("%d bytes are in class %d, of %d bytes", size, k, k.size())
		}
		if size > maxExact {
			if _, extent := roundedClass(size); extent != k.size() {
				t.Fatalf("%d bytes are rounded to %d, in a class of %d", size, extent, k.size())
			}
		}
	}
}

func TestBulkyBlocksAreCachedOnlyInALargeHeap(t *testing.T) {
	const size = 2 * bulky
	for _, held := range []layout.Size{0, 2 * tightShare * size} {
		h := plainHeap(t, Segregated)
		at.Alloc(t, h, held)
		for range 2 * proven {
			at.OK(t, h.Free(at.Alloc(t, h, size)))
		}
		if s := h.Stats(); (s.Footprint-s.Used > size) != (held > 0) {
			t.Errorf("beside %d bytes: %+v", held, s)
		}
	}
}

func TestRoundedBlocksGrowInPlaceAndAreWalkedAtTheirOwnSize(t *testing.T) {
	h := plainHeap(t, Segregated)
	freeAll(t, h, allocMany(t, h, proven, 5000))
	blocks := allocMany(t, h, 3, 4900)
	grown, err := h.Realloc(blocks[1], 5100)
	if err != nil || at.Address(grown) != at.Address(blocks[1]) {
		t.Fatalf("the block moved from %p to %p, %v", blocks[1], grown, err)
	}
	before := h.Stats()
	var sum layout.Size
	at.OK(t, h.Inspect(func(v *walker.Heap) error {
		for o, err := range walker.Walk(v) {
			at.OK(t, err)
			if v.Memory.Mark(o.Addr).IsObject() {
				sum += o.Size
			}
		}
		return nil
	}))
	if want := 2*manual.ObjectSize(4900) + manual.ObjectSize(5100); sum != want || before.Used != want || h.Stats().Used != want {
		t.Errorf("walked over %d bytes, want %d; %+v", sum, want, h.Stats())
	}
	freeAll(t, h, blocks)
}

func TestBlocksThatAreNeverFreedAreNotRounded(t *testing.T) {
	eachKind(t, func(t *testing.T, open at.Opener) {
		const count, size = 500, 4104
		allocMany(t, open.New(t, at.Config{MaxSize: count * manual.ObjectSize(size)}), count, size)
	})
}
