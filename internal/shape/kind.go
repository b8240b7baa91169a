package shape

import (
	"reflect"

	"github.com/heapkit/heapkit/layout"
)

// Kind is a way to store a value.
type Kind uint8

// The kinds. Those from Struct on have parts.
const (
	Bool Kind = iota
	Int8
	Uint8
	Int16
	Uint16
	Int32
	Uint32
	Int64
	Uint64
	Float32
	Float64
	Complex64
	Complex128

	// Only in a Box:
	String
	Time
	Any     // an interface that holds what encoding/json decodes
	Binary  // the bytes from the type's own MarshalBinary,
	Text    // from its MarshalText,
	Encoded // or from an encoder that the program has registered

	// Only in the heap, where they are the slots of an oop map:
	Reference
	Weak
	Dependent
	Tagged
	Ambiguous

	Struct
	Array

	// Only in a Box:
	Slice
	Map
	Pointer
)

var kinds = [...]struct {
	name   string
	goKind reflect.Kind
	field  layout.Type // of the klass's field that holds one, or each half of a complex number
}{
	Bool:       {"bool", reflect.Bool, layout.Bool},
	Int8:       {"int8", reflect.Int8, layout.Int8},
	Uint8:      {"uint8", reflect.Uint8, layout.Uint8},
	Int16:      {"int16", reflect.Int16, layout.Int16},
	Uint16:     {"uint16", reflect.Uint16, layout.Uint16},
	Int32:      {"int32", reflect.Int32, layout.Int32},
	Uint32:     {"uint32", reflect.Uint32, layout.Uint32},
	Int64:      {"int64", reflect.Int64, layout.Int64},
	Uint64:     {"uint64", reflect.Uint64, layout.Uint64},
	Float32:    {"float32", reflect.Float32, layout.Float32},
	Float64:    {"float64", reflect.Float64, layout.Float64},
	Complex64:  {"complex64", reflect.Complex64, layout.Float32},
	Complex128: {"complex128", reflect.Complex128, layout.Float64},
	String:     {name: "string", goKind: reflect.String},
	Time:       {name: "time"},
	Any:        {name: "any"},
	Binary:     {name: "binary"},
	Text:       {name: "text"},
	Encoded:    {name: "encoded"},
	Reference:  {name: "ref", field: layout.Reference},
	Weak:       {name: "weak", field: layout.Weak},
	Dependent:  {name: "dependent", field: layout.Dependent},
	Tagged:     {name: "tagged", field: layout.Tagged},
	Ambiguous:  {name: "ambiguous", field: layout.Ambiguous},
	Struct:     {name: "struct", goKind: reflect.Struct},
	Array:      {name: "array", goKind: reflect.Array},
	Slice:      {name: "slice", goKind: reflect.Slice},
	Map:        {name: "map", goKind: reflect.Map},
	Pointer:    {name: "pointer", goKind: reflect.Pointer},
}

// KindOf returns the kind that stores a kind of Go's part by part, if there is one.
func KindOf(goKind reflect.Kind) (Kind, bool) {
	switch goKind {
	case reflect.Int:
		return Int64, true
	case reflect.Uint, reflect.Uintptr:
		return Uint64, true
	}
	for k := range kinds {
		if kinds[k].goKind == goKind {
			return Kind(k), true
		}
	}
	return 0, false
}

// KindOfField returns the kind of each value in a klass's field.
func KindOfField(t layout.Type) Kind {
	for k := range kinds {
		if kinds[k].field == t {
			return Kind(k)
		}
	}
	return Uint16 // a JVM's char
}

// String returns the kind's name in a form.
func (k Kind) String() string { return kinds[k].name }

// Field returns the type of the klass's field that holds a value of this kind, and how
// many of that type the value takes. The type is zero if no one field does.
func (k Kind) Field() (t layout.Type, count int) {
	if k.IsComplex() {
		return kinds[k].field, 2
	}
	return kinds[k].field, 1
}

// Size returns the bytes that a number or a slot takes in memory.
func (k Kind) Size() layout.Size {
	t, count := k.Field()
	return t.Size() * layout.Size(count)
}

// IsSigned reports whether k is a signed integer.
func (k Kind) IsSigned() bool { return k == Int8 || k == Int16 || k == Int32 || k == Int64 }

// IsComplex reports whether k is a complex number.
func (k Kind) IsComplex() bool { return k == Complex64 || k == Complex128 }

// IsRaw reports whether a Box holds a value of this kind as it lies in memory.
func (k Kind) IsRaw() bool { return k == Int8 || k == Uint8 || Float32 <= k && k <= Complex128 }

// IsMarshaled reports whether a value is stored as bytes that only its own type can read.
func (k Kind) IsMarshaled() bool { return Binary <= k && k <= Encoded }

// IsSlot reports whether the collector looks at a value of this kind.
func (k Kind) IsSlot() bool { return Reference <= k && k <= Ambiguous }
