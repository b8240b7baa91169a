package compact

import (
	"encoding/binary"

	"github.com/heapkit/heapkit/gc/internal/mark"
	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/gc/internal/window"
	"github.com/heapkit/heapkit/layout"
)

// A heap that is seen through a window cannot slide. Its objects get the same new addresses, and
// are then copied out in one pass. No object is written before all that lay below its new
// address has been read.

// Output takes a heap in address order.
type Output interface {
	// Begin is told of each object and filler, before its bytes are asked for.
	Begin(layout.Span)
	// Bytes returns zeroed room for s, or for a start of it that ends at a multiple of 8.
	Bytes(s layout.Span) []byte
}

// Copy is the collection of a heap that is only read.
type Copy struct {
	// Span is where the objects that live are to lie.
	layout.Span
	// Live is their size.
	Live layout.Size

	job    Job
	marker *mark.Marker
	out    Output
	done   layout.Addr // of the output
}

// NewCopy gives the marked objects of an arena that has a window their addresses, and updates the
// roots. If the objects may not move, fillers take the place of the dead.
func NewCopy(a *space.Arena, marker *mark.Marker, spans []layout.Span, roots *oop.Roots, moves bool) *Copy {
	c := &Copy{Span: layout.SpanOf(a.Bounds.Start, 0), Live: marker.Marked(), marker: marker, done: a.Bounds.Start}
	c.job = Job{Arena: a, Roots: roots, Stripes: marker.Stripes, Spans: spans, To: c.Start, marks: a.Marks, offsets: a.Offsets}
	j := &c.job
	switch {
	case !moves:
		j.dense = ^layout.Ref(0)
		for _, s := range spans {
			if last, ok := a.Marks.Last(s); ok {
				c.End = last + layout.Alignment
			}
		}
	case len(roots.Pinned) > 0:
		a.Islands.Replace(&a.Objects, roots.Pinned)
		c.End, _ = j.placeAroundPins()
		islands := a.Islands.Runs()
		c.End = max(c.End, islands[len(islands)-1].End)
	default:
		c.End = j.computeAddresses(j.stripes())
		j.findDense(c.End)
	}
	j.updateRoots()
	return c
}

// Run copies the objects out. The islands wait for those that flow in below them.
func (c *Copy) Run(out Output) {
	c.out = out
	all := c.job.Arena.Islands.Runs()
	waiting := all
	copyIslandsBelow := func(end layout.Addr) {
		for ; len(waiting) > 0 && waiting[0].Start < end; waiting = waiting[1:] {
			for object := range c.job.Arena.In(waiting[0]) {
				c.copyObject(object, object.Start)
			}
		}
	}
	for object := range c.job.marked() {
		if len(all) == 0 || !all.Contains(object.Start) {
			to := c.job.forward(object.Start.Ref()).Addr()
			copyIslandsBelow(to)
			c.copyObject(object, to)
		}
	}
	copyIslandsBelow(c.End)
}

// copyObject leaves out the padding after an array's last element.
func (c *Copy) copyObject(object layout.Span, to layout.Addr) {
	o := &c.job.Arena.Objects
	if gap := (layout.Span{Start: c.done, End: to}); gap.Size() > 0 {
		c.out.Begin(gap)
		binary.LittleEndian.PutUint64(c.out.Bytes(layout.SpanOf(gap.Start, layout.Alignment)), uint64(layout.FillerMark(gap.Size())))
	}
	o.Fetch(object.Start)
	shape, length := o.Shape(object.Start), *o.Length(object.Start)
	keyless := shape.Scanner == oop.Interpreted && c.marker.Keyless(object.Start.Ref(), shape.Klass)
	c.done = to.Add(object.Size())
	c.out.Begin(layout.Span{Start: to, End: c.done})
	end := object.Start.Add(shape.Klass.Size + shape.Klass.Element*layout.Size(length))
	for at := object.Start; at < end; {
		room := c.out.Bytes(layout.SpanOf(to+(at-object.Start), min(layout.Size(end-at), window.Frame)))
		part := layout.SpanOf(at, layout.Size(len(room)))
		o.Window.Copy(room, at)
		if shape.Scanner == oop.Interpreted {
			for slot, t := range oop.SlotsIn(shape.Klass, object.Start, length, part) {
				c.updateSlot(room[slot-at:], t, keyless)
			}
		} else {
			first := object.Start + layout.Addr(shape.First)
			last := min(first+layout.RefSize*layout.Addr(shape.RunLength(length)), part.End)
			for slot := max(first, at); slot < last; slot += layout.RefSize {
				c.updateSlot(room[slot-at:], layout.Reference, false)
			}
		}
		at = part.End
	}
}

func (c *Copy) updateSlot(slot []byte, t layout.Type, keyless bool) {
	switch t {
	case layout.Ambiguous:
		return
	case layout.Tagged:
		if layout.Value(binary.LittleEndian.Uint64(slot)).IsInt() {
			return
		}
		slot = slot[oop.Cell(0, t):]
	}
	r := layout.Ref(binary.LittleEndian.Uint32(slot))
	if (t == layout.Weak || t == layout.Dependent) && c.marker.Clears(t, r, keyless) {
		r = layout.Nil
	}
	binary.LittleEndian.PutUint32(slot, uint32(c.job.forward(r)))
}
