package shape

import (
	"fmt"
	"go/token"
	"reflect"
	"strings"
)

// Tag is what a field's `heapkit` tag says.
type Tag struct {
	Was  []string // the field's former names, the latest first
	Omit bool     // a Box leaves the field out
}

// TagOf reads a field's tag. One that it does not understand is an error, since to ignore
// a misspelt tag would leave the old field's values with nowhere to go.
func TagOf(f reflect.StructField) (tag Tag, err error) {
	text, ok := f.Tag.Lookup("heapkit")
	switch {
	case !ok && !strings.Contains(" "+string(f.Tag), " heapkit:"):
		return Tag{}, nil
	case text == "-":
		return Tag{Omit: true}, nil
	}
	for option := range strings.SplitSeq(text, ",") {
		name, ok := strings.CutPrefix(option, "was=")
		if !ok || !IsFieldName(name) {
			return Tag{}, fmt.Errorf("field %s has the tag `%s`, which is neither `heapkit:\"was=OldName\"` nor `heapkit:\"-\"`", f.Name, f.Tag)
		}
		tag.Was = append(tag.Was, name)
	}
	return tag, nil
}

// IsFieldName reports whether a field that holds a value could have this name.
func IsFieldName(name string) bool { return token.IsIdentifier(name) && name != "_" }

// ReadFields gives a struct's shape the fields of its Go type, but for the blank ones.
// shapeOf returns the shape of each, or nil to leave it out.
func (s *Shape) ReadFields(shapeOf func(reflect.StructField, Tag) (*Shape, error)) error {
	heirs := map[string]string{} // by former name
	for f := range s.Go.Fields() {
		if f.Name == "_" {
			continue
		}
		tag, err := TagOf(f)
		if err != nil {
			return err
		}
		if tag.Was != nil {
			if other := heirs[tag.Was[0]]; other != "" {
				return fmt.Errorf("fields %s and %s of %s both say that they were %s", other, f.Name, NameOf(s.Go), tag.Was[0])
			}
			heirs[tag.Was[0]] = f.Name
		}
		field, err := shapeOf(f, tag)
		switch {
		case err != nil:
			return err
		case field == nil:
			s.Omitted = append(s.Omitted, Part{Shape: &Shape{Go: f.Type}, Offset: f.Offset, Name: f.Name})
		default:
			s.Parts = append(s.Parts, Part{Shape: field, Offset: f.Offset, Name: f.Name, Was: tag.Was, Embedded: f.Anonymous})
		}
	}
	s.SortFields()
	return nil
}
