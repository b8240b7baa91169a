// Package standin lets a generic type choose how it is stored by its type arguments, which
// Go's generics cannot express: a Map stores a string key in another form than any other
// key, and a Box's bytes are described by the type that they encode. The types of a map's
// storage are made at run time, so that they cost a program no code.
package standin

import "reflect"

// Type is implemented by a pointer to a type that is never allocated, and that
// gc.Register replaces with another wherever it is the target of a field.
type Type interface {
	StandsFor() Target
}

// Target is the replacement.
type Target struct {
	Type reflect.Type
	// Or lists other types that the field may lead to. The klass names only the first.
	Or []reflect.Type
	// Err, if not nil, says why the type arguments cannot be stored.
	Err error
}

// Encoded is implemented by a pointer to a type of one byte, whose arrays each hold one
// value in the encoding of package codec.
type Encoded interface {
	// Encodes returns the type of the value.
	Encodes() reflect.Type
}
