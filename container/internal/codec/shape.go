package codec

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/internal/evolve"
	"github.com/heapkit/heapkit/layout"
)

// kind is a way to encode. Those from kindStruct on have parts.
type kind uint8

const (
	kindBool kind = iota
	kindInt8
	kindUint8
	kindInt16
	kindUint16
	kindInt32
	kindUint32
	kindInt64
	kindUint64
	kindFloat32
	kindFloat64
	kindComplex64
	kindComplex128
	kindString
	kindTime
	kindStruct
	kindArray
	kindSlice
	kindMap
	kindPointer
)

var kinds = [...]struct {
	name   string
	goKind reflect.Kind
	number layout.Type // for widening; of each half of a complex number
	raw    int         // the size, if the encoding is the bytes as they lie in memory
}{
	kindBool:       {"bool", reflect.Bool, 0, 0},
	kindInt8:       {"int8", reflect.Int8, layout.Int8, 1},
	kindUint8:      {"uint8", reflect.Uint8, layout.Uint8, 1},
	kindInt16:      {"int16", reflect.Int16, layout.Int16, 0},
	kindUint16:     {"uint16", reflect.Uint16, layout.Uint16, 0},
	kindInt32:      {"int32", reflect.Int32, layout.Int32, 0},
	kindUint32:     {"uint32", reflect.Uint32, layout.Uint32, 0},
	kindInt64:      {"int64", reflect.Int64, layout.Int64, 0},
	kindUint64:     {"uint64", reflect.Uint64, layout.Uint64, 0},
	kindFloat32:    {"float32", reflect.Float32, layout.Float32, 4},
	kindFloat64:    {"float64", reflect.Float64, layout.Float64, 8},
	kindComplex64:  {"complex64", reflect.Complex64, layout.Float32, 8},
	kindComplex128: {"complex128", reflect.Complex128, layout.Float64, 16},
	kindString:     {"string", reflect.String, 0, 0},
	kindTime:       {"time", reflect.Invalid, 0, 0},
	kindStruct:     {"struct", reflect.Struct, 0, 0},
	kindArray:      {"array", reflect.Array, 0, 0},
	kindSlice:      {"slice", reflect.Slice, 0, 0},
	kindMap:        {"map", reflect.Map, 0, 0},
	kindPointer:    {"pointer", reflect.Pointer, 0, 0},
}

func (k kind) String() string { return kinds[k].name }

// shape is the structure of a type, which was read from Go or from a form. The shapes of a
// recursive type form a cycle.
type shape struct {
	kind kind
	// parts are a struct's fields in the order of their names, a map's key and value, or
	// the one element of any other kind.
	parts  []part
	length int // of an array
	least  int // the length of a zero value's encoding

	goType reflect.Type // nil for a shape from a form
	stride uintptr      // the Go size of an array's or a slice's element
	raw    bool         // such elements are encoded as they lie in memory
}

type part struct {
	*shape
	name, was string  // of a field
	offset    uintptr // in its Go struct
}

// path leads from a value to one of its parts, such as Orders[].Price.
type path string

func (p path) to(holder *shape, field string) path {
	const longest = 1 << 10 // a damaged form can nest 30,000 deep
	if len(p) > longest {
		p = "..." + p[len(p)-longest/2:]
	}
	switch holder.kind {
	case kindStruct:
		if p == "" {
			return path(field)
		}
		return p + "." + path(field)
	case kindPointer:
		return p
	default:
		return p + "[]"
	}
}

func (p path) String() string {
	if p == "" {
		return "the value"
	}
	return "field " + string(p)
}

// shapes holds the shape of each Go type that has been reached.
type shapes map[reflect.Type]*shape

func (known shapes) of(t reflect.Type, at path) (*shape, error) {
	if s := known[t]; s != nil {
		return s, nil
	}
	k, ok := kindOf(t)
	if reason := objection(t, ok); reason != "" {
		return nil, fmt.Errorf("%s is a %v, which a Box cannot hold: %s", at, t, reason)
	}
	s := &shape{kind: k, goType: t}
	known[t] = s
	switch k {
	case kindStruct:
		return s, known.addFields(s, at)
	case kindMap:
		if err := known.addPart(s, part{}, t.Key(), at); err != nil {
			return nil, err
		}
		if holdsPointer(t.Key()) {
			return nil, fmt.Errorf("%s is a %v, which a Box cannot hold: a copy of a pointer would be another key", at, t)
		}
		return s, known.addPart(s, part{}, t.Elem(), at)
	case kindArray:
		s.length = t.Len()
		fallthrough
	case kindSlice, kindPointer:
		if err := known.addPart(s, part{}, t.Elem(), at); err != nil {
			return nil, err
		}
		s.stride, s.raw = t.Elem().Size(), kinds[s.parts[0].kind].raw > 0
	}
	return s, nil
}

