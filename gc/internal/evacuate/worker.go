package evacuate

import (
	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/gc/internal/work"
	"github.com/heapkit/heapkit/internal/asm"
	"github.com/heapkit/heapkit/internal/markword"
	"github.com/heapkit/heapkit/layout"
)

// A task is the address of a slot, then a count of slots, then a bit that says
// that the slot is half of a tagged value.
const (
	countShift = 35
	maxCount   = 1<<28 - 1
	taggedBit  = 1 << 63
	addrMask   = 1<<countShift - 1

	batchSize = 32 // objects prefetched together
)

func task(slot layout.Addr, count uint32) uint64 { return uint64(slot) | uint64(count)<<countShift }

// batch holds slots, each with its taggedBit, and what they refer to.
type batch struct {
	n           int
	slots, refs [2 * batchSize]uint64
}

type worker struct {
	*Evacuator
	*work.Stack
	Result
	objects           oop.Objects
	survivor, tenured buffer
	stayed            []layout.Ref
	slots             []oop.Slot // its share of the remembered ones
	noted             []oop.Slot // that refer to candidates
	condemned         layout.Ref // is known to be, although it lies where copies go
	batches           [2]batch
}

func (w *worker) push(slot layout.Addr, count uint32) {
	for count > 0 { // an empty range may begin at MaxHeap, which a task has no room for
		n := min(count, maxCount)
		w.Tasks = append(w.Tasks, task(slot, n))
		slot, count = slot+layout.Addr(n)*layout.RefSize, count-n
	}
}

// pushSlots pushes the slots of the object at a.
func (w *worker) pushSlots(a layout.Addr) {
	switch shape := w.objects.Shape(a); shape.Scanner {
	case oop.Run:
		w.push(a+layout.Addr(shape.First), uint32(shape.Count))
	case oop.RefArray:
		w.push(a+layout.ArrayHeader, *w.objects.Length(a))
	case oop.Interpreted:
		w.pushPart(a, w.objects.Extent(a))
	}
}

// pushPart interprets the oop map for a part of the object at a. Weak slots count as
// strong: the marker alone clears them.
func (w *worker) pushPart(a layout.Addr, part layout.Span) {
	for slot, t := range w.objects.SlotsIn(a, part) {
		w.pushSlot(slot, t)
	}
}

func (w *worker) pushSlot(slot layout.Addr, t layout.Type) {
	if r := w.objects.Target(slot, t); r.Addr() >= w.job.Young || w.job.Candidates.Holds(r) {
		w.Tasks = append(w.Tasks, task(oop.Cell(slot, t), 1)|uint64(work.One(t == layout.Tagged))*taggedBit)
	}
}

func (w *worker) drain() {
	ready, next := &w.batches[0], &w.batches[1]
	for ready.n > 0 || len(w.Tasks) > 0 || w.takeSlots() || w.scanNextRun() {
		w.gather(next)
		if ready.n == 0 && next.n <= 2 {
			ready, next = next, ready // a list: there is nothing to overlap the miss with
		} else {
			asm.Prefetch(w.objects.Pointer(0), next.refs[:next.n], 64)
		}
		w.update(ready)
		w.Share(ready.n)
		ready.n = 0
		ready, next = next, ready
	}
}

// gather pops tasks until it has a batch of slots that refer to young objects or to
// candidates.
func (w *worker) gather(b *batch) {
	mem, young, candidates, tasks, n := w.objects.Memory, w.job.Young, w.job.Candidates, w.Tasks, 0
	for n < batchSize && len(tasks) > 0 {
		t := tasks[len(tasks)-1]
		tasks = tasks[:len(tasks)-1]
		slot, count := layout.Addr(t&addrMask), uint32(t>>countShift&maxCount)
		for count > batchSize { // halving leaves large pieces for others to steal
			keep := max(count/2, batchSize)
			tasks = append(tasks, task(slot+layout.Addr(keep)*layout.RefSize, count-keep))
			count = keep
		}
		for range count {
			r := *mem.Slot(slot)
			b.slots[n], b.refs[n] = uint64(slot)|t&taggedBit, uint64(r)
			n += work.One(r.Addr() >= young) | work.One(candidates.Holds(r))
			slot += layout.RefSize
		}
	}
	w.Tasks, b.n = tasks, n
}

