package hprof

import (
	"encoding/binary"
	"unicode/utf16"

	"github.com/heapkit/heapkit/layout"
)

// stringFields has the offsets of java.lang.String's fields, or zero for one that
// it lacks. A string is bytes and a coder since Java 9, chars in Java 8, and before
// that a part of some chars.
type stringFields struct {
	klass                       *layout.Klass
	value, coder, offset, count layout.Size
}

func findStringFields(klasses *layout.Table) (f stringFields) {
	if k := klasses.Lookup(stringName); k != nil {
		f = stringFields{
			k, offsetOf(k, "value", layout.Reference), offsetOf(k, "coder", layout.Int8),
			offsetOf(k, "offset", layout.Int32), offsetOf(k, "count", layout.Int32),
		}
	}
	return f
}

// Chars returns the characters of a java.lang.String where they lie in the heap:
// Latin-1, or if wide, little-endian UTF-16. It reports false for any other object.
func (j *JVM) Chars(r layout.Ref) (data []byte, wide, ok bool) {
	f, mem := j.text, j.Heap.Memory
	if r == layout.Nil || f.value == 0 || j.info(r).Klass != f.klass {
		return nil, false, false
	}
	at := func(offset, size layout.Size) []byte { return mem.Bytes(layout.SpanOf(r.Addr().Add(offset), size)) }
	data, wide, ok = j.elements(*mem.Slot(r.Addr().Add(f.value)))
	if f.coder != 0 && at(f.coder, 1)[0] != 0 {
		wide = true
	}
	if wide && f.offset != 0 && f.count != 0 {
		bytes := func(field layout.Size) int {
			return int(min(2*uint64(binary.NativeEndian.Uint32(at(field, 4))), uint64(len(data))))
		}
		data = data[bytes(f.offset):]
		data = data[:bytes(f.count)]
	}
	return data, wide, ok
}

// elements returns the contents of an array of bytes or, if wide, of chars.
func (j *JVM) elements(r layout.Ref) (data []byte, wide, ok bool) {
	if r == layout.Nil {
		return nil, false, false
	}
	o := j.Heap.Object(r)
	if o.Klass.Element != 1 && o.Klass.Element != 2 {
		return nil, false, false
	}
	return j.Heap.Memory.Bytes(layout.SpanOf(o.Addr+layout.ArrayHeader, o.Klass.Element*layout.Size(o.Length))), o.Klass.Element == 2, true
}

// Text returns up to limit UTF-16 units of a java.lang.String. It reports false
// for any other object.
func (j *JVM) Text(r layout.Ref, limit int) (string, bool) {
	data, wide, ok := j.Chars(r)
	return decodeChars(data, wide, limit), ok
}

func decodeChars(data []byte, wide bool, limit int) string {
	var units []uint16
	for ; !wide && len(data) > 0 && len(units) < limit; data = data[1:] {
		units = append(units, uint16(data[0]))
	}
	for ; wide && len(data) > 1 && len(units) < limit; data = data[2:] {
		units = append(units, binary.LittleEndian.Uint16(data))
	}
	return string(utf16.Decode(units))
}
