package codec

import (
	"encoding/binary"
	"fmt"
	"reflect"
	"time"
	"unsafe"

	"github.com/heapkit/heapkit/internal/shape"
)

// isEmpty reports whether a struct or an array has nothing in it. It is written as a zero byte.
func isEmpty(s *shape.Shape) bool {
	return len(s.Parts) == 0 || s.Kind == shape.Array && s.Length == 0
}

// header returns the number that begins a slice, map or pointer of n elements. Nil is 0.
func header(s *shape.Shape, n int) uint64 {
	if s.Kind == shape.Pointer {
		return 1
	}
	return uint64(n) + 1
}

func appendString(dst []byte, s string) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(s))), s...)
}

// appendBytes appends what a []byte that is not nil is encoded as.
func appendBytes(dst, data []byte) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(data))+1), data...)
}

// encoder appends a value. Each value takes a byte, so even a cycle ends at the limit. It refuses
// all that the sizer does, since EncodeShort runs no sizer.
type encoder struct {
	refusal
	limit      int // of the length of what is appended to
	checksKeys bool
}

// fits reports whether n more bytes are within the limit, and ends the encoding if not.
func (e *encoder) fits(dst []byte, n int) bool {
	if n > e.limit-len(dst) {
		e.err = ErrTooLarge
		return false
	}
	return true
}

func (e *encoder) fields(dst []byte, s *shape.Shape, p unsafe.Pointer, depth int) []byte {
	for i := range s.Parts {
		f := &s.Parts[i]
		field := unsafe.Add(p, f.Offset)
		if f.Kind == shape.String && e.fits(dst, len(*(*string)(field))) { // as in decoder.fields
			dst = appendString(dst, *(*string)(field))
			continue
		}
		dst = e.value(dst, f.Shape, field, depth)
		if e.within(f.Name) {
			break
		}
	}
	return dst
}

// elements appends n elements of an array, a slice or a pointer, of which the first is at p.
func (e *encoder) elements(dst []byte, s *shape.Shape, p unsafe.Pointer, n, depth int) []byte {
	switch element := s.Element(); {
	case !e.fits(dst, n), !e.fits(dst, n*element.Least): // the first keeps the product in range
	case element.Kind.IsRaw():
		return append(dst, bytesAt(p, n*element.Least)...)
	case element.Kind == shape.String:
		for _, text := range unsafe.Slice((*string)(p), n) {
			if !e.fits(dst, len(text)) {
				break
			}
			dst = appendString(dst, text)
		}
	default:
		for i := uintptr(0); i < uintptr(n) && e.err == nil; i++ {
			dst = e.value(dst, element, unsafe.Add(p, i*s.Stride), depth)
		}
	}
	return dst
}

func (e *encoder) value(dst []byte, s *shape.Shape, p unsafe.Pointer, depth int) []byte {
	switch s.Kind {
	case shape.Int16, shape.Uint16, shape.Int32, shape.Uint32, shape.Int64, shape.Uint64:
		return binary.AppendUvarint(dst, varintAt(s.Kind, p))
	case shape.String:
		if !e.fits(dst, len(*(*string)(p))) {
			return dst
		}
		return appendString(dst, *(*string)(p))
	case shape.Time:
		return appendTime(dst, *(*time.Time)(p))
	case shape.Any:
		return e.held(dst, p, depth+1)
	case shape.Binary, shape.Text, shape.Encoded:
		return e.marshaled(dst, s, p)
	case shape.Struct, shape.Array:
		switch {
		case isEmpty(s):
			return append(dst, 0)
		case s.Kind == shape.Struct:
			return e.fields(dst, s, p, depth+1)
		default:
			return e.elements(dst, s, p, s.Length, depth+1)
		}
	case shape.Slice, shape.Map, shape.Pointer:
		switch target, n := targetOf(s, p); {
		case target == nil:
			return append(dst, 0)
		case depth+1 > maxDepth:
			e.err = ErrTooDeep
			return dst
		case s.Kind == shape.Map:
			return e.entries(dst, s, target, depth+1)
		default:
			return e.elements(binary.AppendUvarint(dst, header(s, n)), s, target, n, depth+1)
		}
	default:
		return append(dst, bytesAt(p, s.Least)...)
	}
}

func (e *encoder) held(dst []byte, p unsafe.Pointer, depth int) []byte {
	tag, value, ok := heldBy(p)
	if !ok {
		e.err = ErrChanged // the sizer says what is wrong with one that was so from the start
	}
	if tag == 0 {
		return append(dst, 0)
	}
	return e.value(append(dst, byte(tag)), anyShapes()[tag], value, depth)
}

func (e *encoder) marshaled(dst []byte, s *shape.Shape, p unsafe.Pointer) []byte {
	data, ok, err := marshal(s, pointerTo(s, p))
	if err != nil {
		e.err = fmt.Errorf("cannot be marshaled: %w", err)
	}
	if !ok {
		return append(dst, 0)
	}
	return appendBytes(dst, data)
}

func (e *encoder) entries(dst []byte, s *shape.Shape, target unsafe.Pointer, depth int) []byte {
	goMap, key := mapOf(s, target), s.Parts[0].Shape
	checks := e.checksKeys && mayDiffer(key)
	if !e.fits(dst, goMap.Len()) {
		return dst
	}
	dst = binary.AppendUvarint(dst, header(s, goMap.Len()))
	for entry := range entries(s, goMap) {
		start := len(dst)
		dst = e.value(dst, key, entry.at(0), depth)
		if checks && e.err == nil {
			e.err = checkKey(key, entry[0], dst[start:])
		}
		dst = e.value(dst, s.Parts[1].Shape, entry.at(1), depth)
		if e.err != nil {
			break
		}
	}
	return dst
}

// checkKey refuses a key that its encoding would not give back. The program could not find
// it again, and two such keys could become one.
func checkKey(s *shape.Shape, key reflect.Value, encoded []byte) error {
	again := reflect.New(s.Go)
	if err := decode(s, again.UnsafePointer(), encoded); err != nil {
		return fmt.Errorf("has a key that cannot be read back: %w", err)
	}
	if !key.Equal(again.Elem()) && key.Equal(key) { //nolint:gocritic // a NaN is not equal even to itself
		return fmt.Errorf("has the key %v, and a copy of that would be another key: "+
			"a time.Time in a key must be in UTC, and a marshaled type must hold no pointer", key)
	}
	return nil
}
