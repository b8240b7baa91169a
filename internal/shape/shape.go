// Package shape describes the structure of a type, whether its values lie in the heap or
// are encoded in a container.Box.
//
// A present shape is read from a Go type. A stored shape is read from a snapshot, which
// holds it as a text called a form. Package evolve matches the two.
package shape

import (
	"cmp"
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"github.com/heapkit/heapkit/internal/standin"
	"github.com/heapkit/heapkit/internal/stored"
	"github.com/heapkit/heapkit/layout"
)

// Shape is the structure of a type. The shapes of a recursive type form a cycle.
type Shape struct {
	Kind Kind
	// Parts are a struct's fields in the order of their names, a map's key and value, or
	// the one element of any other kind.
	Parts  []Part
	Length int // of an array
	// Least is the length of the zero value's encoding in a Box. Measure sets it.
	Least int
	// TypeName names a marshaled type, or the target of a reference.
	TypeName string

	// Dropped lists the fields that the program which stored a struct had declared dropped.
	Dropped []string
	// Bare says that a struct was stored with no notes, so its parts have none.
	Bare bool
	// Run, if not zero, says that this is so many values side by side, and that the
	// snapshot does not tell how they were arranged in arrays.
	Run int
	// outer has the lengths of a run's outermost arrays, as far as its klass's name tells them.
	outer []int
	// instance names the instance of a generic type that this was, if its klass's name tells.
	instance string

	// Only a present shape has the rest.

	Go     reflect.Type
	Stride uintptr // the size of an array's or a slice's element
	// Own says that a struct is one of heapkit's, whose fields mean nothing to the user.
	Own bool
	// Omitted lists the fields that a Box leaves out. Of each one's shape, only Go is set.
	Omitted []Part
	// Referent returns the shape of the instance that a reference is declared to lead to.
	// It is nil if that is an array, or any object.
	Referent  func() *Shape
	Marshaler *Marshaler
}

// Part is a field of a struct. For the part of any other kind, only the Shape is set.
type Part struct {
	*Shape
	Offset uintptr // in the Go struct
	Name   string
	// Was lists the field's former names, the latest first.
	Was      []string
	Embedded bool
	// Origin is the type that a function of the program which stored the field made it from.
	Origin Encoding
	// MayBeBlank says that the snapshot does not tell the field from one named "_".
	MayBeBlank bool
}

// Marshaler turns the values of one type into bytes and back. Each function is given a
// pointer to a value on Go's heap, which for Unmarshal is zero.
type Marshaler struct {
	Marshal   func(pointer reflect.Value) ([]byte, error)
	Unmarshal func(pointer reflect.Value, data []byte) error
}

// Element returns the shape of what an array, a slice or a pointer holds.
func (s *Shape) Element() *Shape { return s.Parts[0].Shape }

// SortFields puts a struct's fields in the order of their names.
func (s *Shape) SortFields() {
	slices.SortFunc(s.Parts, func(a, b Part) int { return strings.Compare(a.Name, b.Name) })
}

// Container returns the container that s is. A stored struct of the user's passes for one
// if it has exactly that container's fields.
func (s *Shape) Container() stored.Container {
	if s.Kind != Struct || s.Go != nil && !s.Own {
		return stored.NoContainer
	}
	fields := make([]layout.Field, len(s.Parts))
	for i, p := range s.Parts {
		fields[i] = layout.Field{Name: p.Name, Target: p.TypeName}
		fields[i].Type, _ = p.Kind.Field()
	}
	return stored.ContainerWith(fields)
}

// Valueless reports whether the type has only one value, as struct{} has.
func (s *Shape) Valueless() bool { return s.valueless(map[*Shape]bool{}) }

// valueless looks at each shape once, since a short form can repeat one billions of times.
func (s *Shape) valueless(seen map[*Shape]bool) bool {
	if seen[s] || s.Kind == Array && s.Length == 0 {
		return true
	}
	seen[s] = true
	return (s.Kind == Struct || s.Kind == Array) && !slices.ContainsFunc(s.Parts, func(p Part) bool { return !p.valueless(seen) })
}

// Reachable lists s and every shape that its parts lead to, once each.
func (s *Shape) Reachable() []*Shape {
	all, seen := []*Shape{s}, map[*Shape]bool{s: true}
	for i := 0; i < len(all); i++ {
		for _, p := range all[i].Parts {
			if !seen[p.Shape] {
				all, seen[p.Shape] = append(all, p.Shape), true
			}
		}
	}
	return all
}

// String describes the type for an error: in Go's words if it is a present one.
func (s *Shape) String() string {
	const deepest = 4
	return s.describe(deepest)
}

func (s *Shape) describe(depth int) string {
	switch {
	case s.Go != nil:
		return stored.Declared(NameOf(s.Go))
	case depth == 0:
		return "..."
	case s.Container() != stored.NoContainer:
		return "container." + s.Container().String()
	case s.Run > 1:
		return fmt.Sprintf("%d times %v", s.Run, s.Kind)
	case s.Kind.IsMarshaled():
		return fmt.Sprintf("%s (as %v bytes)", s.TypeName, s.Kind)
	case s.TypeName != "":
		return fmt.Sprintf("a %v to %s", s.Kind, s.TypeName)
	}
	switch s.Kind {
	case Time:
		return "time.Time"
	case Struct:
		return "a struct"
	case Array:
		return fmt.Sprintf("[%d]%s", s.Length, s.Element().describe(depth-1))
	case Slice:
		return "[]" + s.Element().describe(depth-1)
	case Map:
		return "map[" + s.Parts[0].describe(depth-1) + "]" + s.Parts[1].describe(depth-1)
	case Pointer:
		return "*" + s.Element().describe(depth-1)
	}
	return s.Kind.String()
}

// importPath also matches the number that the compiler gives to a type in a function.
var importPath = regexp.MustCompile(`[\w.~-]+/|·\d+`)

// NameOf names a type as Go prints it, but with no import paths in its type arguments.
func NameOf(t reflect.Type) string {
	return importPath.ReplaceAllString(cmp.Or(standin.Of(t).Name, t.String()), "")
}

var errUnbounded = errors.New("even its zero value would take more than 4 GiB")

// Measure sets Least in every shape that s leads to.
func (s *Shape) Measure() error {
	for _, part := range s.Reachable() {
		if part.measure() > layout.MaxLength {
			return errUnbounded
		}
	}
	return nil
}

// measure returns tooLong for a struct or array that holds itself, as one in a damaged
// form can.
func (s *Shape) measure() int {
	const tooLong = layout.MaxLength + 1
	if s.Least != 0 {
		return s.Least
	}
	s.Least = tooLong
	size := 0
	switch {
	case s.Kind.IsRaw():
		size = int(s.Kind.Size())
	case s.Kind == Struct, s.Kind == Array:
		for _, p := range s.Parts {
			size += p.measure()
		}
	}
	if s.Kind == Array && size < tooLong {
		size *= min(s.Length, tooLong/size+1)
	}
	s.Least = min(max(size, 1), tooLong)
	return s.Least
}
