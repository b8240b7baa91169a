package freelist

import (
	"errors"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/heapkit/heapkit/alloc"
	at "github.com/heapkit/heapkit/internal/testkit/alloctest"
	"github.com/heapkit/heapkit/layout"
)

func eachShared(t *testing.T, test func(at.Allocator)) {
	t.Setenv("HEAPKIT_DEBUG", "")
	test(sharedOpener(Segregated).New(t, at.Config{}))
	test(sharedOpener(Segregated).New(t, at.Config{MaxSize: 1 << 20}))
	test(sharedOpener(Segregated).New(t, at.Config{Debug: true}))
	test(sharedOpener(FirstFit).New(t, at.Config{}))
}

func together(n int, f func(i int)) {
	var group sync.WaitGroup
	for i := range n {
		group.Go(func() { f(i) })
	}
	group.Wait()
}

func TestSharedChurn(t *testing.T) {
	eachShared(t, func(h at.Allocator) {
		together(6, func(i int) { at.Churn(t, h, rand.New(rand.NewPCG(uint64(i), 6)), 4000, 500) })
	})
}

func TestBlocksFreedByOtherGoroutinesAreUsedAgain(t *testing.T) {
	t.Setenv("HEAPKIT_DEBUG", "")
	h := sharedOpener(Segregated).New(t, at.Config{}).(*Shared)
	const count, size = 40000, 4000
	pipe := make(chan []byte, 64)
	go func() {
		defer close(pipe)
		for i := range count {
			b, err := h.Alloc(size)
			if err != nil {
				t.Error(err)
				return
			}
			b[0], b[size-1] = byte(i), byte(i)
			pipe <- b
		}
	}()
	together(3, func(int) {
		for b := range pipe {
			if first, last := b[0], b[size-1]; first != last || h.Free(b) != nil {
				t.Errorf("the block at %p was handed out twice", b)
			}
		}
	})
	if s := h.Stats(); s.Blocks != 0 || s.PeakFootprint > 8<<20 {
		t.Errorf("after %d blocks have passed through: %+v", count, s)
	}
}

func TestOneOfRacingFreesSucceeds(t *testing.T) {
	eachShared(t, func(h at.Allocator) {
		blocks := make([][]byte, 2000)
		for i := range blocks {
			blocks[i] = at.Alloc(t, h, layout.Size(i%200))
		}
		var freed atomic.Int64
		together(4, func(int) {
			for _, b := range blocks {
				if err := h.Free(b); err == nil {
					freed.Add(1)
				} else if !errors.Is(err, alloc.ErrDoubleFree) {
					t.Error(err)
				}
			}
		})
		if freed.Load() != int64(len(blocks)) {
			t.Errorf("%d frees of %d blocks succeeded", freed.Load(), len(blocks))
		}
	})
}

func TestCloseDuringCalls(t *testing.T) {
	eachShared(t, func(shared at.Allocator) {
		together(4, func(i int) {
			var h alloc.Allocator = shared
			if i%2 == 1 {
				h = shared.(*Shared).Local()
			}
			var err error
			for n := 0; err == nil; n++ {
				var b []byte
				if b, err = h.Alloc(100); err == nil {
					b, err = h.Realloc(b, 20000)
				}
				if err == nil {
					err = h.Free(b)
				}
				if i == 0 && n == 500 {
					if err := h.Close(); err != nil && !errors.Is(err, alloc.ErrLeak) {
						t.Error(err)
					}
				}
			}
			if !errors.Is(err, alloc.ErrClosed) {
				t.Error(err)
			}
		})
	})
}
