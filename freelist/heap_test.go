package freelist

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/heapkit/heapkit/alloc"
	"github.com/heapkit/heapkit/internal/manual"
	at "github.com/heapkit/heapkit/internal/testkit/alloctest"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

var policies = []Policy{Segregated, FirstFit, NextFit, BestFit}

func heapOpener(p Policy) at.Opener {
	return func(c at.Config) (at.Allocator, error) { return newHeap(c.Host, Options{p, c.MaxSize, c.Debug}) }
}

func sharedOpener(p Policy) at.Opener {
	return func(c at.Config) (at.Allocator, error) { return newShared(c.Host, Options{p, c.MaxSize, c.Debug}) }
}

// eachKind runs a test on each policy, and on Shared with and without caches.
func eachKind(t *testing.T, test func(*testing.T, at.Opener)) {
	t.Setenv("HEAPKIT_DEBUG", "")
	for _, p := range policies {
		t.Run(p.String(), func(t *testing.T) { test(t, heapOpener(p)) })
	}
	t.Run("local", func(t *testing.T) { test(t, localOpener(Segregated)) })
	for _, p := range []Policy{Segregated, BestFit} {
		t.Run("shared-"+p.String(), func(t *testing.T) { test(t, sharedOpener(p)) })
	}
}

func plainHeap(t testing.TB, p Policy) *Heap {
	t.Setenv("HEAPKIT_DEBUG", "")
	return heapOpener(p).New(t, at.Config{}).(*Heap)
}

func TestSuite(t *testing.T) { eachKind(t, at.Run) }

func TestPolicyText(t *testing.T) {
	for i, name := range []string{"segregated", "first", "next", "best"} {
		var p Policy
		at.OK(t, p.UnmarshalText([]byte(name)))
		if text, err := p.MarshalText(); p != policies[i] || string(text) != name || err != nil {
			t.Errorf("%s became %d, and then %s, %v", name, p, text, err)
		}
	}
	if new(Policy).UnmarshalText([]byte("worst")) == nil || at.Err(New(Options{Policy: 4})) == nil || at.Err(NewShared(Options{Policy: 4})) == nil {
		t.Error("an unknown policy was accepted")
	}
}

// gaps is a naive model: the holes between the live objects, found anew
// by a scan for every request.
func gaps(live []layout.Span) (holes []layout.Span, top layout.Addr) {
	top = manual.Start
	for _, s := range live {
		if top < s.Start {
			holes = append(holes, layout.Span{Start: top, End: s.Start})
		}
		top = s.End
	}
	return holes, top
}

func TestPlacementIsThatOfANaiveScan(t *testing.T) {
	for _, p := range []Policy{FirstFit, NextFit, BestFit} {
		h, rng := plainHeap(t, p), rand.New(rand.NewPCG(uint64(p), 4))
		var live []layout.Span
		var rover layout.Addr
		for step := range 8000 {
			if len(live) > 0 && rng.IntN(100) < 35+step/1000%2*25 {
				i := rng.IntN(len(live))
				at.OK(t, h.Free(h.pool.Block(live[i].Start)))
				live = slices.Delete(live, i, i+1)
				continue
			}
			size := at.RandomSize(rng)
			got := h.pool.Object(manual.Header(h.pool.Memory, at.Alloc(t, h, size)))
			holes, want := gaps(live)
			holes = slices.DeleteFunc(holes, func(c layout.Span) bool { return c.Size() < got.Size() })
			if len(holes) > 0 {
				choice := holes[0]
				for _, c := range holes {
					if p == NextFit && choice.Start < rover && c.Start >= rover ||
						p == BestFit && (c.Size() < choice.Size() || c.Size() == choice.Size() && c.Start == got.Start) {
						choice = c
					}
				}
				want, rover = choice.Start, choice.Start
			}
			if got.Start != want {
				t.Fatalf("%v put %d bytes at %v; a scan gives %v", p, size, got.Start, want)
			}
			i, _ := slices.BinarySearchFunc(live, got, func(a, b layout.Span) int { return int(a.Start) - int(b.Start) })
			live = slices.Insert(live, i, got)
		}
	}
}

