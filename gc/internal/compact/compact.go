// Package compact slides the marked objects to the start of the heap, in order.
//
//  1. Compute addresses. A running count of the mark bitmap's bits gives each
//     block of 64 words the new address of its first live word. An object's new
//     address is that plus the set bits before it in its block, so no header
//     holds a forwarding address and no mark word needs saving.
//  2. Update references. Workers take stripes in address order and rewrite every
//     slot of the objects that start there.
//  3. Slide. While the stripe is still in the cache, its worker waits until the
//     stripes that it will land on have left, and packs it with asm.Slide.
//
// The dense prefix, before the first dead word, needs no lookup and no move.
// With pinned objects the order of moves is irregular: see pinned.go. A heap
// that is not in memory is copied out instead: see copy.go.
package compact

import (
	"math/bits"
	"sync/atomic"

	"github.com/heapkit/heapkit/gc/internal/bitmap"
	"github.com/heapkit/heapkit/gc/internal/mark"
	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/gc/internal/work"
	"github.com/heapkit/heapkit/internal/asm"
	"github.com/heapkit/heapkit/internal/parallel"
	"github.com/heapkit/heapkit/layout"
)

// serialStripes is the number of stripes below which one worker is enough.
const serialStripes = 8

// Job is one compaction of a marked heap.
type Job struct {
	Arena   *space.Arena
	Roots   *oop.Roots
	Stripes []mark.Stripe
	// Spans hold every marked object, and are in address order.
	Spans []layout.Span
	// To is where the first object goes: the start of the heap, or an address
	// after every object that moves.
	To layout.Addr
	// Indexed says to rebuild Arena.Starts.
	Indexed bool
	Team    work.Team

	marks   bitmap.Bitmap
	offsets []layout.Ref
	dense   layout.Ref                // objects below it stay where they are
	strays  map[layout.Ref]layout.Ref // the new addresses that offsets cannot give
}

// Run compacts, and returns the end of the packed objects. It sets the arena's
// islands to the objects that stay, and leaves the mark bitmap to the caller.
func (j *Job) Run() layout.Addr {
	j.marks, j.offsets = j.Arena.Marks, j.Arena.Offsets
	j.Arena.Islands.Replace(&j.Arena.Objects, j.Roots.Pinned)
	if len(j.Roots.Pinned) > 0 || j.To != j.Arena.Bounds.Start {
		return j.runAroundPins()
	}
	stripes := j.stripes()
	top := j.computeAddresses(stripes)
	if j.Arena.Commit(layout.Span{Start: j.To, End: top}) != nil {
		return j.runAroundPins()
	}
	j.findDense(top)
	j.updateRoots()

	workers := j.Team.For(len(stripes), serialStripes)
	parallel.Each(workers, len(stripes), func(_, i int) {
		c := &stripes[i]
		j.updateStripe(c)
		for wait := work.Backoff(0); c.blocked(stripes[:i], workers); {
			wait.Pause()
		}
		if from := max(c.objects.Start, j.dense.Addr()); from < c.objects.End {
			to := c.dest.Start + (from - c.objects.Start)
			asm.Slide(j.Arena.Pointer(0), j.marks, uint64(from/8), uint64(c.objects.End/8), uint64(to/8))
		}
		c.moved.Store(true)
	})
	return top
}

func (j *Job) findDense(top layout.Addr) {
	j.dense = layout.Ref(min(j.marks.NextClear(j.To, top), layout.MaxHeap-1) / layout.Alignment)
}

// stripe is a worker's share: the objects that start in one stripe of the heap.
type stripe struct {
	index   int
	objects layout.Span // from the first of them to the end of the last
	dest    layout.Span
	moved   atomic.Bool
	waits   int // the earlier stripes from this one on have yet to be seen moved
}

// blocked reports whether an earlier stripe still lies where c is going.
func (c *stripe) blocked(earlier []stripe, workers int) bool {
	for ; workers > 1 && c.waits < len(earlier); c.waits++ {
		e := &earlier[c.waits]
		if e.objects.Start >= c.dest.End {
			break
		}
		if !e.moved.Load() {
			return true
		}
	}
	return false
}

func (j *Job) stripes() (stripes []stripe) {
	next := 0
	for _, s := range j.Spans {
		for next = max(next, int(s.Start/space.StripeSize)); s.Size() > 0 && mark.StripeSpan(next).Start < s.End; next++ {
			stripes = append(stripes, stripe{index: next})
		}
	}
	return stripes
}

// straddled returns how much of stripe i and those after it belongs to an object
// that starts before it.
func (j *Job) straddled(i int) (n layout.Addr) {
	for ; i < len(j.Stripes); i++ {
		n += layout.Addr(j.Stripes[i].Straddled)
		if j.Stripes[i].Straddled < space.StripeSize {
			break
		}
	}
	return n
}

