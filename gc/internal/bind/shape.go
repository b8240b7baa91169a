package bind

import (
	"reflect"

	"github.com/heapkit/heapkit/internal/shape"
	"github.com/heapkit/heapkit/internal/stored"
)

// shapeOf needs a type that the flattener has accepted. An array of no size, whose elements may
// be anything, passes for an empty struct.
func (b *Binder) shapeOf(t reflect.Type) (s *shape.Shape, err error) {
	if s = b.shapes[t]; s != nil {
		return s, nil
	}
	s = &shape.Shape{Go: t}
	s.Kind, _ = shape.KindOf(t.Kind())
	switch slot := b.Roles(t).Slot; {
	case t.Size() == 0 && s.Kind != shape.Struct:
		s.Kind = shape.Struct
	case slot != 0:
		s.Kind = shape.KindOfField(slot)
		b.setTarget(s)
	case s.Kind == shape.Array:
		s.Length, s.Stride, s.Parts = t.Len(), t.Elem().Size(), make([]shape.Part, 1)
		s.Parts[0].Shape, err = b.shapeOf(t.Elem())
	case s.Kind == shape.Struct:
		s.Own = stored.IsOwn(t)
		// A field is a part of the object's memory, whether or not a Box would leave it out.
		err = s.ReadFields(func(f reflect.StructField, _ shape.Tag) (*shape.Shape, error) { return b.shapeOf(f.Type) })
	}
	if err == nil {
		b.shapes[t] = s
	}
	return s, err
}

func (b *Binder) setTarget(slot *shape.Shape) {
	target := b.Roles.Target(slot.Go).Type
	if target == nil {
		return
	}
	slot.TypeName = b.Roles.Name(target)
	if b.Roles(target).Element != nil {
		return
	}
	slot.Referent = func() *shape.Shape {
		if d, err := b.Describe(target); err == nil {
			return d.Shape
		}
		return slot // which nothing is wrapped in. Bind reports the error.
	}
}
