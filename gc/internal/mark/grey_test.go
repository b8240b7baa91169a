package mark

import (
	"testing"

	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/gc/internal/work"
	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
)

// arrays is a heap of nothing but arrays of references, all of them live.
type arrays struct {
	*space.Arena
	bump  *space.Bump
	klass *layout.Klass
}

func newArrays(t *testing.T, size layout.Size) arrays {
	klass, err := layout.NewTable().Define(layout.Klass{Name: "refs", Element: layout.RefSize, Fields: []layout.Field{{Type: layout.Reference}}})
	if err != nil {
		t.Fatal(err)
	}
	a, err := space.NewArena(vm.Host{}, size, false)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { a.Close() })
	a.Shapes = append(make([]oop.Shape, klass.ID), oop.Compile(klass, false))
	return arrays{a, space.NewBump(a, a.Bounds), klass}
}

// array makes an array that begins with the given references.
func (a arrays) array(length uint32, first ...layout.Ref) layout.Ref {
	size := a.klass.SizeOf(length)
	object, _ := a.bump.Take(size, size)
	*a.Klass(object.Start), *a.Length(object.Start) = a.klass.ID, length
	copy(a.Refs(object.Start+layout.ArrayHeader, length), first)
	return object.Start.Ref()
}

// rounds marks the heap, and returns how often the marker set out to sweep the grey bitmap.
func (a arrays) rounds(t *testing.T, root layout.Ref) (n int) {
	m := New(a.Arena, Limits{Stack: 1 << 10, Poll: 1})
	m.SetTeam(work.Team{Size: 1})
	m.Begin()
	m.Grey(root)
	sweeping := false
	m.Drain(func() bool {
		was := sweeping
		sweeping = m.workers[0].unvisited > 0
		n += work.One(sweeping && !was)
		return false
	})
	if live := m.Finish(new(oop.Roots)); live != a.bump.Used() {
		t.Errorf("marked %d bytes of %d", live, a.bump.Used())
	}
	return n
}

func TestAListOfLargeObjectsTakesFewRoundsOfTheStripes(t *testing.T) {
	const hops, slots = 500, 2000
	for name, c := range map[string]struct {
		heap     layout.Size
		children int
		most     int
	}{
		"rounds that find one object":   {heap: 8 << 20, most: 12},
		"rounds that pass many stripes": {heap: 4 << 30, children: 4 * sparse, most: 20},
	} {
		t.Run(name, func(t *testing.T) {
			a := newArrays(t, c.heap)
			var head layout.Ref
			for range hops {
				refs := []layout.Ref{head}
				for range c.children {
					refs = append(refs, a.array(0))
				}
				head = a.array(slots, refs...)
			}
			if n := a.rounds(t, head); n == 0 || n > c.most {
				t.Errorf("%d rounds for %d hops, want 1 to %d", n, hops, c.most)
			}
		})
	}
}
