// Package convert copies a stopped heap into a new one whose types have changed. Package
// evolve says how each type changes, and this one carries that out on the objects.
//
// Each object is copied once, when it is first reached:
//
//  1. From the schema's roots, by fields that have a type. The field says what the object
//     becomes.
//  2. By the other fields of those objects. An object becomes what the rest of its klass
//     did, or else is kept as it is.
//  3. From the other roots. These objects are kept as they are.
package convert

import (
	"fmt"
	"reflect"
	"slices"
	"unsafe"

	"github.com/heapkit/heapkit/alloc"
	"github.com/heapkit/heapkit/gc/internal/bind"
	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/internal/codec"
	"github.com/heapkit/heapkit/internal/evolve"
	"github.com/heapkit/heapkit/internal/markword"
	"github.com/heapkit/heapkit/internal/shape"
	"github.com/heapkit/heapkit/internal/standin"
	"github.com/heapkit/heapkit/internal/stored"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Source is the heap as it was stored.
type Source struct {
	*walker.Heap
	Klasses *bind.Binder
}

// Destination is an empty heap in which no object moves, and no store needs a barrier.
type Destination interface {
	Klasses() *bind.Binder
	Memory() layout.Memory
	// Allocate ignores the length for an instance. It panics if there is no room.
	Allocate(k *layout.Klass, length int) layout.Ref
	AddRoot(walker.Root)
	// Rehash builds anew the Map that begins with a gc.Field of the given type.
	Rehash(field reflect.Type, at unsafe.Pointer)
}

// Run converts the objects. roots gives the present type of those named roots that have one,
// and each is bound in the destination.
func Run(from Source, to Destination, roots map[string]reflect.Type, rules *evolve.Rules) error {
	var end layout.Addr
	for _, s := range from.Spaces {
		end = max(end, s.End)
	}
	c := converter{source: from.Heap, Destination: to, memory: to.Memory(), copies: make([]layout.Ref, end/layout.ArrayHeader+1)}
	c.keeper = keeper{
		planner: planner{from.Klasses, to.Klasses(), rules, map[planKey]*conversion{}, map[*layout.Klass][]*conversion{}},
		kept:    map[*layout.Klass]*conversion{}, names: map[*layout.Klass]string{}, taken: map[string]bool{},
	}
	if err := c.copySchema(roots); err != nil {
		return err
	}
	if err := c.copyRoots(); err != nil {
		return err
	}
	// A table is found before those in its values, which building it anew would move.
	for _, table := range slices.Backward(c.tables) {
		c.Rehash(table.field, table.at)
	}
	return c.keepDefined()
}

type converter struct {
	keeper
	Destination
	source   *walker.Heap
	memory   layout.Memory // the destination's
	copies   []layout.Ref  // by the source's address, in units of the smallest object
	unfilled []copied
	untyped  []untypedSlot // that wait for step 1 to end
	tables   []table       // to hash again
	buffer   []byte
}

// copied is an object whose fields have yet to be filled in.
type copied struct {
	from, to layout.Ref
	by       *conversion
	usage    stored.Usage // nil if all its elements are in use
	holder   layout.Addr  // in the source, for usage
}

// untypedSlot is a slot of the new heap that is to lead to the copy of an object.
type untypedSlot struct {
	at     unsafe.Pointer
	object layout.Ref
	move   *move
	kept   bool // it is in an object that is kept as it is
}

type table struct {
	field reflect.Type
	at    unsafe.Pointer
}

func refusal(format string, args ...any) error {
	return fmt.Errorf("%w: %w", alloc.ErrBadType, fmt.Errorf(format, args...))
}

func (c *converter) klassOf(r layout.Ref) *layout.Klass {
	return c.source.Klasses.Klass(*c.source.Memory.Klass(r.Addr()))
}

func (c *converter) copyOf(r layout.Ref) *layout.Ref { return &c.copies[r.Addr()/layout.ArrayHeader] }

// becomes reports whether the copy of an object has the given klass.
func (c *converter) becomes(r layout.Ref, k *layout.Klass) bool {
	return *c.memory.Klass(c.copyOf(r).Addr()) == k.ID
}

// copySchema is steps 1 and 2. It plans every root first, so that the error lists every loss.
func (c *converter) copySchema(types map[string]reflect.Type) error {
	typed := slices.DeleteFunc(slices.Clone(c.source.Roots), func(r walker.Root) bool {
		return r.Kind != walker.RootNamed || r.Ref == layout.Nil || types[r.Name] == nil
	})
	var losses evolve.Losses
	for _, r := range typed {
		losses = losses.With(c.plan(c.klassOf(r.Ref), types[r.Name], shape.Path(r.Name)).losses...)
	}
	if len(losses) > 0 {
		return refusal("%w", losses)
	}
	for _, r := range typed {
		if _, err := c.copyTyped(r.Ref, &move{path: shape.Path(r.Name), target: standin.Target{Type: types[r.Name]}}, site{}); err != nil {
			return err
		}
	}
	return c.drain(c.only)
}

// copyRoots is step 3, and gives the destination every root.
func (c *converter) copyRoots() (err error) {
	for _, r := range c.source.Roots {
		if r.Ref, err = c.copyUntyped(r.Ref, nil); err != nil {
			return err
		}
		c.AddRoot(r)
	}
	return c.drain(nil)
}

// A guess may give the conversion of an object that a field of no type leads to.
type guess func(*layout.Klass) *conversion

// drain fills in every copy.
func (c *converter) drain(g guess) error {
	for {
		for n := len(c.unfilled); n > 0; n = len(c.unfilled) {
			object := c.unfilled[n-1]
			c.unfilled = c.unfilled[:n-1]
			if err := c.fill(object); err != nil {
				return err
			}
		}
		n := len(c.untyped)
		if n == 0 {
			return nil
		}
		slot := c.untyped[n-1]
		c.untyped = c.untyped[:n-1]
		if err := c.resolve(slot, g); err != nil {
			return err
		}
	}
}

func (c *converter) resolve(slot untypedSlot, g guess) error {
	// A kept object's field is still declared to lead to the stored klass.
	declared := slot.kept && slot.move.from.Target != ""
	if declared {
		g = nil
	}
	r, err := c.copyUntyped(slot.object, g)
	if err != nil {
		return err
	}
	if slot.move.as == layout.Tagged {
		*(*layout.Value)(slot.at) = layout.RefValue(r)
	} else {
		*(*layout.Ref)(slot.at) = r
	}
	if !declared {
		return nil
	}
	kept, err := c.keep(c.klassOf(slot.object))
	if err == nil && !c.becomes(slot.object, kept.to) {
		return refusal("%s shares a %s, which has changed, with a root of the Schema: put its own root there too", string(slot.move.path), kept.from.Name)
	}
	return err
}

func (c *converter) copyUntyped(r layout.Ref, g guess) (_ layout.Ref, err error) {
	if r == layout.Nil || *c.copyOf(r) != layout.Nil {
		return *c.copyOf(r), nil
	}
	var by *conversion
	if g != nil {
		by = g(c.klassOf(r))
	}
	if by == nil {
		if by, err = c.keep(c.klassOf(r)); err != nil {
			return 0, err
		}
	}
	return c.copyObject(copied{from: r, by: by})
}

// copyTyped returns the copy of an object that a move's slot leads to from a site.
func (c *converter) copyTyped(r layout.Ref, mv *move, at site) (layout.Ref, error) {
	if from := c.klassOf(r); mv.last == nil || mv.last.from != from {
		mv.last, mv.usage = c.plan(from, c.counterpart(from, mv.target), mv.path), nil
		if mv.length != nil {
			mv.usage = stored.VecUsage(*mv.length)
		} else if at.by != nil {
			mv.usage = stored.MapUsage(at.by.from, from)
		}
	}
	switch {
	case len(mv.last.losses) > 0:
		return 0, refusal("%w", mv.last.losses)
	case *c.copyOf(r) == layout.Nil:
		return c.copyObject(copied{from: r, by: mv.last, usage: mv.usage, holder: at.from})
	case !c.becomes(r, mv.last.to):
		return 0, refusal("%s leads to a %s, but shares its object with a field that makes it another type", string(mv.path), mv.last.to.Name)
	}
	return *c.copyOf(r), nil
}

// copyObject makes the copy of an object, with its identity, and leaves it to be filled in.
func (c *converter) copyObject(o copied) (_ layout.Ref, err error) {
	from, data := o.from.Addr(), oop.Data(c.source.Memory, o.from.Addr(), o.by.from)
	if o.by.recode == nil {
		o.to = c.Allocate(o.by.to, int(*c.source.Memory.Length(from)))
	} else if o.to, err = c.recode(data, o.by); err != nil {
		return 0, err
	}
	if o.by.verbatim {
		copy(oop.Data(c.memory, o.to.Addr(), o.by.to), data)
	}
	mark := *c.source.Memory.Mark(from)
	*c.memory.Mark(o.to.Addr()) = markword.WithHash(layout.Mark(0), mark.Hash()).WithLock(mark.Lock())
	*c.copyOf(o.from) = o.to
	if len(o.by.moves) > 0 {
		c.unfilled = append(c.unfilled, o)
	}
	return o.to, nil
}

// recode returns the new bytes of a Box.
func (c *converter) recode(data []byte, by *conversion) (_ layout.Ref, err error) {
	if c.buffer, err = codec.Recode(c.buffer[:0], data, by.recode); err != nil {
		return 0, refusal("converting %w", err)
	}
	return c.newBytes(by.to, c.buffer), nil
}

// newBytes returns a copy of data in an array of a klass whose elements take one byte.
func (c *converter) newBytes(k *layout.Klass, data []byte) layout.Ref {
	r := c.Allocate(k, len(data))
	copy(oop.Data(c.memory, r.Addr(), k), data)
	return r
}
