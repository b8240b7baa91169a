package standin

import (
	"reflect"
	"strconv"
	"sync/atomic"

	"github.com/heapkit/heapkit/internal/typemap"
	"github.com/heapkit/heapkit/layout"
)

// Made has what a type that is made at run time cannot: a name, and methods.
type Made struct {
	// Name is a struct's, with import paths, as the compiler would have spelt it.
	Name string
	// At most one of these is set.
	Slot      reflect.Type // it is a reference to this type, as a gc.Field is
	Element   reflect.Type // it is an array of these, as a gc.Array is
	Encodes   reflect.Type // it is a byte of this type's encoding, as an Encoded is
	StandsFor *Target      // it is a stand-in, as a Type is
}

var (
	made   typemap.Map[*Made]
	serial atomic.Uint64
)

// Of returns what is known of a type, which is nothing unless this package has made it.
func Of(t reflect.Type) Made {
	if m := made.Get(t); m != nil {
		return *m
	}
	return Made{}
}

// declare returns a new struct type. A tag keeps it apart from any other with the same fields.
func declare(m Made, fields ...reflect.StructField) reflect.Type {
	fields[0].Tag = reflect.StructTag(`made:"` + strconv.FormatUint(serial.Add(1), 10) + `"`)
	t := reflect.StructOf(fields)
	made.Add(t, &m)
	return t
}

func holding[T any]() reflect.StructField {
	return reflect.StructField{Name: "Made", Type: reflect.TypeFor[T]()}
}

// Fields gives some fields of a struct their types, by their names.
type Fields map[string]reflect.Type

// Struct returns a type like a template, but for the given fields.
func Struct(name string, template reflect.Type, types Fields) reflect.Type {
	var fields []reflect.StructField
	for f := range template.Fields() {
		if t := types[f.Name]; t != nil {
			f.Type = t
		}
		fields = append(fields, reflect.StructField{Name: f.Name, PkgPath: f.PkgPath, Type: f.Type})
	}
	return declare(Made{Name: name}, fields...)
}

// Slot returns the type of a reference to a type.
func Slot(to reflect.Type) reflect.Type { return declare(Made{Slot: to}, holding[layout.Ref]()) }

// Array returns the type of an array object.
func Array(element reflect.Type) reflect.Type {
	return declare(Made{Element: element}, holding[uint32]())
}

// Byte returns the type of a byte in the encoding of a value.
func Byte(name string, encodes reflect.Type) reflect.Type {
	return declare(Made{Name: name, Encodes: encodes}, holding[byte]())
}

// For returns a stand-in for a target. That may be filled in afterwards, so that a type can
// lead to itself.
func For(target *Target) reflect.Type { return declare(Made{StandsFor: target}, holding[struct{}]()) }
