package main

import (
	"bytes"
	"encoding/binary"
	"math"
	"strconv"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// summary is an object's label, and the start of its text if it has one.
func summary(h *walker.Heap, o walker.Object) string {
	const shown = 64
	if text, ok := quotedText(h, o, shown); ok {
		return label(o) + " " + text
	}
	return label(o)
}

// quotedText returns up to limit bytes of a Java string, an array of chars, or an
// array of bytes that reads as text. An ellipsis follows a text that was cut.
func quotedText(h *walker.Heap, o walker.Object, limit int) (string, bool) {
	data, decode := textBytes(h, o)
	if decode == nil {
		return "", false
	}
	text, ok := decode(data[:min(len(data), limit)], len(data) > limit)
	if len(data) > limit {
		return strconv.Quote(text) + "...", ok
	}
	return strconv.Quote(text), ok
}

// textDecoder reports whether data, which may have been cut, is text.
type textDecoder func(data []byte, cut bool) (string, bool)

func textBytes(h *walker.Heap, o walker.Object) ([]byte, textDecoder) {
	if o.Class() == "java.lang.String" && !o.Klass.IsArray() {
		return javaString(h, o)
	}
	switch data, element := arrayData(h, o); element {
	case layout.Char:
		return data, decodeUTF16
	case layout.Uint8, layout.Int8:
		return data, decodeUTF8
	}
	return nil, nil
}

// arrayData returns the elements of an array of single values, and their type.
func arrayData(h *walker.Heap, o walker.Object) ([]byte, layout.Type) {
	if k := o.Klass; k != nil && k.IsArray() && len(k.Fields) == 1 && k.Fields[0].Type.Size() == k.Element {
		return h.Memory.Bytes(layout.SpanOf(o.Addr+layout.ArrayHeader, k.Element*layout.Size(o.Length))), k.Fields[0].Type
	}
	return nil, 0
}

// javaString knows the three forms of a string: bytes and a coder since Java 9,
// chars in Java 8, and before that a part of some chars.
func javaString(h *walker.Heap, o walker.Object) ([]byte, textDecoder) {
	field := func(name string, t layout.Type, absent uint64) uint64 {
		if f, ok := o.Klass.Field(name); ok && f.Type == t {
			return loadBits(h.Memory, o.Addr.Add(f.Offset), t)
		}
		return absent
	}
	value := layout.Ref(field("value", layout.Reference, 0))
	if value == layout.Nil {
		return nil, nil
	}
	switch data, element := arrayData(h, h.Object(value)); {
	case element == layout.Char:
		data = data[min(2*field("offset", layout.Int32, 0), uint64(len(data))):]
		return data[:min(2*field("count", layout.Int32, math.MaxUint32), uint64(len(data)))], decodeUTF16
	case element.Size() != 1:
		return nil, nil
	case field("coder", layout.Int8, 0) == 1:
		return data, decodeUTF16
	default:
		return data, decodeLatin1
	}
}

func decodeUTF16(data []byte, _ bool) (string, bool) {
	units := make([]uint16, len(data)/2)
	for i := range units {
		units[i] = binary.LittleEndian.Uint16(data[2*i:])
	}
	return string(utf16.Decode(units)), true
}

func decodeLatin1(data []byte, _ bool) (string, bool) {
	var text []byte
	for _, b := range data {
		text = utf8.AppendRune(text, rune(b))
	}
	return string(text), true
}

// decodeUTF8 takes for text what has no control characters but those of layout.
func decodeUTF8(data []byte, cut bool) (string, bool) {
	for i := 1; cut && i < utf8.UTFMax && len(data) > 1 && !utf8.Valid(data); i++ {
		data = data[:len(data)-1]
	}
	control := func(r rune) bool { return unicode.IsControl(r) && !unicode.IsSpace(r) }
	if len(data) == 0 || !utf8.Valid(data) || bytes.ContainsFunc(data, control) {
		return "", false
	}
	return string(data), true
}

// loadBits returns the bytes of a value as an unsigned number.
func loadBits(mem layout.Memory, a layout.Addr, t layout.Type) uint64 {
	var word [8]byte
	copy(word[:], mem.Bytes(layout.SpanOf(a, t.Size())))
	return binary.LittleEndian.Uint64(word[:])
}
