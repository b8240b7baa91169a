package goexe

import (
	"reflect"
	"slices"
	"strings"

	"github.com/heapkit/heapkit/layout"
)

// WordSize is the size of a pointer.
const WordSize = 8

// Kind says how a type's bytes are to be read.
type Kind uint8

// The kinds. Those from Pointer to Chan are one pointer.
const (
	Opaque  Kind = iota // bytes without pointers or meaning
	Number              // one or two of Type.Number
	Pointer             // to Elem, or to who knows what if that is nil
	Func
	Map // Elem is the runtime's group of its keys and elements
	Chan
	String
	Slice
	EmptyInterface
	Interface
	Array
	Struct
)

// Type is a Go type. No type contains itself, and a struct's fields are in order and within it.
type Type struct {
	Name   string
	Kind   Kind
	Number layout.Type
	Size   uint64
	Elem   *Type
	Fields []Field
	// Descriptor is the offset of its runtime type among the module's types, or zero.
	Descriptor uint64
	// HasPointers says whether the collector looks into it.
	HasPointers bool

	notInHeap bool
	state     checkState
}

// Field is a member of a struct.
type Field struct {
	Name   string
	Offset uint64
	Type   *Type
}

// Field finds a member by a path such as "sched.sp". Its offset is from the start of t.
func (t *Type) Field(path string) (found Field, ok bool) {
	found.Type = t
	for name := range strings.SplitSeq(path, ".") {
		i := slices.IndexFunc(found.Type.Fields, func(f Field) bool { return f.Name == name })
		if i < 0 {
			return Field{}, false
		}
		f := found.Type.Fields[i]
		found = Field{f.Name, found.Offset + f.Offset, f.Type}
	}
	return found, true
}

type checkState uint8

const (
	unchecked checkState = iota
	checking
	checked
)

// deepestType bounds how far values nest, and so the recursion of whoever walks a type.
const deepestType = 200

// Check makes t and the types within it keep the promises of [Type], and sets HasPointers.
// One that does not make sense becomes Opaque.
func (t *Type) Check() { t.check(0) }

func (t *Type) check(depth int) (sound bool) {
	if t.state != unchecked {
		return t.state == checked
	}
	t.state = checking
	within := func(inner *Type) bool {
		if inner == nil || depth == deepestType || !inner.check(depth+1) {
			return false
		}
		t.HasPointers = t.HasPointers || inner.HasPointers && inner.Size > 0 && t.Size > 0
		t.notInHeap = t.notInHeap || inner.notInHeap
		return true
	}
	switch t.Kind {
	case Opaque:
		sound = true
	case Number:
		sound = t.Number.Size() > 0 && (t.Size == uint64(t.Number.Size()) || t.Size == 2*uint64(t.Number.Size()))
	case Array:
		sound = within(t.Elem) && (t.Size == 0 || t.Elem.Size > 0 && t.Size%t.Elem.Size == 0)
	case Struct:
		sound, t.notInHeap = true, t.Name == "internal/runtime/sys.NotInHeap"
		end := uint64(0)
		for _, f := range t.Fields {
			sound = sound && within(f.Type) && f.Offset >= end && f.Offset <= t.Size && f.Type.Size <= t.Size-f.Offset &&
				(!f.Type.HasPointers || f.Offset%WordSize == 0)
			if sound {
				end = f.Offset + f.Type.Size
			}
		}
		sound = sound && (!t.HasPointers || t.Size%WordSize == 0)
	case Slice:
		t.Size, t.HasPointers, sound = 3*WordSize, true, t.Elem != nil
	case String, EmptyInterface, Interface:
		t.Size, t.HasPointers, sound = 2*WordSize, true, true
	default:
		t.Size, t.HasPointers, sound = WordSize, true, true
	}
	if !sound {
		*t = Type{Name: t.Name, Size: t.Size}
	}
	t.state = checked
	return true
}

// NumberOf returns the type in which a number of a reflect.Kind is stored, or zero.
func NumberOf(kind reflect.Kind) layout.Type {
	return map[reflect.Kind]layout.Type{
		reflect.Bool: layout.Bool, reflect.Int: layout.Int64, reflect.Uint: layout.Uint64, reflect.Uintptr: layout.Uint64,
		reflect.Int8: layout.Int8, reflect.Int16: layout.Int16, reflect.Int32: layout.Int32, reflect.Int64: layout.Int64,
		reflect.Uint8: layout.Uint8, reflect.Uint16: layout.Uint16, reflect.Uint32: layout.Uint32, reflect.Uint64: layout.Uint64,
		reflect.Float32: layout.Float32, reflect.Float64: layout.Float64, reflect.Complex64: layout.Float32, reflect.Complex128: layout.Float64,
	}[kind]
}