func (j *Job) computeAddresses(stripes []stripe) layout.Addr {
	next, waits := uint64(j.To.Ref()), 0
	for i := range stripes {
		c := &stripes[i]
		s := mark.StripeSpan(c.index)
		s.Start = max(s.Start, layout.Guard)
		head := layout.Addr(j.Stripes[c.index].Straddled)
		c.objects = layout.Span{Start: s.Start + head, End: s.End}
		c.dest.Start = layout.Addr(next)*layout.Alignment + head

		s.Start = j.marks.NextSet(s.Start, s.End) // an empty stripe needs no entries
		offsets := j.offsets[s.Start/bitmap.BlockSize:]
		for b, block := range j.marks.Blocks(s) {
			offsets[b] = layout.Ref(next)
			next += uint64(bits.OnesCount64(block))
		}
		c.dest.End = layout.Addr(next) * layout.Alignment
		if s.Size() == 0 {
			c.objects.Start = c.objects.End
		} else if c.objects.Size() > 0 {
			tail := j.straddled(c.index + 1)
			c.objects.End, c.dest.End = c.objects.End+tail, c.dest.End+tail
		}
		for waits < i && stripes[waits].objects.End <= c.dest.Start {
			waits++
		}
		c.waits = waits
	}
	return layout.Addr(next) * layout.Alignment
}

// slid returns the new address that the offset table gives r.
func slid(marks bitmap.Bitmap, offsets []layout.Ref, r layout.Ref) layout.Ref {
	return offsets[r/64] + layout.Ref(bits.OnesCount64(marks[r/64]&(1<<(r%64)-1)))
}

func (j *Job) forward(r layout.Ref) layout.Ref {
	switch {
	case r < j.dense:
		return r
	case j.offsets[r/64] == irregular:
		return j.strays[r]
	default:
		return slid(j.marks, j.offsets, r)
	}
}

// updateRoots reads every slot before it writes any, since one may be listed twice.
func (j *Job) updateRoots() {
	moved := make([]layout.Ref, 0, len(j.Roots.Slots)+len(j.Roots.Finalizable))
	for slot := range j.Roots.Movable {
		moved = append(moved, j.forward(*slot))
	}
	for slot := range j.Roots.Movable {
		*slot, moved = moved[0], moved[1:]
	}
}

// updateStripe gathers slots, and then looks them up in a loop of their own, where
// no mispredicted branch keeps the cache misses from overlapping.
func (j *Job) updateStripe(c *stripe) {
	mem, shapes, marks := j.Arena.Memory, j.Arena.Shapes, j.marks
	var slots [512]layout.Addr
	var n uint
	dest, end := c.dest.Start, c.objects.End
	for at := c.objects.Start; at < end; {
		block := marks[at/bitmap.BlockSize] >> (at.Ref() % 64)
		if block&1 == 0 {
			at = min(at+layout.Addr(bits.TrailingZeros64(block))*layout.Alignment, at|(bitmap.BlockSize-1)+1)
			continue
		}
		shape := &shapes[*mem.Klass(at)]
		if shape.Scanner > oop.Run {
			j.updateObject(at)
		}
		slot := at + layout.Addr(shape.First)
		for range shape.Count {
			slots[n%uint(len(slots))] = slot
			n, slot = n+1, slot+layout.RefSize
		}
		if n > uint(len(slots))-oop.MaxRun {
			j.updateSlots(slots[:n])
			n = 0
		}
		size := shape.Size(*mem.Length(at))
		if j.Indexed && (dest-1)/space.CardSize != (dest.Add(size)-1)/space.CardSize {
			j.Arena.Starts.Record(layout.SpanOf(dest, size))
		}
		at, dest = at.Add(size), dest.Add(size)
	}
	j.updateSlots(slots[:n])
}

func (j *Job) updateSlots(slots []layout.Addr) {
	mem, marks, offsets, dense := j.Arena.Memory, j.marks, j.offsets, j.dense
	for _, slot := range slots {
		if r := *mem.Slot(slot); r >= dense {
			*mem.Slot(slot) = slid(marks, offsets, r)
		}
	}
}

func (j *Job) updateObject(a layout.Addr) {
	o := &j.Arena.Objects
	if o.Shape(a).Scanner == oop.RefArray {
		refs := o.Refs(a+layout.ArrayHeader, *o.Length(a))
		for i, r := range refs {
			if r >= j.dense {
				refs[i] = j.forward(r)
			}
		}
		return
	}
	for slot, t := range o.Slots(a) {
		if r := o.Target(slot, t); r >= j.dense {
			*o.Slot(oop.Cell(slot, t)) = j.forward(r)
		}
	}
}
