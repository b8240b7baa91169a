package gc

import (
	"encoding/binary"
	"fmt"
	"math"
	"reflect"
	"slices"

	"github.com/heapkit/heapkit/gc/internal/roots"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// A converter copies a stopped heap into a scratch one, in which it passes no safepoint and
// needs no barrier. Each object is copied once, when it is first reached:
//
//  1. From the schema's roots, by fields that have a type. The field says what the object
//     becomes.
//  2. By the other fields of those objects. An object becomes what the rest of its klass
//     did, or else is kept as it is.
//  3. From the other roots. These objects are kept as they are.
type converter struct {
	planner
	m        *Mutator
	source   *walker.Heap
	copies   []Ref // by the source's address, in units of the smallest object
	unfilled []copied
	untyped  []untypedSlot // that wait for step 1 to end
	rehash   []rehashed
	buffer   []byte
}

// copied is an object whose fields have yet to be filled in.
type copied struct {
	from, to Ref
	by       *conversion
}

// untypedSlot is a slot of the new heap that is to lead to the copy of an object.
type untypedSlot struct {
	at     layout.Addr
	object Ref
	move   *move
	kept   bool // it is in an object that is kept as it is
}

type rehashed struct {
	at layout.Addr
	by rehasher
}

func newConverter(m *Mutator, stored *klassTable, source *walker.Heap) *converter {
	var end layout.Addr
	for _, s := range source.Spaces {
		end = max(end, s.End)
	}
	return &converter{m: m, source: source, copies: make([]Ref, end/layout.ArrayHeader+1), planner: planner{
		stored: stored, to: m.heap, planned: map[pair]*conversion{}, typed: map[*Klass][]*conversion{},
		kept: map[*Klass]*conversion{}, names: map[*Klass]string{}, taken: map[string]bool{},
	}}
}

func (c *converter) run(schema Schema) error {
	for _, name := range schema.names() {
		if err := c.to.checkKlass(0, nil, schema[name]); err != nil {
			return fmt.Errorf("root %q: %w", name, err)
		}
	}
	for _, r := range c.source.Roots {
		if t := schema[r.Name]; r.Kind == walker.RootNamed && r.Ref != layout.Nil && t != nil && t != reflect.TypeFor[Object]() {
			mv := move{label: r.Name}
			mv.target.Type = t
			if _, err := c.copyTyped(r.Ref, &mv); err != nil {
				return err
			}
		}
	}
	if err := c.drain(c.only); err != nil {
		return err
	}
	for _, r := range c.source.Roots {
		var err error
		if r.Ref, err = c.copyUntyped(r.Ref, nil); err != nil {
			return err
		}
		c.to.addRoot(r, roots.Strong)
	}
	if err := c.drain(nil); err != nil {
		return err
	}
	// A table is found before those in its values, which building it anew would move.
	for _, table := range slices.Backward(c.rehash) {
		table.by.Rehash(c.m, c.to.arena.Pointer(table.at))
	}
	if err := c.keepDefined(); err != nil || len(c.rehash) == 0 {
		return err
	}
	c.m.Collect() // the tables that were replaced
	return nil
}

// drain fills in every copy. guess, if not nil, may give the conversion of an object that a
// field of no type leads to.
func (c *converter) drain(guess func(*Klass) *conversion) error {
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
		if err := c.resolve(slot, guess); err != nil {
			return err
		}
	}
}

func (c *converter) resolve(slot untypedSlot, guess func(*Klass) *conversion) error {
	// A kept object's field is still declared to lead to the stored klass.
	declared := slot.kept && slot.move.from.Target != ""
	if declared {
		guess = nil
	}
	r, err := c.copyUntyped(slot.object, guess)
	if err != nil {
		return err
	}
	if slot.move.to.Type == layout.Tagged {
		*c.m.memory().Value(slot.at) = layout.RefValue(r)
	} else {
		*c.m.memory().Slot(slot.at) = r
	}
	if from := c.stored.at(c.source.Memory, slot.object); declared {
		kept, err := c.keep(from)
		if err == nil && kept.to != c.m.KlassOf(r) {
			err = fmt.Errorf("%w: %s shares a %s, which has changed, with a root of the Schema: put its own root there too",
				ErrBadType, slot.move.label, from.Name())
		}
		return err
	}
	return nil
}

func (c *converter) copyOf(r Ref) *Ref { return &c.copies[r.Addr()/layout.ArrayHeader] }

func (c *converter) copyUntyped(r Ref, guess func(*Klass) *conversion) (_ Ref, err error) {
	if r == layout.Nil || *c.copyOf(r) != layout.Nil {
		return *c.copyOf(r), nil
	}
	var by *conversion
	from := c.stored.at(c.source.Memory, r)
	if guess != nil {
		by = guess(from)
	}
	if by == nil {
		if by, err = c.keep(from); err != nil {
			return 0, err
		}
	}
	return c.allocate(r, by)
}

