package freelist_test

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"testing"

	"github.com/heapkit/heapkit/alloc"
	"github.com/heapkit/heapkit/freelist"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// handles owns the blocks of a compacting heap, and knows what each should hold.
type handles struct {
	t      *testing.T
	heap   *freelist.Compacting
	refs   []layout.Ref
	blocks map[layout.Ref]handle
	moved  layout.Size
	slides int // in the latest Alloc
}

type handle struct {
	index int
	want  []byte
}

func newHandles(t *testing.T, limit layout.Size) *handles {
	h := &handles{t: t, blocks: map[layout.Ref]handle{}}
	var err error
	h.heap, err = freelist.NewCompacting(limit, h)
	h.check(err)
	t.Cleanup(func() {
		for _, r := range h.refs {
			h.Moving(r)
		}
		h.check(errors.Join(h.heap.Verify(), h.heap.Inspect(walker.Verify), h.heap.Close()))
	})
	return h
}

func (h *handles) check(err error) {
	h.t.Helper()
	if err != nil {
		h.t.Fatal(err)
	}
}

func (h *handles) Sliding() { h.slides++ }

func (h *handles) Moving(from layout.Ref) {
	if got := h.heap.Bytes(from); got == nil || !bytes.Equal(got, h.blocks[from].want) {
		h.t.Fatalf("the block at %v has changed", from.Addr())
	}
}

func (h *handles) Moved(from, to layout.Ref) {
	block := h.blocks[from]
	delete(h.blocks, from)
	h.blocks[to], h.refs[block.index] = block, to
	h.moved += layout.Size(len(block.want))
	h.Moving(to)
}

func (h *handles) add(size layout.Size, fill byte) {
	h.slides = 0
	r, err := h.heap.Alloc(size)
	h.check(err)
	h.blocks[r], h.refs = handle{len(h.refs), bytes.Repeat([]byte{fill}, int(size))}, append(h.refs, r)
	copy(h.heap.Bytes(r), h.blocks[r].want)
}

// freeDownTo frees random blocks until no more than so many bytes are used.
func (h *handles) freeDownTo(used layout.Size, random *rand.Rand) {
	for h.heap.Stats().Used > used {
		h.free(random.IntN(len(h.refs)))
	}
}

// free frees a block, and gives its index to the last.
func (h *handles) free(i int) {
	r, last := h.refs[i], h.refs[len(h.refs)-1]
	h.Moving(r)
	h.check(h.heap.Free(r))
	h.blocks[last], h.refs[i] = handle{i, h.blocks[last].want}, last
	h.refs = h.refs[:len(h.refs)-1]
	delete(h.blocks, r)
}

func TestCompactingGrantsWhateverTheFreeBytesAddUpTo(t *testing.T) {
	const limit = 64 << 10
	h, random := newHandles(t, limit), rand.New(rand.NewPCG(1, 1))
	for step := range 10_000 {
		switch random.IntN(100) {
		case 0:
			h.freeDownTo(layout.Size(random.IntN(limit)), random)
		case 1:
			h.check(h.heap.Trim())
			if s := h.heap.Stats(); s.Footprint != s.Used {
				t.Fatalf("after Trim: %+v", s)
			}
		case 2:
			h.check(h.heap.Verify())
		}
		size := layout.Size(random.IntN(8 << random.IntN(11)))
		h.freeDownTo(limit-(layout.ArrayHeader+size).Aligned(), random)
		h.add(size, byte(step))
		if s := h.heap.Stats(); s.Footprint > limit || s.MaxSize != limit {
			t.Fatalf("with a limit of %d: %+v", limit, s)
		}
	}
}

func TestCompactingMovesLittleWhileSomeIsFree(t *testing.T) {
	const limit, freePart = 1 << 20, 16
	h, random := newHandles(t, limit), rand.New(rand.NewPCG(1, 1))
	var allocated layout.Size
	for typical := 32.0; typical < 16<<10; typical *= 1 + 0.5*typical/limit {
		size := layout.Size(typical * (0.5 + random.Float64()))
		h.freeDownTo(limit-limit/freePart-size, random)
		h.add(size, 1)
		allocated += size
	}
	if h.moved == 0 || h.moved > allocated*freePart/4 {
		t.Errorf("it moved %d bytes to allocate %d", h.moved, allocated)
	}
}

func TestCompactingTellsOfASearchThatMovesNothing(t *testing.T) {
	const limit, size = 4096, 256 - layout.ArrayHeader
	h := newHandles(t, limit)
	for range limit / 256 {
		h.add(size, 1)
	}
	// The first slide leaves the rover beyond the holes that the second needs, so that one searches to the top in vain.
	for round, holes := range [][]int{{10, 8}, {2, 0}} {
		for _, i := range holes {
			h.free(i)
		}
		h.add(size+256, 2)
		if h.slides != 1+round {
			t.Errorf("in round %d it told of %d searches", round, h.slides)
		}
	}
	h.free(1)
	h.add(size, 3)
	if h.slides != 0 {
		t.Errorf("it told of %d searches, though a hole fitted", h.slides)
	}
}

func TestCompactingRefuses(t *testing.T) {
	h := newHandles(t, 4096)
	h.add(1000, 1)
	_, full := h.heap.Alloc(3100)
	_, negative := h.heap.Alloc(-1)
	closed, err := freelist.NewCompacting(4096, h)
	h.check(errors.Join(err, closed.Close(), closed.Close()))
	_, late := closed.Alloc(1)
	for want, all := range map[error][]error{
		alloc.ErrOutOfMemory: {full},
		alloc.ErrBadSize:     {negative},
		alloc.ErrDoubleFree:  {h.heap.Free(h.refs[0] + 1), h.heap.Free(layout.Nil), h.heap.Free(1 << 31)},
		alloc.ErrClosed:      {late, closed.Free(h.refs[0]), closed.Trim(), closed.Verify(), closed.Inspect(nil)},
	} {
		for i, got := range all {
			if !errors.Is(got, want) {
				t.Errorf("case %d: got %v, want %v", i, got, want)
			}
		}
	}
}
