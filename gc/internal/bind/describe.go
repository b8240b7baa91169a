package bind

import (
	"errors"
	"fmt"
	"reflect"
	"strings"
	"time"

	"github.com/heapkit/heapkit/internal/codec"
	"github.com/heapkit/heapkit/internal/shape"
	"github.com/heapkit/heapkit/internal/standin"
	"github.com/heapkit/heapkit/internal/stored"
	"github.com/heapkit/heapkit/layout"
)

// Role is what one of package gc's types means in the heap. It is zero for any other type.
type Role struct {
	Slot     layout.Type  // if it is a slot
	Target   reflect.Type // what that is declared to lead to, or nil for any object
	Element  reflect.Type // if it is an array object
	Untraced bool         // it is a reference that the collector would not see in an object
}

// Roles returns a type's role.
type Roles func(reflect.Type) Role

// Target returns what a slot of the given type leads to. Its Type is nil for any object.
func (r Roles) Target(slot reflect.Type) standin.Target {
	declared := r(slot).Target
	if other, ok := Implementing[standin.Type](declared); ok {
		return other.StandsFor()
	}
	if target := standin.Of(declared).StandsFor; target != nil {
		return *target
	}
	return standin.Target{Type: declared}
}

// encodedBy returns the type of the value that an array of t holds in its encoding, or nil.
func encodedBy(t reflect.Type) reflect.Type {
	if encoded, ok := Implementing[standin.Encoded](t); ok {
		return encoded.Encodes()
	}
	return standin.Of(t).Encodes
}

// Implementing returns a nil pointer to a t as an I, if it is one. t may be nil.
func Implementing[I any](t reflect.Type) (i I, ok bool) {
	if t == nil {
		return i, false
	}
	return reflect.TypeAssert[I](reflect.Zero(reflect.PointerTo(t)))
}

// Description is the klass that a Go type calls for. Its name and its fields' Targets have
// no numbers yet.
type Description struct {
	layout.Klass
	// Shape is that of an instance, of an array's element, or of the value in a Box's bytes.
	Shape *shape.Shape
	// Start is the offset of an instance's Go value. It is zero for an array's element.
	Start   layout.Size
	targets []standin.Target // one for each field
}

// Describe returns the description of a type, or an error that names a field that cannot be in the heap.
func (b *Binder) Describe(t reflect.Type) (*Description, error) {
	if d := b.described[t]; d != nil {
		return d, nil
	}
	d := &Description{Klass: layout.Klass{Name: b.Roles.Name(t), GoType: b.Roles.qualifiedName(t)}}
	if err := b.describe(d, t); err != nil {
		return nil, fmt.Errorf("%s: %w", stored.Declared(d.Name), err)
	}
	b.described[t] = d
	return d, nil
}

func (b *Binder) describe(d *Description, t reflect.Type) (err error) {
	if element := b.Roles(t).Element; element != nil {
		t, d.Size, d.Element = element, layout.ArrayHeader, layout.Size(element.Size())
		if d.Element == 0 {
			return errors.New("its elements have no size")
		}
	} else {
		d.Start = layout.Size(layout.FieldsOffset + t.Align()/8*4)
		d.Size = (d.Start + layout.Size(t.Size())).Aligned()
	}
	if encoded := encodedBy(t); encoded != nil {
		c, err := codec.For(encoded)
		if err == nil {
			d.Shape = c.Shape
			d.addField(layout.Field{Name: string(c.Encoding), Type: layout.Uint8, Count: 1}, standin.Target{})
		}
		return err
	}
	if err := (flattener{d, b.Roles}).add(t, "", d.Start); err != nil {
		return err
	}
	d.Shape, err = b.shapeOf(t)
	return err
}

func (d *Description) addField(f layout.Field, to standin.Target) {
	d.Fields, d.targets = append(d.Fields, f), append(d.targets, to)
}

// flattener lists the fields of nested structs and arrays, under dotted names.
type flattener struct {
	*Description
	roles Roles
}

// maxFields stops a huge array of structs before layout.Table has to.
const maxFields = 1 << 16

func (f flattener) add(t reflect.Type, name string, offset layout.Size) error {
	what, role := "field "+name, f.roles(t)
	if name == "" {
		what = "it"
	}
	switch kind, _ := shape.KindOf(t.Kind()); {
	case t.Size() == 0:
	case len(f.Fields) > maxFields:
		return fmt.Errorf("it has more than %d fields", maxFields)
	case t == reflect.TypeFor[time.Time]():
		return fmt.Errorf("%s is a time.Time, which holds a Go pointer: use its UnixNano, or a container.Box", what)
	case role.Element != nil:
		return fmt.Errorf("%s is an Array, which must be an object of its own: use a Field that refers to one", what)
	case role.Untraced:
		return fmt.Errorf("%s is a %s, which the collector would not see: use a Field or a ValueField", what, f.roles.Name(t))
	case role.Slot != 0:
		field, to := layout.Field{Name: name, Type: role.Slot, Offset: offset, Count: 1}, f.roles.Target(t)
		if to.Err != nil {
			if container := strings.LastIndexByte(what, '.'); container >= 0 { // the slot is one of a container's own
				return fmt.Errorf("%s: %w", what[:container], to.Err)
			}
			return to.Err
		}
		if to.Type != nil {
			field.Target = f.roles.Name(to.Type)
		}
		f.addField(field, to)
	case kind == shape.Struct:
		return f.addStruct(t, name, offset)
	case kind == shape.Array:
		return f.addArray(t, name, offset)
	case t.Kind() <= reflect.Complex128:
		number, count := kind.Field()
		f.addField(layout.Field{Name: name, Type: number, Offset: offset, Count: count}, standin.Target{})
	default:
		return fmt.Errorf("%s is a %s, which holds a Go pointer: %s", what, t, remedy(t.Kind()))
	}
	return nil
}

// remedy says what can be in the heap in place of a type of the given kind.
func remedy(kind reflect.Kind) string {
	switch kind {
	case reflect.String:
		return "use a container.String, or keep the whole value in a container.Box"
	case reflect.Slice:
		return "use a container.Vec, or keep the whole value in a container.Box"
	case reflect.Map:
		return "use a container.Map, or keep the whole value in a container.Box"
	case reflect.Pointer:
		return "use a gc.Field, or keep the whole value in a container.Box"
	case reflect.Interface:
		return "use a gc.Field[gc.Object], which may refer to an object of any type"
	}
	return "keep it in a Go slice, and its index in the heap"
}

func (f flattener) addStruct(t reflect.Type, name string, offset layout.Size) error {
	for i := range t.NumField() {
		field := t.Field(i)
		if field.Name == "_" {
			field.Name = fmt.Sprint("_", i)
		}
		if err := f.add(field.Type, strings.TrimPrefix(name+"."+field.Name, "."), offset+layout.Size(field.Offset)); err != nil {
			return err
		}
	}
	return nil
}

// addArray makes one field of an array of leaves, and unrolls any other.
func (f flattener) addArray(t reflect.Type, name string, offset layout.Size) error {
	first, stride := len(f.Fields), layout.Size(t.Elem().Size())
	for i := range t.Len() {
		if err := f.add(t.Elem(), fmt.Sprintf("%s[%d]", name, i), offset+layout.Size(i)*stride); err != nil {
			return err
		}
		if only := f.Fields[first:]; i == 0 && len(only) == 1 && only[0].Name == name+"[0]" {
			only[0].Name, only[0].Count = name, only[0].Count*t.Len()
			break
		}
	}
	return nil
}
