package mark

import (
	"sync/atomic"

	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/gc/internal/work"
	"github.com/heapkit/heapkit/internal/asm"
	"github.com/heapkit/heapkit/layout"
)

// A task's low half is a Ref. Its high half is zero for a grey object, or the
// index at which the scan of a black array goes on.
const (
	batch = 32  // objects prefetched together: about what a core can have in flight
	slice = 512 // array elements scanned by one task
)

type worker struct {
	*Marker
	*work.Stack
	spillAt   int
	lastChunk uint8 // whose lock it held last
	held      *lock
	frontier
	live    layout.Size
	weak    []layout.Ref // black objects that have weak slots
	pinned  []layout.Ref // what ambiguous words in objects hit
	mail    []parcel     // by owner; nil until it has worked beside others
	batches [2][batch]uint64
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
		w.scan(ready)
		if w.Share(len(ready)); w.crew.Shared {
			w.receive()
		}
		if len(w.Tasks) >= w.spillAt {
			w.spill()
		}
		if ready = next; w.Abort.Load() {
			w.Tasks, ready = w.Tasks[:0], nil
		}
	}
}

// scan blackens a batch. Small objects with a compiled oop map stay in this loop.
func (w *worker) scan(tasks []uint64) {
	mem, shapes, marks := w.objects.Memory, w.objects.Shapes, w.marks
	atomically, locking, plain := w.Concurrent, w.crew.Shared && !w.Concurrent, w.waiting == nil
	var live layout.Size
	var others [batch]uint64
	var found, other uint
	for _, task := range tasks {
		r := layout.Ref(task)
		shape := &shapes[*mem.Klass(r.Addr())]
		size := shape.Size(*mem.Length(r.Addr()))
		if shape.Scanner > oop.Run || size > space.CardSize || (r.Addr()%space.ChunkSize).Add(size) > space.ChunkSize || !plain {
			others[other%batch] = task
			other++
			continue
		}
		if locking && w.held != &w.locks[uint8(r/chunkWords)] {
			w.hold(r)
		}
		block, bit := &marks[r/64], r%64
		words := ^uint64(0) >> (uint(-size/layout.Alignment) % 64)
		if !claim(block, 1<<bit, words<<bit, atomically) {
			continue
		}
		if spilled := words >> 1 >> (63 - bit); spilled != 0 {
			claim(&marks[r/64+1], 1, spilled, atomically)
		}
		live += size
		slot := r.Addr() + layout.Addr(shape.First)
		for range shape.Count {
			child := *mem.Slot(slot)
			w.found[found%uint(len(w.found))] = child
			found += uint(work.One(child != layout.Nil))
			slot += layout.RefSize
		}
	}
	w.letGo()
	w.live += live
	w.pushAll(w.found[:found])
	for _, task := range others[:other] {
		w.scanOther(layout.Ref(task), uint32(task>>32))
	}
}

func (w *worker) pushAll(refs []layout.Ref) {
	if w.crew.Shared {
		w.send(refs)
	} else {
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

// popObjects pops the objects from index top up. The slices of arrays among them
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

// claim sets bits in a block unless first is set already.
func claim(block *uint64, first, bits uint64, atomically bool) bool {
	for {
		old := *block
		if old&first != 0 {
			return false
		}
		if !atomically {
			*block = old | bits
			return true
		}
		if atomic.CompareAndSwapUint64(block, old, old|bits) {
			return true
		}
	}
}

// scanOther scans any object, or a slice of an array from the given index on.
func (w *worker) scanOther(r layout.Ref, from uint32) {
	a := r.Addr()
	shape, length := w.objects.Shape(a), *w.objects.Length(a)
	if from == 0 && !w.blacken(layout.SpanOf(a, shape.Size(length))) || shape.Scanner == oop.Leaf {
		return
	}
	k := shape.Klass
	if k.IsArray() {
		if length -= from; length > slice {
			w.Tasks = append(w.Tasks, uint64(r)|uint64(from+slice)<<32)
			length = slice
		}
		a = a.Add(k.Element * layout.Size(from))
	}
	if shape.Scanner == oop.RefArray {
		w.pushAll(w.objects.Refs(a+layout.ArrayHeader, length))
		return
	}
	weak := false
	for slot, t := range k.Slots(a, length) {
		switch t {
		case layout.Weak, layout.Dependent:
			weak = true
		case layout.Ambiguous:
			if hit := w.finder.Find(layout.Addr(*w.objects.Value(slot))); hit != layout.Nil {
				w.pinned = append(w.pinned, hit)
				w.push(hit)
			}
		default:
			w.push(w.objects.Target(slot, t))
		}
	}
	if weak && from == 0 {
		w.weak = append(w.weak, r)
	}
}

// blacken marks an object, unless another worker has. Its bits in later chunks are
// left to Finish.
func (w *worker) blacken(object layout.Span) bool {
	r, end := object.Start.Ref(), object.Start|(space.ChunkSize-1)+1
	if w.crew.Shared && !w.Concurrent {
		w.hold(r)
	}
	won := claim(&w.marks[r/64], 1<<(r%64), 1<<(r%64), w.Concurrent)
	if head := (layout.Span{Start: object.Start, End: min(object.End, end)}); won && w.Concurrent {
		w.marks.FillShared(head)
	} else if won {
		w.marks.Fill(head)
	}
	if w.letGo(); !won {
		return false
	}
	w.live += object.Size()
	for start := end; start < object.End; start += space.ChunkSize {
		w.Chunks[start/space.ChunkSize].Straddled = uint32(min(object.End-start, space.ChunkSize))
	}
	if w.waiting != nil {
		for _, value := range w.waiting[r] {
			w.push(value)
		}
	}
	return true
}

func (w *worker) push(r layout.Ref) {
	if w.marks.Has(r) {
		return
	}
	if len(w.Tasks) >= w.spillAt {
		w.spill()
	}
	w.Tasks = append(w.Tasks, uint64(r))
}
