// Package analysis answers a person's questions about a heap: where memory piles
// up, who holds it, and by which path. What differs between a JVM's heap, Go's
// and heapkit's own, it asks of a [Dialect].
package analysis

import (
	"cmp"
	"iter"
	"runtime"
	"slices"
	"sync"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"

	"github.com/heapkit/heapkit/cmd/internal/hprof"
	"github.com/heapkit/heapkit/internal/heapgraph"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Heap is a sound heap under analysis. It computes what it needs on first use,
// and is not safe for concurrent use.
type Heap struct {
	*walker.Heap
	Dialect Dialect
	Traits  Traits
	Model   Model
	Graph   *heapgraph.Graph

	rules   Rules
	klasses []KlassTraits // by klass ID
	roots   func() *rootTable
	tree    func() *heapgraph.Tree
	paths   *pathFinder

	discovered []layout.Ref // the targets of incidental edges
}

// New indexes the objects of h, which has passed [walker.Verify].
func New(h *walker.Heap, d Dialect) (*Heap, error) {
	starts := new(heapgraph.Starts)
	for o, err := range walker.Walk(h) {
		if err != nil {
			return nil, err
		}
		if !o.IsFiller() {
			starts.Add(o.Addr.Ref())
		}
	}
	a := &Heap{Heap: h, Dialect: d, Traits: d.Traits()}
	a.Graph = heapgraph.New(h.Memory, h.Klasses, starts, a.trueRoots)
	a.Graph.HugePages = true
	a.klasses = PerKlass(a, d.Klass)
	a.Model = d.Bind(a)
	a.rules = a.Model.Rules()
	a.roots = sync.OnceValue(a.rankRoots)
	a.tree = sync.OnceValue(func() *heapgraph.Tree { return a.dominators(a.rules.Holds, a.trueRoots) })
	return a, nil
}

// TraitsOf returns the traits of the object r's klass.
func (h *Heap) TraitsOf(r layout.Ref) *KlassTraits { return &h.klasses[*h.Memory.Klass(r.Addr())] }

// Follow returns what the named fields lead to from r, one after another, or nil.
func (h *Heap) Follow(r layout.Ref, names ...string) layout.Ref {
	for _, name := range names {
		if r == layout.Nil {
			break
		}
		k := h.Graph.Klass(r)
		f, ok := k.Field(name)
		if !ok || k.IsArray() || f.Type != layout.Reference && f.Type != layout.Weak {
			return layout.Nil
		}
		r = *h.Memory.Slot(r.Addr().Add(f.Offset))
	}
	return r
}

// Tree returns the dominator tree.
func (h *Heap) Tree() *heapgraph.Tree { return h.tree() }

func (h *Heap) dominators(holds func(layout.Ref, heapgraph.Visitor), rounds ...iter.Seq[layout.Ref]) *heapgraph.Tree {
	h.recycle()
	defer h.recycle()
	return h.Graph.Dominators(heapgraph.Rules{Roots: rounds, Holds: holds, Size: h.Model.SizeOf})
}

// recycle lets the next step have the memory of the last one's tables. They hold no
// pointers, so a collection costs far less than fresh pages would.
func (h *Heap) recycle() {
	const leastObjects = 1 << 19
	if h.Graph.Len() >= leastObjects {
		runtime.GC()
	}
}

func (h *Heap) trueRoots(yield func(layout.Ref) bool) {
	if h.Manual {
		h.Graph.All(yield)
		return
	}
	for _, root := range h.rules.Roots() {
		if root.Ref != layout.Nil && !yield(root.Ref) {
			return
		}
	}
}

// Object reads the header of the object r.
func (h *Heap) Object(r layout.Ref) walker.Object {
	o := walker.Object{Addr: r.Addr(), Klass: h.Graph.Klass(r)}
	if o.Klass.IsArray() {
		o.Length = *h.Memory.Length(o.Addr)
	}
	o.Size = o.Klass.SizeOf(o.Length)
	return o
}

// Size returns the size that the object r had in the program that made it.
func (h *Heap) Size(r layout.Ref) layout.Size { return h.Model.SizeOf(r) }

// Containing returns the object that contains a, or nil.
func (h *Heap) Containing(a layout.Addr) layout.Ref { return h.Graph.Containing(a) }

// Reach returns how strongly the roots hold the object r.
func (h *Heap) Reach(r layout.Ref) hprof.Strength { return h.rules.Reach(r) }

// Held is Reach for an object that is known to be retained. It costs no marking.
func (h *Heap) Held(r layout.Ref) hprof.Strength {
	if !h.Traits.Graded {
		return hprof.Strong
	}
	return h.rules.Reach(r)
}

// Link returns the strength of the edge that leaves by a step's slot.
func (h *Heap) Link(from heapgraph.Step) hprof.Strength {
	return h.rules.Link(h.Object(from.Ref), from.Slot)
}

// FieldAt names a step's slot as it lies in the heap.
func (h *Heap) FieldAt(from heapgraph.Step) string {
	return h.rules.FieldAt(h.Object(from.Ref), from.Slot)
}

// Totals counts all objects by how strongly the roots hold them.
type Totals [hprof.Unreachable + 1]walker.Tally

// Retained counts the objects that are in a dominator tree.
func (t Totals) Retained() (sum walker.Tally) {
	for _, tally := range t[:hprof.Weak] {
		add(&sum, tally)
	}
	return sum
}

// Totals counts all objects. A tree, if there is one, spares it most of the work.
func (h *Heap) Totals(tree *heapgraph.Tree) (totals Totals) {
	count := func(s hprof.Strength, r layout.Ref) { add(&totals[s], one(h.Size(r))) }
	if tree == nil {
		for r := range h.Graph.All {
			count(h.Reach(r), r)
		}
		return totals
	}
	reach := h.Reach
	if own, ok := h.rules.(*collectorRules); ok {
		reach = own.reachBy(func(r layout.Ref) bool { return tree.Node(r) != heapgraph.Top })
	}
	objects := int64(tree.Len() - 1)
	for r, n := range tree.All {
		if n == heapgraph.Top {
			count(reach(r), r)
		} else if held := h.Held(r); held != hprof.Strong {
			count(held, r)
		} else if h.Traits.StandIns && h.Size(r) == 0 {
			objects--
		}
	}
	weaker := totals.Retained()
	add(&totals[hprof.Strong], walker.Tally{Count: objects - weaker.Count, Bytes: tree.Retained[heapgraph.Top] - weaker.Bytes})
	return totals
}

// one counts an object of a size, unless it is a stand-in.
func one(size layout.Size) walker.Tally { return walker.Tally{Count: int64(min(size, 1)), Bytes: size} }

func add(sum *walker.Tally, t walker.Tally) {
	sum.Count += t.Count
	sum.Bytes += t.Bytes
}

// Unretained says how much of the heap is in no dominator tree, and why, a reason to a line.
func (h *Heap) Unretained(totals Totals) (lines []string) {
	explain := func(t walker.Tally, reason string) {
		if t.Count > 0 {
			objects := humanize.Comma(t.Count) + " " + english.PluralWord(int(t.Count), "object", "")
			lines = append(lines, humanize.IBytes(uint64(t.Bytes))+" in "+objects+" that "+reason)
		}
	}
	explain(totals[hprof.Weak], "only weak references lead to")
	for _, o := range h.Model.Garbage(totals[hprof.Unreachable]) {
		explain(o.Tally, o.Reason)
	}
	return lines
}

// Histogram counts the objects of h, with the sizes that they had in the program.
func Histogram(h *walker.Heap, d Dialect) (*walker.Histogram, error) {
	histogram, err := walker.NewHistogram(h)
	if err != nil || d.Traits().Host == "" {
		return histogram, err
	}
	classes := make([]walker.ClassTally, len(h.Klasses.All())+1)
	for o, err := range walker.Walk(h) {
		if err != nil {
			return nil, err
		}
		if !o.IsFiller() {
			classes[o.Klass.ID].Name = o.Klass.Name
			add(&classes[o.Klass.ID].Tally, one(d.Size(o)))
		}
	}
	histogram.Classes = sumByName(slices.DeleteFunc(classes, func(c walker.ClassTally) bool { return c.Count == 0 }))
	slices.SortStableFunc(histogram.Classes, func(a, b walker.ClassTally) int { return cmp.Compare(b.Bytes, a.Bytes) })
	histogram.Objects = walker.Tally{}
	for _, class := range histogram.Classes {
		add(&histogram.Objects, class.Tally)
	}
	return histogram, nil
}
