package codec

import (
	"cmp"
	"math/bits"
	"time"
	"unsafe"

	"github.com/heapkit/heapkit/layout"
)

// sizer adds up the length of an encoding, and finds the values that have none.
type sizer struct {
	size  int
	open  map[visit]bool // the slices, maps and pointers that lie around the present one
	err   error
	field path // the innermost that lies around the error
}

type visit struct {
	shape  *shape
	target uintptr
	n      int
}

// A cycle goes past any depth, so ordinary values need not be searched for one.
const cycleDepth = 100

func uvarintSize(u uint64) int { return (bits.Len64(u|1) + 6) / 7 }

// parts adds n runs of s's parts, of which the first is at p.
func (z *sizer) parts(s *shape, p unsafe.Pointer, n, depth int) {
	if s.raw {
		z.size += n * int(s.stride)
		return
	}
	for i := range uintptr(n) {
		for j := range s.parts {
			f := &s.parts[j]
			if z.value(f.shape, unsafe.Add(p, i*s.stride+f.offset), depth); z.err != nil {
				z.field = cmp.Or(z.field, path(f.name))
				return
			}
		}
	}
}

func (z *sizer) value(s *shape, p unsafe.Pointer, depth int) {
	switch s.kind {
	case kindInt16, kindUint16, kindInt32, kindUint32, kindInt64, kindUint64:
		z.size += uvarintSize(varintAt(s.kind, p))
	case kindString:
		n := len(*(*string)(p))
		z.size += uvarintSize(uint64(n)) + n
	case kindTime:
		z.size += timeSize(*(*time.Time)(p))
	case kindStruct, kindArray:
		if s.empty() {
			z.size++
		} else {
			z.parts(s, p, max(s.length, 1), depth+1)
		}
	case kindSlice, kindMap, kindPointer:
		if target, n := s.target(p); target == nil {
			z.size++
		} else {
			z.follow(s, target, n, depth+1)
		}
	default:
		z.size += s.least
	}
}

// tooLarge fails if n more bytes would not fit in an array.
func (z *sizer) tooLarge(n int) bool {
	if n > layout.MaxLength-z.size {
		z.err = ErrTooLarge
	}
	return z.err != nil
}

func (z *sizer) follow(s *shape, target unsafe.Pointer, n, depth int) {
	switch v := (visit{s, uintptr(target), n}); {
	case z.tooLarge(n):
	case depth < cycleDepth:
		z.elements(s, target, n, depth)
	case depth > maxDepth:
		z.err = ErrTooDeep
	case z.open[v]:
		z.err = ErrCycle
	default:
		if z.open == nil {
			z.open = map[visit]bool{}
		}
		z.open[v] = true
		z.elements(s, target, n, depth)
		delete(z.open, v)
	}
}

func (z *sizer) elements(s *shape, target unsafe.Pointer, n, depth int) {
	if s.kind == kindMap {
		z.entries(s, target, depth)
		return
	}
	z.size += uvarintSize(s.header(n))
	z.parts(s, target, n, depth)
}

func (z *sizer) entries(s *shape, target unsafe.Pointer, depth int) {
	goMap := s.mapOf(target)
	z.size += uvarintSize(s.header(goMap.Len()))
	for i, p := range s.entries(goMap) {
		if z.value(s.parts[i].shape, p, depth); z.err != nil {
			return
		}
	}
}
