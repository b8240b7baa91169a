package codec

import (
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"time"

	"github.com/heapkit/heapkit/internal/shape"
	"github.com/heapkit/heapkit/internal/stored"
	"github.com/heapkit/heapkit/layout"
)

// describer reads shapes from Go types. A type is held in the first way that works:
//
//  1. by the encoder that the program has registered for it,
//  2. part by part, which cannot lose anything,
//  3. by its own marshaler.
type describer struct {
	known map[reflect.Type]*shape.Shape
}

// unfitError says that a type cannot be held part by part.
type unfitError struct {
	at     shape.Path
	t      reflect.Type
	remedy string
}

func (e *unfitError) Error() string {
	return fmt.Sprintf("%v is a %s, which a Box cannot hold: %s", e.at, shape.NameOf(e.t), e.remedy)
}

const otherRemedies = "leave the field out with `heapkit:\"-\"`, or give container.RegisterEncoder a type that holds it"

func (d *describer) shapeOf(t reflect.Type, at shape.Path) (*shape.Shape, error) {
	if s := d.known[t]; s != nil {
		return s, nil
	}
	if s := encoders.of[t]; s != nil {
		d.known[t] = s
		return s, nil
	}
	own := ownMarshaler(t)
	var before map[reflect.Type]*shape.Shape
	if own != nil {
		before = maps.Clone(d.known)
	}
	s, err := d.byParts(t, at)
	if _, unfit := errors.AsType[*unfitError](err); unfit && own != nil {
		d.known = before // the shapes that were begun may lead back to the one that failed
		d.known[t] = own
		return own, nil
	}
	return s, err
}

func (d *describer) byParts(t reflect.Type, at shape.Path) (*shape.Shape, error) {
	kind, ok := kindOf(t)
	if remedy := objection(t, ok); remedy != "" {
		return nil, &unfitError{at, t, remedy}
	}
	s := &shape.Shape{Kind: kind, Go: t}
	d.known[t] = s
	switch kind {
	case shape.Struct:
		return s, s.ReadFields(func(f reflect.StructField, tag shape.Tag) (*shape.Shape, error) {
			if tag.Omit {
				return nil, nil
			}
			return d.shapeOf(f.Type, at.Field(f.Name))
		})
	case shape.Map:
		if err := d.addPart(s, t.Key(), at.Element()); err != nil {
			return nil, err
		}
		if remedy := d.keyObjection(t.Key()); remedy != "" {
			return nil, &unfitError{at, t, remedy}
		}
		return s, d.addPart(s, t.Elem(), at.Element())
	case shape.Array:
		s.Length, s.Stride = t.Len(), t.Elem().Size()
		return s, d.addPart(s, t.Elem(), at.Element())
	case shape.Slice:
		s.Stride = t.Elem().Size()
		return s, d.addPart(s, t.Elem(), at.Element())
	case shape.Pointer:
		s.Stride = t.Elem().Size()
		return s, d.addPart(s, t.Elem(), at)
	}
	return s, nil
}

func (d *describer) addPart(s *shape.Shape, t reflect.Type, at shape.Path) error {
	part, err := d.shapeOf(t, at)
	s.Parts = append(s.Parts, shape.Part{Shape: part})
	return err
}

func kindOf(t reflect.Type) (shape.Kind, bool) {
	switch {
	case t.ConvertibleTo(reflect.TypeFor[time.Time]()):
		return shape.Time, true
	case t.Kind() == reflect.Interface:
		return shape.Any, t.NumMethod() == 0
	}
	return shape.KindOf(t.Kind())
}

// objection says why a copy of a t's parts would not be the same value, and what to do instead.
func objection(t reflect.Type, hasKind bool) string {
	switch from := t.PkgPath(); {
	case t.Kind() == reflect.Interface && !hasKind:
		return "use a struct with a pointer for each type that it may have, " + otherRemedies
	case !hasKind, from == "sync":
		return otherRemedies
	case stored.IsOwn(t), t == reflect.TypeFor[layout.Ref](), t == reflect.TypeFor[layout.Value]():
		return "the collector does not look inside a Box, so keep it in a field beside the Box"
	case from == "unique", t == reflect.TypeFor[time.Location]():
		return "its address is a part of its meaning, so store it as text, " + otherRemedies
	}
	return ""
}

// keyObjection says why no copy of a key could be equal to it. It goes by the Go type, since
// the shape of a key that is still being read lacks some fields.
func (d *describer) keyObjection(key reflect.Type) string {
	switch s := d.known[key]; {
	case key.Kind() == reflect.Pointer:
		return "a copy of a pointer would be another key"
	case s != nil && s.Kind < shape.Struct:
	case key.Kind() == reflect.Array:
		return d.keyObjection(key.Elem())
	case key.Kind() == reflect.Struct:
		for f := range key.Fields() {
			if f.Name == "_" {
				continue
			}
			if tag, _ := shape.TagOf(f); tag.Omit { // a bad tag is refused with its struct
				return "without its field " + f.Name + ", a copy of a key would be another key"
			}
			if remedy := d.keyObjection(f.Type); remedy != "" {
				return remedy
			}
		}
	}
	return ""
}

// mayDiffer reports whether some keys of this shape come back equal, and others do not.
func mayDiffer(key *shape.Shape) bool {
	return holdsKind(key, shape.Time, shape.Binary, shape.Text, shape.Encoded)
}

// holdsKind reports whether a key has a part of one of the kinds. No key is recursive.
func holdsKind(key *shape.Shape, kinds ...shape.Kind) bool {
	return slices.Contains(kinds, key.Kind) ||
		slices.ContainsFunc(key.Parts, func(p shape.Part) bool { return holdsKind(p.Shape, kinds...) })
}
