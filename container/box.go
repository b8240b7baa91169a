package container

import (
	"errors"
	"fmt"
	"reflect"

	"github.com/heapkit/heapkit/container/internal/codec"
	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/internal/standin"
	"github.com/heapkit/heapkit/layout"
)

// Box holds a copy of an ordinary Go value, encoded as one object. Its zero value holds
// T's zero value.
//
// T may be made of booleans, numbers, strings, time.Time, arrays, slices, maps, pointers
// and structs, with their unexported fields. gc.Register refuses a T that holds anything
// else, and names the field.
//
// Nil and empty stay apart. A time keeps its instant and its zone, but not its monotonic
// reading. What two pointers or slices shared is copied twice.
type Box[T any] struct {
	bytes gc.Field[gc.Array[boxed[T]]]
}

// boxed is a byte of a T's encoding.
type boxed[T any] byte

func (*boxed[T]) Form() (standin.Form, error) {
	c, err := codec.For[T]()
	return c.Form(), err
}

func (*boxed[T]) Recoder(stored standin.Form) (standin.Recoder, error) {
	c, err := codec.For[T]()
	if err != nil {
		return nil, err
	}
	return c.Recoder(stored)
}

func (b *Box[T]) array() array[boxed[T]] { return array[boxed[T]](b.bytes.Get()) }

// Set makes b hold a copy of value. If the value has a cycle, Do returns an error that
// wraps gc.ErrBadType and names the field, and b is as it was.
func (b *Box[T]) Set(m *gc.Mutator, value T) {
	if guarded(m) {
		defer writing(m, b).done()
	}
	c, size := sizeOf(m, &value)
	next := newArray[boxed[T]](m, size)
	if encoded := c.Append(m.Data(gc.Ref(next))[:0:size], &value); len(encoded) != size {
		panic(fmt.Errorf("%w: a %v changed while a Box was copying it", gc.ErrMisuse, reflect.TypeFor[T]()))
	}
	b.bytes.Set(m, next.ptr())
}

// Cost returns what Set(m, value) would allocate. It ends Do as Set would.
func (b *Box[T]) Cost(m *gc.Mutator, value T) layout.Size {
	_, size := sizeOf(m, &value)
	return gc.BytesSize(size)
}

// Get returns a copy of the value, on Go's heap.
func (b *Box[T]) Get(m *gc.Mutator) (value T) {
	b.GetInto(m, &value)
	return value
}

// GetInto is *value = b.Get(m), but it uses the arrays of value's own slices again if they
// have room. So no two of those may overlap.
func (b *Box[T]) GetInto(m *gc.Mutator, value *T) {
	reading(m, b)
	if b.array() == 0 {
		*value = *new(T)
	} else if err := codecOf[T](m).Decode(value, m.Data(gc.Ref(b.array()))); err != nil {
		failBox[T](m, gc.ErrCorrupt, err)
	}
}

// codecOf cannot fail for a Box in the heap, whose holder's registration included T.
func codecOf[T any](m *gc.Mutator) *codec.Codec[T] {
	c, err := codec.For[T]()
	if err != nil {
		failBox[T](m, gc.ErrBadType, err)
	}
	return c
}

func sizeOf[T any](m *gc.Mutator, value *T) (*codec.Codec[T], int) {
	c := codecOf[T](m)
	size, err := c.Size(value)
	switch {
	case err == nil:
	case errors.Is(err, codec.ErrCycle):
		failBox[T](m, gc.ErrBadType, err)
	default:
		failBox[T](m, gc.ErrBadSize, err)
	}
	return c, size
}

func failBox[T any](m *gc.Mutator, kind, err error) {
	link.Fail(m, fmt.Errorf("%w: a Box of %v: %w", kind, reflect.TypeFor[T](), err))
}
