package codec

import (
	"bytes"
	"fmt"
	"reflect"
	"time"
	"unsafe"

	"github.com/heapkit/heapkit/internal/shape"
)

// decoder writes a Go value.
type decoder struct {
	reader
	// window is a copy of the bytes from windowStart on. The strings that lie in it share it.
	window      string
	windowStart int
	// apart gives each time a location of its own, so that it equals no other.
	apart bool
	err   error // of a marshaler
}

func decode(s *shape.Shape, value unsafe.Pointer, src []byte) error {
	// src may be on the caller's stack. The decoder stays on this one and keeps only copies, but the
	// compiler cannot tell its fields apart.
	d := decoder{reader: newReader(bytesAt(hidden(unsafe.Pointer(unsafe.SliceData(src))), len(src)))}
	if d.claim(1, s.Least) {
		d.value(s, value, 0, true)
	}
	if d.err != nil {
		return d.err
	}
	return d.finish()
}

// windowSize trades allocations against how much memory one short string can keep alive.
const windowSize = 256

// shortString reads a string of 1 to 127 bytes that lies in the window with its length. If the next
// is no such string it reads nothing, and returns "". Unlike string, it inlines.
func (d *decoder) shortString() (s string) {
	if i := uint(d.at - d.windowStart); i < uint(len(d.window)) {
		if n, rest := int(int8(d.window[i])), d.window[i+1:]; uint(n-1) < uint(len(rest)) {
			d.at += 1 + n
			s = rest[:n]
		}
	}
	return s
}

func (d *decoder) string() string {
	n := len(d.text())
	if n == 0 {
		return ""
	}
	start := d.at - n
	if d.at > d.windowStart+len(d.window) {
		d.windowStart, d.window = start, string(d.src[start:min(start+max(n, windowSize), len(d.src))])
	}
	return d.window[start-d.windowStart:][:n]
}

// fields overwrites the fields of a struct. reuse lets slices keep their arrays.
func (d *decoder) fields(s *shape.Shape, p unsafe.Pointer, depth int, reuse bool) {
	for i := range s.Parts {
		f := &s.Parts[i]
		field := unsafe.Add(p, f.Offset)
		if f.Kind != shape.String { // the commonest kind, for which a call of value would double the work
			d.value(f.Shape, field, depth, reuse)
		} else if text := d.shortString(); text != "" {
			*(*string)(field) = text
		} else {
			*(*string)(field) = d.string()
		}
	}
}

// elements overwrites n elements of an array or a slice, of which the first is at p.
func (d *decoder) elements(s *shape.Shape, p unsafe.Pointer, n, depth int, reuse bool) {
	switch element := s.Element(); {
	case element.Kind.IsRaw():
		size := n * int(s.Stride)
		copy(bytesAt(p, size), d.take(uint64(size)))
	case element.Kind == shape.String:
		for texts, i := unsafe.Slice((*string)(p), n), 0; i < n; i++ {
			text := d.shortString()
			if text == "" {
				text = d.string()
			}
			texts[i] = text
		}
	default:
		for i := range uintptr(n) {
			d.value(element, unsafe.Add(p, i*s.Stride), depth, reuse)
		}
	}
}

func (d *decoder) value(s *shape.Shape, p unsafe.Pointer, depth int, reuse bool) {
	switch s.Kind {
	case shape.Bool:
		*(*bool)(p) = d.uvarint(1) == 1
	case shape.Int16, shape.Uint16:
		*(*int16)(p) = int16(d.integer(s.Kind))
	case shape.Int32, shape.Uint32:
		*(*int32)(p) = int32(d.integer(s.Kind))
	case shape.Int64, shape.Uint64:
		*(*int64)(p) = d.integer(s.Kind)
	case shape.String:
		*(*string)(p) = d.string()
	case shape.Time:
		*(*time.Time)(p) = d.time()
	case shape.Any:
		*(*any)(p) = d.newHeld(depth + 1)
	case shape.Binary, shape.Text, shape.Encoded:
		d.unmarshal(s, pointerTo(s, p))
	case shape.Struct, shape.Array:
		clearOmitted(s, p)
		switch {
		case isEmpty(s):
			d.uvarint(0)
		case s.Kind == shape.Struct:
			d.fields(s, p, depth+1, reuse)
		default:
			d.elements(s, p, s.Length, depth+1, reuse)
		}
	case shape.Slice:
		d.slice(s, (*sliceHeader)(p), depth+1, reuse)
	case shape.Map:
		*(*unsafe.Pointer)(p) = d.newMap(s, depth+1)
	case shape.Pointer:
		*(*unsafe.Pointer)(p) = d.newTarget(s, depth+1)
	default:
		copy(bytesAt(p, s.Least), d.take(uint64(s.Least)))
	}
}

func (d *decoder) time() time.Time {
	t := d.moment().time()
	if d.apart {
		_ = t.Location().String() // Local has no rules to copy until it is first used
		return t.In(new(*t.Location()))
	}
	return t
}

func (d *decoder) newHeld(depth int) any {
	s := d.held()
	if s == nil {
		return nil
	}
	value := reflect.New(s.Go)
	d.value(s, value.UnsafePointer(), depth, false)
	return value.Elem().Interface()
}

// unmarshal passes a copy of the bytes, since they lie in a heap whose objects move.
func (d *decoder) unmarshal(s *shape.Shape, value reflect.Value) {
	value.Elem().SetZero()
	data, ok := d.marshaled()
	if !ok {
		return
	}
	if err := s.Marshaler.Unmarshal(value, bytes.Clone(data)); err != nil {
		d.err = fmt.Errorf("a %v cannot be unmarshaled: %w", s, err)
		d.fail()
	}
}

// slice reuses nothing that the elements refer to, since two of them often share it: a
// deletion, for one, leaves a copy of the last element past the end.
func (d *decoder) slice(s *shape.Shape, to *sliceHeader, depth int, reuse bool) {
	n, ok := d.count(s, depth)
	if !ok {
		*to = sliceHeader{}
		return
	}
	if !reuse || to.data == nil || to.cap < n {
		to.data, to.cap = newElements(s, n), n
	}
	to.len = n
	d.elements(s, to.data, n, depth, false)
}

func (d *decoder) newTarget(s *shape.Shape, depth int) unsafe.Pointer {
	if _, ok := d.count(s, depth); !ok {
		return nil
	}
	target := reflect.New(s.Element().Go).UnsafePointer()
	d.value(s.Element(), target, depth, false)
	return target
}

func (d *decoder) newMap(s *shape.Shape, depth int) unsafe.Pointer {
	n, ok := d.count(s, depth)
	if !ok {
		return nil
	}
	goMap, e, key := reflect.MakeMapWithSize(s.Go, n), newEntry(s), s.Parts[0].Shape
	mayMerge, mayBeUnhashable := mayDiffer(key), holdsKind(key, shape.Any)
	for range n {
		start := d.at
		d.value(key, e.at(0), depth, false)
		if mayBeUnhashable && !e[0].Comparable() {
			d.fail()
			break
		}
		// Two times that were different keys can have one encoding. Set refuses them, but a
		// snapshot may hold them, and neither's value may be lost.
		if mayMerge && goMap.MapIndex(e[0]).IsValid() {
			// This decoder is on Go's heap, so it must not refer to src.
			again := decoder{reader: newReader(bytes.Clone(d.src[start:d.at])), apart: true}
			again.value(key, e.at(0), depth, false)
		}
		d.value(s.Parts[1].Shape, e.at(1), depth, false)
		goMap.SetMapIndex(e[0], e[1])
	}
	return goMap.UnsafePointer()
}
