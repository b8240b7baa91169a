package evacuate

import (
	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/gc/internal/work"
	"github.com/heapkit/heapkit/layout"
)

const (
	// stripe is the most dirty memory that a worker takes at a time.
	stripe = 64 << 10
	// serialScan is how much dirty memory one worker scans in the time that it
	// takes to wake another.
	serialScan = 512 << 10
)

// scanRemembered cleans the dirty cards, lists them for the workers to scan when they
// run out of other work, and returns their size. A swept old space is scanned here
// and now, since promotion into its holes would get in the way of a walk.
func (e *Evacuator) scanRemembered() (dirty layout.Size) {
	cards, first := e.arena.Cards, e.workers[0]
	for run := range cards.Runs(layout.Span{Start: e.job.Old.Start, End: e.job.Young}) {
		clear(cards.Of(run))
		dirty += run.Size()
		for ; run.Size() > stripe; run.Start += stripe {
			e.runs = append(e.runs, layout.SpanOf(run.Start, stripe))
		}
		e.runs = append(e.runs, run)
	}
	if e.job.Old.Holes != nil {
		work.Each(e.team.For(int(dirty), serialScan), len(e.runs), func(worker, i int) { e.workers[worker].scanRun(e.runs[i]) })
		for _, w := range e.workers[1:] {
			first.Tasks, w.Tasks = append(first.Tasks, w.Tasks...), w.Tasks[:0]
		}
		e.runs = e.runs[:0]
	}
	for _, slot := range e.job.Slots {
		first.push(slot, 1)
	}
	for _, holder := range e.job.Holders {
		first.pushSlots(holder)
	}
	return dirty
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
	for at := w.arena.Starts.Holder(&w.objects, run.Start).Start; at < run.End; {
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
	shape, length := w.objects.Shape(a), *w.objects.Length(a)
	k := shape.Klass
	if k.IsArray() {
		elements, stride := a+layout.ArrayHeader, layout.Addr(k.Element)
		from := (max(run.Start, elements) - elements) / stride
		to := min((max(run.End, elements)-elements+stride-1)/stride, layout.Addr(length))
		if from >= to {
			return
		}
		a, length = a+from*stride, uint32(to-from)
	}
	if shape.Scanner == oop.RefArray {
		w.push(a+layout.ArrayHeader, length)
		return
	}
	w.pushYoung(k, a, length)
}
