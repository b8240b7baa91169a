package mark

import (
	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/gc/internal/work"
	"github.com/heapkit/heapkit/internal/asm"
	"github.com/heapkit/heapkit/layout"
)

// A task's low half is a Ref. Its high half is zero for a grey object, or the number
// of the slice at which the scan of a large black one goes on.
const (
	batch     = 32      // objects prefetched together: about what a core can have in flight
	sliceSize = 2 << 10 // how much of a large object one task scans
)

type worker struct {
	*Marker
	*work.Stack
	spillAt    int
	lastStripe uint8 // whose lock it held last
	held       *lock
	frontier
	live    layout.Size
	turns   int          // batches until it next asks whether to stop
	weak    []uint64     // the tasks that met weak slots
	noted   []oop.Slot   // slots that refer to candidates for evacuation
	pinned  []layout.Ref // what ambiguous words in objects hit
	mail    []parcel     // by owner; nil until it has worked beside others
	batches [2][batch]uint64
	small   smallScan
	found   [batch * oop.MaxRun]layout.Ref
}

func (w *worker) drain() {
	if w.crew.Shared {
		w.sift()
	}
	var ready []uint64
	for turn := 0; len(ready) > 0 || len(w.Tasks) > 0 || w.flush() || w.refill(); turn ^= 1 {
		rest := max(0, len(w.Tasks)-batch)
		next := w.batches[turn][:copy(w.batches[turn][:], w.Tasks[rest:])]
		w.Tasks = w.Tasks[:rest]
		if len(ready) == 0 && len(next) <= 2 {
			next, ready = nil, next // a list: there is nothing to overlap the miss with
		} else {
			asm.Prefetch(w.objects.Pointer(0), next, 24) // a header and a few slots
		}
		if w.objects.Window != nil {
			w.scanThroughWindow(ready)
		} else {
			w.scan(ready)
		}
		if w.Share(len(ready)); w.crew.Shared {
			w.receive()
		}
		if len(w.Tasks) >= w.spillAt {
			w.spill()
		}
		ready = next
		if w.spend(1); w.stopped.Load() {
			w.scan(ready) // or a marker that is stopped at once would never get further
			w.suspend()
			break
		}
	}
	w.reportNoted()
}

// spend counts work that takes as long as so many batches, and asks whether to stop if that is due.
func (w *worker) spend(batches int) {
	if w.turns -= batches; w.turns <= 0 && w.stop != nil {
		w.turns = w.pollTurns
		w.marked.Add(int64(w.live))
		if w.live = 0; w.stop() {
			w.stopped.Store(true)
		}
	}
}

