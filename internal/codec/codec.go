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
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"unsafe"

	"github.com/heapkit/heapkit/internal/shape"
	"github.com/heapkit/heapkit/internal/typemap"
)

// maxDepth is how many structs, arrays, slices, maps and pointers may lie around the last
// slice, map or pointer of a value. Each is a call, and Go ends a program whose stack
// passes 1 GB.
const maxDepth = 500_000

// The reasons that a value is refused, and that bytes are.
var (
	ErrTooDeep  = fmt.Errorf("is nested more than %d deep", maxDepth)
	ErrTooLarge = errors.New("takes the encoding past 4 GiB")
	ErrChanged  = errors.New("changed while it was being copied")
	ErrDamaged  = errors.New("the bytes are not a value of their form")

	errCycle = errors.New("leads back to itself, and a cycle cannot be copied")
)

// Codec encodes the values of one type. It is safe for concurrent use.
type Codec struct {
	Shape    *shape.Shape
	Encoding shape.Encoding
	// Marshals says that a value is handed to code that may keep it, or may not give the same
	// bytes twice. The caller must then pass pointers to Go's heap, and not to its stack.
	Marshals bool

	checksKeys bool // some keys of a map would not come back equal
}

var codecs typemap.Map[*Codec]

// For returns a type's codec, or an error that names a field that cannot be encoded.
func For(t reflect.Type) (*Codec, error) {
	if c := codecs.Get(t); c != nil {
		return c, nil
	}
	c, err := compile(t)
	if err == nil {
		codecs.Add(t, c)
	}
	return c, err
}

func compile(t reflect.Type) (*Codec, error) {
	encoders.Lock()
	defer encoders.Unlock()
	d := describer{known: map[reflect.Type]*shape.Shape{}}
	s, err := d.shapeOf(t, "")
	if err != nil {
		return nil, err
	}
	encoding, err := s.Encoding()
	if err = cmp.Or(err, s.Measure()); err != nil {
		return nil, err
	}
	c := &Codec{Shape: s, Encoding: encoding}
	for _, part := range s.Reachable() {
		c.Marshals = c.Marshals || part.Kind.IsMarshaled()
		c.checksKeys = c.checksKeys || part.Kind == shape.Map && mayDiffer(part.Parts[0].Shape)
		if part.Kind != shape.Encoded {
			encoders.of[part.Go] = nil
		}
	}
	return c, nil
}

// PointerFor returns value, which may be on the stack, or a copy on Go's heap if a marshaler
// could keep a pointer into it.
func PointerFor[T any](c *Codec, value *T) unsafe.Pointer {
	if !c.Marshals {
		return unsafe.Pointer(value)
	}
	p := reflect.New(c.Shape.Go).UnsafePointer()
	*(*T)(p) = *value
	return p
}

// Prepared is a value that has an encoding.
type Prepared struct {
	Size    int    // of the encoding
	encoded []byte // if it took encoding the value to find out
}

// Bytes returns the encoding, or nil if it has yet to be made.
func (p Prepared) Bytes() []byte { return p.encoded }

// Verbatim returns what Encode copies as it is, whatever the value.
func Verbatim(encoded []byte) Prepared { return Prepared{len(encoded), encoded} }

// Prepare finds the length of a value's encoding, or why it has none.
func (c *Codec) Prepare(value unsafe.Pointer) (Prepared, error) {
	size, err := sizeOf(c.Shape, value)
	if err != nil || !c.Marshals && !c.checksKeys {
		return Prepared{Size: size}, err
	}
	e := encoder{limit: maxSize, checksKeys: c.checksKeys}
	encoded := e.value(make([]byte, 0, size), c.Shape, value, 0)
	return Prepared{len(encoded), encoded}, e.finish(len(encoded))
}

// EncodeShort encodes a value in one pass, into a buffer that it may enlarge. It reports false, and the
// caller must use Prepare, if the value has a marshaler, has no encoding, or takes more than most bytes.
func (c *Codec) EncodeShort(buffer []byte, value unsafe.Pointer, most int) (_ []byte, ok bool) {
	if c.Marshals { // a marshaler is called only once for a value
		return buffer, false
	}
	e := encoder{limit: most, checksKeys: c.checksKeys}
	buffer = e.value(buffer[:0], c.Shape, value, 0)
	return buffer, e.err == nil && len(buffer) <= most
}

// Encode fills dst, which has the prepared size, with the value's encoding.
func (c *Codec) Encode(dst []byte, value unsafe.Pointer, p Prepared) error {
	if p.encoded != nil {
		copy(dst, p.encoded)
		return nil
	}
	e := encoder{limit: len(dst)}
	if len(e.value(dst[:0], c.Shape, value, 0)) != len(dst) || e.err != nil {
		return ErrChanged
	}
	return nil
}

// Decode overwrites value with the one that src holds, which shares no memory with src.
// It reuses the arrays of the slices that lie directly in value. After an error, value
// is of no use.
func (c *Codec) Decode(value unsafe.Pointer, src []byte) error { return decode(c.Shape, value, src) }

// refusal is why a value has no encoding.
type refusal struct {
	err   error
	field shape.Path // the innermost that lies around the error
}

// within reports whether there is an error, and notes a field that lies around it.
func (r *refusal) within(field string) bool {
	if r.err != nil && r.field == "" {
		r.field = shape.Path(field)
	}
	return r.err != nil
}

// finish returns the error of an encoding that has come to so many bytes.
func (r *refusal) finish(size int) error {
	if r.err == nil && size > maxSize {
		r.err = ErrTooLarge
	}
	if r.err != nil {
		return fmt.Errorf("%v %w", r.field, r.err)
	}
	return nil
}
