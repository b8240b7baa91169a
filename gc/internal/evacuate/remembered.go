package evacuate

import (
	"slices"

	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/gc/internal/work"
	"github.com/heapkit/heapkit/internal/asm"
	"github.com/heapkit/heapkit/internal/parallel"
	"github.com/heapkit/heapkit/layout"
)

const (
	// longestRun is the most dirty memory that a worker takes at a time.
	longestRun = 64 << 10
	// serialScan is how much dirty memory one worker scans in the time that it
	// takes to wake another.
	serialScan = 512 << 10
)

// listCards cleans the dirty cards, lists them for the workers to scan when they run out
// of other work, and returns their size.
func (e *Evacuator) listCards() (dirty layout.Size) {
	cards, first := e.arena.Cards, e.workers[0]
	for run := range cards.Runs(layout.Span{Start: e.arena.Bounds.Start, End: e.job.Young}) {
		clear(cards.Of(run))
		dirty += run.Size()
		for ; run.Size() > longestRun; run.Start += longestRun {
			e.runs = append(e.runs, layout.SpanOf(run.Start, longestRun))
		}
		e.runs = append(e.runs, run)
	}
	// Copies that go into holes would get in the way of a walk, so such a space is
	// scanned before any is made.
	if e.job.Old.HasHoles() {
		parallel.Each(e.team.For(int(dirty), serialScan), len(e.runs), func(worker, i int) { e.workers[worker].scanRun(e.runs[i]) })
		for _, w := range e.workers[1:] {
			first.Tasks, w.Tasks = append(first.Tasks, w.Tasks...), w.Tasks[:0]
		}
		e.runs = e.runs[:0]
	}
	return dirty
}

// takeSlots reports whether it has found tasks among the remembered slots that nobody has
// taken. It claims a share, and hands it on a batch at a time, with the next on its way
// from memory.
func (w *worker) takeSlots() bool {
	const share = 16 * batchSize
	for len(w.Tasks) == 0 {
		if len(w.slots) == 0 {
			all := w.job.Slots
			start := min(int(w.slotsTaken.Add(share))-share, len(all))
			if w.slots = all[start:min(start+share, len(all))]; len(w.slots) == 0 {
				return false
			}
			w.prefetchSlots()
		}
		some := w.slots[:min(batchSize, len(w.slots))]
		w.slots = w.slots[len(some):]
		w.prefetchSlots()
		for _, s := range slices.Backward(some) {
			if s.Type() == layout.Tagged {
				w.pushSlot(s.Addr(), layout.Tagged)
			} else {
				w.Tasks = append(w.Tasks, task(s.Addr(), 1))
			}
		}
		w.Share(len(some))
	}
	return true
}

func (w *worker) prefetchSlots() {
	var words [batchSize]uint64
	n := min(batchSize, len(w.slots))
	for i, s := range w.slots[:n] {
		words[i] = uint64(s.Addr().Ref())
	}
	asm.Prefetch(w.objects.Pointer(0), words[:n], layout.Alignment)
}

// scanNextRun reports whether it has found tasks in the runs that nobody has taken.
func (w *worker) scanNextRun() bool {
	const objectSize = 32 // roughly, to weigh scanning against other tasks
	for len(w.Tasks) == 0 && int(w.taken.Load()) < len(w.runs) {
		if i := int(w.taken.Add(1)) - 1; i < len(w.runs) {
			w.scanRun(w.runs[i])
			w.Share(int(w.runs[i].Size() / objectSize))
		}
	}
	return len(w.Tasks) > 0
}

// scanRun pushes the slots in a run of dirty cards that refer to young objects.
func (w *worker) scanRun(run layout.Span) {
	mem, shapes, young := w.objects.Memory, w.objects.Shapes, w.job.Young
	// A small object that sticks out of the run is scanned whole.
	stack, top := w.Reserve(int(run.Size()+2*space.CardSize)/layout.RefSize), len(w.Tasks)
	for at := w.arena.Starts.Learn(&w.objects, run.Start).Start; at < run.End; {
		if m := *mem.Mark(at); m.IsFiller() {
			at = at.Add(m.FillerSize())
			continue
		}
		shape := &shapes[*mem.Klass(at)]
		if shape.Scanner > oop.Run {
			w.Tasks = stack[:top]
			w.scanPart(at, run)
			stack, top = w.Reserve(int(run.Size()+space.CardSize)/layout.RefSize), len(w.Tasks)
		}
		slot := at + layout.Addr(shape.First)
		for range shape.Count {
			stack[top] = task(slot, 1)
			top += work.One(mem.Slot(slot).Addr() >= young)
			slot += layout.RefSize
		}
		at = at.Add(shape.Size(*mem.Length(at)))
	}
	w.Tasks = stack[:top]
}

// scanPart is scanRun for the part of one object that lies in the run.
func (w *worker) scanPart(a layout.Addr, run layout.Span) {
	if w.objects.Shape(a).Scanner != oop.RefArray {
		w.pushPart(a, run)
		return
	}
	elements := a + layout.ArrayHeader
	start, end := max(run.Start, elements), min(run.End, elements+layout.RefSize*layout.Addr(*w.objects.Length(a)))
	if start < end {
		w.push(start, uint32((end-start)/layout.RefSize))
	}
}
