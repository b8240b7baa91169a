// Package alloctest is the test suite that every allocator must pass.
package alloctest

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"unsafe"

	"github.com/heapkit/heapkit/alloc"
	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Config is what the suite varies.
type Config struct {
	Host    vm.Host
	MaxSize layout.Size
	Debug   bool
}

// Allocator is what the suite tests.
type Allocator interface {
	alloc.Allocator
	Trim() error
}

// Opener makes an allocator of one kind.
type Opener func(Config) (Allocator, error)

// Run tests the allocators that open makes.
func Run(t *testing.T, open Opener) {
	t.Setenv("HEAPKIT_DEBUG", "")
	for _, test := range []struct {
		name string
		run  func(*testing.T, Opener)
	}{
		{"Random", testRandom}, {"ZeroSize", testZeroSize}, {"BadSizes", testBadSizes}, {"BadFrees", testBadFrees},
		{"Inspect", testInspect}, {"Full", testFull}, {"Closed", testClosed}, {"Refused", testRefused}, {"Huge", testHuge},
		{"Canaries", testCanaries}, {"Leaks", testLeaks}, {"Poison", testPoison},
		{"UseAfterFree", testUseAfterFree}, {"QuarantineIsUnseen", testQuarantineIsUnseen},
	} {
		t.Run(test.name, func(t *testing.T) { test.run(t, open) })
	}
}

// New opens an allocator that is verified and closed when the test ends.
func (open Opener) New(t testing.TB, c Config) Allocator {
	t.Helper()
	c.MaxSize = cmp.Or(c.MaxSize, 256<<20) // an emulator is slow to reserve more
	a, err := open(c)
	OK(t, err)
	t.Cleanup(func() {
		if err := a.Verify(); err != nil && !errors.Is(err, alloc.ErrClosed) {
			t.Error(err)
		}
		if err := a.Close(); err != nil && !errors.Is(err, alloc.ErrLeak) {
			t.Error(err)
		}
	})
	return a
}

// OK ends the test unless err is nil.
func OK(t testing.TB, err error) {
	t.Helper()
	Is(t, err, nil)
}

// Is ends the test unless err is, or wraps, want.
func Is(t testing.TB, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got error %v, want %v", err, want)
	}
}

// Alloc returns a block, or ends the test.
func Alloc(t testing.TB, a alloc.Allocator, size layout.Size) []byte {
	t.Helper()
	b, err := a.Alloc(size)
	OK(t, err)
	return b
}

// Address returns a block's machine address.
func Address(b []byte) uintptr { return uintptr(unsafe.Pointer(unsafe.SliceData(b))) }

// Err drops a call's result.
func Err[T any](_ T, err error) error { return err }

// RandomSize returns a size that is usually small.
func RandomSize(rng *rand.Rand) layout.Size {
	return layout.Size(rng.IntN([...]int{9, 64, 64, 64, 300, 300, 2000, 20000}[rng.IntN(8)]))
}

