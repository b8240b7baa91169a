package convert

import (
	"unsafe"

	"github.com/heapkit/heapkit/internal/markword"
	"github.com/heapkit/heapkit/internal/stored"
	"github.com/heapkit/heapkit/layout"
)

// Most of a tangled heap can be waiting to be filled in at once, so the copies wait in lists that
// take no memory. While a copy is in one, its mark word holds its original and the next in the
// list, and its klass word the number of its conversion.

// list is the copy that was added last, or Nil.
type list layout.Ref

// listed is set in the klass word of a copy that is in a list. No klass has so high a number.
const listed layout.KlassID = 1 << 31

// copied is an object whose fields have yet to be filled in.
type copied struct {
	from, to layout.Ref
	by       *conversion
	usage    stored.Usage // nil if all its elements are in use
	holder   layout.Addr  // in the source, for usage
	filled   int          // how many of its elements are done
	untyped  bool         // some of its slots wait for step 1 to end
}

func (c *converter) push(l *list, o *copied) {
	if o.by.number == 0 {
		c.numbered = append(c.numbered, o.by)
		o.by.number = layout.KlassID(len(c.numbered))
	}
	*c.memory.Mark(o.to.Addr()), *c.memory.Klass(o.to.Addr()) = layout.Mark(o.from)<<32|layout.Mark(*l), listed|o.by.number
	*l = list(o.to)
}

func (c *converter) pop(l *list) copied {
	to := layout.Ref(*l)
	mark, by := *c.memory.Mark(to.Addr()), c.numbered[*c.memory.Klass(to.Addr())&^listed-1]
	o := copied{from: layout.Ref(mark >> 32), to: to, by: by}
	*l, *c.memory.Klass(to.Addr()) = list(mark), by.to.ID
	c.identify(&o)
	return o
}

// identify gives a copy the identity of its original.
func (c *converter) identify(o *copied) {
	c.source.Show(layout.SpanOf(o.from.Addr(), layout.ArrayHeader))
	mark := *c.source.Mark(o.from.Addr())
	*c.memory.Mark(o.to.Addr()) = markword.WithHash(layout.Mark(0), mark.Hash()).WithLock(mark.Lock())
}

// becomes reports whether an object has a copy, of the given klass.
func (c *converter) becomes(r layout.Ref, k *layout.Klass) bool {
	to := *c.copies.of(r)
	if to == layout.Nil {
		return false
	}
	id := *c.memory.Klass(to.Addr())
	if id&listed != 0 {
		return c.numbered[id&^listed-1].to == k
	}
	return id == k.ID
}

// openArrays is how many arrays may wait half filled before they go ahead of other objects.
const openArrays = 1 << 10

// fillAll fills in every copy. An array is filled an element at a time, with what that leads to,
// whose originals the window has just shown.
func (c *converter) fillAll() (err error) {
	for err == nil {
		var o copied
		switch n := len(c.arrays); {
		case c.unfilled != 0 && n <= openArrays:
			o = c.pop(&c.unfilled)
		case n > 0:
			o, c.arrays = c.arrays[n-1], c.arrays[:n-1]
		default:
			return nil
		}
		err = c.fill(&o)
	}
	return err
}

// drain fills in every copy, and follows the slots that have no type.
func (c *converter) drain(g guess) error {
	err := c.fillAll()
	for err == nil && c.untyped != 0 {
		o := c.pop(&c.untyped)
		at, n := o.to.Addr(), uint32(1)
		if o.by.to.IsArray() {
			at, n = at+layout.ArrayHeader, *c.memory.Length(at)
		}
		for ; n > 0 && err == nil; at, n = at.Add(o.by.to.Element), n-1 {
			err = c.resolveAll(o.by, o.by.moves, at, g)
		}
	}
	return err
}

// resolveAll resolves the slots of no type that some moves have left as they were stored.
func (c *converter) resolveAll(by *conversion, moves []move, to layout.Addr, g guess) (err error) {
	for i := 0; i < len(moves) && err == nil; i++ {
		mv := &moves[i]
		switch at := to.Add(mv.to); {
		case mv.action == wrapInObject && *c.memory.Slot(at) != layout.Nil:
			err = c.resolveAll(by, mv.inner, c.memory.Slot(at).Addr(), g)
		case mv.action == copyValues && mv.as >= layout.Reference && mv.as != layout.Ambiguous && mv.target.Type == nil:
			for n := mv.from.Count; n > 0 && err == nil; at, n = at.Add(mv.as.Size()), n-1 {
				err = c.resolve(c.memory.Pointer(at), mv, by.t == nil, g)
			}
		}
	}
	return err
}

// resolve makes a slot lead to the copy of the stored object that it has. kept says that it is in
// an object which is kept as it is.
func (c *converter) resolve(slot unsafe.Pointer, mv *move, kept bool, g guess) error {
	object := load(slot, mv.as)
	if object == layout.Nil {
		return nil
	}
	// A kept object's field is still declared to lead to the stored klass.
	declared := kept && mv.from.Target != ""
	if declared {
		g = nil
	}
	r, err := c.copyUntyped(object, g)
	if err != nil {
		return err
	}
	if mv.as == layout.Tagged {
		*(*layout.Value)(slot) = layout.RefValue(r)
	} else {
		*(*layout.Ref)(slot) = r
	}
	if declared {
		same, err := c.keep(c.klassOf(object))
		if err != nil {
			return err
		}
		if !c.becomes(object, same.to) {
			return refusal("%s shares a %s, which has changed, with a root of the Schema: put its own root there too", string(mv.path), same.from.Name)
		}
	}
	return c.fillAll()
}

func load(slot unsafe.Pointer, t layout.Type) layout.Ref {
	if t == layout.Tagged {
		return (*layout.Value)(slot).Ref()
	}
	return *(*layout.Ref)(slot)
}
