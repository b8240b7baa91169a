package convert

import (
	"encoding/binary"
	"math"
	"reflect"
	"slices"
	"unsafe"

	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/gc/internal/window"
	"github.com/heapkit/heapkit/internal/shape"
	"github.com/heapkit/heapkit/internal/stored"
	"github.com/heapkit/heapkit/layout"
)

// site is the two values that moves are made between.
type site struct {
	by     *conversion
	from   layout.Addr    // a stored instance or element
	to     unsafe.Pointer // a present one, or a function's argument
	object layout.Ref     // that holds to, unless that is an argument
	// spare says that they are an element which a container is not using, and relies on
	// to be zero. So nothing may be made of its zeros.
	spare bool
}

// fill makes an instance's moves, or those of an array's elements until one leads to more work.
func (c *converter) fill(o *copied) (err error) {
	from, to := o.from.Addr(), o.to.Addr()
	c.metUntyped = o.untyped
	if !o.by.from.IsArray() {
		err = c.carry(o.by.moves, site{by: o.by, from: from, to: c.memory.Pointer(to), object: o.to})
	} else {
		n, arrays, unfilled := int(*c.memory.Length(to)), len(c.arrays), c.unfilled
		for ; o.filled < n && err == nil && len(c.arrays) == arrays && c.unfilled == unfilled; o.filled++ {
			i := layout.Size(o.filled)
			element := from.Add(layout.ArrayHeader + i*o.by.from.Element)
			spare := o.usage != nil && !o.usage(c.source.Window, o.holder, element, o.filled)
			err = c.carry(o.by.moves, site{o.by, element, c.memory.Pointer(to.Add(layout.ArrayHeader + i*o.by.to.Element)), o.to, spare})
		}
		if o.filled < n {
			o.untyped = c.metUntyped
			c.arrays = slices.Insert(c.arrays, arrays, *o)
			return err
		}
	}
	if c.metUntyped {
		c.push(&c.untyped, o)
	}
	return err
}

func (c *converter) carry(moves []move, at site) (err error) {
	for i := 0; i < len(moves) && err == nil; i++ {
		mv := &moves[i]
		if at.spare && (mv.action == wrapInObject || mv.action == callFunction || mv.empty != nil) {
			continue
		}
		from, to := layout.SpanOf(at.from.Add(mv.from.Offset), sizeOf(mv.from)), unsafe.Add(at.to, mv.to)
		switch mv.action {
		case copyValues:
			c.source.Window.Copy(unsafe.Slice((*byte)(to), from.Size()), from.Start)
			if mv.as >= layout.Reference {
				err = c.follow(mv, at)
			}
		case widenNumbers:
			for done := layout.Size(0); done < from.Size(); done += window.Frame {
				piece := c.source.Window.Bytes(layout.SpanOf(from.Start.Add(done), min(from.Size()-done, window.Frame)))
				widen(unsafe.Add(to, done/mv.from.Type.Size()*mv.as.Size()), piece, mv.as, mv.from.Type)
			}
		case stringToGo:
			*(*string)(to) = string(c.source.Window.Bytes(c.text(from)))
		case stringToVec:
			text := c.text(from)
			items, room := c.newText(int(text.Size()))
			c.source.Window.Copy(room, text.Start)
			*(*stored.VecFields)(to) = stored.VecFields{Items: items, Length: uint32(len(room))}
		case wrapInObject:
			r := c.allocate(mv.klass, 0)
			*(*layout.Ref)(to) = r
			err = c.carry(mv.inner, site{by: at.by, from: at.from, to: c.memory.Pointer(r.Addr()), object: r})
		case callFunction:
			err = c.call(mv, at)
		}
	}
	return err
}

// follow makes the slots that a move has copied lead to the copies of their objects.
func (c *converter) follow(mv *move, at site) (err error) {
	if mv.rehash {
		offset := layout.Size(uintptr(at.to) - uintptr(c.memory.Pointer(at.object.Addr())))
		c.maps = append(c.maps, Map{at.object, offset + mv.to, mv.field})
	}
	c.garbage = c.garbage || mv.rehash || mv.as == layout.Weak
	for i := 0; i < mv.from.Count && err == nil; i++ {
		slot := unsafe.Add(at.to, mv.to+layout.Size(i)*mv.as.Size())
		r := load(slot, mv.as)
		if mv.as == layout.Ambiguous {
			if slices.ContainsFunc(c.source.Spans, func(s layout.Span) bool { return s.Contains(*(*layout.Addr)(slot)) }) {
				return refusal("%s is a Word that may be an address, and converting moves every object", string(mv.path))
			}
			continue
		}
		switch {
		case r == layout.Nil && mv.empty != nil:
			*(*layout.Ref)(slot), err = c.recode(make([]byte, mv.empty.recode.From.Least), mv.empty)
		case r == layout.Nil:
		case mv.target.Type == nil:
			c.metUntyped = true
		default:
			*(*layout.Ref)(slot), err = c.copyTyped(r, mv, at)
		}
	}
	return err
}

// text returns where the stored String with the given slot has its bytes.
func (c *converter) text(slot layout.Span) (data layout.Span) {
	if r := layout.Ref(binary.LittleEndian.Uint32(c.source.Window.Bytes(slot))); r != layout.Nil {
		data, _ = c.dataOf(r)
	}
	return data
}

// newText returns an array of n bytes, and those. It is nil for none, as a String and a Vec have it.
func (c *converter) newText(n int) (layout.Ref, []byte) {
	if n == 0 {
		return layout.Nil, nil
	}
	k := c.to.Table.Klass(layout.ByteArray)
	r := c.allocate(k, n)
	return r, oop.Data(c.memory, r.Addr(), k)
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
		text, room := c.newText(len(*(*string)(now)))
		copy(room, *(*string)(now))
		*(*layout.Ref)(to) = text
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
