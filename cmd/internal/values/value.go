// Package values reads the values in a heap without the program that made them. It has only the
// klasses and their forms, and shows containers and boxes as the program would read them.
//
// A Value is read lazily, so a heap of any size can be written out in little memory.
package values

import (
	"encoding/binary"
	"iter"
	"math"
	"strconv"

	"github.com/heapkit/heapkit/internal/shape"
	"github.com/heapkit/heapkit/layout"
)

type kind uint8

const (
	null      kind = iota
	literal        // a boolean or a finite number, as JSON and Go both write it
	word           // a time, a NaN or an infinity, which only JSON puts in quotes
	text           // a string, which need not be UTF-8
	blob           // a slice of bytes, or those from a binary marshaler
	reference      // to an object, which is not read until it is followed
	damaged

	// These have members:
	record     // a struct, whose keys are the names of its fields
	list       // whose keys are null
	textMap    // a map whose keys are strings
	generalMap // any other
)

// Value is a value in a heap or in a Box.
type Value struct {
	kind    kind
	bytes   []byte     // of a literal, a word, a text or a blob
	object  layout.Ref // that a reference leads to, or that holds a text's bytes or a container's members
	members iter.Seq2[Value, Value]
	err     error // says how it is damaged

	// selfContained says that no member leads to an object that another value might lead to.
	selfContained bool
	// numbers says that every member of a list is a boolean or a number.
	numbers bool
}

func (v Value) hasMembers() bool { return v.kind >= record }

// isZero reports whether every part of a struct, an array or a number is zero.
func (v Value) isZero() bool {
	if !v.hasMembers() {
		return v.kind == null || v.kind == literal && (string(v.bytes) == "0" || string(v.bytes) == "false")
	}
	for _, member := range v.members {
		if v.object != layout.Nil || !member.isZero() {
			return false
		}
	}
	return true
}

func damage(err error) Value { return Value{kind: damaged, err: err} }

func fieldName(name string) Value { return Value{kind: text, bytes: []byte(name)} }

func listOf(elements ...Value) Value {
	return Value{kind: list, selfContained: true, numbers: true, members: func(yield func(_, _ Value) bool) {
		for _, e := range elements {
			if !yield(Value{}, e) {
				return
			}
		}
	}}
}

func isNumber(k shape.Kind) bool { return k <= shape.Float64 }

// number reads a boolean or a number as it lies in memory. A complex one is a list of its parts.
func number(k shape.Kind, data []byte) Value {
	var padded [8]byte
	copy(padded[:], data)
	switch bits := binary.LittleEndian.Uint64(padded[:]); {
	case k.IsComplex():
		half := shape.Float32 + k - shape.Complex64
		return listOf(number(half, data[:len(data)/2]), number(half, data[len(data)/2:]))
	case k == shape.Bool:
		return Value{kind: literal, bytes: strconv.AppendBool(nil, bits != 0)}
	case k == shape.Float32:
		return float(float64(math.Float32frombits(uint32(bits))), 32)
	case k == shape.Float64:
		return float(math.Float64frombits(bits), 64)
	case k.IsSigned():
		unused := 64 - 8*len(data)
		return integer(int64(bits) << unused >> unused)
	default:
		return Value{kind: literal, bytes: strconv.AppendUint(nil, bits, 10)}
	}
}

func integer(n int64) Value { return Value{kind: literal, bytes: strconv.AppendInt(nil, n, 10)} }

func float(x float64, bits int) Value {
	v := Value{kind: literal, bytes: strconv.AppendFloat(nil, x, 'g', -1, bits)}
	if math.IsNaN(x) || math.IsInf(x, 0) {
		v.kind = word
	}
	return v
}

func referenceTo(r layout.Ref) Value {
	if r == layout.Nil {
		return Value{}
	}
	return Value{kind: reference, object: r}
}
