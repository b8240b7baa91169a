package values

import (
	"encoding/base64"
	"fmt"
	"io"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// WriteJSON writes a value as one line of JSON, and then a line for each object that lies deeper
// than MaxDepth. docs/heaptool.md has the format.
func (h *Heap) WriteJSON(out io.Writer, v Value) error {
	w := jsonWriter{h.newWriter(out, v)}
	return w.lines(v, w.value)
}

type jsonWriter struct{ writer }

func (w *jsonWriter) value(v Value) {
	switch v.kind {
	case null:
		w.print("null")
	case literal:
		_, _ = w.Write(v.bytes)
	case word, text:
		w.text(v.bytes)
	case blob:
		w.print(`"`)
		encoder := base64.NewEncoder(base64.StdEncoding, w)
		_, _ = encoder.Write(v.bytes)
		w.fail(encoder.Close())
		w.print(`"`)
	case reference:
		w.reference(v)
	case damaged:
		w.fail(v.err)
	case record, textMap:
		w.members(v, "{", "", "}")
	case list, generalMap:
		w.members(v, "[", "", "]")
	}
}

func (w *jsonWriter) reference(v Value) {
	entered := w.enter(v.object, func(object Value) {
		if !w.shared.has(v.object) {
			w.value(object)
			return
		}
		label := fmt.Sprintf(`{"$id":"%v"`, v.object.Addr())
		if object.kind == record {
			w.members(object, label, ",", "}")
			return
		}
		w.print(label + `,"$value":`)
		w.value(object)
		w.print("}")
	})
	if !entered {
		w.print(fmt.Sprintf(`{"$ref":"%v"}`, v.object.Addr()))
	}
}

// members is given the separator that comes before the first member.
func (w *jsonWriter) members(v Value, opening, separator, closing string) {
	w.print(opening)
	for key, value := range w.tour.members(v) {
		w.print(separator)
		switch separator = ","; v.kind {
		case list:
			w.value(value)
		case generalMap:
			w.print(`{"key":`)
			w.value(key)
			w.print(`,"value":`)
			w.value(value)
			w.print("}")
		default:
			w.value(key)
			w.print(":")
			w.value(value)
		}
		if w.err != nil {
			return
		}
	}
	w.print(closing)
}

// text escapes whatever could steer a terminal. encoding/json would replace a byte that is not
// UTF-8, and so lose it. Here it becomes a lone surrogate, which no sound text has.
func (w *jsonWriter) text(data []byte) {
	const firstByteEscape = 0xdc00
	w.print(`"`)
	written := 0
	for i := 0; i < len(data); {
		r, size := utf8.DecodeRune(data[i:])
		isByte := r == utf8.RuneError && size == 1
		if isByte || r == '"' || r == '\\' || !unicode.IsPrint(r) {
			_, _ = w.Write(data[written:i])
			if written = i + size; isByte {
				w.print(fmt.Sprintf(`\u%04x`, firstByteEscape+int(data[i])))
			} else {
				w.escape(r)
			}
		}
		i += size
	}
	_, _ = w.Write(data[written:])
	w.print(`"`)
}

var shortEscapes = map[rune]string{'"': `\"`, '\\': `\\`, '\n': `\n`, '\r': `\r`, '\t': `\t`}

func (w *jsonWriter) escape(r rune) {
	if short, ok := shortEscapes[r]; ok {
		w.print(short)
		return
	}
	for _, unit := range utf16.AppendRune(nil, r) {
		w.print(fmt.Sprintf(`\u%04x`, unit))
	}
}
