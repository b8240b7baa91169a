package freelist

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"runtime"
	"sync/atomic"
	"testing"

	"github.com/heapkit/heapkit/alloc"
	"github.com/heapkit/heapkit/internal/manual"
	at "github.com/heapkit/heapkit/internal/testkit/alloctest"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

var seeds = flag.Uint64("seeds", 1, "how many seeds the model and crowd tests try")

// modelBlock is a block, and what it should hold.
type modelBlock struct{ heap, want []byte }

// model is a table of blocks that goroutines take out, change and put back.
type model struct {
	heap    *Shared
	limited bool // calls may run out of memory
	noise   []byte
	slots   []atomic.Pointer[modelBlock]
}

func (m *model) size(rng *rand.Rand) layout.Size {
	if rng.IntN(200) == 0 {
		return layout.Size(rng.IntN(2 * maxCached))
	}
	return at.RandomSize(rng)
}

// step replaces, resizes or frees the block in one slot.
func (m *model) step(a alloc.Allocator, rng *rand.Rand, draining bool) error {
	slot := &m.slots[rng.IntN(len(m.slots))]
	old := slot.Swap(nil)
	if old == nil {
		old = new(modelBlock)
	}
	if !bytes.Equal(old.heap, old.want) {
		return fmt.Errorf("the %d-byte block at %p has changed", len(old.heap), old.heap)
	}
	var b []byte
	var err error
	switch size, op := m.size(rng), rng.IntN(10); {
	case draining:
		return a.Free(old.heap)
	case op < 2:
		if b, err = a.Realloc(old.heap, size); err != nil {
			b = old.heap
		}
		if n := min(len(b), len(old.want)); !bytes.Equal(b[:n], old.want[:n]) {
			return fmt.Errorf("a Realloc from %d to %d bytes lost the contents", len(old.want), size)
		}
	default:
		if err := a.Free(old.heap); err != nil {
			return err
		}
		if op == 2 {
			b, err = a.AllocAligned(size, 1<<rng.IntN(9))
		} else {
			b, err = a.Alloc(size)
		}
	}
	if err != nil && (!m.limited || !errors.Is(err, alloc.ErrOutOfMemory)) {
		return err
	}
	if b == nil {
		return nil
	}
	block := &modelBlock{b, m.noise[rng.IntN(len(m.noise)-len(b)):][:len(b)]}
	copy(b, block.want)
	if !slot.CompareAndSwap(nil, block) {
		return a.Free(b)
	}
	return nil
}

// user takes steps through the Shared and through Locals, which it closes or
// loses, and now and then stops the world.
func (m *model) user(rng *rand.Rand, steps int) (err error) {
	var a alloc.Allocator = m.heap.Local()
	for i := 0; i < steps && err == nil; i++ {
		switch rng.IntN(steps / 3) {
		case 0:
			err = m.heap.Trim()
		case 1:
			err = a.Verify()
		case 2:
			err = a.Inspect(walker.Verify)
		case 3:
			if s := a.Stats(); s.Blocks < 0 || s.Requested > s.Used || s.Used > s.Footprint {
				err = fmt.Errorf("the statistics are %+v", s)
			}
		case 4, 5:
			a = m.heap
		case 6, 7, 8:
			if l, ok := a.(*Local); ok {
				err = l.Close()
			}
			a = m.heap.Local()
		case 9:
			a = m.heap.Local()
			runtime.GC()
		default:
			err = m.step(a, rng, i*8/steps%4 == 2)
		}
	}
	return err
}

func TestModel(t *testing.T) {
	t.Setenv("HEAPKIT_DEBUG", "")
	const users = 12
	steps := 10000
	if testing.Short() {
		steps = 1500
	}
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(4)) // so that threads are preempted within calls
	noise := make([]byte, 4*maxCached)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	for seed := range *seeds {
		for _, c := range []at.Config{{}, {MaxSize: 1 << 20}, {MaxSize: 8 << 20}} {
			h := sharedOpener(Segregated).New(t, c).(*Shared)
			m := model{h, c.MaxSize != 0, noise, make([]atomic.Pointer[modelBlock], 4000)}
			together(users, func(i int) {
				if err := m.user(rand.New(rand.NewPCG(seed, uint64(i))), steps); err != nil {
					t.Errorf("seed %d in %+v: %v", seed, c, err)
				}
			})
			var want manual.Tally
			for i := range m.slots {
				if b := m.slots[i].Load(); b != nil {
					if want.Add(layout.Size(len(b.want))); !bytes.Equal(b.heap, b.want) {
						t.Errorf("seed %d: the block in slot %d has changed", seed, i)
					}
				}
			}
			if s := h.Stats(); want != (manual.Tally{Blocks: s.Blocks, Requested: s.Requested, Used: s.Used}) {
				t.Errorf("seed %d: got %+v, want %+v", seed, s, want)
			}
			at.OK(t, errors.Join(h.Verify(), h.Close()))
		}
	}
}
