// Package codec turns Go values into the bytes of a container.Box, and back.
//
// The bytes hold no names and no types. A form, which is stored once for each type,
// describes them, and a recoder rewrites the bytes of one form as another's. Snapshots
// hold both, so neither can ever change: docs/containers.md defines them.
//
// Two properties of the encoding are relied on throughout. Every value takes at least
// one byte, so the work that damaged bytes can cause is bounded by their length. And a
// zero value is the shortest of its type, and all its bytes are zero.
package codec

import (
	"errors"
	"fmt"
	"reflect"
	"sync"
	"unsafe"

	"github.com/heapkit/heapkit/internal/standin"
)

// maxDepth is how many structs, arrays, slices, maps and pointers may lie around the last
// slice, map or pointer of a value. Each is a call, and Go ends a program whose stack
// passes 1 GB.
const maxDepth = 500_000

// The reasons that a value is refused, and that bytes are.
var (
	ErrCycle    = errors.New("leads back to itself, and a cycle cannot be copied")
	ErrTooDeep  = fmt.Errorf("is nested more than %d deep", maxDepth)
	ErrTooLarge = errors.New("takes the encoding past 4 GiB")
	ErrDamaged  = errors.New("the bytes are not a value of their form")
)

// Codec encodes values of type T. It is safe for concurrent use.
type Codec[T any] compiled

type compiled struct {
	top  shape // has T as its one part
	form standin.Form
	err  error
}

var codecs sync.Map // reflect.Type to *compiled

// For returns T's codec, or an error that names a field that cannot be encoded.
func For[T any]() (*Codec[T], error) {
	t := reflect.TypeFor[T]()
	found, ok := codecs.Load(t)
	if !ok {
		found, _ = codecs.LoadOrStore(t, compile(t))
	}
	c := found.(*compiled)
	return (*Codec[T])(c), c.err
}

func compile(t reflect.Type) *compiled {
	s, err := shapes{}.of(t, "")
	if err != nil {
		return &compiled{err: err}
	}
	form, err := formOf(s)
	if err == nil {
		err = measure(s)
	}
	return &compiled{shape{parts: []part{{shape: s}}}, form, err}
}

// Form describes the encoding.
func (c *Codec[T]) Form() standin.Form { return c.form }

// Size returns the length of a value's encoding, or why it has none.
func (c *Codec[T]) Size(value *T) (int, error) {
	var z sizer
	if z.parts(&c.top, unsafe.Pointer(value), 1, 0); z.err != nil || z.tooLarge(0) {
		return 0, fmt.Errorf("%s %w", z.field, z.err)
	}
	return z.size, nil
}

// Append appends the encoding of a value that Size has accepted.
func (c *Codec[T]) Append(dst []byte, value *T) []byte {
	return appendParts(dst, &c.top, unsafe.Pointer(value), 1)
}

// Decode overwrites value with the one that src holds, which shares no memory with src.
// It reuses the arrays of the slices that lie directly in value. After ErrDamaged, value
// is of no use.
func (c *Codec[T]) Decode(value *T, src []byte) error {
	d := decoder{reader: newReader(src)}
	if d.claim(1, c.top.parts[0].least) {
		d.parts(&c.top, unsafe.Pointer(value), 1, 0, true)
	}
	return d.finish()
}

// Recoder returns a function that turns the bytes of a stored form into this codec's, or an
// error that names a field whose values could be lost.
func (c *Codec[T]) Recoder(stored standin.Form) (standin.Recoder, error) {
	from, err := parseForm(stored)
	if err != nil {
		return nil, err
	}
	top, err := changes{}.between(from, c.top.parts[0].shape, "", false)
	if err != nil {
		return nil, err
	}
	return top.recode, nil
}
