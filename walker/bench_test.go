package walker_test

import (
	"math/rand/v2"
	"testing"

	"github.com/heapkit/heapkit/internal/testkit/heaptest"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

const benchObjects = 2_000_000

// benchHeap returns pairs that each hold a byte array, or another pair chosen at
// random, and the next pair.
func benchHeap(tb testing.TB, random bool) (h *walker.Heap, last layout.Ref) {
	b, rng := heaptest.New(tb), rand.New(rand.NewPCG(1, 1))
	k := pair(b)
	var pairs []layout.Ref
	for n := 0; n < benchObjects; n++ {
		var leaf layout.Ref
		if !random {
			leaf, n = b.Array(b.Klasses.Klass(layout.ByteArray), rng.Uint32N(64)), n+1
		}
		pairs = append(pairs, b.Object(k, leaf, last))
		last = pairs[len(pairs)-1]
	}
	for _, r := range pairs {
		if random {
			b.Link(r, pairs[rng.IntN(len(pairs))])
		}
	}
	b.Root("last", last)
	return b.Heap, pairs[0]
}

func benchShapes(b *testing.B, f func(h *walker.Heap, far layout.Ref) error) {
	for _, shape := range []string{"list", "random"} {
		b.Run(shape, func(b *testing.B) {
			h, far := benchHeap(b, shape == "random")
			b.SetBytes(int64(h.Spaces[0].Size()))
			b.ReportAllocs()
			for b.Loop() {
				if err := f(h, far); err != nil {
					b.Fatal(err)
				}
			}
			b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N)/benchObjects, "ns/object")
		})
	}
}

func BenchmarkWalk(b *testing.B) {
	benchShapes(b, func(h *walker.Heap, _ layout.Ref) error {
		for _, err := range walker.Walk(h) {
			if err != nil {
				return err
			}
		}
		return nil
	})
}

func BenchmarkHistogram(b *testing.B) {
	benchShapes(b, func(h *walker.Heap, _ layout.Ref) error {
		_, err := walker.NewHistogram(h)
		return err
	})
}

func BenchmarkVerify(b *testing.B) {
	benchShapes(b, func(h *walker.Heap, _ layout.Ref) error { return walker.Verify(h) })
}

func BenchmarkVerifyTinyFarApart(b *testing.B) {
	h := heaptest.WideSample(b)
	h.Space("far", layout.MaxHeap-1024)
	h.Bytes("far")
	for b.Loop() {
		mustVerify(b, h.Heap)
	}
}

func BenchmarkPath(b *testing.B) {
	benchShapes(b, func(h *walker.Heap, far layout.Ref) error {
		newGraph(b, h).PathTo(far)
		return nil
	})
}

func BenchmarkDominators(b *testing.B) {
	benchShapes(b, func(h *walker.Heap, _ layout.Ref) error {
		newGraph(b, h).Dominators()
		return nil
	})
}
