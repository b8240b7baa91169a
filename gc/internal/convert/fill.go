package convert

import (
	"encoding/binary"
	"math"
	"reflect"
	"slices"
	"unsafe"

	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/internal/shape"
	"github.com/heapkit/heapkit/internal/stored"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// site is the two values that moves are made between.
type site struct {
	by   *conversion
	from layout.Addr    // a stored instance or element
	to   unsafe.Pointer // a present one, or a function's argument
	// spare says that they are an element which a container is not using, and relies on
	// to be zero. So nothing may be made of its zeros.
	spare bool
}

// fill makes an object's moves, for each element if it is an array.
func (c *converter) fill(o copied) error {
	from, to := o.from.Addr(), o.to.Addr()
	if !o.by.from.IsArray() {
		return c.carry(o.by.moves, site{by: o.by, from: from, to: c.memory.Pointer(to)})
	}
	n := int(*c.source.Memory.Length(from))
	from, to = from+layout.ArrayHeader, to+layout.ArrayHeader
	for i := range n {
		spare := o.usage != nil && !o.usage(c.source.Memory, o.holder, from, i)
		if err := c.carry(o.by.moves, site{o.by, from, c.memory.Pointer(to), spare}); err != nil {
			return err
		}
		from, to = from.Add(o.by.from.Element), to.Add(o.by.to.Element)
	}
	return nil
}

func (c *converter) carry(moves []move, at site) (err error) {
	for i := 0; i < len(moves) && err == nil; i++ {
		mv := &moves[i]
		if at.spare && (mv.action == wrapInObject || mv.action == callFunction || mv.empty != nil) {
			continue
		}
		from, to := c.source.Memory.Bytes(layout.SpanOf(at.from.Add(mv.from.Offset), sizeOf(mv.from))), unsafe.Add(at.to, mv.to)
		switch mv.action {
		case copyValues:
			copy(unsafe.Slice((*byte)(to), len(from)), from)
			if mv.as >= layout.Reference {
				err = c.follow(mv, at)
			}
		case widenNumbers:
			widen(to, from, mv.as, mv.from.Type)
		case stringToGo:
			*(*string)(to) = string(c.text(from))
		case stringToVec:
			text := c.text(from)
			*(*stored.VecFields)(to) = stored.VecFields{Items: c.newText(text), Length: uint32(len(text))}
		case wrapInObject:
			r := c.Allocate(mv.klass, 0)
			*(*layout.Ref)(to) = r
			err = c.carry(mv.inner, site{by: at.by, from: at.from, to: c.memory.Pointer(r.Addr())})
		case callFunction:
			err = c.call(mv, at)
		}
	}
	return err
}

// follow makes the slots that a move has copied lead to the copies of their objects.
func (c *converter) follow(mv *move, at site) (err error) {
	if mv.rehash {
		c.tables = append(c.tables, table{mv.field, unsafe.Add(at.to, mv.to)})
	}
	for i := 0; i < mv.from.Count && err == nil; i++ {
		slot := unsafe.Add(at.to, mv.to+layout.Size(i)*mv.as.Size())
		r := *(*layout.Ref)(slot)
		switch mv.as {
		case layout.Tagged:
			r = (*layout.Value)(slot).Ref()
		case layout.Ambiguous:
			if slices.ContainsFunc(c.source.Spaces, func(s walker.Space) bool { return s.Contains(*(*layout.Addr)(slot)) }) {
				return refusal("%s is a Word that may be an address, and converting moves every object", string(mv.path))
			}
			continue
		}
		switch {
		case r == layout.Nil && mv.empty != nil:
			*(*layout.Ref)(slot), err = c.recode(make([]byte, mv.empty.recode.From.Least), mv.empty)
		case r == layout.Nil:
		case mv.target.Type == nil:
			c.untyped = append(c.untyped, untypedSlot{slot, r, mv, at.by.t == nil})
		default:
			*(*layout.Ref)(slot), err = c.copyTyped(r, mv, at)
		}
	}
	return err
}

// text returns the bytes of the stored String with the given slot.
func (c *converter) text(slot []byte) []byte {
	r := layout.Ref(binary.LittleEndian.Uint32(slot))
	if r == layout.Nil {
		return nil
	}
	return oop.Data(c.source.Memory, r.Addr(), c.klassOf(r))
}

// newText returns nil for no bytes, as a String and a Vec have it.
func (c *converter) newText(text []byte) layout.Ref {
	if len(text) == 0 {
		return layout.Nil
	}
	return c.newBytes(c.to.Table.Klass(layout.ByteArray), text)
}

// call has the program's function make a present value. Its result has the type of the place,
// and so holds no pointer, or else is a string for a String.
func (c *converter) call(mv *move, at site) error {
	f, to := mv.change.Function, unsafe.Add(at.to, mv.to)
	old, now := reflect.New(f.Old.Go).UnsafePointer(), reflect.New(f.New.Go).UnsafePointer()
	err := c.carry(mv.inner, site{by: at.by, from: at.from, to: old})
	if err == nil {
		err = f.Call(old, now)
	}
	switch size := f.New.Go.Size(); {
	case err != nil:
		return refusal("converting %v: %w", mv.path, err)
	case f.New.Kind == shape.String:
		*(*layout.Ref)(to) = c.newText([]byte(*(*string)(now)))
	default:
		copy(unsafe.Slice((*byte)(to), size), unsafe.Slice((*byte)(now), size))
	}
	return nil
}

// widen converts numbers to a type that holds each exactly. The heap is little-endian.
func widen(to unsafe.Pointer, from []byte, now, was layout.Type) {
	rest := unsafe.Slice((*byte)(to), layout.Size(len(from))/was.Size()*now.Size())
	for number := range slices.Chunk(from, int(was.Size())) {
		var word [8]byte
		copy(word[:], number)
		bits := binary.LittleEndian.Uint64(word[:])
		switch unused := 64 - 8*len(number); was {
		case layout.Int8, layout.Int16, layout.Int32:
			bits = uint64(int64(bits<<unused) >> unused)
		}
		value := float64(int64(bits))
		if was == layout.Float32 {
			value = float64(math.Float32frombits(uint32(bits)))
		}
		switch now {
		case layout.Float32:
			bits = uint64(math.Float32bits(float32(value)))
		case layout.Float64:
			bits = math.Float64bits(value)
		}
		binary.LittleEndian.PutUint64(word[:], bits)
		rest = rest[copy(rest, word[:now.Size()]):]
	}
}