// Churn applies random calls to a, keeping up to about most blocks live, and
// checks each block's contents. It leaves none live. A call may run out of memory.
func Churn(t testing.TB, a Allocator, rng *rand.Rand, steps, most int) {
	type block struct{ heap, copy []byte }
	var live []block
	noise := make([]byte, 40000)
	for i := range noise {
		noise[i] = byte(rng.Uint32())
	}
	keep := func(b []byte, size layout.Size, err error) {
		if errors.Is(err, alloc.ErrOutOfMemory) {
			return
		}
		if err != nil || b == nil || len(b) != int(size) || cap(b) != int(size) || Address(b)%layout.Alignment != 0 {
			t.Errorf("asked for %d bytes, got %d of %d at %p, %v", size, len(b), cap(b), b, err)
			return
		}
		live = append(live, block{b, noise[rng.IntN(len(noise)-len(b)):][:len(b)]})
		copy(b, live[len(live)-1].copy)
	}
	pick := func() block {
		i := rng.IntN(len(live))
		b := live[i]
		live[i], live = live[len(live)-1], live[:len(live)-1]
		if !bytes.Equal(b.heap, b.copy) {
			t.Errorf("the %d-byte block at %p has changed", len(b.heap), b.heap)
		}
		return b
	}
	for step := 0; (step < steps || len(live) > 0) && !t.Failed(); step++ {
		// The heap fills and drains in turn.
		frees := [...]int{10, 90}[step/most%2]
		var err error
		switch size, op := RandomSize(rng), rng.IntN(100); {
		case len(live) > 0 && (step >= steps || rng.IntN(100) < frees):
			err = a.Free(pick().heap)
		case op < 20 && len(live) > 0:
			old := pick()
			b, err := a.Realloc(old.heap, size)
			if n := min(len(b), len(old.copy)); !bytes.Equal(b[:n], old.copy[:n]) {
				t.Errorf("Realloc from %d to %d bytes lost the contents", len(old.copy), size)
			}
			if keep(b, size, err); err != nil {
				live = append(live, old)
			}
		case op < 30:
			align := layout.Size(1) << rng.IntN(13)
			b, err := a.AllocAligned(size, align)
			if keep(b, size, err); Address(b)%uintptr(align) != 0 {
				t.Errorf("%p is not aligned to %d", b, align)
			}
		default:
			b, err := a.Alloc(size)
			keep(b, size, err)
		}
		if rng.IntN(steps/4) == 0 {
			err = errors.Join(err, a.Trim(), a.Verify())
		}
		if err != nil {
			t.Error(err)
		}
	}
}

func testRandom(t *testing.T, open Opener) {
	steps := 20000
	if testing.Short() {
		steps = 4000
	}
	for seed, c := range []Config{
		{}, {MaxSize: 100_001}, {Host: vm.Host{PageSize: 16 << 10}, MaxSize: 3 << 20},
		{Host: vm.Host{PageSize: 64 << 10}}, {Debug: true, MaxSize: 1 << 20},
	} {
		a := open.New(t, c)
		Churn(t, a, rand.New(rand.NewPCG(uint64(seed), 2)), steps, 2500)
		if s := a.Stats(); s.Blocks != 0 || s.Requested != 0 || s.Used != 0 || s.PeakFootprint > s.MaxSize {
			t.Errorf("with every block freed: %+v", s)
		}
	}
}

func bothModes(t *testing.T, open Opener, test func(a Allocator)) {
	test(open.New(t, Config{MaxSize: 1 << 20}))
	test(open.New(t, Config{MaxSize: 1 << 20, Debug: true}))
}

func testZeroSize(t *testing.T, open Opener) {
	bothModes(t, open, func(a Allocator) {
		first := Alloc(t, a, 0)
		second, err := a.Realloc(nil, 0)
		OK(t, err)
		third, err := a.Realloc(Alloc(t, a, 100), 0)
		OK(t, err)
		OK(t, a.Free(nil))
		if s := a.Stats(); s.Blocks != 3 || s.Requested != 0 {
			t.Fatalf("three empty blocks give %+v", s)
		}
		OK(t, errors.Join(a.Free(first), a.Free(second), a.Free(third)))
		Is(t, a.Free(third), alloc.ErrDoubleFree)
	})
}

func testBadSizes(t *testing.T, open Opener) {
	bothModes(t, open, func(a Allocator) {
		b := Alloc(t, a, 10)
		for _, size := range []layout.Size{-1, -16, math.MinInt64, layout.MaxLength + 1, math.MaxInt64 - 8, math.MaxInt64} {
			Is(t, Err(a.Alloc(size)), alloc.ErrBadSize)
			Is(t, Err(a.AllocAligned(size, 64)), alloc.ErrBadSize)
			Is(t, Err(a.Realloc(b, size)), alloc.ErrBadSize)
		}
		for _, align := range []layout.Size{0, -8, 3, 24, 1 << 31, math.MinInt64} {
			Is(t, Err(a.AllocAligned(8, align)), alloc.ErrBadSize)
		}
		OK(t, a.Free(b))
	})
	for _, size := range []layout.Size{-1, 15, layout.MaxHeap + 1} {
		Is(t, Err(open(Config{MaxSize: size})), alloc.ErrBadSize)
	}
}

