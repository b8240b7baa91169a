// Package evolve has the rules by which stored data follows a changed type. Structs in
// the heap and values in a container.Box share them.
package evolve

import (
	"fmt"
	"go/token"
	"reflect"
	"strings"

	"github.com/heapkit/heapkit/layout"
)

// exact describes the integers that a number type holds without a gap.
type exact struct {
	bits          int // of the magnitude
	signed, float bool
}

var numbers = map[layout.Type]exact{
	layout.Int8: {7, true, false}, layout.Uint8: {8, false, false},
	layout.Int16: {15, true, false}, layout.Uint16: {16, false, false},
	layout.Int32: {31, true, false}, layout.Uint32: {32, false, false},
	layout.Int64: {63, true, false}, layout.Uint64: {64, false, false},
	layout.Float32: {24, true, true}, layout.Float64: {53, true, true},
}

// Widens reports whether every value of from is exactly a value of to.
func Widens(from, to layout.Type) bool {
	f, fromNumber := numbers[from]
	t, toNumber := numbers[to]
	if !fromNumber || !toNumber {
		return from == to
	}
	return f.bits <= t.bits && (t.signed || !f.signed) && (t.float || !f.float)
}

// Was returns the name that a field's tag `heapkit:"was=old"` says it had, or "" if it
// has no such tag. A tag that says anything else is an error, since to ignore a
// misspelt one would drop the old field's values.
func Was(f reflect.StructField) (old string, err error) {
	tag, ok := f.Tag.Lookup("heapkit")
	if !ok && !strings.HasPrefix(string(f.Tag), "heapkit:") && !strings.Contains(string(f.Tag), " heapkit:") {
		return "", nil
	}
	if old, ok = strings.CutPrefix(tag, "was="); !ok || !token.IsIdentifier(old) || old == "_" {
		return "", fmt.Errorf("field %s has the tag `%s`, which is not of the form `heapkit:\"was=OldName\"`", f.Name, f.Tag)
	}
	return old, nil
}
