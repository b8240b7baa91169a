package codec

import (
	"iter"
	"reflect"
	"unsafe"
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

// target returns what the slice, map or pointer at p refers to, and how many elements
// there are, which for a map it leaves at 1.
func (s *shape) target(p unsafe.Pointer) (unsafe.Pointer, int) {
	if s.kind == kindSlice {
		return (*sliceHeader)(p).data, (*sliceHeader)(p).len
	}
	return *(*unsafe.Pointer)(p), 1
}

// mapOf returns the Go map that target has returned.
func (s *shape) mapOf(target unsafe.Pointer) reflect.Value {
	return reflect.NewAt(s.goType, unsafe.Pointer(&target)).Elem()
}

// entry is room for one key and one value of a map.
type entry [2]reflect.Value

func (s *shape) newEntry() entry {
	return entry{reflect.New(s.goType.Key()).Elem(), reflect.New(s.goType.Elem()).Elem()}
}

func (e *entry) at(i int) unsafe.Pointer { return e[i].Addr().UnsafePointer() }

// entries yields a copy of each key and then of its value, with its index in parts.
func (s *shape) entries(goMap reflect.Value) iter.Seq2[int, unsafe.Pointer] {
	return func(yield func(int, unsafe.Pointer) bool) {
		e := s.newEntry()
		for it := goMap.MapRange(); it.Next(); {
			e[0].SetIterKey(it)
			e[1].SetIterValue(it)
			if !yield(0, e.at(0)) || !yield(1, e.at(1)) {
				return
			}
		}
	}
}

// newElements allocates the array of a slice. Going through reflect costs one more
// allocation, so the usual elements do not.
func (s *shape) newElements(n int) unsafe.Pointer {
	switch k := s.parts[0].kind; {
	case k == kindString:
		return unsafe.Pointer(unsafe.SliceData(make([]string, n)))
	case k < kindString:
		return unsafe.Pointer(unsafe.SliceData(make([]uint64, (n*int(s.stride)+7)/8)))
	default:
		return reflect.MakeSlice(s.goType, n, n).UnsafePointer()
	}
}

// varintAt returns the number that is written for an integer of more than one byte.
func varintAt(k kind, p unsafe.Pointer) uint64 {
	switch k {
	case kindInt16:
		return zigzag(int64(*(*int16)(p)))
	case kindUint16:
		return uint64(*(*uint16)(p))
	case kindInt32:
		return zigzag(int64(*(*int32)(p)))
	case kindUint32:
		return uint64(*(*uint32)(p))
	case kindInt64:
		return zigzag(*(*int64)(p))
	default:
		return *(*uint64)(p)
	}
}

// zigzag maps 0, -1, 1, -2 to 0, 1, 2, 3, so that a small number is short whatever its sign.
func zigzag(n int64) uint64   { return uint64(n<<1 ^ n>>63) }
func unzigzag(u uint64) int64 { return int64(u>>1) ^ -int64(u&1) }