// suspend leaves the worker's tasks for the next Drain, whichever workers that has.
func (w *worker) suspend() {
	if w.flush(); !w.crew.Shared {
		return // it is the first worker, and every Drain has that
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.suspended, w.Tasks = append(w.suspended, w.Tasks...), w.Tasks[:0]
}

// pushAll takes no more references than w.found holds. They may lie in the heap.
func (w *worker) pushAll(refs []layout.Ref) {
	if w.concurrent {
		refs = w.withoutNew(refs)
	}
	w.pushOld(refs)
}

// pushOld is pushAll for references to objects that are older than the marking.
func (w *worker) pushOld(refs []layout.Ref) {
	switch {
	case w.crew.Shared:
		w.send(refs)
	case w.wide && w.objects.Window != nil:
		w.greyThroughWindow(refs)
	default:
		greyAll(w, refs)
	}
}

// greyAll greys those of the objects that are not black. It does not branch on that,
// since it is a coin toss. refs may be the tasks that were last popped.
func greyAll[R layout.Ref | uint64](w *worker, refs []R) {
	if w.wide {
		shadeAll(w, refs)
		return
	}
	marks, stack, top := w.marks, w.Reserve(len(refs)), len(w.Tasks)
	for _, r := range refs {
		stack[top] = uint64(r)
		top += int(^marks[r/64] >> (r % 64) & 1)
	}
	w.Tasks = stack[:top]
}

// popObjects pops the objects from index top up. The slices of large objects among them
// stay on the stack.
func (w *worker) popObjects(top int) []uint64 {
	tasks, slices := w.Tasks[top:], 0
	for i, task := range tasks {
		if task>>32 != 0 {
			tasks[slices], tasks[i] = task, tasks[slices]
			slices++
		}
	}
	w.Tasks = w.Tasks[:top+slices]
	return tasks[slices:]
}

// scanOther scans one slice of any object.
func (w *worker) scanOther(r layout.Ref, slice uint32) {
	object := w.objects.Fetch(r.Addr())
	shape, length := w.objects.Shape(r.Addr()), *w.objects.Length(r.Addr())
	if slice == 0 && !w.blacken(object) || shape.Scanner == oop.Leaf && !w.concurrent {
		return
	}
	part := sliceOf(object, slice)
	w.spend(int(4 * part.Size() / sliceSize))
	if shape.Scanner == oop.Leaf { // there is nothing to do but set its bits
		part.End = min(object.End, part.Start+space.StripeSize)
	}
	if part.End < object.End {
		w.Tasks = append(w.Tasks, uint64(r)|uint64((part.End-object.Start)/sliceSize)<<32)
	}
	if w.concurrent {
		w.marks.FillShared(part)
	}
	switch shape.Scanner {
	case oop.Leaf:
	case oop.RefArray:
		elements := object.Start + layout.ArrayHeader
		start, end := max(part.Start, elements), min(part.End, elements+layout.RefSize*layout.Addr(length))
		count := uint32((end - start) / layout.RefSize)
		w.objects.Show(part)
		if w.pushPart(object, w.objects.Refs(start, count)); w.candidates != nil {
			w.noteAll(r, start, count)
		}
	default:
		if w.scanSlots(object, part, shape.Klass, length) {
			w.weak = append(w.weak, uint64(r)|uint64(slice)<<32)
		}
	}
}

func sliceOf(object layout.Span, slice uint32) layout.Span {
	start := object.Start + layout.Addr(slice)*sliceSize
	return layout.Span{Start: start, End: min(object.End, start+sliceSize)}
}

// scanSlots interprets an oop map, and reports whether it met a slot that weak.go must see.
func (w *worker) scanSlots(object, part layout.Span, k *layout.Klass, length uint32) (weak bool) {
	var found uint
	r := object.Start.Ref()
	w.objects.Show(part)
	for slot, t := range oop.SlotsIn(k, r.Addr(), length, part) {
		target := w.objects.LoadTarget(slot, t) // as in noteAll
		switch t {
		case layout.Weak, layout.Dependent:
			weak = weak || t == layout.Dependent || w.objects.Window == nil
		case layout.Ambiguous:
			if hit := w.finder.Find(layout.Addr(*w.objects.Value(slot))); hit != layout.Nil {
				w.pinned = append(w.pinned, hit)
				w.push(hit)
			}
			w.objects.Show(part) // the finder has the same window
		default:
			w.found[found%uint(len(w.found))] = target
			found += uint(work.One(target != layout.Nil))
		}
		if w.candidates != nil && w.candidates.Crosses(r, target) {
			w.note(oop.SlotAt(slot, t))
		}
	}
	w.pushPart(object, w.found[:found])
	return weak
}

// blacken marks an object, unless another worker has. In a pause, its bits in later
// stripes are left to Finish, since their owners may be writing beside them. Beside
// the mutators, all but the first bit are set as each slice is scanned.
func (w *worker) blacken(object layout.Span) bool {
	r, end := object.Start.Ref(), object.Start|(space.StripeSize-1)+1
	if w.crew.Shared && !w.concurrent {
		w.hold(r)
	}
	won := claim(&w.marks[r/64], 1<<(r%64), 1<<(r%64), w.concurrent)
	if won && !w.concurrent {
		w.marks.Fill(layout.Span{Start: object.Start, End: min(object.End, end)})
	}
	if w.letGo(); !won {
		return false
	}
	w.live += object.Size()
	for start := end; start < object.End && !w.concurrent; start += space.StripeSize {
		w.Stripes[start/space.StripeSize].Straddled = uint32(min(object.End-start, space.StripeSize))
	}
	if w.candidates != nil {
		w.candidates.Marked(object)
	}
	if w.waiting != nil {
		for _, value := range w.waiting[r] {
			w.push(value)
		}
	}
	return true
}

func (w *worker) push(r layout.Ref) {
	if w.Live(r) {
		return
	}
	if len(w.Tasks) >= w.spillAt {
		w.spill()
	}
	w.Tasks = append(w.Tasks, uint64(r))
}
