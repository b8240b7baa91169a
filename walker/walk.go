package walker

import (
	"fmt"
	"iter"

	"github.com/heapkit/heapkit/layout"
)

// Object is what the header of an object or filler says.
type Object struct {
	Addr   layout.Addr
	Size   layout.Size   // header and padding included
	Klass  *layout.Klass // nil for a filler
	Length uint32        // of an array
}

// IsFiller reports whether o is free space.
func (o Object) IsFiller() bool { return o.Klass == nil }

// Class returns the name of o's klass, or "filler".
func (o Object) Class() string {
	if o.IsFiller() {
		return "filler"
	}
	return o.Klass.Name
}

// Span returns the addresses that o covers.
func (o Object) Span() layout.Span { return layout.SpanOf(o.Addr, o.Size) }

// Object reads the header of the object that r refers to. It checks nothing:
// r must not be nil, and must come from a heap that passes [Verify].
func (h *Heap) Object(r layout.Ref) Object {
	return objectAt(h.Memory, r.Addr(), h.Klasses.Klass(*h.Memory.Klass(r.Addr())))
}

func objectAt(mem layout.Memory, a layout.Addr, k *layout.Klass) Object {
	if !k.IsArray() {
		return Object{Addr: a, Size: k.Size, Klass: k}
	}
	length := *mem.Length(a)
	return Object{Addr: a, Size: k.SizeOf(length), Klass: k, Length: length}
}

// Walk yields every object and filler in address order, reading only their
// headers. It is safe on a damaged heap: a space or header that makes no sense
// yields a [Fault], and the walk goes on with the next space.
func Walk(h *Heap) iter.Seq2[Object, error] {
	return func(yield func(Object, error) bool) {
		for s, fault := range spaces(h) {
			c := newCursor(h, s.Span)
			for fault == nil && c.more() {
				var o Object
				if o, fault = c.next(); fault == nil && !yield(o, nil) {
					return
				}
			}
			if fault != nil && !yield(Object{}, *fault) {
				return
			}
		}
	}
}

// spaces yields each space, with a fault if its memory must not be read.
func spaces(h *Heap) iter.Seq2[Space, *Fault] {
	return func(yield func(Space, *Fault) bool) {
		end := layout.Addr(layout.Guard)
		for _, s := range h.Spaces {
			fault := checkSpace(s, end)
			if fault == nil {
				end = s.End
			}
			if !yield(s, fault) {
				return
			}
		}
	}
}

func checkSpace(s Space, previousEnd layout.Addr) *Fault {
	var problem string
	switch {
	case s.End < s.Start:
		problem = "ends before it starts"
	case s.Start < layout.Guard || s.End > layout.MaxHeap:
		problem = fmt.Sprint("lies outside ", layout.Span{Start: layout.Guard, End: layout.MaxHeap})
	case (s.Start|s.End)%layout.Alignment != 0:
		problem = "is not aligned"
	case s.Start < previousEnd:
		problem = "overlaps or precedes the space before it"
	case s.Capacity < s.Size():
		problem = fmt.Sprintf("exceeds its capacity of %d bytes", s.Capacity)
	default:
		return nil
	}
	return faultf(s.Start, "space %.200q %v %s", s.Name, s.Span, problem)
}

// cursor steps through a well-formed span, and reads nothing outside it.
type cursor struct {
	mem     layout.Memory
	klasses []*layout.Klass
	rest    layout.Span
}

func newCursor(h *Heap, s layout.Span) cursor { return cursor{h.Memory, h.Klasses.All(), s} }

func (c *cursor) more() bool { return c.rest.Start < c.rest.End }

// next reads one header and steps over its object. On a fault it stays put.
func (c *cursor) next() (Object, *Fault) {
	a, room := c.rest.Start, c.rest.Size()
	var o Object
	switch mark := *c.mem.Mark(a); {
	case mark.IsObject() && room >= layout.ArrayHeader:
		i := uint(*c.mem.Klass(a) - 1)
		if i >= uint(len(c.klasses)) {
			return o, c.explain(o)
		}
		o = objectAt(c.mem, a, c.klasses[i])
	case mark.IsFiller():
		o = Object{Addr: a, Size: mark.FillerSize()}
	}
	if o.Size == 0 || o.Size > room {
		return Object{}, c.explain(o)
	}
	c.rest.Start = a.Add(o.Size)
	return o, nil
}

// explain says why next could read no more of a header than o.
func (c *cursor) explain(o Object) *Fault {
	a := c.rest.Start
	switch mark := *c.mem.Mark(a); {
	case o.Size > 0:
		return faultf(a, "%.200s of %d bytes runs past the end of its space at %v", o.Class(), o.Size, c.rest.End)
	case mark.IsFiller():
		return faultf(a, "filler has size zero")
	case !mark.IsObject():
		return faultf(a, "mark word %#016x: %v", uint64(mark), mark)
	case c.rest.Size() < layout.ArrayHeader:
		return faultf(a, "object header runs past the end of its space at %v", c.rest.End)
	default:
		return faultf(a, "unknown klass %d", *c.mem.Klass(a))
	}
}
