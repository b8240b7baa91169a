package fit

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
)

var policies = map[string]Policy{"segregated": Segregated, "first": FirstFit, "next": NextFit, "best": BestFit}

func newIndex(t testing.TB, p Policy, span layout.Span) (Index, layout.Memory) {
	t.Helper()
	m, err := vm.Host{}.Reserve(layout.Size(span.End))
	if err != nil {
		t.Skip(err)
	}
	t.Cleanup(func() { m.Close() })
	if err := m.Commit(span); err != nil {
		t.Skip(err)
	}
	x, err := New(p, m.Memory, span)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { x.Close() })
	return x, m.Memory
}

// list is the naive model: holes in address order, scanned from end to end.
type list struct {
	holes []layout.Span
	rover layout.Addr
}

func (l *list) add(c layout.Span) {
	i, _ := slices.BinarySearchFunc(l.holes, c, func(a, b layout.Span) int { return cmp.Compare(a.Start, b.Start) })
	l.holes = slices.Insert(l.holes, i, c)
}

// merge adds c, joined to the holes that it touches, and returns the arguments for Merge.
func (l *list) merge(c layout.Span) (hole layout.Span, head, tail layout.Size) {
	hole = c
	l.holes = slices.DeleteFunc(l.holes, func(h layout.Span) bool {
		if h.End == c.Start {
			hole.Start, head = h.Start, h.Size()
		} else if h.Start == c.End {
			hole.End, tail = h.End, h.Size()
		}
		return h.End == c.Start || h.Start == c.End
	})
	l.add(hole)
	return hole, head, tail
}

func (l *list) choose(p Policy, size layout.Size) (choice layout.Span, ok bool) {
	for _, c := range l.holes {
		switch {
		case c.Size() < size:
		case !ok,
			p == BestFit && c.Size() < choice.Size(),
			p == NextFit && choice.Start < l.rover && c.Start >= l.rover:
			choice, ok = c, true
		}
	}
	return choice, ok
}

func TestPoliciesChooseAsANaiveScanDoes(t *testing.T) {
	spans := []layout.Span{
		layout.SpanOf(layout.Guard, 4<<10),
		layout.SpanOf(layout.Guard+24, 128<<10),
		layout.SpanOf(layout.Guard, 8<<20),
		{Start: layout.Guard, End: layout.MaxHeap},
	}
	for name, p := range policies {
		t.Run(name, func(t *testing.T) {
			for seed, span := range spans {
				x, mem := newIndex(t, p, span)
				rng := rand.New(rand.NewPCG(uint64(seed), 1))
				for range 3 {
					compareWithList(t, rng, p, x, mem, span)
					x.Reset()
				}
			}
		})
	}
}

func compareWithList(t *testing.T, rng *rand.Rand, p Policy, x Index, mem layout.Memory, span layout.Span) {
	randomSize := func() layout.Size {
		limit := [...]int64{64, 1100, 1100, 5000, int64(span.Size() / 40)}[rng.IntN(5)]
		return MinHole + layout.Size(rng.Int64N(limit)).Aligned()
	}
	var model list
	var taken []layout.Span
	for a := span.Start; a < span.End; {
		c := layout.Span{Start: a, End: min(a.Add(randomSize()), span.End)}
		taken, a = append(taken, c), c.End
	}
	for range 4000 {
		switch op := rng.IntN(10); {
		case op < 3 && len(taken) > 0:
			i := rng.IntN(len(taken))
			x.Add(taken[i])
			model.add(taken[i])
			taken = slices.Delete(taken, i, i+1)
		case op < 4 && len(model.holes) > 0:
			i := rng.IntN(len(model.holes))
			x.Remove(model.holes[i])
			taken = append(taken, model.holes[i])
			model.holes = slices.Delete(model.holes, i, i+1)
		case op < 6 && len(taken) > 0:
			i := rng.IntN(len(taken))
			x.Merge(model.merge(taken[i]))
			taken = slices.Delete(taken, i, i+1)
		default:
			size := randomSize()
			want, fits := model.choose(p, size)
			var got layout.Span
			var ok bool
			most := layout.Size(layout.MaxHeap)
			if rng.IntN(2) == 0 {
				most = size + layout.Size(rng.IntN(3))*layout.Alignment
				got = x.Cut(size, most)
				ok = got.Size() > 0
			} else {
				got, ok = x.Take(size)
			}
			i := slices.Index(model.holes, got)
			switch {
			case ok != fits:
				t.Fatalf("Take(%d) = %v, %v; the list has %v", size, got, ok, want)
			case !ok:
				continue
			case i < 0 || got.Size() < size,
				p == BestFit && got.Size() != want.Size(),
				(p == FirstFit || p == NextFit) && got != want:
				t.Fatalf("Take(%d) = %v; the list gives %v", size, got, want)
			}
			model.holes, model.rover = slices.Delete(model.holes, i, i+1), got.Start
			if rest := after(got, most); rest.Size() > 0 {
				model.add(rest)
				got.End = rest.Start
			}
			taken = append(taken, got)
		}
	}
	var want []layout.Ref
	for _, c := range model.holes {
		if c.Size() >= MinHole {
			want = append(want, c.Start.Ref())
		}
		if m := *mem.Mark(c.Start); m != layout.FillerMark(c.Size()) {
			t.Fatalf("hole %v is headed by %v", c, m)
		}
	}
	if got := slices.Sorted(x.Holes()); !slices.Equal(got, want) {
		t.Fatalf("the index holds %v, and the list %v", got, want)
	}
}

func TestHolesOfMoreThanHalfTheLargestHeap(t *testing.T) {
	for name, p := range policies {
		x, _ := newIndex(t, p, layout.Span{Start: layout.Guard, End: layout.MaxHeap})
		small, huge := layout.SpanOf(layout.Guard, 64), layout.SpanOf(1<<30, 20<<30)
		for _, size := range []layout.Size{128, 16 << 30, huge.Size()} {
			x.Add(huge)
			x.Add(small)
			if got, ok := x.Take(huge.Size() + layout.Alignment); ok {
				t.Errorf("%s found %v for more than that", name, got)
			}
			if got, _ := x.Take(size); got != huge {
				t.Errorf("%s found %v for %d bytes", name, got, size)
			}
			x.Remove(small)
		}
	}
}