// forge fills b with the headers of empty blocks.
func forge(b []byte) {
	for ; len(b) >= layout.ArrayHeader; b = b[layout.ArrayHeader:] {
		binary.LittleEndian.PutUint64(b, 0)
		binary.LittleEndian.PutUint64(b[layout.KlassOffset:], uint64(layout.ByteArray))
	}
}

func testBadFrees(t *testing.T, open Opener) {
	bothModes(t, open, func(a Allocator) {
		refused := func(b []byte, want error) {
			t.Helper()
			before := a.Stats()
			Is(t, a.Free(b), want)
			Is(t, Err(a.Realloc(b, 8)), want)
			if after := a.Stats(); after != before {
				t.Fatalf("a refusal changed %+v to %+v", before, after)
			}
		}
		for _, size := range []layout.Size{48, 1000, 20000} {
			blocks := [][]byte{Alloc(t, a, size), Alloc(t, a, size), Alloc(t, a, size)}
			for _, b := range blocks {
				forge(b)
				for _, offset := range []layout.Size{1, 8, 16, 32, size - 1} {
					refused(b[offset:], alloc.ErrInteriorFree)
				}
			}
			for i, b := range blocks {
				OK(t, a.Free(b[:i]))
				refused(b, alloc.ErrDoubleFree)
				OK(t, a.Verify()) // which coalesces
				refused(b, alloc.ErrDoubleFree)
			}
			// A new block may now cover the old headers, and rewrite them.
			cover := Alloc(t, a, 4*size)
			forge(cover)
			if err := a.Free(blocks[1]); !errors.Is(err, alloc.ErrInteriorFree) {
				Is(t, err, alloc.ErrDoubleFree)
			}
			OK(t, a.Free(cover))
		}
		refused(make([]byte, 64)[16:], alloc.ErrForeignFree)
		refused([]byte{}, alloc.ErrForeignFree)
		refused(Alloc(t, open.New(t, Config{}), 48), alloc.ErrForeignFree)
	})
}

func testInspect(t *testing.T, open Opener) {
	a := open.New(t, Config{})
	blocks := [][]byte{Alloc(t, a, 10001), Alloc(t, a, 20000), Alloc(t, a, 30009)}
	OK(t, a.Free(blocks[1]))
	var sizes []layout.Size
	done := errors.New("done")
	Is(t, a.Inspect(func(h *walker.Heap) error {
		for o, err := range walker.Walk(h) {
			OK(t, err)
			sizes = append(sizes, o.Size)
		}
		if !h.Manual || h.Origin == "" {
			t.Errorf("the view is %+v", h)
		}
		return done
	}), done)
	if want := []layout.Size{10024, 20016, 30032}; !slices.Equal(sizes, want) {
		t.Errorf("walked over sizes %v, want %v", sizes, want)
	}
	want := alloc.Stats{Blocks: 2, Requested: 40010, Used: 40056, Footprint: 60072, PeakFootprint: 60072, MaxSize: 256 << 20}
	if got := a.Stats(); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
	// Verify must notice a block that changes its length, or a filler that turns into one.
	OK(t, a.Inspect(func(h *walker.Heap) error { *h.Memory.Length(layout.Guard)++; return nil }))
	Is(t, a.Verify(), walker.ErrCorrupt)
	OK(t, a.Inspect(func(h *walker.Heap) error {
		*h.Memory.Length(layout.Guard)--
		*h.Memory.Mark(layout.Guard + 10024) = 0
		return nil
	}))
	Is(t, a.Verify(), walker.ErrCorrupt)
	OK(t, a.Close())
}
