package hprof

import (
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Strength says how firmly a reference, or the best path from a root, holds an object.
type Strength uint8

// The strengths, from the strongest. Those up to Final keep an object in memory.
const (
	Strong Strength = iota
	Soft            // until memory runs short
	Final           // until its finalizer has run
	Weak            // by a weak or a phantom reference
	Unreachable
)

func (s Strength) String() string {
	return [...]string{"strong", "soft", "final", "weak", "unreachable"}[s]
}

// referentStrength returns how firmly k's instances hold the target of a Weak slot.
func referentStrength(k *layout.Klass) Strength {
	for ; k != nil; k = k.Super {
		switch k.Name {
		case "java.lang.ref.SoftReference":
			return Soft
		case "java.lang.ref.FinalReference", "java.lang.ref.Finalizer", "java.lang.ref.FinalizerReference":
			return Final
		}
	}
	return Weak
}

// An edge that takes no slot is given an offset in its holder's header instead.
const (
	classesOffset = 0                  // from a loader to each of its classes
	classOffset   = layout.KlassOffset // from an object to its class
)

// Edges calls visit for every reference from r, of any strength. These include
// the one to its class and, from a class loader, those to its classes.
func (j *JVM) Edges(r layout.Ref, visit func(slot layout.Addr, to layout.Ref)) {
	mem, a, k := j.Heap.Memory, r.Addr(), j.info(r)
	for slot := range k.Slots(a, *mem.Length(a)) {
		if to := *mem.Slot(slot); to != layout.Nil {
			visit(slot, to)
		}
	}
	if k.class != nil {
		visit(a+classOffset, k.class.Object)
	}
	for _, class := range j.definedBy(r, k) {
		visit(a+classesOffset, class)
	}
}

func (j *JVM) definedBy(r layout.Ref, k *klassInfo) []layout.Ref {
	if !k.isLoader {
		return nil
	}
	return j.byLoader[r]
}

// Holds calls visit for those of r's [JVM.Edges] that retain their target: the ones
// on a path that is as strong as any to it, and no weaker than [Final]. It may
// leave out an edge to a class that is a root. What only a presumed root leads to
// retains nothing that another root does, because its true holder may be among those objects.
func (j *JVM) Holds(r layout.Ref, visit func(slot layout.Addr, to layout.Ref)) {
	switch own := j.Reach(r); {
	case own > Final:
	case j.presumed == nil || !j.presumed.has(r):
		j.bestEdges(r, own, visit)
	default:
		j.bestEdges(r, own, func(slot layout.Addr, to layout.Ref) {
			if j.presumed.has(to) {
				visit(slot, to)
			}
		})
	}
}

// bestEdges visits the edges from r, whose reach is own, that are on a best path to their target.
func (j *JVM) bestEdges(r layout.Ref, own Strength, visit func(slot layout.Addr, to layout.Ref)) {
	mem, a, k := j.Heap.Memory, r.Addr(), j.info(r)
	for slot, t := range k.Slots(a, *mem.Length(a)) {
		path := own
		if t == layout.Weak {
			path = max(own, k.referent)
		}
		if to := *mem.Slot(slot); to != layout.Nil && j.isBest(path, to) {
			visit(slot, to)
		}
	}
	if k.class != nil && !k.permanent && j.isBest(own, k.class.Object) {
		visit(a+classOffset, k.class.Object)
	}
	for _, class := range j.definedBy(r, k) {
		if j.isBest(own, class) {
			visit(a+classesOffset, class)
		}
	}
}

// isBest reports whether a path of the given strength retains its target.
func (j *JVM) isBest(path Strength, to layout.Ref) bool {
	return path == Strong || path <= Final && j.marks[path].has(to)
}

// Link returns the strength of the edge that leaves an object by slot.
func (j *JVM) Link(from walker.Object, slot layout.Addr) Strength {
	for _, b := range from.Klass.OopMap {
		if b.Type == layout.Weak && slot == from.Addr.Add(b.Offset) {
			return j.klasses[from.Klass.ID].referent
		}
	}
	return Strong
}

// FieldAt is [walker.Object.FieldAt], with names for the edges that take no slot.
func (j *JVM) FieldAt(from walker.Object, slot layout.Addr) string {
	switch slot - from.Addr {
	case classOffset:
		return ".<class>"
	case classesOffset:
		return ".<classes>"
	}
	return from.FieldAt(slot)
}

// Reach returns the strength of the best path from a root to the object r.
func (j *JVM) Reach(r layout.Ref) Strength {
	j.traced.Do(j.trace)
	return j.marked(r)
}

func (j *JVM) marked(r layout.Ref) Strength {
	s := Strong
	for s < Unreachable && !j.marks[s].has(r) {
		s++
	}
	return s
}

// Totals counts the objects of each [JVM.Reach], in the JVM's sizes.
func (j *JVM) Totals() (totals [Unreachable + 1]walker.Tally) {
	for o := range j.objects {
		t := &totals[j.Reach(o.Addr.Ref())]
		t.Count, t.Bytes = t.Count+1, t.Bytes+j.Size(o)
	}
	return totals
}

func (j *JVM) objects(yield func(walker.Object) bool) {
	for o, err := range walker.Walk(j.Heap) {
		if err != nil || !o.IsFiller() && !yield(o) {
			return
		}
	}
}