func TestCoalescingAndReallocInPlace(t *testing.T) {
	eachKind(t, func(t *testing.T, open at.Opener) {
		// The greatest of these sizes needs a footer.
		for _, size := range []layout.Size{48, 10000, 100 << 20} {
			h := open.New(t, at.Config{MaxSize: 5 * (size + layout.ArrayHeader)})
			var b [5][]byte
			for i := range b {
				b[i] = at.Alloc(t, h, size)
			}
			for _, i := range []int{1, 3, 2} {
				at.OK(t, h.Free(b[i]))
			}
			// The heap is full, so each of these succeeds in one place only.
			merged := at.Alloc(t, h, 3*size+2*layout.ArrayHeader)
			at.OK(t, h.Free(merged))
			at.OK(t, h.Trim()) // or Segregated would keep it cached
			for _, size := range []layout.Size{2 * size, 4*size + 3*layout.ArrayHeader, 1} {
				resized, err := h.Realloc(b[0], size)
				if err != nil || at.Address(resized) != at.Address(b[0]) {
					t.Fatalf("resizing to %d bytes moved %p to %p, %v", size, b[0], resized, err)
				}
			}
			at.OK(t, h.Free(b[4]))
			at.OK(t, h.Verify())
			if s := h.Stats(); s.Footprint != 24 {
				t.Errorf("with one small block at the start: %+v", s)
			}
		}
	})
}

func TestCachedBlocksServeOtherSizes(t *testing.T) {
	h := plainHeap(t, Segregated)
	const batch = 1 << 20
	var kept [][]byte
	for size := layout.Size(64); size <= 8<<10; size += 200 {
		kept = append(kept, at.Alloc(t, h, 64<<10))
		var blocks [][]byte
		for range batch / size {
			blocks = append(blocks, at.Alloc(t, h, size))
		}
		for _, b := range blocks {
			at.OK(t, h.Free(b))
		}
	}
	if s := h.Stats(); s.PeakFootprint > s.Used+3*batch {
		t.Errorf("%d batches of %d bytes, each freed before the next, give %+v", len(kept), batch, s)
	}
}

func TestSweepRestoresAddressOrder(t *testing.T) {
	h, rng := plainHeap(t, Segregated), rand.New(rand.NewPCG(1, 5))
	blocks := make([][]byte, 20000)
	for i := range blocks {
		blocks[i] = at.Alloc(t, h, 100)
		blocks[i][0], blocks[i][99] = 1, 2
	}
	rng.Shuffle(len(blocks), func(i, j int) { blocks[i], blocks[j] = blocks[j], blocks[i] })
	survivors := blocks[:20]
	for _, b := range blocks[len(survivors):] {
		at.OK(t, h.Free(b))
		at.Is(t, h.Free(b), alloc.ErrDoubleFree)
	}
	adjacent, last := 0, uintptr(0)
	for range 10000 {
		b := at.Alloc(t, h, 100)
		clear(b)
		if at.Address(b) == last+120 {
			adjacent++
		}
		last = at.Address(b)
	}
	if adjacent < 8000 {
		t.Errorf("only %d of 10000 new blocks follow the one before", adjacent)
	}
	if i := slices.IndexFunc(survivors, func(b []byte) bool { return b[0] != 1 || b[99] != 2 }); i >= 0 {
		t.Errorf("survivor %d has changed", i)
	}
}

func TestVerifyFindsDamagedFreeLists(t *testing.T) {
	const hole, after = manual.Start + 48, manual.Start + 96
	for want, damage := range map[string]func(*pool){
		"follows 48 free bytes": func(p *pool) { *p.Mark(after) = 0 },
		"not coalesced":         func(p *pool) { p.Fill(layout.SpanOf(hole, 24)); p.Fill(layout.SpanOf(hole+24, 24)) },
		"not a hole":            func(p *pool) { *p.Slot(hole + 12) = 1 << 31 },
		"listed twice":          func(p *pool) { *p.Slot(hole + 12) = hole.Ref() },
		"missing from":          func(p *pool) { p.index.Reset() },
	} {
		h := plainHeap(t, BestFit)
		blocks := [][]byte{at.Alloc(t, h, 32), at.Alloc(t, h, 32), at.Alloc(t, h, 32)}
		at.OK(t, h.Free(blocks[1]))
		damage(&h.pool)
		at.Says(t, h.Verify(), walker.ErrCorrupt, want)
		at.OK(t, h.Close())
	}
}

func TestCallsDoNotAllocateOnGosHeap(t *testing.T) {
	eachKind(t, func(t *testing.T, open at.Opener) {
		h := open.New(t, at.Config{})
		if n := testing.AllocsPerRun(100, func() {
			b, _ := h.Alloc(100)
			b, _ = h.Realloc(b, 100000)
			_ = h.Free(b)
		}); n != 0 {
			t.Errorf("the calls make %v allocations", n)
		}
	})
}

func TestQuarantineGivesWayWhenMemoryRunsOut(t *testing.T) {
	eachKind(t, func(t *testing.T, open at.Opener) {
		h := open.New(t, at.Config{Debug: true, MaxSize: 1 << 20})
		for range 3 {
			at.OK(t, h.Free(at.Alloc(t, h, 900<<10)))
		}
	})
}

