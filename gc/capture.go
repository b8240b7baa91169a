package gc

import (
	"context"
	"os"
	"slices"

	"github.com/heapkit/heapkit/gc/internal/plan"
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// KindSave is a pause that began or ended the copying of the heap for [Heap.Save]. With
// generations, the copying begins in a minor collection instead.
const KindSave = Kind(plan.Save)

// heapCopy is a heap as it was at one instant, in a file, taken while mutators run:
//
//  1. A pause begins a space.Capture and a listing of the roots. It copies the pinned
//     objects, since they can be written to with no call, and shuts the inlined paths of In
//     and Set. Set opens again for young objects, which are all pinned or newer.
//  2. The saving goroutine copies the rest. No other pointer into the heap outlives that
//     pause, so the slow paths see every object before it changes, and preserve it: In and
//     Data an object, a store its slot, and Hash the mark word. plan.Captured has the
//     collector's side.
//  3. A second pause opens the inlined paths again.
//  4. The copy is made a snapshot in the same file: see save_copy.go.
type heapCopy struct {
	heap *Heap
	file *os.File

	capture *space.Capture // nil until step 1
	plan    *plan.Captured
	roots   []walker.Root
}

// take is steps 1 to 3.
func (c *heapCopy) take(ctx context.Context) (err error) {
	defer func() { err = c.end(err) }()
	for err = c.begin(); err == nil && c.step(); {
		err = c.heap.interrupted(ctx)
	}
	return err
}

func (c *heapCopy) begin() error {
	h := c.heap
	room := make([]walker.Root, 0, h.countRoots()) // a pause has no time to allocate it
	return h.atInstant(func() error {
		return h.Do(func(m *Mutator) error {
			if h.options.Collector.Capabilities().Generations {
				m.collect(request{cause: CauseExplicit, afterPromoting: func() { c.beginStopped(room) }}, always)
			} else {
				m.pauseForSave(func() { c.beginStopped(room) })
			}
			return nil
		})
	})
}

func (c *heapCopy) beginStopped(room []walker.Root) {
	h := c.heap
	c.roots = h.listShortRoots()
	h.roots.BeginListing(room)
	c.plan = plan.Capture(h.plan, h.arena, c.file, h.options.grain.part, h.options.ConservativeObjects)
	c.capture = h.arena.Capture()
	for _, r := range c.roots {
		if r.Kind == walker.RootPinned || r.Kind == walker.RootAmbiguous {
			c.capture.Preserve(h.arena.Extent(r.Ref.Addr()))
		}
	}
	h.lower(flagDue | flagUrgent) // the plan now puts some pauses off, and is asked again
	h.usePlan(c.plan)
}

// step copies a few roots or parts, and reports false if none was left.
func (c *heapCopy) step() bool { return c.listRoots() || c.capture.Step() }

// listRoots lists a few roots, and reports whether any are left.
func (c *heapCopy) listRoots() bool {
	h := c.heap
	h.roots.Lock()
	defer h.roots.Unlock()
	return !h.roots.List(h.options.grain.roots)
}

// end completes the copy, or abandons it if err is not nil. It returns the first error.
func (c *heapCopy) end(err error) error {
	h := c.heap
	if c.capture == nil {
		return err
	}
	if err != nil {
		c.capture.Fail(err)
	}
	for c.step() {
		continue
	}
	c.capture.Finish()
	var listed []walker.Root
	if err := h.lead(func(m *Mutator) error {
		m.pauseForSave(func() {
			listed = h.roots.EndListing()
			h.arena.EndCapture()
			h.usePlan(c.plan.Plan)
		})
		return nil
	}); err != nil {
		c.capture.Fail(err)
	}
	listed = slices.DeleteFunc(listed, func(r walker.Root) bool { return r.Ref == layout.Nil })
	c.roots = append(listed, c.roots...)
	return c.capture.Err()
}

// pauseForSave calls f in a pause that collects nothing, with both of the heap's locks.
func (m *Mutator) pauseForSave(f func()) {
	m.pauseWithoutCollecting(plan.Save, request{cause: CauseExplicit}, always, f)
}

// usePlan changes between a plan and its stand-in, in a pause.
func (h *Heap) usePlan(p plan.Plan) {
	h.plan, h.supply.Source = p, p
	h.core.Saving = h.arena.Capture() != nil
	h.setBounds()
	h.advise(0)
}

// awaitCapture helps to finish a capture while the other mutators run, since a full
// collection would do that in its pause.
func (m *Mutator) awaitCapture() {
	if c := m.heap.arena.Capture(); c.Active() {
		m.parked(c.Finish)
	}
}

// preserve must come before the caller is given a Go pointer into an object. An array of
// nothing but slots is left to the write barrier, which preserves no more than it must.
func (m *Mutator) preserve(r Ref) {
	if c := m.heap.arena.Capture(); c.Active() {
		if k := m.KlassOf(r); !onlySlots(k.layout) {
			c.Preserve(layout.SpanOf(r.Addr(), k.shape.Size(*m.memory().Length(r.Addr()))))
		}
	}
}

func onlySlots(k *layout.Klass) bool {
	if len(k.OopMap) != 1 {
		return false
	}
	b := k.OopMap[0]
	return b.Type != layout.Ambiguous && layout.Size(b.Count)*b.Type.Size() == k.Element
}
