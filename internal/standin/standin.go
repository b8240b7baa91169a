// Package standin lets a generic type choose how it is stored by its type arguments, which
// Go's generics cannot express: a Map stores a string key in another form than any other
// key, and a Box's bytes are described by the type that they encode.
package standin

import "reflect"

// Type is implemented by a pointer to a type that is never allocated, and that
// gc.Register replaces with another wherever it is the target of a field.
type Type interface {
	StandsFor() Target
}

// Target is the replacement.
type Target struct {
	reflect.Type
	// Or, if not nil, is a second type that the field may lead to. The klass names only the first.
	Or reflect.Type
}

// Encoded is implemented by a pointer to a type of one byte, whose arrays each hold one
// value in the encoding of package codec.
type Encoded interface {
	// Encodes returns the type of the value.
	Encodes() reflect.Type
}