// Strings that grow by turns leave free blocks of every size behind them.
func TestRepeatedWorkDoesNotKeepRaisingTheFootprint(t *testing.T) {
	h := plainHeap(t, Segregated)
	var first layout.Size
	for round := range 12 {
		rng := rand.New(rand.NewPCG(1, 10))
		var small [][]byte
		texts := make([][]byte, 2000)
		for i := range 30000 {
			if i%4 == 0 {
				small = append(small, at.Alloc(t, h, 40))
			}
			text := &texts[rng.IntN(1+rng.IntN(1+rng.IntN(len(texts))))]
			longer, err := h.Alloc(layout.Size(len(*text) + 100))
			if err != nil {
				t.Fatal(err)
			}
			if err := h.Free(*text); err != nil {
				t.Fatal(err)
			}
			*text = longer
		}
		if freeAll(t, h, append(texts, small[100:]...)); round == 0 {
			first = h.Stats().PeakFootprint
		}
	}
	if last := h.Stats().PeakFootprint; last > first+first/10 {
		t.Errorf("the footprint rose from %d to %d", first, last)
	}
}

func TestDebugModeChecksTheRecordOfAHole(t *testing.T) {
	eachKind(t, func(t *testing.T, open at.Opener) {
		h := open.New(t, at.Config{Debug: true})
		first, b := at.Alloc(t, h, 100), at.Alloc(t, h, 100)
		at.OK(t, h.Free(first))
		at.OK(t, h.Trim())
		hole := &headerOf(b).hole
		was := *hole
		for _, *hole = range []uint8{was - 2, was + 2, inFooter << 1} {
			at.Says(t, h.Free(b), alloc.ErrOverrun, "before the start")
		}
		*hole = was
		at.OK(t, h.Free(b))
	})
}

// churn replaces random ones of 1,024 blocks of mixed sizes, and returns those that are left.
func churn(t *testing.T, a alloc.Allocator, steps int) [][]byte {
	rng, blocks := rand.New(rand.NewPCG(1, 11)), make([][]byte, 1024)
	for range steps {
		b := &blocks[rng.IntN(len(blocks))]
		err := a.Free(*b)
		if err == nil {
			*b, err = a.Alloc(layout.Size(rng.IntN(8 << rng.IntN(8))))
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	return blocks
}

// Under steady churn, a class that is shed is soon wanted again.
func TestSteadyChurnEndsThrift(t *testing.T) {
	h := plainHeap(t, Segregated)
	blocks := churn(t, h, 400_000)
	budget := int64(h.pool.touched / bytesPerShed)
	if spent := h.cache.thriftSpent; spent < budget/2 || spent > budget+int64(len(blocks)) {
		t.Errorf("%d objects were shed on a budget of %d", spent, budget)
	}
	at.OK(t, h.Verify())
}

// eachOnlyCache runs a test on a Heap, and on the only Local of a Shared.
func eachOnlyCache(t *testing.T, test func(t *testing.T, a alloc.Allocator, trim func() error)) {
	t.Run("heap", func(t *testing.T) {
		h := plainHeap(t, Segregated)
		test(t, h, h.Trim)
		at.OK(t, h.Verify())
	})
	t.Run("local", func(t *testing.T) {
		h := plainShared(t, 0)
		l := h.Local()
		test(t, l, h.Trim)
		at.OK(t, l.Close())
		at.OK(t, h.Verify())
	})
}

// Each round can use the last one's memory only if that is shed, and no round is large enough for a review.
func TestListsStayBoundedHoweverMuchHasBeenShed(t *testing.T) {
	eachOnlyCache(t, func(t *testing.T, a alloc.Allocator, _ func() error) {
		const live = minReview / 4
		for round := range layout.Size(32) {
			size := round % 8 * layout.Alignment
			blocks := make([][]byte, live/manual.ObjectSize(size))
			for i := range blocks {
				blocks[i] = at.Alloc(t, a, size)
			}
			freeAll(t, a, blocks)
			peak := a.Stats().PeakFootprint
			if bound := live + scantIdle + (layout.Size(manual.Start)+peak)/idleShare + maxRun; peak > bound {
				t.Fatalf("round %d took the footprint to %d, past %d", round, peak, bound)
			}
		}
	})
}

func TestTrimmedHeapIsAsThriftyAsANewOne(t *testing.T) {
	eachOnlyCache(t, func(t *testing.T, a alloc.Allocator, trim func() error) {
		var first layout.Size
		for round := range 4 {
			blocks := churn(t, a, 20_000)
			footprint := a.Stats().Footprint
			if round == 0 {
				first = footprint
			} else if footprint > first+first/10 {
				t.Errorf("the footprint was %d at first, and %d after %d trims", first, footprint, round)
			}
			freeAll(t, a, blocks)
			at.OK(t, trim())
		}
	})
}
