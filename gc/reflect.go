package gc

import (
	"fmt"
	"reflect"
	"regexp"
	"strings"
	"time"

	"github.com/heapkit/heapkit/internal/standin"
	"github.com/heapkit/heapkit/layout"
)

// slotKind describes one of this package's slot types.
type slotKind struct {
	kind   layout.Type
	target reflect.Type
}

func slotOf(t reflect.Type) (slotKind, bool) {
	if s, ok := nilPointerTo(t).(interface{ slot() slotKind }); ok && !embeds(t) {
		return s.slot(), true
	}
	return slotKind{}, false
}

func elementOf(t reflect.Type) (reflect.Type, bool) {
	if a, ok := nilPointerTo(t).(interface{ element() reflect.Type }); ok && !embeds(t) {
		return a.element(), true
	}
	return nil, false
}

func nilPointerTo(t reflect.Type) any { return reflect.Zero(reflect.PointerTo(t)).Interface() }

// embeds reports whether t is another package's, so that any of this package's
// methods that it has come from a field that it embeds.
func embeds(t reflect.Type) bool { return t.PkgPath() != reflect.TypeFor[Object]().PkgPath() }

var importPath = regexp.MustCompile(`[\w.~-]+/|·\d+`)

// typeName names t's klass: as Go prints the type, with no import paths.
func typeName(t reflect.Type) string {
	if element, ok := elementOf(t); ok {
		if element == reflect.TypeFor[byte]() {
			return "byte[]"
		}
		return typeName(element) + "[]"
	}
	return importPath.ReplaceAllString(t.String(), "")
}

var primitives = map[reflect.Kind]layout.Type{
	reflect.Bool: layout.Bool, reflect.Int8: layout.Int8, reflect.Uint8: layout.Uint8,
	reflect.Int16: layout.Int16, reflect.Uint16: layout.Uint16,
	reflect.Int32: layout.Int32, reflect.Uint32: layout.Uint32,
	reflect.Int64: layout.Int64, reflect.Uint64: layout.Uint64,
	reflect.Int: layout.Int64, reflect.Uint: layout.Uint64, reflect.Uintptr: layout.Uint64,
	reflect.Float32: layout.Float32, reflect.Float64: layout.Float64,
	reflect.Complex64: layout.Float32, reflect.Complex128: layout.Float64,
}

// qualifiedName is typeName with import paths.
func qualifiedName(t reflect.Type) string {
	switch element, isArray := elementOf(t); {
	case isArray:
		return qualifiedName(element) + "[]"
	case t.PkgPath() != "":
		return localNumber.ReplaceAllString(t.PkgPath()+"."+t.Name(), "")
	case t.Kind() == reflect.Array:
		return fmt.Sprintf("[%d]%s", t.Len(), qualifiedName(t.Elem()))
	}
	return typeName(t)
}

// localNumber is what the compiler adds to the name of a type that a function declares.
var localNumber = regexp.MustCompile(`·\d+`)

// description is the klass that a Go type calls for. Its name and its fields' Targets have
// no numbers yet.
type description struct {
	layout.Klass
	targets []target // one for each field
}

// target is what a field leads to. Its Type is nil if that is nothing, or any object.
type target struct {
	standin.Target
	declared reflect.Type // the T of the Field, which may be a stand-in
}

func describeType(t reflect.Type) (*description, error) {
	k := layout.Klass{Name: typeName(t), GoType: qualifiedName(t)}
	var f flattener
	var err error
	if element, ok := elementOf(t); !ok {
		offset := layout.Size(layout.FieldsOffset + t.Align()/8*4)
		k.Size = (offset + layout.Size(t.Size())).Aligned()
		err = f.add(t, "", offset)
	} else if k.Size, k.Element = layout.ArrayHeader, layout.Size(element.Size()); k.Element == 0 {
		err = fmt.Errorf("its elements have no size")
	} else {
		err = f.add(element, "", 0)
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %s: %w", ErrBadType, k.Name, err)
	}
	k.Fields = f.fields
	return &description{k, f.targets}, nil
}

// flattener lists the fields of nested structs and arrays, under dotted names.
type flattener struct {
	fields  []layout.Field
	targets []target
}

// maxFields stops a huge array of structs before layout.Table has to.
const maxFields = 1 << 16

func (f *flattener) add(t reflect.Type, name string, offset layout.Size) error {
	what := "field " + name
	if name == "" {
		what = "it"
	}
	_, isArray := elementOf(t)
	_, isPtr := nilPointerTo(t).(interface{ untraced() })
	switch {
	case t.Size() == 0:
		return nil
	case len(f.fields) > maxFields:
		return fmt.Errorf("it has more than %d fields", maxFields)
	case t == reflect.TypeFor[time.Time]():
		return fmt.Errorf("%s is a time.Time, which holds a Go pointer: use its UnixNano, or a container.Box", what)
	case isArray:
		return fmt.Errorf("%s is an Array, which must be an object of its own: use a Field that refers to one", what)
	case isPtr && t.Kind() != reflect.Struct || t == reflect.TypeFor[Ref]() || t == reflect.TypeFor[Value]():
		return fmt.Errorf("%s is a %s, which the collector would not see: use a Field or a ValueField", what, typeName(t))
	}
	if encoded, ok := nilPointerTo(t).(standin.Encoded); ok {
		form, err := encoded.Form()
		f.fields = append(f.fields, layout.Field{Name: string(form), Type: layout.Uint8, Count: 1})
		f.targets = append(f.targets, target{})
		return err
	}
	if field, to, ok := leaf(t); ok {
		field.Name, field.Offset = name, offset
		f.fields, f.targets = append(f.fields, field), append(f.targets, to)
		return nil
	}
	switch t.Kind() {
	case reflect.Struct:
		return f.addStruct(t, name, offset)
	case reflect.Array:
		return f.addArray(t, name, offset)
	default:
		return fmt.Errorf("%s is a %s, which holds a Go pointer: %s", what, t, remedy(t.Kind()))
	}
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

// leaf describes a type that is one field.
func leaf(t reflect.Type) (field layout.Field, to target, ok bool) {
	s, ok := slotOf(t)
	if !ok {
		kind, ok := primitives[t.Kind()]
		return layout.Field{Type: kind, Count: int(t.Size()) / max(1, int(kind.Size()))}, to, ok
	}
	field = layout.Field{Type: s.kind, Count: 1}
	if s.target == nil || s.target == reflect.TypeFor[Object]() {
		return field, to, true
	}
	to = target{standin.Target{Type: s.target}, s.target}
	if other, ok := nilPointerTo(s.target).(standin.Type); ok {
		to.Target = other.StandsFor()
	}
	field.Target = typeName(to.Type)
	return field, to, true
}

func (f *flattener) addStruct(t reflect.Type, name string, offset layout.Size) error {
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
func (f *flattener) addArray(t reflect.Type, name string, offset layout.Size) error {
	first, stride := len(f.fields), layout.Size(t.Elem().Size())
	for i := range t.Len() {
		if err := f.add(t.Elem(), fmt.Sprintf("%s[%d]", name, i), offset+layout.Size(i)*stride); err != nil {
			return err
		}
		if only := f.fields[first:]; i == 0 && len(only) == 1 && only[0].Name == name+"[0]" {
			only[0].Name, only[0].Count = name, only[0].Count*t.Len()
			break
		}
	}
	return nil
}
