package gc

import (
	"slices"
	"unsafe"

	"github.com/heapkit/heapkit/gc/internal/mark"
	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/gc/internal/plan"
	"github.com/heapkit/heapkit/gc/internal/roots"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// AddRootScanner has every pause call scan, which reports the embedder's own roots:
// its stack, registers and globals. scan runs on any goroutine while the world is
// stopped, and must call nothing of the heap's but the visitor: not Release, Stats or
// remove. What it reads may change only inside Do.
//
// remove ends the calls. It and AddRootScanner may be called inside Do or outside.
func (h *Heap) AddRootScanner(scan func(*RootVisitor)) (remove func()) {
	h.roots.Lock()
	defer h.roots.Unlock()
	h.scanners = append(h.scanners, &scan)
	return func() {
		h.roots.Lock()
		defer h.roots.Unlock()
		h.scanners = slices.DeleteFunc(h.scanners, func(s *func(*RootVisitor)) bool { return s == &scan })
	}
}

// RootVisitor is told where roots are. It keeps the pointers that it is given, and
// rewrites what they point to after the scanner has returned. So pass the slot
// itself, never a copy, as a loop variable or a map's value would be. A slot may be
// reported more than once.
type RootVisitor struct{ roots *oop.Roots }

// Ref reports a slot that holds a reference or nil.
func (v *RootVisitor) Ref(slot *Ref) {
	if *slot != layout.Nil {
		v.roots.Slots = append(v.roots.Slots, slot)
	}
}

// Value reports a slot that holds a tagged value.
func (v *RootVisitor) Value(slot *Value) {
	if !slot.IsInt() {
		v.Ref((*Ref)(unsafe.Add(unsafe.Pointer(slot), layout.RefSize))) // its upper half
	}
}

// Values reports a range of tagged values.
func (v *RootVisitor) Values(slots []Value) {
	for i := range slots {
		v.Value(&slots[i])
	}
}

// Words reports a range that is scanned conservatively. Whatever object a word
// points to stays alive and in place, and the others still move.
func (v *RootVisitor) Words(words []Word) {
	for _, w := range words {
		if w >= layout.Guard && w < layout.MaxHeap {
			v.roots.Words = append(v.roots.Words, layout.Addr(w))
		}
	}
}

// The functions below need the world stopped, and the lock of the roots.

func (h *Heap) handles(yield func(*Ref) bool) {
	each := func(m *Mutator) bool {
		for i := range m.handles {
			if !yield(&m.handles[i].ref) {
				return false
			}
		}
		return true
	}
	for seat := range h.world.Seats {
		if !each(seat.Mutator) {
			return
		}
	}
	for _, m := range h.holders.list {
		if !each(m) {
			return
		}
	}
}

func (h *Heap) scanEmbedder(roots *oop.Roots) {
	for _, scan := range h.scanners {
		(*scan)(&RootVisitor{roots})
	}
}

// gatherRoots lists the roots that every pause needs, and returns how many of the slots
// come before those of the recent roots.
func (h *Heap) gatherRoots(roots *oop.Roots) (local int) {
	for slot := range h.handles {
		(&RootVisitor{roots}).Ref(slot)
	}
	h.scanEmbedder(roots)
	local = len(roots.Slots)
	h.roots.GatherRecent(roots)
	return local
}

// listCells lists what the roots of the given strengths hold.
func (h *Heap) listCells(strengths ...roots.Strength) (list []walker.Root) {
	for _, strength := range strengths {
		for c := range h.roots.Cells(strength) {
			if c.Ref != layout.Nil {
				list = append(list, walker.Root{Kind: c.Kind, Name: c.Name, Ref: c.Ref})
			}
		}
	}
	return list
}

// listShortRoots lists, for a reader, the roots that even a short pause visits all of: the
// pins, the handles and the embedder's.
func (h *Heap) listShortRoots() []walker.Root {
	list := h.listCells(roots.Pinned)
	add := func(slot *Ref, kind walker.RootKind) {
		if *slot != layout.Nil {
			list = append(list, walker.Root{Kind: kind, Ref: *slot})
		}
	}
	for slot := range h.handles {
		add(slot, walker.RootHandle)
	}
	var embedder oop.Roots
	h.scanEmbedder(&embedder)
	for _, slot := range embedder.Slots {
		add(slot, walker.RootEmbedder)
	}
	if len(embedder.Words) > 0 {
		finder := mark.NewFinder(h.arena, plan.Spans(h.plan.Spaces()), h.options.InteriorPointers)
		defer finder.Close()
		for _, word := range embedder.Words {
			add(new(finder.Find(word)), walker.RootAmbiguous)
		}
	}
	return list
}
