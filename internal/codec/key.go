package codec

import (
	"encoding/binary"
	"math"
	"unsafe"

	"github.com/heapkit/heapkit/internal/shape"
)

// AppendKey appends the encoding of a value that is made of booleans, numbers, strings, arrays
// and structs. Values that are equal get the same bytes, since it writes -0 as 0. It sets hasNaN
// if the value is not equal to itself.
//
// Unlike Encode, it lets nothing that the value refers to escape to Go's heap.
func AppendKey(dst []byte, s *shape.Shape, p unsafe.Pointer, hasNaN *bool) []byte {
	switch s.Kind {
	case shape.Bool, shape.Int8, shape.Uint8:
		return append(dst, *(*byte)(p))
	case shape.Float32, shape.Complex64:
		for _, x := range unsafe.Slice((*float32)(p), s.Least/4) {
			dst, *hasNaN = binary.LittleEndian.AppendUint32(dst, math.Float32bits(unsigned(x))), *hasNaN || math.IsNaN(float64(x))
		}
	case shape.Float64, shape.Complex128:
		for _, x := range unsafe.Slice((*float64)(p), s.Least/8) {
			dst, *hasNaN = binary.LittleEndian.AppendUint64(dst, math.Float64bits(unsigned(x))), *hasNaN || math.IsNaN(x)
		}
	case shape.String:
		return appendString(dst, *(*string)(p))
	case shape.Struct, shape.Array:
		if isEmpty(s) {
			return append(dst, 0)
		}
		if s.Kind == shape.Array && s.Element().Kind == shape.Uint8 { // such as a UUID or a digest
			return append(dst, bytesAt(p, s.Length)...)
		}
		for i := range uintptr(max(s.Length, 1)) {
			for j := range s.Parts {
				f := &s.Parts[j]
				dst = AppendKey(dst, f.Shape, unsafe.Add(p, i*s.Stride+f.Offset), hasNaN)
			}
		}
	default:
		return binary.AppendUvarint(dst, varintAt(s.Kind, p))
	}
	return dst
}

// unsigned returns 0 for -0.
func unsigned[F float32 | float64](x F) F {
	if x == 0 {
		return 0
	}
	return x
}