func (known shapes) addPart(s *shape, p part, t reflect.Type, at path) (err error) {
	p.shape, err = known.of(t, at.to(s, p.name))
	s.parts = append(s.parts, p)
	return err
}

func (known shapes) addFields(s *shape, at path) error {
	for f := range s.goType.Fields() {
		if f.Name == "_" {
			continue
		}
		was, err := evolve.Was(f)
		if err != nil {
			return fmt.Errorf("%v: %w", s.goType, err)
		}
		if i := slices.IndexFunc(s.parts, func(p part) bool { return p.was == was }); i >= 0 && was != "" {
			return fmt.Errorf("%s and %s both say that they were %s", at.to(s, s.parts[i].name), at.to(s, f.Name), was)
		}
		if err := known.addPart(s, part{name: f.Name, was: was, offset: f.Offset}, f.Type, at); err != nil {
			return err
		}
	}
	slices.SortFunc(s.parts, func(a, b part) int { return strings.Compare(a.name, b.name) })
	return nil
}

func isTime(t reflect.Type) bool { return t.ConvertibleTo(reflect.TypeFor[time.Time]()) }

func kindOf(t reflect.Type) (kind, bool) {
	switch {
	case isTime(t):
		return kindTime, true
	case t.Kind() == reflect.Int:
		return kindInt64, true
	case t.Kind() == reflect.Uint, t.Kind() == reflect.Uintptr:
		return kindUint64, true
	}
	for k := range kinds {
		if kinds[k].goKind == t.Kind() {
			return kind(k), true
		}
	}
	return 0, false
}

// objection says why a copy of a t would not be the same value, and what to do instead.
func objection(t reflect.Type, hasKind bool) string {
	gcPath := reflect.TypeFor[gc.Object]().PkgPath()
	switch from := t.PkgPath(); {
	case t.Kind() == reflect.Interface:
		return "use a struct with a pointer for each type that it may have"
	case !hasKind, from == "sync":
		return "keep it outside the value"
	case from == gcPath, from == strings.TrimSuffix(gcPath, "gc")+"container",
		t == reflect.TypeFor[gc.Ref](), t == reflect.TypeFor[gc.Value]():
		return "the collector does not look inside a Box, so keep it in a field beside the Box"
	case from == "unique", t == reflect.TypeFor[time.Location]():
		return "its address is a part of its meaning, so store it as text"
	}
	return ""
}

func holdsPointer(key reflect.Type) bool {
	switch {
	case key.Kind() == reflect.Array:
		return holdsPointer(key.Elem())
	case key.Kind() == reflect.Struct && !isTime(key):
		for f := range key.Fields() {
			if f.Name != "_" && holdsPointer(f.Type) {
				return true
			}
		}
	}
	return key.Kind() == reflect.Pointer
}

// reachable lists s and every shape that it leads to, once each.
func reachable(s *shape) []*shape {
	all, seen := []*shape{s}, map[*shape]bool{s: true}
	for i := 0; i < len(all); i++ {
		for _, p := range all[i].parts {
			if !seen[p.shape] {
				all, seen[p.shape] = append(all, p.shape), true
			}
		}
	}
	return all
}

var errUnbounded = errors.New("even its zero value would take more than 4 GiB")

// measure sets least in every shape that top leads to.
func measure(top *shape) error {
	for _, s := range reachable(top) {
		if s.measure() > layout.MaxLength {
			return errUnbounded
		}
	}
	return nil
}

// measure returns tooLong for a struct or array that holds itself, as one in a damaged
// form can.
func (s *shape) measure() int {
	const tooLong = layout.MaxLength + 1
	if s.least != 0 {
		return s.least
	}
	s.least = tooLong
	size := kinds[s.kind].raw
	if s.kind == kindStruct || s.kind == kindArray {
		for _, p := range s.parts {
			size += p.measure()
		}
	}
	if s.kind == kindArray && size < tooLong {
		size *= min(s.length, tooLong/size+1)
	}
	s.least = min(max(size, 1), tooLong)
	return s.least
}
