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
//
// The source is read through a window, which keeps as much of it in memory as the copies have not
// yet displaced. So any allocation ends the life of what the window has shown.
package convert

import (
	"errors"
	"fmt"
	"reflect"
	"slices"

	"github.com/heapkit/heapkit/alloc"
	"github.com/heapkit/heapkit/gc/internal/bind"
	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/gc/internal/window"
	"github.com/heapkit/heapkit/internal/codec"
	"github.com/heapkit/heapkit/internal/evolve"
	"github.com/heapkit/heapkit/internal/shape"
	"github.com/heapkit/heapkit/internal/standin"
	"github.com/heapkit/heapkit/internal/stored"
	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Source is the heap as it was stored.
type Source struct {
	*oop.Objects // which have a window
	Spans        []layout.Span
	Roots        []walker.Root
	Klasses      *bind.Binder
	Host         vm.Host
}

// Destination is an empty heap in which no store needs a barrier, and no object moves before Rehash.
type Destination interface {
	Klasses() *bind.Binder
	Memory() layout.Memory
	// Room is how much the objects may take in the end.
	Room() layout.Size
	// Allocate ignores the length for an instance. It panics if there is no room.
	Allocate(k *layout.Klass, length int) layout.Ref
	// Refuse panics, since the objects take more than Room.
	Refuse()
	AddRoot(walker.Root)
	// Rehash builds Maps anew, the last first: a Map is found before those in its values, which
	// building it anew would move.
	Rehash([]Map)
}

// Map is one whose keys have changed.
type Map struct {
	Holder layout.Ref
	Offset layout.Size
	// Field is the type of the gc.Field that it begins with.
	Field reflect.Type
}

// Run converts the objects. roots gives the present type of those named roots that have one,
// and each is bound in the destination.
func Run(from Source, to Destination, roots map[string]reflect.Type, rules *evolve.Rules) error {
	c := converter{source: from, Destination: to, memory: to.Memory(), room: to.Room()}
	c.keeper = keeper{
		planner: planner{from.Klasses, to.Klasses(), rules, map[planKey]*conversion{}, map[*layout.Klass][]*conversion{}},
		kept:    map[*layout.Klass]*conversion{}, names: map[*layout.Klass]string{}, taken: map[string]bool{},
	}
	if err := c.copyAll(roots); err != nil {
		return err
	}
	from.Window.KeepAtMost(0)
	c.Rehash(c.maps)
	return c.keepDefined()
}

type converter struct {
	keeper
	Destination
	source Source
	memory layout.Memory // the destination's
	copies *copies

	unfilled, untyped list
	arrays            []copied // that are half filled, or have a usage
	numbered          []*conversion
	metUntyped        bool // in the object that is being filled

	room, used layout.Size
	displaced  layout.Size // how much of the room the window has left to the copies
	garbage    bool        // some copies may turn out to be dead
	maps       []Map
	buffer     []byte
}

func (c *converter) copyAll(roots map[string]reflect.Type) (err error) {
	if c.copies, err = newCopies(c.source); err != nil {
		return fmt.Errorf("%w: %w", alloc.ErrOutOfMemory, err)
	}
	defer func() { err = errors.Join(err, c.copies.mapping.Close()) }()
	for _, s := range c.source.Spans {
		for object := range c.source.In(s) {
			c.copies.add(object.Start)
		}
	}
	if err := c.copySchema(roots); err != nil {
		return err
	}
	return c.copyRoots()
}

// allocate makes the window give way, a frame ahead of the copies.
func (c *converter) allocate(k *layout.Klass, length int) layout.Ref {
	c.used += k.SizeOf(uint32(length))
	if c.used > c.room && !c.garbage {
		c.Refuse()
	}
	if c.used > c.displaced {
		c.displaced = c.used + window.Frame
		c.source.Window.KeepAtMost(c.room - c.copies.size() - c.displaced)
	}
	return c.Allocate(k, length)
}

func refusal(format string, args ...any) error {
	return fmt.Errorf("%w: %w", alloc.ErrBadType, fmt.Errorf(format, args...))
}

func (c *converter) klassOf(r layout.Ref) *layout.Klass {
	c.source.Show(layout.SpanOf(r.Addr(), layout.ArrayHeader))
	return c.source.Shape(r.Addr()).Klass
}

// dataOf returns where a stored array has its elements, or an instance its fields.
func (c *converter) dataOf(r layout.Ref) (data layout.Span, length int) {
	at, k := r.Addr(), c.klassOf(r)
	if !k.IsArray() {
		return layout.Span{Start: at + layout.FieldsOffset, End: at.Add(k.Size)}, 0
	}
	length = int(*c.source.Length(at))
	return layout.SpanOf(at+layout.ArrayHeader, k.Element*layout.Size(length)), length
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

func (c *converter) copyUntyped(r layout.Ref, g guess) (_ layout.Ref, err error) {
	if r == layout.Nil || *c.copies.of(r) != layout.Nil {
		return *c.copies.of(r), nil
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
	if _, shown := c.source.Window.Shows(layout.SpanOf(r.Addr(), layout.ArrayHeader)); !shown && mv.last != nil && c.becomes(r, mv.last.to) {
		return *c.copies.of(r), nil
	}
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
	case *c.copies.of(r) == layout.Nil:
		return c.copyObject(copied{from: r, by: mv.last, usage: mv.usage, holder: at.from})
	case !c.becomes(r, mv.last.to):
		return 0, refusal("%s leads to a %s, but shares its object with a field that makes it another type", string(mv.path), mv.last.to.Name)
	}
	return *c.copies.of(r), nil
}

// copyObject makes the copy of an object, with its identity, and leaves it to be filled in.
func (c *converter) copyObject(o copied) (_ layout.Ref, err error) {
	data, length := c.dataOf(o.from)
	if o.by.recode == nil {
		o.to = c.allocate(o.by.to, length)
	} else if o.to, err = c.recode(c.source.Window.Bytes(data), o.by); err != nil {
		return 0, err
	}
	if to := oop.Data(c.memory, o.to.Addr(), o.by.to); o.by.verbatim {
		c.source.Window.Copy(to[:min(len(to), int(data.Size()))], data.Start)
	}
	*c.copies.of(o.from) = o.to
	switch {
	case len(o.by.moves) == 0:
		c.identify(&o)
	case o.usage != nil && o.by.from.IsArray():
		c.identify(&o)
		c.arrays = append(c.arrays, o)
	default:
		c.push(&c.unfilled, &o)
	}
	return o.to, nil
}

// recode returns the new bytes of a Box.
func (c *converter) recode(data []byte, by *conversion) (_ layout.Ref, err error) {
	if c.buffer, err = codec.Recode(c.buffer[:0], data, by.recode); err != nil {
		return 0, refusal("converting %w", err)
	}
	r := c.allocate(by.to, len(c.buffer))
	copy(oop.Data(c.memory, r.Addr(), by.to), c.buffer)
	return r, nil
}
