package walker

import (
	"iter"
	"math/bits"
	"slices"
	"sort"
	"sync"

	"github.com/heapkit/heapkit/layout"
)

// RootManual stands for the hold that a program has on each object of a
// [Heap] whose Manual field is set.
const RootManual RootKind = "manual"

// Graph says which objects retain which. It follows a collector's rules:
//
//   - A Reference or Tagged slot retains its target, and a Weak slot does not.
//   - A Dependent slot retains its target if its holder's Weak key is reachable.
//   - An Ambiguous word retains the object that contains the address in it.
//   - In a Manual heap, every object is a root.
//
// A Graph reads the heap, which must stand still for as long as the Graph or
// anything made from it is in use. It is safe for concurrent use.
type Graph struct {
	heap    *Heap
	klasses []*layout.Klass
	starts  *starts
	ranks   [][pageWords]uint32 // for each word of starts, the objects before it
	objects int

	sorted func() []layout.Ref // every object; computed on first use
	marks  func() bitset       // the reachable objects; computed on first use
}

// NewGraph verifies h and indexes its objects. Its error is that of [Verify].
func NewGraph(h *Heap) (*Graph, error) {
	s, err := verified(h)
	if err != nil {
		return nil, err
	}
	g := &Graph{heap: h, klasses: h.Klasses.All(), starts: s, ranks: make([][pageWords]uint32, len(s.pages))}
	for i, p := range s.pages {
		for j, word := range p.words {
			g.ranks[i][j] = uint32(g.objects)
			g.objects += bits.OnesCount64(word)
		}
	}
	g.sorted = sync.OnceValue(func() []layout.Ref { return slices.AppendSeq(make([]layout.Ref, 0, g.objects), g.all) })
	g.marks = sync.OnceValue(g.mark)
	return g, nil
}

// ObjectAt returns the object that contains a, if there is one.
func (g *Graph) ObjectAt(a layout.Addr) (Object, bool) {
	r := g.containing(a)
	if r == layout.Nil {
		return Object{}, false
	}
	return g.heap.Object(r), true
}

// IsReachable reports whether r is an object that the roots retain.
func (g *Graph) IsReachable(r layout.Ref) bool { return g.starts.has(r) && g.marks().has(g.index(r)) }

// Reachable yields the objects that the roots retain, in address order.
func (g *Graph) Reachable() iter.Seq[Object] {
	return func(yield func(Object) bool) {
		marks := g.marks()
		for r := range g.all {
			if marks.has(g.index(r)) && !yield(g.heap.Object(r)) {
				return
			}
		}
	}
}

// index numbers the objects from zero, in address order.
func (g *Graph) index(r layout.Ref) uint32 {
	p, w := g.starts.directory[r/pageRefs]-1, r/64%pageWords
	return g.ranks[p][w] + uint32(bits.OnesCount64(g.starts.pages[p].words[w]&(1<<(r%64)-1)))
}

func (g *Graph) all(yield func(layout.Ref) bool) {
	for _, p := range g.starts.pages {
		for r := range p.all() {
			if !yield(r) {
				return
			}
		}
	}
}

func (g *Graph) containing(a layout.Addr) layout.Ref {
	if a < layout.Guard || a >= layout.MaxHeap {
		return layout.Nil
	}
	if g.starts.has(a.Ref()) {
		return a.Ref()
	}
	refs := g.sorted()
	after := sort.Search(len(refs), func(i int) bool { return refs[i] > a.Ref() })
	if after > 0 && g.heap.Object(refs[after-1]).Span().Contains(a) {
		return refs[after-1]
	}
	return layout.Nil
}

// roots yields what the roots point at, some of it more than once.
func (g *Graph) roots(yield func(layout.Ref) bool) {
	if g.heap.Manual {
		g.all(yield)
		return
	}
	for _, root := range g.heap.Roots {
		if root.Ref != layout.Nil && !yield(root.Ref) {
			return
		}
	}
}

// edges calls visit for each slot by which r retains an object. It asks
// keyLives, once, about the key of an ephemeron that has one.
func (g *Graph) edges(r layout.Ref, keyLives func(key layout.Ref) bool, visit func(slot layout.Addr, to layout.Ref)) {
	mem, a := g.heap.Memory, r.Addr()
	k := g.klasses[*mem.Klass(a)-1]
	asked, lives := false, false
	for slot, t := range k.Slots(a, *mem.Length(a)) {
		to := load(mem, slot, t)
		switch t {
		case layout.Weak:
			continue
		case layout.Ambiguous:
			to = g.containing(layout.Addr(*mem.Value(slot)))
		case layout.Dependent:
			if !asked {
				key := g.key(k, a)
				asked, lives = true, key != layout.Nil && keyLives(key)
			}
			if !lives {
				continue
			}
		}
		if to != layout.Nil {
			visit(slot, to)
		}
	}
}

// key returns the target of an ephemeron's one Weak slot.
func (g *Graph) key(k *layout.Klass, a layout.Addr) layout.Ref {
	weak := slices.IndexFunc(k.OopMap, func(b layout.Block) bool { return b.Type == layout.Weak })
	return *g.heap.Memory.Slot(a.Add(k.OopMap[weak].Offset))
}

// mark finds the reachable objects. An ephemeron that is met before its key
// waits for it and is then scanned once more, so the time stays linear.
func (g *Graph) mark() bitset {
	marks := newBitset(g.objects)
	waiting := map[layout.Ref][]layout.Ref{} // ephemerons by key
	var stack []layout.Ref
	var holder layout.Ref
	push := func(_ layout.Addr, r layout.Ref) {
		if i := g.index(r); !marks.has(i) {
			marks.add(i)
			stack = append(stack, r)
			if len(waiting) > 0 {
				stack = append(stack, waiting[r]...)
				delete(waiting, r)
			}
		}
	}
	keyLives := func(key layout.Ref) bool {
		lives := marks.has(g.index(key))
		if !lives {
			waiting[key] = append(waiting[key], holder)
		}
		return lives
	}
	for r := range g.roots {
		for push(0, r); len(stack) > 0; {
			holder, stack = stack[len(stack)-1], stack[:len(stack)-1]
			g.edges(holder, keyLives, push)
		}
	}
	return marks
}

type bitset []uint64

func newBitset(n int) bitset       { return make(bitset, (n+63)/64) }
func (b bitset) add(i uint32)      { b[i/64] |= 1 << (i % 64) }
func (b bitset) has(i uint32) bool { return b[i/64]>>(i%64)&1 != 0 }
