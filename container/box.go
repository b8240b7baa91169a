package container

import (
	"errors"
	"fmt"
	"reflect"
	"unsafe"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/internal/codec"
	"github.com/heapkit/heapkit/internal/stored"
	"github.com/heapkit/heapkit/layout"
)

// Box holds a copy of an ordinary Go value, encoded as one object. Its zero value holds
// T's zero value.
//
// T may be made of booleans, numbers, strings, time.Time, arrays, slices, maps, pointers
// and structs, with their unexported fields, and of anys that hold what encoding/json
// decodes. A type that is made of anything else, such as netip.Addr, is held by its own
// binary or text marshaler, or by an encoder: see [RegisterEncoder]. The tag `heapkit:"-"`
// leaves a field out. gc.Register refuses any other T, and names the field.
//
// Nil and empty stay apart. A time keeps its instant and its zone, but not its monotonic
// reading. What two pointers or slices shared is copied twice.
type Box[T any] struct {
	bytes gc.Field[gc.Array[boxed[T]]]
}

// boxed is a byte of a T's encoding.
type boxed[T any] byte

func (*boxed[T]) Encodes() reflect.Type { return reflect.TypeFor[T]() }

// RegisterEncoder has every Box hold a T, wherever it lies in the value, as the bytes that
// encode returns. It is for a type that cannot be copied field by field, such as a pointer to
// a protobuf message. Neither function is called for T's zero value.
//
// Call it from an init function. It panics if T has an encoder, or has been used in a Box.
func RegisterEncoder[T any](encode func(T) ([]byte, error), decode func([]byte) (T, error)) {
	marshal := func(p reflect.Value) ([]byte, error) { return encode(*(*T)(p.UnsafePointer())) }
	unmarshal := func(p reflect.Value, data []byte) (err error) {
		*(*T)(p.UnsafePointer()), err = decode(data)
		return err
	}
	if err := codec.RegisterEncoder(reflect.TypeFor[T](), marshal, unmarshal); err != nil {
		panic(fmt.Errorf("%w: RegisterEncoder for %v: %w", gc.ErrMisuse, reflect.TypeFor[T](), err))
	}
}

func (b *Box[T]) array() array[boxed[T]] { return array[boxed[T]](b.bytes.Get()) }

// Set makes b hold a copy of value. If no copy would be the same value, Do returns an error
// that wraps gc.ErrBadType and names the field, and b is as it was. That is so for a cycle, an
// any that holds another type, and a map's key that would not come back equal.
func (b *Box[T]) Set(m *gc.Mutator, value T) {
	if guarded(m) {
		defer writing(m, unsafe.Pointer(b), stored.Box).done()
	}
	c := codecOf(m, reflect.TypeFor[T]())
	p := codec.PointerFor(c.Codec, &value)
	prepared := c.prepare(m, p)
	next := newArray[boxed[T]](m, prepared.Size)
	if err := c.Encode(next.bytes(m), p, prepared); err != nil {
		panic(fmt.Errorf("%w: a %v %w", gc.ErrMisuse, c.Shape, err))
	}
	b.bytes.Set(m, next.ptr())
}

// Cost returns what Set(m, value) would allocate. It ends Do as Set would.
func (b *Box[T]) Cost(m *gc.Mutator, value T) layout.Size {
	c := codecOf(m, reflect.TypeFor[T]())
	return gc.BytesSize(c.prepare(m, codec.PointerFor(c.Codec, &value)).Size)
}

// Get returns a copy of the value, on Go's heap.
func (b *Box[T]) Get(m *gc.Mutator) (value T) {
	b.GetInto(m, &value)
	return value
}

// GetInto is *value = b.Get(m), but it uses the arrays of value's own slices again if they
// have room. So no two of those may overlap.
func (b *Box[T]) GetInto(m *gc.Mutator, value *T) {
	reading(m, unsafe.Pointer(b))
	// The bytes are fetched before the codec, so that their cache miss begins early.
	encoded := b.array().bytes(m)
	if encoded == nil {
		*value = *new(T)
		return
	}
	c := codecOf(m, reflect.TypeFor[T]())
	p := codec.PointerFor(c.Codec, value)
	if err := c.Decode(p, encoded); err != nil {
		c.fail(m, gc.ErrCorrupt, err)
	}
	if c.Marshals {
		*value = *(*T)(p)
	}
}

// boxCodec is a codec whose errors end a Do.
type boxCodec struct{ *codec.Codec }

// codecOf cannot fail for a Box in the heap, whose holder's registration included t.
func codecOf(m *gc.Mutator, t reflect.Type) boxCodec {
	c, err := codec.For(t)
	if err != nil {
		coreOf(m).Fail(fmt.Errorf("%w: a Box of %v: %w", gc.ErrBadType, t, err))
	}
	return boxCodec{c}
}

func (c boxCodec) prepare(m *gc.Mutator, value unsafe.Pointer) codec.Prepared {
	prepared, err := c.Prepare(value)
	switch {
	case err == nil:
	case errors.Is(err, codec.ErrTooLarge), errors.Is(err, codec.ErrTooDeep):
		c.fail(m, gc.ErrBadSize, err)
	default:
		c.fail(m, gc.ErrBadType, err)
	}
	return prepared
}

func (c boxCodec) fail(m *gc.Mutator, kind, err error) {
	coreOf(m).Fail(fmt.Errorf("%w: a Box of %v: %w", kind, c.Shape, err))
}
