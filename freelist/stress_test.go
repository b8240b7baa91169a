package freelist

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"sync/atomic"
	"testing"

	"github.com/heapkit/heapkit/alloc"
	at "github.com/heapkit/heapkit/internal/testkit/alloctest"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// crowd runs goroutines on more threads than most machines have cores for, so that
// they are preempted within calls. Two in three have a Local.
func crowd(t *testing.T, h *Shared, n int, user func(alloc.Allocator, *rand.Rand) error) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(8))
	for seed := range *seeds {
		together(n, func(i int) {
			var a alloc.Allocator = h
			if i%3 != 0 {
				a = h.Local()
			}
			if err := user(a, rand.New(rand.NewPCG(seed, uint64(i)))); err != nil {
				t.Errorf("seed %d, goroutine %d: %v", seed, i, err)
			}
		})
		at.OK(t, h.Verify())
	}
}

// With blocks of one size, only the caches can keep a request from being met.
func TestCrowdIsNotRefusedWhileThereIsRoom(t *testing.T) {
	const users, each = 48, 12
	for _, size := range []layout.Size{8, 200, 1024, 3000} {
		need := users * each * (size + layout.ArrayHeader)
		h := plainShared(t, need+need/50)
		// Whoever takes a token frees its block, which is seldom its own.
		tokens := make(chan []byte, users*each)
		for range cap(tokens) {
			tokens <- nil
		}
		crowd(t, h, users, func(a alloc.Allocator, _ *rand.Rand) error {
			for range 4 * each {
				if err := a.Free(<-tokens); err != nil {
					return err
				}
				b, err := a.Alloc(size)
				if tokens <- b; err != nil {
					return fmt.Errorf("%w, with %+v", err, a.Stats())
				}
				runtime.Gosched()
			}
			return nil
		})
	}
}

// wave allocates about 2 MiB in blocks of up to some size, each filled with one byte.
func wave(a alloc.Allocator, rng *rand.Rand) (blocks [][]byte, err error) {
	most := 256 << rng.IntN(8)
	for left := 2 << 20; left > 0; {
		b, err := a.Alloc(layout.Size(1 + rng.IntN(most)))
		if err != nil {
			return nil, err
		}
		copy(b, bytes.Repeat([]byte{byte(rng.Uint32())}, len(b)))
		blocks, left = append(blocks, b), left-len(b)-layout.ArrayHeader
	}
	rng.Shuffle(len(blocks)/2, func(i, j int) { blocks[i], blocks[j] = blocks[j], blocks[i] })
	return blocks, nil
}

// Waves are large enough for reviews, sweeps and audits, which the model test's
// caches seldom reach. Half of them are freed by another goroutine.
func TestWavesInACrowd(t *testing.T) {
	h := plainShared(t, 0)
	var passed atomic.Pointer[[][]byte]
	passed.Store(new([][]byte))
	crowd(t, h, 4, func(a alloc.Allocator, rng *rand.Rand) error {
		for range 6 {
			blocks, err := wave(a, rng)
			if err != nil {
				return err
			}
			if mine := blocks; rng.IntN(2) == 0 {
				blocks = *passed.Swap(&mine)
			}
			for _, b := range blocks {
				if bytes.Count(b, b[:1]) != len(b) {
					return fmt.Errorf("the %d-byte block at %p has changed", len(b), b)
				}
				if err := a.Free(b); err != nil {
					return err
				}
			}
		}
		return nil
	})
}

// forgeHeaders makes every word of b look like the state of a live object.
func forgeHeaders(b []byte) {
	for ; len(b) >= 8; b = b[8:] {
		binary.LittleEndian.PutUint64(b, 8<<32|uint64(live))
	}
}

func TestBadFreesInACrowd(t *testing.T) {
	h, other := plainShared(t, 0), plainShared(t, 0)
	foreign := [][]byte{make([]byte, 64), at.Alloc(t, other, 64), {}}
	crowd(t, h, 9, func(a alloc.Allocator, rng *rand.Rand) error {
		var blocks [16][]byte
		for range 1500 {
			slot := &blocks[rng.IntN(len(blocks))]
			b, err := a.Realloc(*slot, 24+at.RandomSize(rng))
			if err != nil {
				return err
			}
			forgeHeaders(b)
			*slot = b
			bad, want := b[1+rng.IntN(len(b)-1):], alloc.ErrInteriorFree
			if rng.IntN(4) == 0 {
				bad, want = foreign[rng.IntN(len(foreign))], alloc.ErrForeignFree
			}
			for _, err := range []error{a.Free(bad), at.Err(a.Realloc(bad, 100))} {
				if !errors.Is(err, want) {
					return fmt.Errorf("got %w, want %w", err, want)
				}
			}
		}
		return nil
	})
}

// A Realloc that does not move takes the block out of use and puts it back, so a
// Free that loses to it must not be told that its pointer is an interior one.
func TestFreeRacingWithRealloc(t *testing.T) {
	h := plainShared(t, 0)
	for range 200 {
		b := at.Alloc(t, h, 100)
		var freed atomic.Int32
		together(3, func(i int) {
			for freed.Load() == 0 {
				var err error
				if i == 0 {
					err = at.Err(h.Realloc(b, 100))
					runtime.Gosched()
				} else if err = h.Free(b); err == nil {
					freed.Add(1)
				}
				if err != nil && !errors.Is(err, alloc.ErrDoubleFree) {
					t.Error(err)
					return
				}
			}
		})
		if freed.Load() != 1 {
			t.Fatalf("%d frees of one block succeeded", freed.Load())
		}
	}
}

// The owners' numbers fill both of their bytes in the mark word.
func TestThousandsOfLocals(t *testing.T) {
	h := plainShared(t, 0)
	locals, blocks := make([]*Local, 3000), make([][]byte, 3000)
	for i := range locals {
		locals[i] = h.Local()
		blocks[i] = at.Alloc(t, locals[i], layout.Size(i%1500))
	}
	at.OK(t, h.Inspect(walker.Verify))
	for i, b := range blocks {
		at.OK(t, locals[i%7].Free(b))
	}
	at.OK(t, h.Trim())
	if s := h.Stats(); s.Blocks != 0 || s.Footprint != 0 {
		t.Errorf("after every block is freed: %+v", s)
	}
}

func TestLocalsComeAndGoWhileTheHeapCloses(t *testing.T) {
	for round := range int32(20) {
		h := plainShared(t, 1<<20)
		var calls atomic.Int32
		var passed atomic.Pointer[[]byte]
		passed.Store(new([]byte))
		together(6, func(i int) {
			var err error
			for err == nil {
				l := h.Local()
				var b []byte
				if b, err = l.Alloc(layout.Size(i * 300)); err == nil {
					err = l.Free(*passed.Swap(&b))
				}
				if n := calls.Add(1); n%50 == 0 {
					err = errors.Join(err, l.Verify())
				} else if n == 51+round*10 {
					err = errors.Join(err, h.Close())
				}
				if i > 0 {
					err = errors.Join(err, l.Close())
				}
			}
			if !errors.Is(err, alloc.ErrClosed) {
				t.Error(err)
			}
		})
	}
}

func TestPanicInInspectLeavesTheHeapOpen(t *testing.T) {
	eachShared(t, func(h at.Allocator) {
		l := h.(*Shared).Local()
		func() {
			defer func() { _ = recover() }()
			_ = l.Inspect(func(*walker.Heap) error { panic("in Inspect") })
		}()
		at.OK(t, h.Free(at.Alloc(t, l, 100)))
	})
}
