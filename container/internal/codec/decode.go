package codec

import (
	"reflect"
	"time"
	"unsafe"
)

// decoder writes a Go value.
type decoder struct {
	reader
	// window is a copy of the bytes that end at windowEnd. The strings that lie in it share it.
	window    string
	windowEnd int
}

// windowSize trades allocations against how much memory one short string can keep alive.
const windowSize = 256

func (d *decoder) string() string {
	n := len(d.text())
	if n == 0 {
		return ""
	}
	if start := d.at - n; d.at > d.windowEnd {
		d.windowEnd = min(start+max(n, windowSize), len(d.src))
		d.window = string(d.src[start:d.windowEnd])
	}
	end := len(d.window) - (d.windowEnd - d.at)
	return d.window[end-n : end]
}

// parts overwrites n runs of s's parts, of which the first is at p. reuse lets slices keep
// their arrays.
func (d *decoder) parts(s *shape, p unsafe.Pointer, n, depth int, reuse bool) {
	if s.raw {
		size := n * int(s.stride)
		copy(bytesAt(p, size), d.take(uint64(size)))
		return
	}
	for i := range uintptr(n) {
		for j := range s.parts {
			f := &s.parts[j]
			d.value(f.shape, unsafe.Add(p, i*s.stride+f.offset), depth, reuse)
		}
	}
}

func (d *decoder) value(s *shape, p unsafe.Pointer, depth int, reuse bool) {
	switch s.kind {
	case kindBool:
		*(*bool)(p) = d.uvarint(1) == 1
	case kindInt16, kindUint16:
		*(*int16)(p) = int16(d.integer(s.kind))
	case kindInt32, kindUint32:
		*(*int32)(p) = int32(d.integer(s.kind))
	case kindInt64, kindUint64:
		*(*int64)(p) = d.integer(s.kind)
	case kindString:
		*(*string)(p) = d.string()
	case kindTime:
		*(*time.Time)(p) = d.moment().time()
	case kindStruct, kindArray:
		if s.empty() {
			d.uvarint(0)
		} else {
			d.parts(s, p, max(s.length, 1), depth+1, reuse)
		}
	case kindSlice:
		d.slice(s, (*sliceHeader)(p), depth+1, reuse)
	case kindMap:
		*(*unsafe.Pointer)(p) = d.newMap(s, depth+1)
	case kindPointer:
		*(*unsafe.Pointer)(p) = d.newTarget(s, depth+1)
	default:
		copy(bytesAt(p, s.least), d.take(uint64(s.least)))
	}
}

// slice reuses nothing that the elements refer to, since two of them often share it: a
// deletion, for one, leaves a copy of the last element past the end.
func (d *decoder) slice(s *shape, to *sliceHeader, depth int, reuse bool) {
	n, ok := d.count(s, depth)
	if !ok {
		*to = sliceHeader{}
		return
	}
	if !reuse || to.data == nil || to.cap < n {
		to.data, to.cap = s.newElements(n), n
	}
	to.len = n
	d.parts(s, to.data, n, depth, false)
}

func (d *decoder) newTarget(s *shape, depth int) unsafe.Pointer {
	if _, ok := d.count(s, depth); !ok {
		return nil
	}
	target := reflect.New(s.parts[0].goType).UnsafePointer()
	d.value(s.parts[0].shape, target, depth, false)
	return target
}

func (d *decoder) newMap(s *shape, depth int) unsafe.Pointer {
	n, ok := d.count(s, depth)
	if !ok {
		return nil
	}
	goMap, e := reflect.MakeMapWithSize(s.goType, n), s.newEntry()
	for range n {
		d.value(s.parts[0].shape, e.at(0), depth, false)
		d.value(s.parts[1].shape, e.at(1), depth, false)
		goMap.SetMapIndex(e[0], e[1])
	}
	return goMap.UnsafePointer()
}