func (c *converter) copyTyped(r Ref, mv *move) (_ Ref, err error) {
	if from := c.stored.at(c.source.Memory, r); mv.last == nil || mv.last.from != from {
		t := mv.target.Type
		if mv.target.Or != nil && !from.layout.IsArray() {
			t = mv.target.Or
		}
		if mv.last, err = c.plan(from, t, mv.label); err != nil {
			return 0, err
		}
	}
	earlier := *c.copyOf(r)
	if earlier == layout.Nil {
		return c.allocate(r, mv.last)
	}
	if got := c.m.KlassOf(earlier); got != mv.last.to {
		return 0, fmt.Errorf("%w: %s leads to a %s, but shares its object with a field that makes it a %s",
			ErrBadType, mv.label, mv.last.to.Name(), got.Name())
	}
	return earlier, nil
}

// allocate makes the copy of an object, with its identity.
func (c *converter) allocate(r Ref, by *conversion) (to Ref, err error) {
	memory := c.source.Memory
	switch {
	case by.recode != nil:
		if c.buffer, err = by.recode(c.buffer[:0], c.data(r, by.from)); err != nil {
			return 0, fmt.Errorf("%w: %s: %w", ErrBadType, by.label, err)
		}
		to = by.to.NewArray(c.m, len(c.buffer))
		copy(c.m.Data(to), c.buffer)
	case by.from.layout.IsArray():
		to = by.to.NewArray(c.m, int(*memory.Length(r.Addr())))
	default:
		to = by.to.New(c.m)
	}
	if by.verbatim {
		copy(c.m.Data(to), c.data(r, by.from))
	}
	mark := *memory.Mark(r.Addr())
	*c.m.memory().Mark(to.Addr()) = layout.Mark(0).WithHash(mark.Hash()).WithLock(mark.Lock())
	if *c.copyOf(r) = to; len(by.moves) > 0 {
		c.unfilled = append(c.unfilled, copied{r, to, by})
	}
	return to, nil
}

// data is Mutator.Data for the source.
func (c *converter) data(r Ref, k *Klass) []byte { return dataOf(c.source.Memory, r.Addr(), k.layout) }

// fill makes an object's moves, for each element if it is an array.
func (c *converter) fill(object copied) error {
	from, to, n := object.from.Addr(), object.to.Addr(), uint32(1)
	if object.by.from.layout.IsArray() {
		from, to, n = from+layout.ArrayHeader, to+layout.ArrayHeader, *c.source.Memory.Length(from)
	}
	kept := c.kept[object.by.from] == object.by
	for ; n > 0; n-- {
		for i := range object.by.moves {
			if err := c.carry(&object.by.moves[i], from, to, kept); err != nil {
				return err
			}
		}
		from, to = from.Add(object.by.from.layout.Element), to.Add(object.by.to.layout.Element)
	}
	return nil
}

// carry makes one move between two objects or elements.
func (c *converter) carry(mv *move, from, to layout.Addr, kept bool) (err error) {
	source, target := c.source.Memory, c.m.memory()
	from, to = from.Add(mv.from.Offset), to.Add(mv.to.Offset)
	if mv.rehash != nil {
		c.rehash = append(c.rehash, rehashed{to, mv.rehash})
	}
	was, now := mv.from.Type.Size(), mv.to.Type.Size()
	if mv.from.Type == mv.to.Type {
		size := was * layout.Size(mv.from.Count)
		if copy(target.Bytes(layout.SpanOf(to, size)), source.Bytes(layout.SpanOf(from, size))); mv.from.Type < layout.Reference {
			return nil
		}
	}
	for i := 0; i < mv.from.Count && err == nil; i, from, to = i+1, from.Add(was), to.Add(now) {
		var r Ref
		switch mv.from.Type {
		case layout.Reference, layout.Weak, layout.Dependent:
			r = *source.Slot(from)
		case layout.Tagged:
			r = source.Value(from).Ref()
		case layout.Ambiguous:
			word := layout.Addr(*source.Value(from))
			if slices.ContainsFunc(c.source.Spaces, func(s walker.Space) bool { return s.Contains(word) }) {
				err = fmt.Errorf("%w: %s is a Word that may be an address, and converting moves every object", ErrBadType, mv.label)
			}
		default:
			widen(target.Bytes(layout.SpanOf(to, now)), source.Bytes(layout.SpanOf(from, was)), mv.to.Type, mv.from.Type)
		}
		switch {
		case r == layout.Nil:
		case mv.target.Type == nil:
			c.untyped = append(c.untyped, untypedSlot{to, r, mv, kept})
		default:
			*target.Slot(to), err = c.copyTyped(r, mv)
		}
	}
	return err
}

// widen converts a number to a type that holds it exactly. The heap is little-endian.
func widen(to, from []byte, now, was layout.Type) {
	var word [8]byte
	copy(word[:], from)
	bits := binary.LittleEndian.Uint64(word[:])
	switch unused := 64 - 8*len(from); was {
	case layout.Int8, layout.Int16, layout.Int32:
		bits = uint64(int64(bits<<unused) >> unused)
	}
	number := float64(int64(bits))
	if was == layout.Float32 {
		number = float64(math.Float32frombits(uint32(bits)))
	}
	switch now {
	case layout.Float32:
		bits = uint64(math.Float32bits(float32(number)))
	case layout.Float64:
		bits = math.Float64bits(number)
	}
	binary.LittleEndian.PutUint64(word[:], bits)
	copy(to, word[:])
}
