package hprof

// Java has references of several strengths, and a path is as strong as its
// weakest reference. Objects are marked one strength at a time:
//
//  1. Start with the roots, as Strong.
//  2. Mark all that ordinary slots lead to. Set each referent aside under the
//     strength of the path to it, and each class under the current strength.
//  3. Take what was set aside under the current strength, and go to 2 with it.
//     If it was unmarked, a collector would miss it, so it gets a stand-in root.
//  4. When nothing is left, go on to the next weaker strength.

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
// leave out an edge to a class that is a root.
func (j *JVM) Holds(r layout.Ref, visit func(slot layout.Addr, to layout.Ref)) {
	own := j.Reach(r)
	if own > Final {
		return
	}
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

// marks has a bit for every 16 bytes of a heap, which is the size of the smallest object.
type marks []uint64

func newMarks(h *walker.Heap) marks {
	var end layout.Addr
	for _, s := range h.Spaces {
		end = max(end, s.End)
	}
	return make(marks, end/layout.ArrayHeader/64+1)
}

func (m marks) has(r layout.Ref) bool { return m[r/128]>>(r/2%64)&1 != 0 }

// add reports whether r is new.
func (m marks) add(r layout.Ref) bool {
	word, bit := &m[r/128], uint64(1)<<(r/2%64)
	isNew := *word&bit == 0
	*word |= bit
	return isNew
}

// tracer is the state of the marking that this file opens with.
type tracer struct {
	*JVM
	current Strength
	seen    marks // of any strength
	stack   []layout.Ref
	aside   [Unreachable][]deferred
	met     []bool // by klass ID: the class has been set aside
}

// deferred is the target of a link that a collector does not follow. That is a
// class if the link is Strong, and otherwise a referent.
type deferred struct {
	to   layout.Ref
	link Strength
}

func (j *JVM) trace() {
	t := tracer{JVM: j, seen: newMarks(j.Heap), met: make([]bool, len(j.klasses))}
	for s := range j.marks {
		j.marks[s] = newMarks(j.Heap)
	}
	for _, r := range j.roots {
		t.markFrom(r.Ref)
	}
	for ; t.current < Unreachable; t.current++ {
		for i := 0; i < len(t.aside[t.current]); i++ {
			if d := t.aside[t.current][i]; t.markFrom(d.to) && t.current <= Final {
				j.standIns = append(j.standIns, walker.Root{Kind: standInKinds[d.link], Name: j.classNameAt(d.to), Ref: d.to})
			}
		}
	}
}

// markFrom reports whether r was unmarked.
func (t *tracer) markFrom(r layout.Ref) bool {
	if !t.seen.add(r) {
		return false
	}
	mem, marks := t.Heap.Memory, t.marks[t.current]
	for t.stack = append(t.stack, r); len(t.stack) > 0; {
		r, t.stack = t.stack[len(t.stack)-1], t.stack[:len(t.stack)-1]
		marks.add(r)
		k := t.info(r)
		for slot, kind := range k.Slots(r.Addr(), *mem.Length(r.Addr())) {
			switch to := *mem.Slot(slot); {
			case to == layout.Nil:
			case kind == layout.Weak:
				t.setAside(to, k.referent)
			case t.seen.add(to):
				t.stack = append(t.stack, to)
			}
		}
		if k.class != nil && !t.met[k.ID] {
			t.met[k.ID] = true
			t.setAside(k.class.Object, Strong)
		}
		for _, class := range t.definedBy(r, k) {
			t.setAside(class, Strong)
		}
	}
	return true
}

func (t *tracer) setAside(to layout.Ref, link Strength) {
	if path := max(t.current, link); !t.seen.has(to) {
		t.aside[path] = append(t.aside[path], deferred{to, link})
	}
}
