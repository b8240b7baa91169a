package alloc_test

import (
	"math"
	"slices"
	"testing"
	"time"
	"unsafe"

	"github.com/heapkit/heapkit/alloc"
	at "github.com/heapkit/heapkit/internal/testkit/alloctest"
)

func TestTypesWithPointersAreRefused(t *testing.T) {
	type nested struct {
		N    int
		Rows [2]struct{ When time.Time }
	}
	b := newBump(t, at.Config{})
	at.Says(t, at.Err(alloc.For[nested](b)), alloc.ErrBadType, "nested.Rows[0].When.loc has type *time.Location")
	for _, err := range []error{
		at.Err(alloc.For[string](b)), at.Err(alloc.For[[]int](b)), at.Err(alloc.For[map[int]int](b)), at.Err(alloc.For[any](b)),
		at.Err(alloc.For[func()](b)), at.Err(alloc.For[chan int](b)), at.Err(alloc.For[unsafe.Pointer](b)),
	} {
		at.Is(t, err, alloc.ErrBadType)
	}
	at.OK(t, at.Err(alloc.For[struct {
		_ [0]func()
		_ [3]complex128
	}](b)))
}

func TestTypedValuesAndSlices(t *testing.T) {
	b := newBump(t, at.Config{Debug: true, MaxSize: 1 << 20}) // whose new blocks are not zero
	ints, err := alloc.For[int32](b)
	at.OK(t, err)
	p, err := ints.New()
	if err != nil || *p != 0 {
		t.Fatal(p, err)
	}
	at.OK(t, ints.Free(p))
	at.Is(t, ints.Free(p), alloc.ErrDoubleFree)
	at.Is(t, ints.Free(new(int32)), alloc.ErrForeignFree)
	at.OK(t, ints.Free(nil))

	s, err := ints.ResizeSlice(nil, 3)
	at.OK(t, err)
	s[0], s[2] = 7, 9
	s, err = ints.ResizeSlice(s[:2], 4)
	if err != nil || !slices.Equal(s, []int32{7, 0, 0, 0}) {
		t.Fatal(s, err)
	}
	for n, want := range map[int]error{-1: alloc.ErrBadSize, 1 << 30: alloc.ErrBadSize, math.MaxInt: alloc.ErrBadSize, 1 << 20: alloc.ErrOutOfMemory} {
		at.Is(t, at.Err(ints.NewSlice(n)), want)
		at.Is(t, at.Err(ints.ResizeSlice(s, n)), want)
	}
	at.Is(t, ints.FreeSlice(s[1:]), alloc.ErrInteriorFree)
	s, err = ints.ResizeSlice(s, 0)
	at.OK(t, err)
	at.OK(t, ints.FreeSlice(s))

	empties, err := alloc.For[struct{}](b)
	at.OK(t, err)
	e, err := empties.New()
	at.OK(t, err)
	at.OK(t, empties.Free(e))
	at.OK(t, b.Close())
}

func TestStrings(t *testing.T) {
	b := newBump(t, at.Config{Debug: true})
	for _, want := range []string{"", "héap"} {
		s, err := alloc.NewString(b, want)
		if err != nil || s != want {
			t.Fatal(s, err)
		}
		at.OK(t, alloc.FreeString(b, s))
	}
	at.Is(t, alloc.FreeString(b, "a literal"), alloc.ErrForeignFree)
	at.OK(t, b.Close())
	at.Is(t, at.Err(alloc.NewString(b, "late")), alloc.ErrClosed)
}