// update points a batch of slots at the copies, and remembers those of old objects
// that a later evacuation will need.
func (w *worker) update(b *batch) {
	mem, eden, young := w.objects.Memory, w.job.Eden, w.job.Young
	for i, entry := range b.slots[:b.n] {
		slot, from := layout.Addr(entry&addrMask), layout.Ref(b.refs[i])
		to := w.evacuate(from)
		*mem.Slot(slot) = to
		switch {
		case slot >= eden:
		case to.Addr() < eden && (to != from || to.Addr() < young):
			if w.job.Candidates.Holds(to) {
				w.noted = append(w.noted, slotOf(entry))
			}
		case w.job.List:
			w.Listed = append(w.Listed, slotOf(entry))
		default:
			w.arena.Cards[slot/space.CardSize] = asm.Dirty
		}
	}
}

func slotOf(entry uint64) oop.Slot {
	if cell := layout.Addr(entry & addrMask); entry&taggedBit != 0 {
		return oop.SlotAt(cell-layout.RefSize, layout.Tagged)
	}
	return oop.Slot(entry)
}

// evacuate returns the place of an object once this collection is over.
func (w *worker) evacuate(r layout.Ref) layout.Ref {
	mem, from := w.objects.Memory, r.Addr()
	m := oop.LoadMark(mem, from)
	if markword.IsForwarded(m) {
		return markword.Forwardee(m)
	}
	if markword.Pinned(m) {
		return r
	}
	if (from < w.job.Eden || w.copies.Contains(from)) && r != w.condemned {
		return w.evacuateIfCondemned(r)
	}
	shape := w.objects.Shape(from)
	size, age := shape.Size(*mem.Length(from)), m.Age()
	buf, tenured := &w.survivor.Span, age >= w.job.Tenure
	if tenured {
		buf = &w.tenured.Span
	}
	if size > buf.Size() {
		if buf, tenured = w.findRoom(size, tenured); buf == nil {
			return w.keep(r, m)
		}
	}
	to := buf.Start
	// Two moves, which may overlap, cover the commonest sizes without a call.
	switch {
	case size <= 32:
		*(*[16]byte)(mem.Pointer(to)) = *(*[16]byte)(mem.Pointer(from))
		*(*[16]byte)(mem.Pointer(to.Add(size - 16))) = *(*[16]byte)(mem.Pointer(from.Add(size - 16)))
	case size <= 64:
		head, tail := *(*[32]byte)(mem.Pointer(from)), *(*[32]byte)(mem.Pointer(from.Add(size - 32)))
		*(*[32]byte)(mem.Pointer(to)), *(*[32]byte)(mem.Pointer(to.Add(size - 32))) = head, tail
	default:
		asm.Copy(mem.Pointer(to), mem.Pointer(from), uintptr(size))
	}
	age = min(age+1, markword.MaxAge)
	*mem.Mark(to) = markword.WithAge(m, age)
	if forward := markword.Forwarding(to.Ref()); !w.crew.Shared {
		*mem.Mark(from) = forward
	} else if !oop.SwapMark(mem, from, m, forward) {
		return w.evacuate(r)
	}
	buf.Start = to.Add(size)

	if !tenured {
		w.Survived[age] += size
	} else if w.Promoted += size; (to-1)/space.CardSize != (buf.Start-1)/space.CardSize && w.job.Indexed {
		w.arena.Starts.Record(layout.SpanOf(to, size))
	}
	if shape.Scanner == oop.Run {
		w.Tasks = append(w.Tasks, task(to+layout.Addr(shape.First), uint32(shape.Count)))
	} else if shape.Scanner != oop.Leaf {
		w.pushSlots(to)
	}
	return to.Ref()
}

// evacuateIfCondemned handles an object that lies where copies go. It is a function of
// its own so that evacuate need keep nothing alive across the search.
func (w *worker) evacuateIfCondemned(r layout.Ref) layout.Ref {
	if !w.job.Candidates.Condemns(r) && !w.arena.Islands.Runs().Contains(r.Addr()) {
		return r
	}
	w.condemned = r
	to := w.evacuate(r)
	w.condemned = layout.Nil
	return to
}

// keep leaves an object that fits nowhere in place, unless another worker has
// found it a place.
func (w *worker) keep(r layout.Ref, m layout.Mark) layout.Ref {
	if !oop.SwapMark(w.objects.Memory, r.Addr(), m, markword.WithPinned(m, true)) {
		return w.evacuate(r)
	}
	w.Failed = true
	w.stay(r)
	return r
}

func (w *worker) stay(r layout.Ref) {
	w.stayed = append(w.stayed, r)
	w.pushSlots(r.Addr())
}
