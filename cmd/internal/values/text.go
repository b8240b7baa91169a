package values

import (
	"go/token"
	"io"
	"math"
	"strconv"
	"strings"
)

// WriteText writes a value for a person, with each member on a line. A shared object follows its
// address once, and elsewhere there is an arrow to that address.
func (h *Heap) WriteText(out io.Writer, v Value) error {
	w := textWriter{writer: h.newWriter(out, v)}
	return w.lines(v, w.value)
}

type textWriter struct {
	writer
	level int
}

func (w *textWriter) value(v Value) {
	switch {
	case v.kind == damaged:
		w.fail(v.err)
	case v.kind == reference:
		w.reference(v)
	case v.kind == list:
		w.members(v, "[", "]")
	case v.hasMembers():
		w.members(v, "{", "}")
	default:
		w.print(keyText(v, math.MaxInt))
	}
}

func (w *textWriter) reference(v Value) {
	entered := w.enter(v.object, func(object Value) {
		if w.shared.has(v.object) {
			w.print(v.object.Addr().String() + " ")
		}
		w.value(object)
	})
	if !entered {
		w.print("-> " + v.object.Addr().String())
	}
}

func (w *textWriter) members(v Value, opening, closing string) {
	const numbersToALine = 16
	w.print(opening)
	w.level++
	n := 0
	for key, value := range w.tour.members(v) {
		switch {
		case !v.numbers || n > 0 && n%numbersToALine == 0:
			w.newLine()
		case n > 0:
			w.print(", ")
		}
		if w.fail(key.err); v.kind == record && token.IsIdentifier(string(key.bytes)) {
			w.print(string(key.bytes) + ": ")
		} else if v.kind == record {
			w.print(strconv.Quote(string(key.bytes)) + ": ")
		} else if v.kind != list {
			w.print(keyText(key, math.MaxInt) + ": ")
		}
		if w.value(value); w.err != nil {
			return
		}
		n++
	}
	if w.level--; n > 0 && !v.numbers {
		w.newLine()
	}
	w.print(closing)
}

// newLine stops indenting at some depth, or else a long list would take quadratic space.
func (w *textWriter) newLine() {
	const deepest = 40
	w.print("\n" + strings.Repeat("  ", min(w.level, deepest)))
}
