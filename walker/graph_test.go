package walker_test

import (
	"cmp"
	"errors"
	"flag"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/heapkit/heapkit/internal/testkit/heaptest"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

var large = flag.Bool("large", false, "use shapes of ten million objects")

func newGraph(tb testing.TB, h *walker.Heap) *walker.Graph {
	tb.Helper()
	g, err := walker.NewGraph(h)
	if err != nil {
		tb.Fatal(err)
	}
	return g
}

// model is a heap's graph in plain Go, with slow and obvious algorithms.
type model struct {
	heap    *walker.Heap
	objects []layout.Ref
	roots   []layout.Ref
	edges   map[layout.Ref][]layout.Ref
}

func randomModel(t *testing.T, rng *rand.Rand) *model {
	b := heaptest.New(t)
	array, ambiguous := b.ArrayOf("ref[]", layout.Reference), b.ArrayOf("word[]", layout.Ambiguous)
	ephemeron := b.Struct("Ephemeron", layout.Field{Name: "value", Type: layout.Dependent, Count: 2}, layout.Field{Name: "key", Type: layout.Weak})
	klasses := []*layout.Klass{
		pair(b), pair(b), array, array, ambiguous, ephemeron, b.ArrayOf("value[]", layout.Tagged), b.ArrayOf("weak[]", layout.Weak),
	}
	m := &model{heap: b.Heap, edges: map[layout.Ref][]layout.Ref{}}
	for range 1 + rng.IntN(60) {
		k, length := klasses[rng.IntN(len(klasses))], uint32(0)
		if k.IsArray() {
			length = rng.Uint32N(5)
		}
		m.objects = append(m.objects, b.Array(k, length))
		if rng.IntN(8) == 0 {
			b.Filler(8 << rng.IntN(20))
		}
	}
	pick := func() layout.Ref { return m.objects[rng.IntN(len(m.objects))] }
	keys, values := map[layout.Ref]layout.Ref{}, map[layout.Ref][]layout.Ref{}
	for i, r := range m.objects {
		o := b.Heap.Object(r)
		for slot, kind := range o.Klass.Slots(o.Addr, o.Length) {
			to := []layout.Ref{layout.Nil, pick(), pick(), m.objects[(i+1)%len(m.objects)]}[rng.IntN(4)]
			switch {
			case kind == layout.Tagged && to == layout.Nil:
				*b.Memory.Value(slot) = layout.RefValue(pick()) | 1
			case kind == layout.Tagged:
				*b.Memory.Value(slot) = layout.RefValue(to)
			case kind == layout.Ambiguous && to == layout.Nil:
				*b.Memory.Value(slot) = layout.Value([]layout.Addr{7, b.Spaces[0].End, pick().Addr() + layout.MaxHeap}[rng.IntN(3)])
			case kind == layout.Ambiguous:
				*b.Memory.Value(slot) = layout.Value(to.Addr().Add(layout.Size(rng.Int64N(int64(b.Heap.Object(to).Size)))))
			default:
				*b.Memory.Slot(slot) = to
			}
			switch {
			case to == layout.Nil:
			case kind == layout.Weak:
				keys[r] = to
			case kind == layout.Dependent:
				values[r] = append(values[r], to)
			default:
				m.edges[r] = append(m.edges[r], to)
			}
		}
	}
	b.Root("nil", layout.Nil)
	for range rng.IntN(4) {
		m.roots = append(m.roots, pick())
		b.Root("root", m.roots[len(m.roots)-1])
	}
	if b.Manual = rng.IntN(20) == 0; b.Manual {
		m.roots = m.objects
	}
	for range m.objects {
		reached := m.distances(layout.Nil)
		for holder := range values {
			if reached[keys[holder]] > 0 {
				m.edges[holder] = values[holder]
			}
		}
	}
	return m
}

// distances returns the number of objects on a shortest path to each object
// that is reachable without passing through avoid.
func (m *model) distances(avoid layout.Ref) map[layout.Ref]int {
	found := map[layout.Ref]int{}
	for distance, level := 1, m.roots; len(level) > 0; distance++ {
		var next []layout.Ref
		for _, r := range level {
			if found[r] == 0 && r != avoid {
				found[r] = distance
				next = append(next, m.edges[r]...)
			}
		}
		level = next
	}
	return found
}

// dominated returns the objects that become unreachable without r.
func (m *model) dominated(r layout.Ref) []layout.Ref {
	without := m.distances(r)
	return slices.DeleteFunc(slices.Collect(maps.Keys(m.distances(layout.Nil))), func(r layout.Ref) bool { return without[r] > 0 })
}

func (m *model) size(refs []layout.Ref) (n layout.Size) {
	for _, r := range slices.Compact(slices.Sorted(slices.Values(refs))) {
		n += m.heap.Object(r).Size
	}
	return n
}

func TestAnalysesEqualBruteForce(t *testing.T) {
	rounds := 1500
	if testing.Short() {
		rounds = 150
	}
	for seed := range rounds {
		ok := t.Run("", func(t *testing.T) {
			m := randomModel(t, rand.New(rand.NewPCG(uint64(seed), 0)))
			g := newGraph(t, m.heap)
			checkPaths(t, m, g)
			checkDominators(t, m, g.Dominators())
		})
		if !ok {
			break
		}
	}
}

func checkPaths(t *testing.T, m *model, g *walker.Graph) {
	distances := m.distances(layout.Nil)
	var reachable []layout.Ref
	for o := range g.Reachable() {
		reachable = append(reachable, o.Addr.Ref())
	}
	if want := slices.Sorted(maps.Keys(distances)); !slices.Equal(reachable, want) {
		t.Fatalf("reachable: got %v, want %v", reachable, want)
	}
	for _, r := range append([]layout.Ref{layout.Nil, m.objects[0] + 1}, m.objects...) {
		path, ok := g.PathTo(r)
		if len(path.Steps) != distances[r] || ok != (distances[r] > 0) || ok != g.IsReachable(r) {
			t.Fatalf("path to %v: got %v, want %d steps", r, path, distances[r])
		}
		if !ok {
			continue
		}
		if root := path.Root.Ref; !slices.Contains(m.roots, root) || path.Steps[0].Addr != root.Addr() || path.Steps[len(path.Steps)-1].Addr != r.Addr() {
			t.Fatalf("path to %v has the wrong ends: %v", r, path)
		}
		for i, next := range path.Steps[1:] {
			step := path.Steps[i]
			if !slices.Contains(m.edges[step.Addr.Ref()], next.Addr.Ref()) || !step.Span().Contains(step.Slot) ||
				step.Klass.Element != 8 && *m.heap.Memory.Slot(step.Slot) != next.Addr.Ref() {
				t.Fatalf("path to %v is broken at step %d: %v", r, i, path)
			}
		}
	}
}

func checkDominators(t *testing.T, m *model, tree *walker.DominatorTree) {
	dominated, byClass := map[layout.Ref][]layout.Ref{}, map[string][]layout.Ref{}
	reachable := slices.Sorted(maps.Keys(m.distances(layout.Nil)))
	for _, r := range reachable {
		dominated[r] = m.dominated(r)
		class := m.heap.Object(r).Class()
		byClass[class] = append(byClass[class], dominated[r]...)
	}
	if int(tree.Len()) != 1+len(reachable) || tree.Retained(walker.Top) != m.size(reachable) {
		t.Fatalf("%d nodes retain %d bytes, want %d objects", tree.Len(), tree.Retained(walker.Top), len(reachable))
	}
	for _, r := range append([]layout.Ref{layout.Nil}, m.objects...) {
		n, ok := tree.Node(r)
		if ok != (dominated[r] != nil) {
			t.Fatalf("%v has a node: %v", r, ok)
		}
		parent := layout.Nil // of r's dominators, the one that dominates least
		for d, set := range dominated {
			if d != r && slices.Contains(set, r) && (parent == layout.Nil || len(set) < len(dominated[parent])) {
				parent = d
			}
		}
		if got := tree.Object(tree.Parent(n)).Addr; ok && (got != parent.Addr() || tree.Parent(n) >= n || tree.Retained(n) != m.size(dominated[r])) {
			t.Fatalf("%v: got parent %v and %d bytes, want %v and %d", r, got, tree.Retained(n), parent, m.size(dominated[r]))
		}
	}
	slices.SortStableFunc(reachable, func(a, b layout.Ref) int { return cmp.Compare(m.size(dominated[b]), m.size(dominated[a])) })
	for _, limit := range []int{0, 1, 3, 1000} {
		got, want := tree.Largest(limit), reachable[:min(limit, len(reachable))]
		if !slices.EqualFunc(got, want, func(n walker.Node, r layout.Ref) bool { return tree.Object(n).Addr == r.Addr() }) {
			t.Fatalf("the %d largest: got nodes %v, want %v", limit, got, want)
		}
	}
	var objects int64
	for _, c := range tree.Classes() {
		if objects += c.Count; c.Retained != m.size(byClass[c.Name]) {
			t.Fatalf("got %+v, want %d retained", c, m.size(byClass[c.Name]))
		}
	}
	if objects != int64(len(reachable)) {
		t.Fatalf("the classes have %d of %d objects", objects, len(reachable))
	}
}

// shape returns an empty heap, and how many objects to put in it.
func shape(t *testing.T) (*heaptest.Builder, uint32) {
	switch {
	case *large:
		return heaptest.NewWide(t), 10_000_000
	case testing.Short():
		return heaptest.New(t), 20_000
	}
	return heaptest.New(t), 200_000
}

// list appends a doubly linked list and returns its ends.
func list(b *heaptest.Builder, n uint32) (head, tail layout.Ref) {
	k := pair(b)
	for i := range n {
		next := b.Object(k, layout.Nil, tail)
		if i == 0 {
			head = next
		} else {
			b.Link(tail, next)
		}
		tail = next
	}
	return head, tail
}

func TestLongList(t *testing.T) {
	b, n := shape(t)
	head, tail := list(b, n)
	b.Root("list", head)
	g := newGraph(t, b.Heap)
	tree := g.Dominators()
	if got := tree.Retained(tree.Largest(1)[0]); got != 24*layout.Size(n) || tree.Classes()[0].Retained != got {
		t.Errorf("the head retains %d bytes, and its class %+v", got, tree.Classes())
	}
	if path, _ := g.PathTo(tail); len(path.Steps) != int(n) {
		t.Errorf("the path has %d steps", len(path.Steps))
	}
}

// Algorithms that climb the tree for each node take quadratic time on this.
func TestLeavesSharedByBothEndsOfAList(t *testing.T) {
	b, n := shape(t)
	n /= 2
	head, tail := list(b, n)
	leaves := make([]layout.Ref, n)
	for i := range leaves {
		leaves[i] = b.Bytes("")
	}
	array := b.ArrayOf("ref[]", layout.Reference)
	near := b.Array(array, n, leaves...)
	b.Link(tail, b.Array(array, n, leaves...))
	owner := b.Array(array, 3, near, head, layout.Nil)
	b.Root("owner", owner)
	tree := newGraph(t, b.Heap).Dominators()
	for _, leaf := range leaves {
		if node, _ := tree.Node(leaf); tree.Object(tree.Parent(node)).Addr != owner.Addr() {
			t.Fatalf("%v has the wrong dominator", leaf)
		}
	}
}

// Each key is found only after its ephemeron, which is quadratic to iterate.
func TestChainOfEphemerons(t *testing.T) {
	b, n := shape(t)
	k := b.Struct("Ephemeron", layout.Field{Name: "key", Type: layout.Weak}, layout.Field{Name: "value", Type: layout.Dependent})
	last := b.Bytes("")
	value := last
	for range n / 2 {
		key := b.Bytes("")
		b.Root("", b.Object(k, key, value))
		value = key
	}
	if newGraph(t, b.Heap).IsReachable(last) {
		t.Error("reachable without its first key")
	}
	b.Root("first key", value)
	if !newGraph(t, b.Heap).IsReachable(last) {
		t.Error("unreachable with its first key")
	}
}

func TestObjectAt(t *testing.T) {
	b := heaptest.New(t)
	before := b.Filler(8)
	big := b.Array(b.Klasses.Klass(layout.ByteArray), 3<<20)
	after := b.Filler(8)
	g := newGraph(t, b.Heap)
	for a, want := range map[layout.Addr]bool{0: false, before: false, big.Addr(): true, big.Addr() + 3: true, after - 1: true, after: false, 1 << 63: false} {
		if o, ok := g.ObjectAt(a); ok != want || ok && o.Addr != big.Addr() {
			t.Errorf("%v: got %v, %v", a, o, ok)
		}
	}
	b.Root("filler", before.Ref())
	if _, err := walker.NewGraph(b.Heap); !errors.Is(err, walker.ErrCorrupt) {
		t.Errorf("a graph of a corrupt heap: %v", err)
	}
}
