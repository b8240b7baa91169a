package freelist

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/heapkit/heapkit/alloc"
	at "github.com/heapkit/heapkit/internal/testkit/alloctest"
	"github.com/heapkit/heapkit/layout"
)

// replace frees a random one of 1024 small blocks and allocates another, for as
// long as next returns true.
func replace(b *testing.B, h alloc.Allocator, next func() bool) {
	var blocks [1024][]byte
	for rng := rand.NewPCG(1, 8); next(); {
		r := rng.Uint64()
		block := &blocks[r%1024]
		err := h.Free(*block)
		if err == nil {
			*block, err = h.Alloc(layout.Size(r >> 32 % 256))
		}
		if err != nil {
			b.Error(err)
			return
		}
	}
}

func BenchmarkFreeAndAlloc(b *testing.B) {
	for _, p := range policies {
		b.Run(p.String(), func(b *testing.B) { replace(b, plainHeap(b, p), b.Loop) })
	}
}

func BenchmarkShared(b *testing.B) {
	h := sharedOpener(Segregated).New(b, at.Config{})
	b.RunParallel(func(pb *testing.PB) { replace(b, h, pb.Next) })
}

func BenchmarkLocal(b *testing.B) {
	h := plainShared(b, 0)
	b.RunParallel(func(pb *testing.PB) { replace(b, h.Local(), pb.Next) })
}

// BenchmarkNewLocal makes a Local for one block.
func BenchmarkNewLocal(b *testing.B) {
	for h := plainShared(b, 0); b.Loop(); {
		l := h.Local()
		if block, err := l.Alloc(100); err != nil || l.Free(block) != nil || l.Close() != nil {
			b.Fatal("a call failed:", err)
		}
	}
}

// BenchmarkHoles allocates and frees among ever more holes. They grow
// with their address, so that a scan would pass half of them on average.
func BenchmarkHoles(b *testing.B) {
	const largest = 2048
	for _, p := range policies {
		for n := 1000; n <= 1_000_000; n *= 10 {
			b.Run(fmt.Sprintf("%v/%d", p, n), func(b *testing.B) {
				h := heapOpener(p).New(b, at.Config{MaxSize: 2 << 30})
				holes := make([][]byte, n)
				for i := range holes {
					holes[i] = at.Alloc(b, h, layout.Size(largest*(i+1)/n))
					at.Alloc(b, h, 0)
				}
				for _, hole := range holes {
					at.OK(b, h.Free(hole))
				}
				at.OK(b, h.Verify())
				for rng := rand.NewPCG(1, 9); b.Loop(); {
					block, err := h.Alloc(layout.Size(rng.Uint64() % largest))
					if err != nil || h.Free(block) != nil {
						b.Fatal("a call failed:", err)
					}
				}
			})
		}
	}
}
