package codec

import (
	"fmt"
	"math/bits"
	"time"
	"unsafe"

	"github.com/heapkit/heapkit/internal/shape"
	"github.com/heapkit/heapkit/layout"
)

// maxSize is the length of the longest array.
const maxSize = layout.MaxLength

// sizer adds up the length of an encoding, and finds the values that have none. It calls no
// marshaler, and counts the least for each.
type sizer struct {
	refusal
	size int
	open map[visit]bool // the slices, maps and pointers that lie around the present one
}

type visit struct {
	shape  *shape.Shape
	target uintptr
	n      int
}

// A cycle goes past any depth, so ordinary values need not be searched for one.
const cycleDepth = 100

func sizeOf(s *shape.Shape, p unsafe.Pointer) (int, error) {
	var z sizer
	z.value(s, p, 0)
	return z.size, z.finish(z.size)
}

func uvarintSize(u uint64) int { return (bits.Len64(u|1) + 6) / 7 }

func stringSize(s string) int { return uvarintSize(uint64(len(s))) + len(s) }

func (z *sizer) fields(s *shape.Shape, p unsafe.Pointer, depth int) {
	for i := range s.Parts {
		f := &s.Parts[i]
		field := unsafe.Add(p, f.Offset)
		if f.Kind == shape.String { // as in decoder.fields
			z.size += stringSize(*(*string)(field))
			continue
		}
		z.value(f.Shape, field, depth)
		if z.within(f.Name) {
			return
		}
	}
}

// elements adds n elements of an array, a slice or a pointer, of which the first is at p.
func (z *sizer) elements(s *shape.Shape, p unsafe.Pointer, n, depth int) {
	switch element := s.Element(); {
	case element.Kind.IsRaw():
		z.size += n * element.Least
	case element.Kind == shape.String:
		for _, text := range unsafe.Slice((*string)(p), n) {
			z.size += stringSize(text)
		}
	default:
		for i := uintptr(0); i < uintptr(n) && z.err == nil; i++ {
			z.value(element, unsafe.Add(p, i*s.Stride), depth)
		}
	}
}

func (z *sizer) value(s *shape.Shape, p unsafe.Pointer, depth int) {
	switch s.Kind {
	case shape.Int16, shape.Uint16, shape.Int32, shape.Uint32, shape.Int64, shape.Uint64:
		z.size += uvarintSize(varintAt(s.Kind, p))
	case shape.String:
		z.size += stringSize(*(*string)(p))
	case shape.Time:
		z.size += timeSize(*(*time.Time)(p))
	case shape.Any:
		z.held(p, depth)
	case shape.Struct, shape.Array:
		switch {
		case isEmpty(s):
			z.size++
		case s.Kind == shape.Struct:
			z.fields(s, p, depth+1)
		default:
			z.elements(s, p, s.Length, depth+1)
		}
	case shape.Slice, shape.Map, shape.Pointer:
		if target, n := targetOf(s, p); target == nil {
			z.size++
		} else {
			z.follow(s, target, n, depth+1)
		}
	default:
		z.size += s.Least
	}
}

func (z *sizer) held(p unsafe.Pointer, depth int) {
	z.size++
	switch tag, value, ok := heldBy(p); {
	case !ok:
		z.err = fmt.Errorf("holds a %T, and an any may hold only what encoding/json decodes: "+
			"nil, a bool, float64, string, json.Number, []any or map[string]any", *(*any)(p))
	case tag != 0:
		z.value(anyShapes()[tag], value, depth+1)
	}
}

func (z *sizer) follow(s *shape.Shape, target unsafe.Pointer, n, depth int) {
	switch v := (visit{s, uintptr(target), n}); {
	case n > maxSize-z.size:
		z.err = ErrTooLarge
	case depth < cycleDepth:
		z.target(s, target, n, depth)
	case depth > maxDepth:
		z.err = ErrTooDeep
	case z.open[v]:
		z.err = errCycle
	default:
		if z.open == nil {
			z.open = map[visit]bool{}
		}
		z.open[v] = true
		z.target(s, target, n, depth)
		delete(z.open, v)
	}
}

func (z *sizer) target(s *shape.Shape, target unsafe.Pointer, n, depth int) {
	if s.Kind == shape.Map {
		z.entries(s, target, depth)
		return
	}
	z.size += uvarintSize(header(s, n))
	z.elements(s, target, n, depth)
}

func (z *sizer) entries(s *shape.Shape, target unsafe.Pointer, depth int) {
	goMap := mapOf(s, target)
	z.size += uvarintSize(header(s, goMap.Len()))
	for e := range entries(s, goMap) {
		z.value(s.Parts[0].Shape, e.at(0), depth)
		z.value(s.Parts[1].Shape, e.at(1), depth)
		if z.err != nil {
			return
		}
	}
}
