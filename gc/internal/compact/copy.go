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
	// Begin is told of each object and filler.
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
	// Passed is how far Run has got. From End up, it reads no frame below that again.
	Passed layout.Addr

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
	j := &c.job
	islands := j.Arena.Islands.Runs()
	if len(islands) == 0 {
		for _, s := range j.Spans {
			for run := range j.marks.Runs(s) {
				c.copyRun(run, j.forward(run.Start.Ref()).Addr())
			}
		}
		return
	}
	waiting := islands
	for object := range j.marked() {
		if islands.Contains(object.Start) {
			continue
		}
		to := j.forward(object.Start.Ref()).Addr()
		for ; len(waiting) > 0 && waiting[0].Start < to; waiting = waiting[1:] {
			c.copyRun(waiting[0], waiting[0].Start)
		}
		c.copyRun(object, to)
	}
	for _, island := range waiting {
		c.copyRun(island, island.Start)
	}
}

// object is one that is being copied.
type object struct {
	layout.Span
	shape   *oop.Shape
	length  uint32
	keyless bool
}

// copyRun copies objects that lie side by side, in the parts that the output has room for.
func (c *Copy) copyRun(run layout.Span, to layout.Addr) {
	if gap := (layout.Span{Start: c.done, End: to}); gap.Size() > 0 {
		c.out.Begin(gap)
		binary.LittleEndian.PutUint64(c.out.Bytes(layout.SpanOf(gap.Start, layout.Alignment)), uint64(layout.FillerMark(gap.Size())))
	}
	c.done = to.Add(run.Size())
	objects, o := &c.job.Arena.Objects, object{Span: layout.SpanOf(run.Start, 0)}
	for part := o.Span; part.End < run.End; {
		room := c.out.Bytes(layout.SpanOf(to+(part.End-run.Start), min(layout.Size(run.End-part.End), window.Frame)))
		part = layout.SpanOf(part.End, layout.Size(len(room)))
		c.Passed = part.Start
		copy(room, objects.Window.Bytes(part))
		if o.End > part.Start {
			c.update(&o, part, room)
		}
		for o.End < part.End {
			objects.Show(layout.SpanOf(o.End, layout.ArrayHeader))
			o.shape, o.length = objects.Shape(o.End), *objects.Length(o.End)
			o.Span = layout.SpanOf(o.End, max(o.shape.Size(o.length), layout.ArrayHeader)) // a damaged header must not stop the walk
			o.keyless = o.shape.Scanner == oop.Interpreted && c.marker.Keyless(o.Start.Ref(), o.shape.Klass)
			c.out.Begin(layout.SpanOf(to+(o.Start-run.Start), o.Size()))
			c.update(&o, part, room)
		}
	}
}

// update rewrites the slots of an object that lie in a part, whose copy room is. It clears the
// padding after an array's last element.
func (c *Copy) update(o *object, part layout.Span, room []byte) {
	k := o.shape.Klass
	if k == nil {
		return
	}
	if padding := o.Start.Add(k.Size + k.Element*layout.Size(o.length)); padding < o.End && o.End <= part.End {
		clear(room[padding-part.Start : o.End-part.Start])
	}
	if o.shape.Scanner == oop.Interpreted {
		for slot, t := range oop.SlotsIn(k, o.Start, o.length, part) {
			c.updateSlot(room[slot-part.Start:], t, o.keyless)
		}
		return
	}
	first := o.Start + layout.Addr(o.shape.First)
	last := min(first+layout.RefSize*layout.Addr(o.shape.RunLength(o.length)), part.End)
	for slot := max(first, part.Start); slot < last; slot += layout.RefSize {
		cell := room[slot-part.Start:]
		binary.LittleEndian.PutUint32(cell, uint32(c.job.forward(layout.Ref(binary.LittleEndian.Uint32(cell)))))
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
