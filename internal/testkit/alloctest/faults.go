package alloctest

import (
	"errors"
	"flag"
	"math"
	"math/rand/v2"
	"syscall"
	"testing"

	"github.com/heapkit/heapkit/alloc"
	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

var large = flag.Bool("large", false, "verify the 32 GiB heaps in full")

func testFull(t *testing.T, open Opener) {
	const size, count = 112, 1000
	a := open.New(t, Config{MaxSize: count * (size + layout.ArrayHeader)})
	var last []byte
	for range count {
		last = Alloc(t, a, size)
	}
	copy(last, "kept")
	Is(t, Err(a.Alloc(0)), alloc.ErrOutOfMemory)
	Is(t, Err(a.AllocAligned(0, 1<<30)), alloc.ErrOutOfMemory)
	Is(t, Err(a.Realloc(last, size+1)), alloc.ErrOutOfMemory)
	Is(t, Err(a.Realloc(last, layout.MaxLength)), alloc.ErrOutOfMemory)
	last, err := a.Realloc(last, 4)
	if err != nil || string(last) != "kept" {
		t.Errorf("shrinking in a full heap gives %q, %v", last, err)
	}
}

func testClosed(t *testing.T, open Opener) {
	bothModes(t, open, func(a Allocator) {
		b := Alloc(t, a, 10)
		OK(t, a.Free(b))
		OK(t, a.Close())
		for _, err := range []error{
			Err(a.Alloc(10)), Err(a.AllocAligned(10, 64)), Err(a.Realloc(b, 20)), Err(a.Realloc(nil, 20)),
			a.Free(b), a.Trim(), a.Verify(), a.Inspect(func(*walker.Heap) error { return nil }),
		} {
			Is(t, err, alloc.ErrClosed)
		}
		if s := a.Stats(); s != (alloc.Stats{}) {
			t.Errorf("after Close: %+v", s)
		}
		OK(t, a.Close())
	})
}

// testRefused fails the first system call, then the second, and so on, each
// time with every later one, as a process at its limit would see it.
func testRefused(t *testing.T, open Opener) {
	for allowed := range 8 {
		calls := 0
		a, err := open(Config{MaxSize: 256 << 20, Host: vm.Host{Refuse: func(string) error {
			if calls++; calls > allowed {
				return syscall.ENOMEM
			}
			return nil
		}}})
		if err == nil {
			Churn(t, a, rand.New(rand.NewPCG(uint64(allowed), 3)), 1000, 1000)
			for size := layout.Size(1 << 20); err == nil; size *= 2 {
				err = Err(a.Alloc(size))
			}
			OK(t, a.Verify())
			calls = math.MinInt
			OK(t, errors.Join(Err(a.Alloc(1<<20)), a.Verify(), a.Close()))
		}
		Is(t, err, alloc.ErrOutOfMemory)
		Is(t, err, syscall.ENOMEM)
	}
}

// testHuge fills the greatest heap to its last byte, touching little of it.
func testHuge(t *testing.T, open Opener) {
	if testing.Short() {
		t.Skip("reserves 32 GiB")
	}
	a, err := open(Config{MaxSize: layout.MaxHeap})
	if err != nil {
		t.Skip(err)
	}
	defer a.Close()
	var blocks [][]byte
	for s := a.Stats(); s.Footprint < s.MaxSize; s = a.Stats() {
		b, err := a.Alloc(min(layout.MaxLength, s.MaxSize-s.Footprint-2*layout.ArrayHeader))
		if errors.Is(err, syscall.ENOMEM) {
			t.Skip(err)
		}
		OK(t, err)
		b[0], b[len(b)-1] = 1, byte(len(blocks))
		if blocks = append(blocks, b); len(b) < layout.MaxLength {
			blocks = append(blocks, Alloc(t, a, 0))
		}
	}
	Is(t, Err(a.Alloc(0)), alloc.ErrOutOfMemory)
	for _, i := range []int{2, 4, 3, 7, 0} {
		if b := blocks[i]; b[len(b)-1] != byte(i) {
			t.Errorf("block %d has changed", i)
		}
		OK(t, a.Free(blocks[i]))
	}
	OK(t, a.Trim())
	if *large {
		Is(t, a.Free(blocks[5][1<<32-8:]), alloc.ErrInteriorFree)
		OK(t, a.Verify())
	}
	OK(t, errors.Join(a.Free(blocks[8]), a.Free(blocks[5]), a.Free(blocks[1]), a.Free(blocks[6])))
	OK(t, a.Inspect(walker.Verify))
}
