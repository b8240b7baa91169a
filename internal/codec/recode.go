package codec

import (
	"encoding/binary"
	"fmt"
	"math"
	"reflect"
	"slices"

	"github.com/heapkit/heapkit/internal/evolve"
	"github.com/heapkit/heapkit/internal/shape"
)

// Recode appends to dst the new encoding of the stored value in src. It returns an error if
// src is damaged, or if the value cannot be kept.
func Recode(dst, src []byte, c *evolve.Change) ([]byte, error) {
	r := recoder{dst: dst}
	if err := r.check(src, c.From); err != nil {
		return dst, fmt.Errorf("%v: %w", c.Path, err)
	}
	r.at, r.unclaimed = 0, math.MaxInt // the bytes are sound, and some are read more than once
	r.value(c)
	if r.err != nil {
		return dst, r.err
	}
	if new(skipper).check(r.dst[len(dst):], c.To) != nil { // new pointers have added levels
		return dst, fmt.Errorf("%v %w", c.Path, ErrTooDeep)
	}
	return r.dst, nil
}

// check passes over one whole value.
func (r *skipper) check(src []byte, s *shape.Shape) error { return r.checkFrom(0, src, s) }

func (r *skipper) checkFrom(depth int, src []byte, s *shape.Shape) error {
	r.reader = newReader(src)
	if r.claim(1, s.Least) {
		r.skip(s, depth)
	}
	return r.finish()
}

// recoder reads a stored value and writes it changed. For a struct, it first finds where each
// stored field begins, and then visits them in the order of the present ones.
type recoder struct {
	skipper
	dst []byte
	// starts has, for each struct that is being recoded, where its members begin, by their Index.
	starts []int
	err    error // of a function
}

// absent is the start of a member of an embedded pointer that is nil, and of that pointer.
const absent = -1

func (r *recoder) zeros(n int) { r.dst = append(r.dst, make([]byte, n)...) }

func (r *recoder) value(c *evolve.Change) {
	switch c.Op {
	case evolve.Keep:
		start := r.at
		r.skip(c.From, 0)
		r.dst = append(r.dst, r.src[start:r.at]...)
	case evolve.Widen:
		r.widen(c.From.Kind, c.To.Kind)
	case evolve.Bytes:
		r.bytes(c)
	case evolve.Fields:
		r.fields(c)
	case evolve.Elements:
		r.elements(c)
	case evolve.Wrap:
		r.dst = append(r.dst, 1)
		r.value(c.Parts[0])
	case evolve.Call:
		r.call(c)
	}
}

func (r *recoder) bytes(c *evolve.Change) {
	if c.From.Kind == shape.String {
		r.dst = appendBytes(r.dst, r.text())
		return
	}
	switch data, ok := r.marshaled(); {
	case c.To.Kind == shape.String:
		r.dst = appendString(r.dst, string(data))
	case ok:
		r.dst = appendBytes(r.dst, data)
	default:
		r.zeros(1)
	}
}

func (r *recoder) elements(c *evolve.Change) {
	n := c.From.Length
	if c.From.Kind != shape.Array {
		var ok bool
		if n, ok = r.count(c.From, 0); !ok {
			r.zeros(1)
			return
		}
		r.dst = binary.AppendUvarint(r.dst, header(c.To, n))
	} else if n == 0 {
		r.uvarint(0)
	}
	if holdsRaw(c.From) && c.Parts[0].Op == evolve.Keep {
		r.dst = append(r.dst, r.take(uint64(n*c.From.Element().Least))...)
	} else {
		for range n {
			for _, part := range c.Parts {
				r.value(part)
			}
		}
	}
	if c.To.Kind == shape.Array {
		r.zeros(c.To.Least - n*c.To.Element().Least)
	}
}

func (r *recoder) fields(c *evolve.Change) {
	base := len(r.starts)
	r.starts = slices.Grow(r.starts, c.Members)[:base+c.Members]
	for i := range c.Members {
		r.starts[base+i] = absent
	}
	r.locate(c.Stored, base)
	end := r.at
	r.members(c.Present, base)
	r.at, r.starts = end, r.starts[:base]
}

// locate passes over a stored struct, and notes where each of its members begins.
func (r *recoder) locate(members []*evolve.Member, base int) {
	if len(members) == 0 {
		r.uvarint(0)
	}
	for _, m := range members {
		start := r.at
		switch {
		case !m.Open:
			r.skip(m.Shape, 0)
		case m.Kind == shape.Pointer && r.uvarint(1) == 0:
			start = absent
		default:
			r.locate(m.Inner, base)
		}
		r.starts[base+m.Index] = start
	}
}

// members writes a present struct.
func (r *recoder) members(members []*evolve.Member, base int) {
	if len(members) == 0 {
		r.zeros(1)
	}
	for _, m := range members {
		switch {
		case !r.arrives(m, base):
			r.zeros(m.Least)
		case !m.Open:
			r.at = r.starts[base+m.Source.Index]
			r.value(m.Change)
		case m.Kind == shape.Pointer:
			r.dst = append(r.dst, 1)
			fallthrough
		default:
			r.members(m.Inner, base)
		}
	}
}

// arrives reports whether a present member, or one within it, has a source in this value.
func (r *recoder) arrives(m *evolve.Member, base int) bool {
	return m.Source != nil && r.starts[base+m.Source.Index] != absent ||
		slices.ContainsFunc(m.Inner, func(inner *evolve.Member) bool { return r.arrives(inner, base) })
}

// call recodes the stored value as the function's argument, and then puts the result in its place.
func (r *recoder) call(c *evolve.Change) {
	f, start := c.Function, len(r.dst)
	r.value(c.Parts[0])
	old, now := reflect.New(f.Old.Go).UnsafePointer(), reflect.New(f.New.Go).UnsafePointer()
	if r.err != nil {
		return
	}
	err := decode(f.Old, old, r.dst[start:])
	if err == nil {
		err = f.Call(old, now)
	}
	if err == nil {
		_, err = sizeOf(c.To, now)
	}
	if err == nil {
		e := encoder{limit: start + maxSize, checksKeys: true}
		r.dst = e.value(r.dst[:start], c.To, now, 0)
		err = e.finish(len(r.dst) - start)
	}
	if err != nil {
		r.err = fmt.Errorf("%v: %w", c.Path, err)
	}
}

// widen reads a number. Every kind that has a wider one fits in a float64 exactly.
func (r *recoder) widen(from, to shape.Kind) {
	var x float64
	switch from {
	case shape.Complex64:
		r.widen(shape.Float32, shape.Float64)
		r.widen(shape.Float32, shape.Float64)
		return
	case shape.Float32:
		x = float64(math.Float32frombits(binary.LittleEndian.Uint32(r.take(4))))
	case shape.Int8:
		x = float64(int8(r.take(1)[0]))
	case shape.Uint8:
		x = float64(r.take(1)[0])
	default:
		x = float64(r.integer(from))
	}
	switch {
	case to == shape.Float32:
		r.dst = binary.LittleEndian.AppendUint32(r.dst, math.Float32bits(float32(x)))
	case to == shape.Float64:
		r.dst = binary.LittleEndian.AppendUint64(r.dst, math.Float64bits(x))
	case to.IsSigned():
		r.dst = binary.AppendVarint(r.dst, int64(x))
	default:
		r.dst = binary.AppendUvarint(r.dst, uint64(x))
	}
}
