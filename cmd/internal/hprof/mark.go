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
//  5. Between Final and Weak, do 1 to 4 for the presumed roots. They come
//     last so that they change the strength of nothing that another root retains.

import (
	"slices"

	"github.com/heapkit/heapkit/internal/asm"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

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
	var presumed []layout.Ref
	for _, r := range j.roots {
		if isPresumed(r.Kind) {
			presumed = append(presumed, r.Ref)
		} else {
			t.push(r.Ref)
		}
	}
	t.mark(Strong, Final)
	if len(presumed) > 0 {
		t.markPresumed(presumed)
	}
	t.mark(Weak, Weak)
}

// mark empties the stack, and then what is set aside under each of a range of strengths.
func (t *tracer) mark(strongest, weakest Strength) {
	t.current = strongest
	for t.drain(); t.current <= weakest; t.current++ {
		for i := 0; i < len(t.aside[t.current]); i++ {
			if d := t.aside[t.current][i]; t.push(d.to) && t.current <= Final {
				t.standIns = append(t.standIns, d)
			}
			t.drain()
		}
		t.aside[t.current] = nil
	}
}

func (t *tracer) markPresumed(presumed []layout.Ref) {
	t.presumed = slices.Clone(t.seen)
	for _, r := range presumed {
		t.push(r)
	}
	t.mark(Strong, Final)
	for i, word := range t.seen {
		t.presumed[i] ^= word
	}
}

// push reports whether r was unmarked.
func (t *tracer) push(r layout.Ref) bool {
	isNew := t.seen.add(r)
	if isNew {
		t.stack = append(t.stack, r)
	}
	return isNew
}

// drain scans the stack's objects a batch at a time, so that their cache misses overlap.
func (t *tracer) drain() {
	const batchSize, prefetched = 32, 48
	var batch [batchSize]uint64
	for len(t.stack) > 0 {
		n := min(len(t.stack), batchSize)
		for i, r := range t.stack[len(t.stack)-n:] {
			batch[i] = uint64(r)
		}
		t.stack = t.stack[:len(t.stack)-n]
		asm.Prefetch(t.Heap.Memory.Pointer(0), batch[:n], prefetched)
		for _, r := range batch[:n] {
			t.scan(layout.Ref(r))
		}
	}
}

func (t *tracer) scan(r layout.Ref) {
	mem, k := t.Heap.Memory, t.info(r)
	t.marks[t.current].add(r)
	for slot, kind := range k.Slots(r.Addr(), *mem.Length(r.Addr())) {
		switch to := *mem.Slot(slot); {
		case to == layout.Nil:
		case kind == layout.Weak:
			t.setAside(to, k.referent)
		default:
			t.push(to)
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

func (t *tracer) setAside(to layout.Ref, link Strength) {
	if path := max(t.current, link); !t.seen.has(to) {
		t.aside[path] = append(t.aside[path], deferred{to, link})
	}
}
