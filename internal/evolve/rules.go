package evolve

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"unsafe"

	"github.com/heapkit/heapkit/internal/shape"
	"github.com/heapkit/heapkit/internal/stored"
)

// Rules are what a program has declared about the changes to its types.
type Rules struct {
	// DropUnknown lets any stored field go that has no place, unless it could have been renamed.
	DropUnknown bool
	// dropped lists, for a present struct, the stored fields that may have nowhere to go.
	dropped   map[reflect.Type][]string
	functions []*Function
}

// Function makes a present value from a stored one. Both lie on Go's heap.
type Function struct {
	Old, New *shape.Shape
	Call     func(old, now unsafe.Pointer) error
	// Owner and Field, if set, confine it to one field of one present struct. Field is that
	// field's name, or a former one.
	Owner reflect.Type
	Field string

	holder reflect.Type // the struct that declares that field, which Owner may embed
	alike  bool         // Old and New are stored in the same way
}

// Drop declares that a struct's stored fields of these names may be dropped.
func (r *Rules) Drop(owner reflect.Type, names ...string) error {
	if owner.Kind() != reflect.Struct {
		return fmt.Errorf("%s is not a struct", shape.NameOf(owner))
	}
	for _, name := range names {
		if !shape.IsFieldName(name) {
			return fmt.Errorf("%q is not the name of a field", name)
		}
	}
	if r.dropped == nil {
		r.dropped = map[reflect.Type][]string{}
	}
	r.dropped[owner] = append(r.dropped[owner], names...)
	return nil
}

// Dropped lists the fields that are declared dropped from a present struct.
func (r *Rules) Dropped(of *shape.Shape) []string { return r.dropped[of.Go] }

// Origin returns the type that a function makes a present field from, if any does.
func (r *Rules) Origin(of *shape.Shape, field shape.Part) (origin shape.Encoding) {
	for _, f := range r.functions {
		forField := f.holder == of.Go && (f.Field == field.Name || slices.Contains(field.Was, f.Field))
		if of.Kind == shape.Struct && f.returns(field.Shape) && (f.Owner == nil || forField) {
			origin, _ = f.Old.Encoding() // which its codec has checked
		}
	}
	return origin
}

// Add declares a function. It refuses one that could never be called, or that could not
// tell its own results from the values that it has yet to convert.
func (r *Rules) Add(f *Function) error {
	formerName := false
	if f.Owner != nil {
		field, err := fieldNamed(f.Owner, f.Field)
		if err != nil {
			return err
		}
		if field.Type != f.New.Go && (f.New.Go != stringType || !stored.IsString(field.Type)) {
			return fmt.Errorf("field %s is a %s, and the function returns a %v. For the values within a field, use Convert",
				field.Name, shape.NameOf(field.Type), f.New)
		}
		formerName, f.holder = field.Name != f.Field, holderOf(f.Owner, field)
	}
	f.alike = !differ(f.Old, f.New)
	if f.alike && !formerName {
		return errors.New("the function's argument and result are stored alike, so a value would be converted again at each Open: " +
			"rename the field with `heapkit:\"was=...\"`, and give ConvertField its former name")
	}
	r.functions = append(r.functions, f)
	return nil
}

var stringType = reflect.TypeFor[string]()

// fieldNamed prefers a field that once had the name to one that has it now, as a rename does.
func fieldNamed(owner reflect.Type, name string) (field reflect.StructField, err error) {
	if owner.Kind() != reflect.Struct {
		return field, fmt.Errorf("%s is not a struct", shape.NameOf(owner))
	}
	heirs := slices.DeleteFunc(reflect.VisibleFields(owner), func(f reflect.StructField) bool {
		tag, _ := shape.TagOf(f) // a bad tag is refused with its type
		return !slices.Contains(tag.Was, name)
	})
	switch field, ok := owner.FieldByName(name); {
	case len(heirs) > 1:
		return field, fmt.Errorf("fields %s and %s were both named %q", heirs[0].Name, heirs[1].Name, name)
	case len(heirs) == 1:
		return heirs[0], nil
	case ok:
		return field, nil
	}
	return field, fmt.Errorf("%s has no field that is or was named %q", shape.NameOf(owner), name)
}

func holderOf(owner reflect.Type, field reflect.StructField) reflect.Type {
	if embedded := field.Index[:len(field.Index)-1]; len(embedded) > 0 {
		owner = owner.FieldByIndex(embedded).Type
	}
	if owner.Kind() == reflect.Pointer {
		return owner.Elem()
	}
	return owner
}
