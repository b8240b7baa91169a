// Package stored describes how the containers lie in a heap, for code that has their
// klasses and not their Go types. Snapshots hold all of this, so none of it can change.
//
// A container is a struct inside another, so its fields appear in its holder's klass under
// dotted names. Its storage has klasses of its own, in which S is a key's stored form:
//
//	String      bytes leads to byte[].
//	Box         bytes leads to boxed[T][], whose one field is named after T's encoding.
//	Vec         items leads to T[], of which the first length are in use.
//	Map         slots leads to entry[S,V][], or by way of a directory[S,V], its
//	            directorySlot[S,V][] and its segment[S,V]s to many such arrays.
//	OrderedMap  root leads to a tree of node[S,V] and item[S,E][]. E is V in a leaf, and
//	            else leads to a node.
package stored

import (
	"reflect"
	"slices"
	"strings"

	"github.com/heapkit/heapkit/layout"
)

// Container is one of the types of package container.
type Container uint8

// The containers.
const (
	NoContainer Container = iota
	String
	Box
	Vec
	Map
	OrderedMap
)

// The names of the containers' own fields.
const (
	BytesField  = "bytes"  // of a String or a Box
	ItemsField  = "items"  // of a Vec
	LengthField = "length" // of a Vec
	SlotsField  = "slots"  // of a Map
	RootField   = "root"   // of an OrderedMap
	KeyField    = "key"    // of an entry or an item
	ValueField  = "value"  // of an entry or an item
)

var containers = [...]struct {
	name   string
	fields []string // in the order of their names
}{
	String:     {"String", []string{BytesField}},
	Box:        {"Box", []string{BytesField}},
	Vec:        {"Vec", []string{ItemsField, LengthField}},
	Map:        {"Map", []string{SlotsField, "state"}},
	OrderedMap: {"OrderedMap", []string{RootField, "tally"}},
}

// String returns the name of the container's type.
func (c Container) String() string { return containers[c].name }

// ContainerWith returns the container that has exactly these fields, which are in the order
// of their names. It does not read their offsets.
func ContainerWith(fields []layout.Field) Container {
	for c := String; c <= OrderedMap; c++ {
		named := slices.EqualFunc(fields, containers[c].fields, func(f layout.Field, name string) bool { return f.Name == name })
		if named && fields[0].Type == layout.Reference && (c != String || fields[0].Target == "byte[]") {
			return c
		}
	}
	return NoContainer
}

// VecFields is a Vec as it lies in memory.
type VecFields struct {
	Items  layout.Ref
	Length uint32
}

// KeyFields returns the fields of the key in a Map's entry, with offsets from its start.
func KeyFields(entries *layout.Klass) (fields []layout.Field) {
	for _, f := range entries.Fields {
		if rest, ok := strings.CutPrefix(f.Name, KeyField); ok && (rest == "" || rest[0] == '.' || rest[0] == '[') {
			fields = append(fields, f)
		}
	}
	for i := range slices.Backward(fields) {
		fields[i].Offset -= fields[0].Offset
	}
	return fields
}

// The import paths of the packages whose types are not the user's.
var (
	module           = strings.TrimSuffix(reflect.TypeFor[Container]().PkgPath(), "internal/stored")
	gcPackage        = module + "gc"
	containerPackage = module + "container"
)

// IsOwn reports whether t is a type of package gc or container, or a struct with the fields of one.
func IsOwn(t reflect.Type) bool {
	from := t.PkgPath()
	if t.Kind() == reflect.Struct && t.NumField() > 0 {
		from = t.Field(0).PkgPath
	}
	return from == gcPackage || from == containerPackage
}

// IsString reports whether t is container.String.
func IsString(t reflect.Type) bool {
	return t.PkgPath() == containerPackage && t.Name() == String.String()
}
