package gc

import (
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/heapkit/heapkit/internal/evolve"
	"github.com/heapkit/heapkit/internal/standin"
	"github.com/heapkit/heapkit/layout"
)

// storedField is a part of a stored klass. A klass lists only its leaves, under names like
// "a.b[2].c", from which the structs and arrays between are made again.
type storedField struct {
	leaf   *layout.Field
	names  []string // of the parts, in order: "b" for a field and "[2]" for an element
	byName map[string]*storedField
}

func storedFields(k *layout.Klass) *storedField {
	root := new(storedField)
	for f := range k.AllFields() {
		at := root
		for name := range strings.FieldsFuncSeq(strings.ReplaceAll(f.Name, "[", ".["), func(r rune) bool { return r == '.' }) {
			if at.byName[name] == nil {
				if at.byName == nil {
					at.byName = map[string]*storedField{}
				}
				at.names, at.byName[name] = append(at.names, name), new(storedField)
			}
			at = at.byName[name]
		}
		at.leaf = &f
	}
	return root
}

func (s *storedField) isArray() bool { return len(s.names) > 0 && s.names[0][0] == '[' }

// container returns the name of the container that has exactly these fields, if any does.
func (s *storedField) container() string {
	for name, fields := range standin.Containers {
		if slices.Equal(fields, s.names) {
			return name
		}
	}
	return ""
}

func (s *storedField) String() string {
	switch {
	case s.leaf != nil:
		return describeField(*s.leaf)
	case s.isArray():
		return fmt.Sprintf("an array of %d", len(s.names))
	case s.container() != "":
		return "a " + s.container()
	}
	return "a struct"
}

// A move carries the values of a stored field to a field of the new type.
type move struct {
	from, to layout.Field
	target   target
	label    string // names the field in errors
	// rehash, if not nil, is called for the converted field once all objects are.
	rehash rehasher
	last   *conversion // of the last object that it led to
}

// A matcher pairs the fields of a Go type with those of a stored klass.
type matcher struct {
	wanted *description
	index  map[string]int // of wanted's fields
	moves  []move
}

// place is a part of the Go type.
type place struct {
	t     reflect.Type
	path  string // as the klass names it
	label string // as the user does: from the root, and without the containers' own fields
	inKey bool   // it is a part of a Map's key
}

func (p place) refuse(format string, args ...any) error {
	return fmt.Errorf("%w: %s %s", ErrBadType, p.label, fmt.Sprintf(format, args...))
}

func (p place) changed(from *storedField) error {
	return p.refuse("was %v, and is now %s, which could lose a value", from, typeName(p.t))
}

// match adds the moves from a stored part to a place.
func (c *matcher) match(from *storedField, to place) error {
	if i, isLeaf := c.index[to.path]; isLeaf {
		return c.matchLeaf(from, to, i)
	}
	switch {
	case from.leaf == nil && len(from.names) == 0: // an object with no fields
		return nil
	case from.leaf != nil || from.isArray() != (to.t.Kind() == reflect.Array):
		return to.changed(from)
	case from.isArray():
		return c.matchArray(from, to)
	}
	return c.matchStruct(from, to)
}

func (c *matcher) matchLeaf(from *storedField, to place, i int) error {
	if from.leaf == nil {
		return to.changed(from)
	}
	was, now := *from.leaf, c.wanted.Fields[i]
	// A klass does not record the lengths of arrays within an array, so none may change.
	flat := to.t.Kind() == reflect.Array && to.t.Elem().Size() == uintptr(now.Type.Size())
	if !evolve.Widens(was.Type, now.Type) || was.Count > now.Count || was.Count < now.Count && !flat {
		return to.changed(from)
	}
	c.moves = append(c.moves, move{from: was, to: now, target: c.wanted.targets[i], label: to.label})
	return nil
}

func (c *matcher) matchArray(from *storedField, to place) error {
	if len(from.names) > to.t.Len() {
		return to.changed(from)
	}
	for _, name := range from.names {
		if err := c.match(from.byName[name], place{to.t.Elem(), to.path + name, to.label + name, to.inKey}); err != nil {
			return err
		}
	}
	return nil
}

// ownStruct reports whether t's fields are heapkit's, and so none can have been removed.
func ownStruct(t reflect.Type) bool {
	gc := reflect.TypeFor[Object]().PkgPath()
	return t.NumField() > 0 && slices.Contains([]string{gc, strings.TrimSuffix(gc, "gc") + "container"}, t.Field(0).PkgPath)
}

func isBlank(name string) bool { return strings.TrimRight(name, "0123456789") == "_" }

func (c *matcher) matchStruct(from *storedField, to place) error {
	sources, err := sourcesOf(from, to)
	if err != nil {
		return err
	}
	own := ownStruct(to.t)
	for _, name := range from.names {
		switch {
		case slices.Contains(sources, name) || isBlank(name):
		case own || from.container() != "" && strings.Join(sources, "") == "":
			return to.changed(from)
		case to.inKey:
			return to.refuse("has lost its field %s, so two keys could become one", name)
		}
	}
	keyed, _ := nilPointerTo(to.t).(standin.Keyed)
	for i, source := range sources {
		if source == "" {
			continue
		}
		f := to.t.Field(i)
		isKey := keyed != nil && keyed.Key().Field == f.Name
		part := place{f.Type, strings.TrimPrefix(to.path+"."+f.Name, "."), to.label, to.inKey || isKey}
		if !own || isKey {
			part.label += "." + f.Name
		}
		if err := c.match(from.byName[source], part); err != nil {
			return err
		}
	}
	return nil
}

// sourcesOf returns, for each field of a struct, the name of the stored one that it
// continues, or "" if it is new.
func sourcesOf(from *storedField, to place) ([]string, error) {
	sources := make([]string, to.t.NumField())
	// A field keeps its tag after the first conversion, when it is stored under its new name.
	for i := range sources {
		f := to.t.Field(i)
		old, err := evolve.Was(f)
		switch {
		case err != nil:
			return nil, to.refuse("cannot be converted: %v", err)
		case from.byName[f.Name] != nil || from.byName[old] == nil:
		case slices.Contains(sources, old):
			return nil, to.refuse("has two fields that were %s", old)
		default:
			sources[i] = old
		}
	}
	for i := range sources {
		if name := to.t.Field(i).Name; from.byName[name] != nil && !slices.Contains(sources, name) {
			sources[i] = name
		}
	}
	// An embedded field is named after its type, so it changes when that is renamed.
	for i := range sources {
		if f := to.t.Field(i); f.Anonymous && sources[i] == "" && f.Type.Kind() == reflect.Struct {
			like := slices.DeleteFunc(slices.Clone(from.names), func(name string) bool {
				return slices.Contains(sources, name) || !slices.ContainsFunc(from.byName[name].names, func(inner string) bool {
					_, shared := f.Type.FieldByName(inner)
					return shared
				})
			})
			if len(like) > 1 {
				return nil, to.refuse("embeds %s, which may have been %s: say which with `heapkit:\"was=...\"`", f.Name, strings.Join(like, " or "))
			}
			sources[i] = strings.Join(like, "")
		}
	}
	return sources, nil
}

// keyFields returns the fields of an element's key, with offsets from its start.
func keyFields(k *layout.Klass, key string) (fields []layout.Field) {
	for _, f := range k.Fields {
		if rest, ok := strings.CutPrefix(f.Name, key); ok && (rest == "" || rest[0] == '.' || rest[0] == '[') {
			fields = append(fields, f)
		}
	}
	for i := range slices.Backward(fields) {
		fields[i].Offset -= fields[0].Offset
	}
	return fields
}
