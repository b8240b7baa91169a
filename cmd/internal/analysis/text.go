package analysis

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"strconv"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/heapkit/heapkit/layout"
)

// ShownText is how many bytes of a text a line shows.
const ShownText = 64

// Text returns up to limit bytes of a Java string, an array of chars, or an array of
// bytes that reads as text.
func (h *Heap) Text(r layout.Ref, limit int) (text string, cut, ok bool) {
	data, decode := h.textBytes(r)
	if decode == nil {
		return "", false, false
	}
	text, ok = decode(data[:min(len(data), limit)], len(data) > limit)
	return text, len(data) > limit, ok
}

// QuotedText is Text in quotes. An ellipsis follows a text that was cut.
func (h *Heap) QuotedText(r layout.Ref, limit int) (string, bool) {
	text, cut, ok := h.Text(r, limit)
	return Quote(text, cut), ok
}

// Quote puts text in quotes, and an ellipsis after one that was cut.
func Quote(text string, cut bool) string {
	if cut {
		return strconv.Quote(text) + "..."
	}
	return strconv.Quote(text)
}

// textDecoder reports whether data, which may have been cut, is text.
type textDecoder func(data []byte, cut bool) (string, bool)

func (h *Heap) textBytes(r layout.Ref) ([]byte, textDecoder) {
	if chars, ok := h.Model.Chars(r); ok {
		return chars.Data, [...]textDecoder{Latin1: decodeLatin1, UTF16: decodeUTF16, UTF8: decodeUTF8}[chars.Encoding]
	}
	switch data, element := h.ArrayData(r); element {
	case layout.Char:
		return data, decodeUTF16
	case layout.Uint8, layout.Int8:
		return data, decodeUTF8
	}
	return nil, nil
}

// ArrayData returns the elements of an array of single values, and their type.
func (h *Heap) ArrayData(r layout.Ref) ([]byte, layout.Type) {
	o := h.Object(r)
	if k := o.Klass; k.IsArray() && len(k.Fields) == 1 && k.Fields[0].Type.Size() == k.Element {
		return h.Memory.Bytes(layout.SpanOf(o.Addr+layout.ArrayHeader, k.Element*layout.Size(o.Length))), k.Fields[0].Type
	}
	return nil, 0
}

// Chars are the characters of a string.
type Chars struct {
	Data     []byte
	Encoding Encoding
	Array    layout.Ref // that holds them, if the string itself does not
}

// Encoding says how a string's bytes are to be read.
type Encoding uint8

// The encodings.
const (
	Latin1 Encoding = iota
	UTF16
	UTF8
)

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

// LoadBits returns the bytes of a value as an unsigned number.
func LoadBits(mem layout.Memory, a layout.Addr, t layout.Type) uint64 {
	var word [8]byte
	copy(word[:], mem.Bytes(layout.SpanOf(a, t.Size())))
	return binary.LittleEndian.Uint64(word[:])
}

// Number writes the value at a, which is of a type that holds no reference.
func Number(mem layout.Memory, a layout.Addr, t layout.Type) string {
	switch bits := LoadBits(mem, a, t); t {
	case layout.Bool:
		return strconv.FormatBool(bits != 0)
	case layout.Int8, layout.Int16, layout.Int32, layout.Int64:
		unused := 64 - 8*t.Size()
		return strconv.FormatInt(int64(bits)<<unused>>unused, 10)
	case layout.Char:
		if !utf8.ValidRune(rune(bits)) {
			return fmt.Sprintf(`'\u%04x'`, bits)
		}
		return strconv.QuoteRune(rune(bits))
	case layout.Float32:
		return fmt.Sprint(math.Float32frombits(uint32(bits)))
	case layout.Float64:
		return fmt.Sprint(math.Float64frombits(bits))
	default:
		return strconv.FormatUint(bits, 10)
	}
}
