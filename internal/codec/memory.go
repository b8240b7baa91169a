package codec

import (
	"iter"
	"reflect"
	"unsafe"

	"github.com/heapkit/heapkit/internal/shape"
)

// The functions of this package reach a value through a pointer and its shape, whose
// offsets and strides came from its Go type. None stores that pointer or hands it to
// reflect, so a value that is encoded or decoded can stay on its goroutine's stack.

// sliceHeader is a slice of any element.
type sliceHeader struct {
	data     unsafe.Pointer
	len, cap int
}

func bytesAt(p unsafe.Pointer, n int) []byte { return unsafe.Slice((*byte)(p), n) }

// targetOf returns what the slice, map or pointer at p refers to, and how many elements
// there are, which for a map it leaves at 1.
func targetOf(s *shape.Shape, p unsafe.Pointer) (unsafe.Pointer, int) {
	if s.Kind == shape.Slice {
		return (*sliceHeader)(p).data, (*sliceHeader)(p).len
	}
	return *(*unsafe.Pointer)(p), 1
}

// mapOf returns the Go map that targetOf has returned.
func mapOf(s *shape.Shape, target unsafe.Pointer) reflect.Value {
	return reflect.NewAt(s.Go, unsafe.Pointer(&target)).Elem()
}

// entry is room for one key and one value of a map.
type entry [2]reflect.Value

func newEntry(s *shape.Shape) entry {
	return entry{reflect.New(s.Go.Key()).Elem(), reflect.New(s.Go.Elem()).Elem()}
}

func (e entry) at(i int) unsafe.Pointer { return e[i].Addr().UnsafePointer() }

// entries yields a copy of each key and its value, all in the same room.
func entries(s *shape.Shape, goMap reflect.Value) iter.Seq[entry] {
	return func(yield func(entry) bool) {
		e := newEntry(s)
		for it := goMap.MapRange(); it.Next(); {
			e[0].SetIterKey(it)
			e[1].SetIterValue(it)
			if !yield(e) {
				return
			}
		}
	}
}

// hidden returns p, such that the compiler does not conclude that p escapes if the result does.
//
//go:nocheckptr
//go:norace
func hidden(p unsafe.Pointer) unsafe.Pointer {
	address := uintptr(p) // no call comes before it is a pointer again, so the stack cannot move
	return *(*unsafe.Pointer)(unsafe.Pointer(&address))
}

// pointerTo returns p as a pointer to s's type. Whoever may keep the result must be given a p into
// Go's heap: see Codec.Marshals.
func pointerTo(s *shape.Shape, p unsafe.Pointer) reflect.Value { return reflect.NewAt(s.Go, hidden(p)) }

// clearOmitted zeroes the fields that a struct's tags leave out.
func clearOmitted(s *shape.Shape, p unsafe.Pointer) {
	for _, f := range s.Omitted {
		pointerTo(f.Shape, unsafe.Add(p, f.Offset)).Elem().SetZero()
	}
}

// newElements allocates the array of a slice. Going through reflect costs one more
// allocation, so the usual elements do not.
func newElements(s *shape.Shape, n int) unsafe.Pointer {
	switch k := s.Parts[0].Kind; {
	case k == shape.String:
		return unsafe.Pointer(unsafe.SliceData(make([]string, n)))
	case k < shape.String:
		return unsafe.Pointer(unsafe.SliceData(make([]uint64, (n*int(s.Stride)+7)/8)))
	default:
		return reflect.MakeSlice(s.Go, n, n).UnsafePointer()
	}
}

// varintAt returns the number that is written for an integer of more than one byte.
func varintAt(k shape.Kind, p unsafe.Pointer) uint64 {
	switch k {
	case shape.Int16:
		return zigzag(int64(*(*int16)(p)))
	case shape.Uint16:
		return uint64(*(*uint16)(p))
	case shape.Int32:
		return zigzag(int64(*(*int32)(p)))
	case shape.Uint32:
		return uint64(*(*uint32)(p))
	case shape.Int64:
		return zigzag(*(*int64)(p))
	default:
		return *(*uint64)(p)
	}
}

// zigzag maps 0, -1, 1, -2 to 0, 1, 2, 3, so that a small number is short whatever its sign.
func zigzag(n int64) uint64   { return uint64(n<<1 ^ n>>63) }
func unzigzag(u uint64) int64 { return int64(u>>1) ^ -int64(u&1) }
