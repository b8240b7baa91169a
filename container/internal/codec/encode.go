package codec

import (
	"encoding/binary"
	"time"
	"unsafe"
)

// empty reports whether a struct or an array has nothing in it. It is written as a zero byte.
func (s *shape) empty() bool { return len(s.parts) == 0 || s.kind == kindArray && s.length == 0 }

// header returns the number that begins a slice, map or pointer of n elements. Nil is 0.
func (s *shape) header(n int) uint64 {
	if s.kind == kindPointer {
		return 1
	}
	return uint64(n) + 1
}

func appendString(dst []byte, s string) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(s))), s...)
}

// appendParts appends n runs of s's parts, of which the first is at p.
func appendParts(dst []byte, s *shape, p unsafe.Pointer, n int) []byte {
	if s.raw {
		return append(dst, bytesAt(p, n*int(s.stride))...)
	}
	for i := range uintptr(n) {
		for j := range s.parts {
			f := &s.parts[j]
			dst = appendValue(dst, f.shape, unsafe.Add(p, i*s.stride+f.offset))
		}
	}
	return dst
}

func appendValue(dst []byte, s *shape, p unsafe.Pointer) []byte {
	switch s.kind {
	case kindInt16, kindUint16, kindInt32, kindUint32, kindInt64, kindUint64:
		return binary.AppendUvarint(dst, varintAt(s.kind, p))
	case kindString:
		return appendString(dst, *(*string)(p))
	case kindTime:
		return appendTime(dst, *(*time.Time)(p))
	case kindStruct, kindArray:
		if s.empty() {
			return append(dst, 0)
		}
		return appendParts(dst, s, p, max(s.length, 1))
	case kindSlice, kindMap, kindPointer:
		switch target, n := s.target(p); {
		case target == nil:
			return append(dst, 0)
		case s.kind == kindMap:
			return appendMap(dst, s, target)
		default:
			return appendParts(binary.AppendUvarint(dst, s.header(n)), s, target, n)
		}
	default:
		return append(dst, bytesAt(p, s.least)...)
	}
}

func appendMap(dst []byte, s *shape, target unsafe.Pointer) []byte {
	goMap := s.mapOf(target)
	dst = binary.AppendUvarint(dst, s.header(goMap.Len()))
	for i, p := range s.entries(goMap) {
		dst = appendValue(dst, s.parts[i].shape, p)
	}
	return dst
}
