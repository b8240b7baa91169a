package alloc_test

import (
	"testing"
	"unsafe"

	"github.com/heapkit/heapkit/alloc"
	at "github.com/heapkit/heapkit/internal/testkit/alloctest"
	"github.com/heapkit/heapkit/layout"
)

var open at.Opener = func(c at.Config) (at.Allocator, error) {
	return alloc.NewBumpOn(c.Host, alloc.Options{MaxSize: c.MaxSize, Debug: c.Debug})
}

func newBump(t testing.TB, c at.Config) *alloc.Bump {
	t.Setenv("HEAPKIT_DEBUG", "")
	return open.New(t, c).(*alloc.Bump)
}

func TestBump(t *testing.T) { at.Run(t, open) }

func TestRewind(t *testing.T) {
	for _, debug := range []bool{false, true} {
		b := newBump(t, at.Config{Debug: debug})
		kept, freedLater := at.Alloc(t, b, 10), at.Alloc(t, b, 20)
		outer := b.Checkpoint()
		dropped := at.Alloc(t, b, 30)
		inner := b.Checkpoint()
		at.Alloc(t, b, 100<<20)
		last := at.Alloc(t, b, 1)
		at.OK(t, b.Free(freedLater))

		at.OK(t, b.Rewind(inner))
		at.OK(t, b.Rewind(inner))
		at.Is(t, b.Free(last), alloc.ErrDoubleFree)
		at.OK(t, b.Rewind(outer))
		at.Is(t, b.Free(dropped), alloc.ErrDoubleFree)
		if s := b.Stats(); s.Blocks != 1 || s.Requested != 10 {
			t.Errorf("after Rewind: %+v", s)
		}
		if again := at.Alloc(t, b, 30); at.Address(again) != at.Address(dropped) {
			t.Errorf("the block after the checkpoint is at %p, and was at %p", again, dropped)
		}
		b.Checkpoint() // in the same place as inner
		at.Says(t, b.Rewind(inner), alloc.ErrBadCheckpoint, "rewound past it")
		at.Says(t, b.Rewind(alloc.Checkpoint{}), alloc.ErrBadCheckpoint, "not from this allocator")
		at.Is(t, b.Rewind(newBump(t, at.Config{}).Checkpoint()), alloc.ErrBadCheckpoint)
		at.OK(t, b.Verify())

		at.OK(t, b.Reset())
		at.Is(t, b.Rewind(outer), alloc.ErrBadCheckpoint)
		at.Is(t, b.Free(kept), alloc.ErrDoubleFree)
		at.OK(t, b.Verify())
		at.OK(t, b.Close())
		at.Is(t, b.Reset(), alloc.ErrClosed)
	}
}

func TestLastBlockGrowsInPlaceButNotAcrossACheckpoint(t *testing.T) {
	b := newBump(t, at.Config{})
	first := at.Alloc(t, b, 10)
	grown, err := b.Realloc(first, 1<<20)
	if err != nil || at.Address(grown) != at.Address(first) {
		t.Fatalf("%p became %p, %v", first, grown, err)
	}
	c := b.Checkpoint()
	moved, err := b.Realloc(grown, 2<<20)
	if err != nil || at.Address(moved) == at.Address(first) {
		t.Fatalf("%p became %p, %v", first, moved, err)
	}
	at.OK(t, b.Rewind(c))
}

func TestRewindChecksCanaries(t *testing.T) {
	b := newBump(t, at.Config{Debug: true})
	overrun := unsafe.Slice(&at.Alloc(t, b, 8)[0], 9)
	overrun[8]++
	at.Is(t, b.Reset(), alloc.ErrOverrun)
	overrun[8]--
	at.OK(t, b.Reset())
}

func TestTrimGivesBackWhatResetFreed(t *testing.T) {
	b := newBump(t, at.Config{})
	block := at.Alloc(t, b, 1<<20)
	block[len(block)-1] = 1
	at.OK(t, b.Reset())
	at.OK(t, b.Trim())
	if block = at.Alloc(t, b, 1<<20); block[len(block)-1] != 0 {
		t.Error("the page has kept its contents")
	}
}

func BenchmarkBump(b *testing.B) {
	bump := newBump(b, at.Config{})
	for i := 0; b.Loop(); i++ {
		if _, err := bump.Alloc(layout.Size(i % 64)); err != nil {
			b.Fatal(err)
		}
		if i%4096 == 0 {
			at.OK(b, bump.Reset())
		}
	}
}
