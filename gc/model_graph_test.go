package gc_test

import (
	"bytes"
	"fmt"
	"slices"
	"sync"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// twin is the Go model of one object.
type twin struct {
	klass *gc.Klass
	data  []byte // as Mutator.Data gives it, but zero in the slots
	slots []twinSlot
	hash  layout.Hash
	fixed gc.Ref // where it was when it was last pinned
}

type twinSlot struct {
	offset layout.Size
	kind   layout.Type
	target *twin
	number int64 // of a tagged slot that holds no reference; zero for nil
}

// graph is a set of objects in the heap, and their twins. Its klasses are its own, so a
// census can tell its objects from the others.
type graph struct {
	mu       sync.Mutex
	heap     *gc.Heap
	options  gc.Options
	alone    bool // no other graph is in use, so a random word can hit only this one
	klasses  []*gc.Klass
	roots    [4]*gc.Root[gc.Object]
	stack    [3]gc.Value // precise roots, through a scanner
	words    [3]gc.Word  // ambiguous ones
	noise    [4]gc.Word
	pins     [2]*gc.Pin
	kept     [5][]byte         // the data of what words and pins hold, from when they began to
	held     [picked + 1]*twin // the twins of roots, stack, words, pins and ballast, in that order
	expected [3]gc.Word
	saver    *saver

	// A crowded graph holds up to share bytes, most of them in its ballast. It allocates no
	// more than allowance between two safepoints, so it must never be refused.
	ballast          *gc.Root[gc.Object]
	share, allowance layout.Size
	drifts           int
}

// picked is how many of the roots a random walk may start from.
const picked = 12

func newGraph(heap *gc.Heap, o gc.Options, name string, alone bool) (*graph, error) {
	type field = layout.Field
	specs := []layout.Klass{
		{Fields: []field{{Type: layout.Reference, Offset: 12, Count: 2}, {Type: layout.Int32, Offset: 20}}},
		{Fields: []field{{Type: layout.Reference, Offset: 12}, {Type: layout.Tagged, Offset: 24, Count: 2}, {Type: layout.Reference, Offset: 44}}},
		{Element: 4, Fields: []field{{Type: layout.Reference}}},
		{Element: 1, Fields: []field{{Type: layout.Uint8}}},
		{Element: 24, Fields: []field{{Type: layout.Reference, Offset: 4}, {Type: layout.Tagged, Offset: 8}}},
		{Fields: []field{{Type: layout.Weak, Offset: 12}, {Type: layout.Reference, Offset: 16}, {Type: layout.Weak, Offset: 20}}},
		{Fields: []field{{Type: layout.Dependent, Offset: 12}, {Type: layout.Weak, Offset: 16}}},
		{Size: 600, Fields: []field{{Type: layout.Reference, Offset: 560, Count: 3}}},
		{},
	}
	if o.ConservativeObjects {
		specs = append(specs, layout.Klass{Fields: []field{{Type: layout.Ambiguous, Offset: 16, Count: 2}}})
	}
	g := &graph{heap: heap, options: o, alone: alone, saver: new(saver)}
	for i, spec := range specs {
		spec.Name = fmt.Sprint(name, ".", i)
		k, err := heap.Define(spec)
		if err != nil {
			return nil, err
		}
		g.klasses = append(g.klasses, k)
	}
	heap.AddRootScanner(func(v *gc.RootVisitor) {
		v.Values(g.stack[:])
		v.Value(&g.stack[0]) // twice is allowed
		v.Words(g.words[:])
		v.Words(g.noise[:])
	})
	return g, heap.Do(func(m *gc.Mutator) error {
		for i := range g.roots {
			g.roots[i] = gc.NewRoot[gc.Object](m, 0)
		}
		g.ballast = gc.NewRoot[gc.Object](m, 0)
		return nil
	})
}

// pair is an object and its twin. Both may be nil.
type pair struct {
	ref gc.Ref
	*twin
}

func (g *graph) root(m *gc.Mutator, i int) pair {
	p := pair{twin: g.held[i]}
	switch {
	case i < 4:
		p.ref = g.roots[i].Get(m).Ref()
	case i < 7:
		p.ref = g.stack[i-4].Ref()
	case i == picked:
		p.ref = g.ballast.Get(m).Ref()
	case p.twin != nil:
		p.ref = p.fixed
	}
	return p
}

// dataOffset is where Mutator.Data starts.
func (t *twin) dataOffset() layout.Size {
	if t.klass.Layout().IsArray() {
		return layout.ArrayHeader
	}
	return layout.FieldsOffset
}

func (t *twin) size() layout.Size {
	if t == nil {
		return 0
	}
	return (t.dataOffset() + layout.Size(len(t.data))).Aligned()
}

// withoutSlots returns a copy of an object's data, with its slots zeroed.
func (t *twin) withoutSlots(data []byte) []byte {
	data = slices.Clone(data)
	for _, s := range t.slots {
		clear(data[s.offset-t.dataOffset():][:s.kind.Size()])
	}
	return data
}

func (t *twin) key() *twin {
	return t.slots[slices.IndexFunc(t.slots, func(s twinSlot) bool { return s.kind == layout.Weak })].target
}

// reachable returns the twins that a full collection must keep, and no others.
func (g *graph) reachable() map[*twin]bool {
	live := map[*twin]bool{}
	var order []*twin
	add := func(t *twin) {
		if t != nil && !live[t] {
			live[t], order = true, append(order, t)
		}
	}
	for _, t := range g.held {
		add(t)
	}
	for known := -1; known != len(order); {
		known = len(order)
		for i := 0; i < len(order); i++ {
			for _, s := range order[i].slots {
				if s.kind != layout.Weak && (s.kind != layout.Dependent || live[order[i].key()]) {
					add(s.target)
				}
			}
		}
	}
	return live
}

// mayClear reports whether a collection is entitled to clear a slot.
func (t *twin) mayClear(s *twinSlot, live map[*twin]bool) bool {
	return s.kind == layout.Weak && !live[s.target] || s.kind == layout.Dependent && !live[t.key()]
}

// child reads a slot. If a collection has cleared it, and was entitled to, so is the twin's.
func (g *graph) child(m *gc.Mutator, p pair, s *twinSlot) (pair, error) {
	var r gc.Ref
	switch s.kind {
	case layout.Tagged:
		v := m.LoadValue(p.ref, s.offset)
		if r = v.Ref(); v.IsInt() != (s.number != 0) || v.IsInt() && v.Int() != s.number {
			return pair{}, fmt.Errorf("%v+%d holds %#x, want the number %d", p.ref, s.offset, uint64(v), s.number)
		}
	case layout.Ambiguous:
		r = layout.Addr(*wordAt(m, p.ref, s.offset)).Ref()
	default:
		r = m.Load(p.ref, s.offset)
	}
	if r == layout.Nil && s.target != nil && p.mayClear(s, g.reachable()) {
		s.target = nil
	}
	if (r == layout.Nil) != (s.target == nil) {
		return pair{}, fmt.Errorf("the %v slot at %v+%d holds %v, and its twin's holds %p", s.kind, p.ref, s.offset, r, s.target)
	}
	return pair{r, s.target}, nil
}

// compare walks the heap and the model together, through weak slots too.
func (g *graph) compare(m *gc.Mutator) error {
	if g.words != g.expected {
		return fmt.Errorf("the ambiguous words changed from %x to %x", g.expected, g.words)
	}
	var roots []pair
	for i := range g.held {
		roots = append(roots, g.root(m, i))
	}
	return g.compareFrom(m, roots)
}

func (g *graph) compareFrom(m *gc.Mutator, todo []pair) error {
	places, twins := map[*twin]gc.Ref{}, map[gc.Ref]*twin{}
	for len(todo) > 0 {
		p := todo[len(todo)-1]
		todo = todo[:len(todo)-1]
		if places[p.twin] == p.ref && twins[p.ref] == p.twin {
			continue
		}
		if p.twin == nil || p.ref == layout.Nil || places[p.twin] != layout.Nil || twins[p.ref] != nil {
			return fmt.Errorf("%v and twin %p do not match one to one", p.ref, p.twin)
		}
		places[p.twin], twins[p.ref] = p.ref, p.twin
		if m.KlassOf(p.ref) != p.klass || !bytes.Equal(p.withoutSlots(m.Data(p.ref)), p.data) {
			return fmt.Errorf("the %s at %v has changed", p.klass.Name(), p.ref)
		}
		if p.hash != 0 && m.Hash(p.ref) != p.hash {
			return fmt.Errorf("the hash of %v changed from %#x to %#x", p.ref, p.hash, m.Hash(p.ref))
		}
		for i := range p.slots {
			child, err := g.child(m, p, &p.slots[i])
			if err != nil {
				return err
			}
			todo = append(todo, child)
		}
	}
	return nil
}

// census collects in full, and checks that exactly the reachable objects are left.
func (g *graph) census() error {
	err := g.heap.Do(func(*gc.Mutator) error { clear(g.noise[:]); return nil })
	if err != nil {
		return err
	}
	if err := g.heap.Collect(); err != nil {
		return err
	}
	live := g.reachable()
	for t := range live {
		for i := range t.slots {
			if t.mayClear(&t.slots[i], live) {
				t.slots[i].target = nil
			}
		}
	}
	if err := g.heap.Do(g.compare); err != nil {
		return err
	}
	return g.heap.Inspect(g.countObjects)
}

// countObjects checks that a view has as many of the graph's objects as are reachable, and
// that none has gained a hash.
func (g *graph) countObjects(view *walker.Heap) error {
	found, hashes := 0, layout.Hash(0)
	for object, err := range walker.Walk(view) {
		if err != nil {
			return err
		}
		if slices.ContainsFunc(g.klasses, func(k *gc.Klass) bool { return k.Name() == object.Class() }) {
			found, hashes = found+1, hashes^view.Memory.Mark(object.Addr).Hash()
		}
	}
	live := g.reachable()
	for t := range live {
		hashes ^= t.hash
	}
	if found != len(live) || hashes != 0 {
		return fmt.Errorf("%d objects survived, and %d are reachable; their hashes differ by %#x", found, len(live), hashes)
	}
	return nil
}
