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
	// Dropped lists, for a present struct, the stored fields that may have nowhere to go.
	Dropped map[reflect.Type][]string
	// DropUnknown lets any such field go, unless it could have been renamed.
	DropUnknown bool
	functions   []*Function
}

// Function makes a present value from a stored one. Both lie on Go's heap.
type Function struct {
	Old, New *shape.Shape
	Call     func(old, now unsafe.Pointer) error
	// Owner and Field, if set, confine it to one field of one present struct. Field is that
	// field's name, or a former one.
	Owner reflect.Type
	Field string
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
	if r.Dropped == nil {
		r.Dropped = map[reflect.Type][]string{}
	}
	r.Dropped[owner] = append(r.Dropped[owner], names...)
	return nil
}

// Add declares a function. It refuses one that could never be called, or that could not
// tell its own results from the values that it has yet to convert.
func (r *Rules) Add(f *Function) error {
	formerName := false
	if f.Owner != nil {
		field, ok := fieldNamed(f.Owner, f.Field)
		switch {
		case !ok:
			return fmt.Errorf("%s has no field that is or was named %q", shape.NameOf(f.Owner), f.Field)
		case field.Type != f.New.Go && (f.New.Go != stringType || !stored.IsString(field.Type)):
			return fmt.Errorf("field %s is a %s, and the function returns a %v", field.Name, shape.NameOf(field.Type), f.New)
		}
		formerName = field.Name != f.Field
	}
	if _, differs := Difference(f.Old, f.New); !differs && !formerName {
		return errors.New("the function's argument and result are stored alike, so a value would be converted again at each Open: " +
			"rename the field with `heapkit:\"was=...\"`, and give ConvertField its former name")
	}
	r.functions = append(r.functions, f)
	return nil
}

var stringType = reflect.TypeFor[string]()

// fieldNamed prefers a field that once had the name to one that has it now, as a rename does.
func fieldNamed(owner reflect.Type, name string) (reflect.StructField, bool) {
	if owner.Kind() != reflect.Struct {
		return reflect.StructField{}, false
	}
	for _, f := range reflect.VisibleFields(owner) {
		if tag, _ := shape.TagOf(f); slices.Contains(tag.Was, name) { // a bad tag is refused with its type
			return f, true
		}
	}
	return owner.FieldByName(name)
}

// returns reports whether the function's results can be stored in a place of this shape.
func (f *Function) returns(to *shape.Shape) bool {
	return to.Go == f.New.Go || f.New.Go == stringType && to.Container() == stored.String
}

func differ(from, to *shape.Shape) bool {
	_, differs := Difference(from, to)
	return differs
}

// forType lists the functions that may make a present value wherever it lies.
func (r *Rules) forType(from, to *shape.Shape) (found []*Function) {
	for _, f := range r.functions {
		if f.Owner == nil && f.returns(to) && differ(from, to) {
			found = append(found, f)
		}
	}
	return found
}

// forField lists the functions that may make a present field from a stored one. A field that
// is stored under its present name and type has been converted already.
func (r *Rules) forField(from, to *Member) (found []*Function) {
	for _, f := range r.functions {
		if !slices.Contains(to.owners, f.Owner) || !f.returns(to.Shape) {
			continue
		}
		if f.Field == from.Name && from.Name != to.Name || f.Field == to.Name && differ(from.Shape, to.Shape) {
			found = append(found, f)
		}
	}
	return found
}

// taking returns the function that takes a stored shape, and the change to its argument.
// One that takes just that shape comes before one that takes wider numbers.
func taking(functions []*Function, from *shape.Shape) (found *Function, argument *Change) {
	for _, f := range functions {
		m := newMatcher(nil)
		m.forArgument = true
		c := m.match(from, f.Old, place{})
		switch {
		case len(m.losses) > 0:
		case c.Find((*Change).Alters) == nil:
			return f, c
		case found == nil && c.Find(func(c *Change) bool { return c.Alters() && c.Op != Widen }) == nil:
			found, argument = f, c
		}
	}
	return found, argument
}

// call returns the change that calls one of the functions, or nil if none takes the stored shape.
func (m *matcher) call(functions []*Function, from, to *shape.Shape, at place) *Change {
	f, argument := taking(functions, from)
	if f == nil {
		return nil
	}
	if at.inKey {
		m.lose(at, "is in a map's key, which a function may not convert, since two keys could become one. Keep its type")
	} else if _, losses := Match(from, to, "", nil); len(losses) == 0 && argument.Find((*Change).Alters) != nil {
		m.lose(at, "was %v, which widens both to its present type and to the %v that a function takes. Make the function take %[1]v, or remove it", from, f.Old)
	}
	return &Change{From: from, To: to, Op: Call, Parts: []*Change{argument}, Function: f, Path: at.path}
}
