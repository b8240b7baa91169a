package codec

import (
	"encoding/binary"
	"iter"
	"math"
	"time"

	"github.com/heapkit/heapkit/internal/shape"
)

// View is a value in a sound encoding, for a reader that has its shape and no Go type.
// The views of one encoding share a reader, so they are for one goroutine.
type View struct {
	*shape.Shape
	r  *skipper
	at int
}

// viewDepth is the depth at which a view begins. It leaves room for the map and the struct that a saved
// cache puts round a value of the greatest depth.
const viewDepth = -2

// NewView checks that src is one whole value of a shape.
func NewView(s *shape.Shape, src []byte) (View, error) {
	r := new(skipper)
	err := r.checkFrom(viewDepth, src, s)
	r.unclaimed = math.MaxInt // the bytes are sound, and some are read more than once
	return View{Shape: s, r: r}, err
}

func (v View) reader() *skipper {
	v.r.at = v.at
	return v.r
}

// Encoded returns the value's bytes.
func (v View) Encoded() []byte {
	r := v.reader()
	r.skip(v.Shape, viewDepth)
	return r.src[v.at:r.at]
}

// Number returns a boolean or a number as it would lie in memory.
func (v View) Number() []byte {
	if v.Kind == shape.Bool || v.Kind.IsRaw() {
		return v.reader().take(uint64(v.Kind.Size()))
	}
	return binary.LittleEndian.AppendUint64(nil, uint64(v.reader().integer(v.Kind)))[:v.Kind.Size()]
}

// Time returns the value of a time.
func (v View) Time() time.Time { return v.reader().moment().time() }

// IsNil reports whether a slice, a map, a pointer or an any is nil, or a marshaled type is zero.
func (v View) IsNil() bool {
	return (v.Kind > shape.Array || v.Kind == shape.Any || v.Kind.IsMarshaled()) && v.reader().uvarint(math.MaxUint64) == 0
}

// Bytes returns the bytes of a string, or of a slice of bytes or a marshaled type that is not nil.
func (v View) Bytes() []byte {
	if v.Kind == shape.String {
		return v.reader().text()
	}
	data, _ := v.reader().marshaled() // a slice has the same header
	return data
}

// Held returns what an any holds, which must not be nil.
func (v View) Held() View {
	held := v.reader().held()
	return View{held, v.r, v.r.at}
}

// Parts yields a struct's fields, a map's keys and values in turn, or the elements of any other
// kind. Each comes with its index in the shape's Parts.
func (v View) Parts() iter.Seq2[int, View] {
	return func(yield func(int, View) bool) {
		n, r := v.Length, v.reader()
		if v.Kind == shape.Struct {
			n = 1
		} else if v.Kind > shape.Array {
			n, _ = r.count(v.Shape, 0)
		}
		for range n {
			for i, p := range v.Shape.Parts {
				part := View{p.Shape, r, r.at}
				if !yield(i, part) {
					return
				}
				part.reader().skip(p.Shape, viewDepth)
			}
		}
	}
}
