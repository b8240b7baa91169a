package walker

// Verification trusts nothing that a collector or allocator keeps:
//
//  1. Walk each well-formed space, checking every header and noting in a
//     bitmap where objects start.
//  2. Check the dirty cards' order, and each root against the bitmap.
//  3. Check each object's slots against the bitmap. A large heap's pages are
//     screened in parallel first, and only the bad ones are read again to
//     report their faults in address order.
//
// A bad header hides the rest of its space. References into that part cannot be
// judged, and are not reported.

import (
	"iter"
	"math"
	"runtime"
	"sort"

	"github.com/heapkit/heapkit/internal/heapgraph"
	"github.com/heapkit/heapkit/internal/parallel"
	"github.com/heapkit/heapkit/layout"
)

// Verify checks that the spaces are in order, that objects and fillers with
// valid headers cover each of them exactly, and that every root and reference
// is nil or the start of an object. It returns nil or a [*VerifyError].
func Verify(h *Heap) error {
	_, err := verified(h)
	return err
}

// sight is the part of a heap that can be read.
type sight struct {
	layout.Memory
	shown layout.Span
	show  heapgraph.Show // nil if all is shown
}

// reach makes a header or a slot at a readable.
func (s *sight) reach(a layout.Addr) {
	if a < s.shown.Start || a+layout.ArrayHeader > s.shown.End {
		s.move(a)
	}
}

func (s *sight) move(a layout.Addr) {
	s.shown = layout.SpanOf(a, 4<<10)
	s.Memory = s.show(s.shown)
}

// Faults makes the checks of [Verify], and yields each fault as it is found.
func Faults(h *Heap) iter.Seq[Fault] {
	return func(yield func(Fault) bool) { newVerifier(h).run(yield) }
}

// verified returns the object starts of a heap that has no fault.
func verified(h *Heap) (*heapgraph.Starts, error) {
	v, err := newVerifier(h), new(VerifyError)
	for f := range v.run {
		if err.Truncated = len(err.Faults) == maxFaults; err.Truncated {
			break
		}
		err.Faults = append(err.Faults, f)
	}
	if len(err.Faults) > 0 {
		return nil, err
	}
	return &v.starts, nil
}

type verifier struct {
	heap    *Heap
	sight   sight
	klasses []*layout.Klass
	starts  heapgraph.Starts
	hidden  []layout.Span // what follows each bad header, in address order
}

func newVerifier(h *Heap) *verifier {
	v := &verifier{heap: h, klasses: h.Klasses.All(), sight: sight{show: *heapgraph.ShowOf(h)}}
	if v.sight.show == nil {
		v.sight.Memory, v.sight.shown.End = h.Memory, math.MaxUint64
	}
	return v
}

func (v *verifier) run(yield func(Fault) bool) {
	if !v.checkHeaders(yield) || !v.checkCards(yield) || !v.checkRoots(yield) {
		return
	}
	for _, p := range v.suspectPages() {
		if !v.checkSlots(p, yield) {
			return
		}
	}
}

func (v *verifier) checkHeaders(yield func(Fault) bool) bool {
	const reservedBit = 1 << 63
	for s, fault := range spaces(v.heap) {
		c := newCursor(v.heap, s.Span)
		for fault == nil && c.more() {
			var o Object
			v.sight.reach(c.rest.Start)
			c.mem = v.sight.Memory
			switch o, fault = c.next(); {
			case fault != nil:
				v.hidden = append(v.hidden, c.rest)
			case !o.IsFiller():
				v.starts.Add(o.Addr.Ref())
				if *c.mem.Mark(o.Addr)&reservedBit != 0 && !yield(Fault{o.Addr, "bit 63 of the mark word is set"}) {
					return false
				}
			}
		}
		if fault != nil && !yield(*fault) {
			return false
		}
	}
	return true
}

func (v *verifier) checkCards(yield func(Fault) bool) bool {
	var end layout.Addr
	for _, s := range v.heap.DirtyCards {
		if end <= s.Start && s.Start <= s.End && s.End <= layout.MaxHeap {
			end = s.End
		} else if !yield(*faultf(s.Start, "dirty cards %v are out of order or outside the heap", s)) {
			return false
		}
	}
	return true
}

func (v *verifier) checkRoots(yield func(Fault) bool) bool {
	for i, r := range v.heap.Roots {
		if r.Ref == layout.Nil || v.starts.Has(r.Ref) || v.isHidden(r.Ref) {
			continue
		}
		if !yield(*faultf(r.Ref.Addr(), "root %d (%.200s %.200q) points here, where no object starts", i, r.Kind, r.Name)) {
			return false
		}
	}
	return true
}

// suspectPages returns the pages that may hold a bad slot.
func (v *verifier) suspectPages() (suspects []heapgraph.Page) {
	const pagesPerWorker = 4 // fewer do not repay starting a goroutine
	pages := v.starts.Pages()
	workers := min(runtime.GOMAXPROCS(0), len(pages)/pagesPerWorker)
	if workers < 2 || v.sight.show != nil {
		return pages
	}
	clean := make([]bool, len(pages))
	parallel.Each(workers, len(pages), func(_, i int) {
		clean[i] = v.checkSlots(pages[i], func(Fault) bool { return false })
	})
	for i, p := range pages {
		if !clean[i] {
			suspects = append(suspects, p)
		}
	}
	return suspects
}

func (v *verifier) checkSlots(p heapgraph.Page, yield func(Fault) bool) bool {
	mem := &v.sight
	for r := range p.All() {
		a := r.Addr()
		mem.reach(a)
		k := v.klasses[*mem.Klass(a)-1]
		if len(k.OopMap) == 0 {
			continue
		}
		for slot, t := range k.Slots(a, *mem.Length(a)) {
			mem.reach(slot)
			to := heapgraph.Load(mem.Memory, slot, t)
			if to != layout.Nil && !v.starts.Has(to) && !v.isHidden(to) && !yield(v.badSlot(r, slot, to)) {
				return false
			}
		}
	}
	return true
}

func (v *verifier) badSlot(holder layout.Ref, slot layout.Addr, to layout.Ref) Fault {
	a := holder.Addr()
	v.sight.reach(a)
	o := objectAt(v.sight.Memory, a, v.klasses[*v.sight.Klass(a)-1])
	return *faultf(slot, "%.200s of the %.200s at %v points to %v, where no object starts", o.FieldAt(slot), o.Class(), o.Addr, to)
}

func (v *verifier) isHidden(r layout.Ref) bool {
	i := sort.Search(len(v.hidden), func(i int) bool { return v.hidden[i].End > r.Addr() })
	return i < len(v.hidden) && v.hidden[i].Contains(r.Addr())
}
