package mark

import (
	"sync/atomic"

	"github.com/heapkit/heapkit/gc/internal/bitmap"
	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/gc/internal/work"
	"github.com/heapkit/heapkit/internal/asm"
	"github.com/heapkit/heapkit/layout"
)

// A small object takes at most a card, lies within one stripe, and has its references in one short
// run. Nearly all objects are small, so the loop that blackens them is most of a marking. It has a
// kernel in assembly, of which blackenGo is the reference.

// smallScan is that loop's state during one batch.
type smallScan struct {
	memory     layout.Memory
	shapes     []oop.Shape
	marks      bitmap.Bitmap
	newFrom    layout.Addr // children from here up are left out
	atomically bool

	// Each call adds to these.
	live                 layout.Size
	blacks, others, refs uint // how much of each array is filled
	black                [batch]layout.Ref
	other                [batch]uint64 // the tasks that are not small objects
	children             [batch * oop.MaxRun]layout.Ref
}

// blacken marks those of the tasks that are small objects and not black, and gathers their children.
func (s *smallScan) blacken(tasks []uint64) {
	if asm.InUse() {
		blackenBMI2(s, tasks)
		return
	}
	s.blackenGo(tasks)
}

func (s *smallScan) blackenGo(tasks []uint64) {
	for _, task := range tasks {
		r := layout.Ref(task)
		shape, length := &s.shapes[*s.memory.Klass(r.Addr())], *s.memory.Length(r.Addr())
		size, count := shape.Size(length), shape.RunLength(length)
		if shape.Scanner == oop.Interpreted || count > oop.MaxRun || size > space.CardSize || (r.Addr()%space.StripeSize).Add(size) > space.StripeSize {
			s.other[s.others%batch] = task
			s.others++
			continue
		}
		words, bit := ^uint64(0)>>(uint(-size/layout.Alignment)%64), r%64
		if !claim(&s.marks[r/64], 1<<bit, words<<bit, s.atomically) {
			continue
		}
		if spilled := words >> 1 >> (63 - bit); spilled != 0 {
			claim(&s.marks[r/64+1], 1, spilled, s.atomically)
		}
		s.black[s.blacks%batch] = r
		s.blacks++
		s.live += size
		slot, refs := r.Addr()+layout.Addr(shape.First), s.refs
		for range count {
			child := *s.memory.Slot(slot)
			s.children[refs%uint(len(s.children))] = child
			refs += uint(work.One(child != layout.Nil) & work.One(child.Addr() < s.newFrom))
			slot += layout.RefSize
		}
		s.refs = refs
	}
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

// scan blackens a batch.
func (w *worker) scan(tasks []uint64) {
	if w.waiting == nil { // otherwise each object may be the key that an ephemeron waits for
		tasks = w.scanSmall(tasks)
	}
	for _, task := range tasks {
		w.scanOther(layout.Ref(task), uint32(task>>32))
	}
}

// scanSmall returns the tasks that are not small objects.
func (w *worker) scanSmall(tasks []uint64) (others []uint64) {
	s := &w.small
	s.memory, s.shapes, s.marks, s.newFrom, s.atomically = w.objects.Memory, w.objects.Shapes, w.marks, w.newFrom, w.concurrent
	s.live, s.blacks, s.others, s.refs = 0, 0, 0, 0
	if w.crew.Shared && !w.concurrent {
		for len(tasks) > 0 {
			n := w.holdFor(tasks)
			s.blacken(tasks[:n])
			tasks = tasks[n:]
		}
		w.letGo()
	} else {
		s.blacken(tasks)
	}
	if w.candidates != nil {
		for _, r := range s.black[:s.blacks] {
			shape, length := w.objects.Shape(r.Addr()), *w.objects.Length(r.Addr())
			w.candidates.Marked(layout.SpanOf(r.Addr(), shape.Size(length)))
			w.noteAll(r, r.Addr()+layout.Addr(shape.First), shape.RunLength(length))
		}
	}
	w.live += s.live
	w.pushOld(s.children[:s.refs])
	return s.other[:s.others]
}
