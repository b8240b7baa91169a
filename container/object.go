package container

import (
	"reflect"
	"strings"
	"unsafe"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/internal/core"
	"github.com/heapkit/heapkit/internal/shape"
	"github.com/heapkit/heapkit/internal/stored"
	"github.com/heapkit/heapkit/layout"
)

// The table of a Map and the tree of an OrderedMap are compiled once, and work from a
// description of their keys and values, as Go's own map does. This file has their access to
// objects whose types are made at run time.

type (
	object = gc.Ptr[gc.Object]
	slot   = gc.Field[gc.Object]
)

func coreOf(m *gc.Mutator) *core.Mutator { return core.Of(m) }

// instance returns an object whose fields lie as those of a T, which is its template.
func instance[T any](m *gc.Mutator, p object) (t *T) {
	return (*T)(unsafe.Add(unsafe.Pointer(p.In(m)), unsafe.Alignof(*t)/8*4))
}

// elementsOf returns the first element of an array, which must not be nil. It does not read the
// array's header, which may be a cache miss.
func elementsOf(m *gc.Mutator, array object) unsafe.Pointer {
	return unsafe.Add(unsafe.Pointer(array.In(m)), layout.ArrayHeader-layout.FieldsOffset)
}

// lengthOf returns 0 for nil.
func lengthOf(m *gc.Mutator, array object) int {
	if array.IsNil() {
		return 0
	}
	return lengthBefore(elementsOf(m, array))
}

// lengthBefore returns the length of the array with this first element.
func lengthBefore(first unsafe.Pointer) int {
	return int(*(*uint32)(unsafe.Add(first, layout.LengthOffset-layout.ArrayHeader)))
}

// bytesOf returns the elements of an array, which take so many bytes each, or nil for nil.
func bytesOf(m *gc.Mutator, array object, each int) []byte {
	if array.IsNil() {
		return nil
	}
	first := elementsOf(m, array)
	return unsafe.Slice((*byte)(first), each*lengthBefore(first))
}

func bytesAt(p unsafe.Pointer, n uintptr) []byte { return unsafe.Slice((*byte)(p), n) }

// asText returns bytes as a string, which must not be kept.
func asText(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }

func klassOf(m *gc.Mutator, t reflect.Type) *layout.Klass { return coreOf(m).Register(t) }

func newInstance(m *gc.Mutator, t reflect.Type) object {
	return object(coreOf(m).Allocate(klassOf(m, t), 0))
}

// newElements returns nil for an array of no elements.
func newElements(m *gc.Mutator, array reflect.Type, n int) object {
	if n == 0 {
		return 0
	}
	return object(coreOf(m).Allocate(klassOf(m, array), n))
}

// elementsCost returns what newElements allocates.
func elementsCost(m *gc.Mutator, array reflect.Type, n int) layout.Size {
	if n == 0 {
		return 0
	}
	return klassOf(m, array).SizeOf(uint32(min(n, layout.MaxLength)))
}

// pairType describes the elements of an array that each have a key and a value.
type pairType struct {
	array                       reflect.Type
	size, keyOffset, keySize    uintptr
	valueOffset, valueSize      uintptr
	holdsReferences, plainValue bool
}

func describePair(array, element reflect.Type) pairType {
	key, _ := element.FieldByName(stored.KeyField)
	value, _ := element.FieldByName(stored.ValueField)
	return pairType{
		array: array, size: element.Size(), keyOffset: key.Offset, keySize: key.Type.Size(),
		valueOffset: value.Offset, valueSize: value.Type.Size(),
		holdsReferences: holdsReferences(key.Type) || holdsReferences(value.Type), plainValue: !holdsReferences(value.Type),
	}
}

func (p *pairType) at(first unsafe.Pointer, i int) unsafe.Pointer {
	return unsafe.Add(first, uintptr(i)*p.size)
}

func (p *pairType) key(pair unsafe.Pointer) unsafe.Pointer { return unsafe.Add(pair, p.keyOffset) }

// copy copies n pairs, with the write barrier.
func (p *pairType) copy(m *gc.Mutator, dst, src unsafe.Pointer, n int) {
	p.settle(m, src, n)
	if p.holdsReferences {
		coreOf(m).Copy(klassOf(m, p.array), dst, src, n)
	} else {
		copy(bytesAt(dst, uintptr(n)*p.size), bytesAt(src, uintptr(n)*p.size))
	}
}

// clear zeroes a pair, with the write barrier.
func (p *pairType) clear(m *gc.Mutator, pair unsafe.Pointer) {
	p.settle(m, pair, 1)
	if p.holdsReferences {
		coreOf(m).Clear(klassOf(m, p.array), pair, 1)
	} else {
		clear(bytesAt(pair, p.size))
	}
}

// holdsReferences reports whether a type has one of package gc's slots in it, or one that
// stands for such a slot.
func holdsReferences(t reflect.Type) bool {
	switch {
	case t == reflect.TypeFor[layout.Ref](), t == reflect.TypeFor[layout.Value](), t == reflect.TypeFor[gc.Word]():
		return true
	case t.Kind() == reflect.Array:
		return holdsReferences(t.Elem())
	case t.Kind() == reflect.Struct:
		for f := range t.Fields() {
			if holdsReferences(f.Type) {
				return true
			}
		}
	}
	return false
}

// argument is a type argument of a container.
type argument struct {
	Type  reflect.Type
	spelt reflect.Type // a spelling of it
}

// spelling has a name that spells T as the compiler does in a type argument, which is how the
// name of a klass has it.
type spelling[T any] struct{}

func argumentOf[T any]() argument {
	return argument{reflect.TypeFor[T](), reflect.TypeFor[spelling[T]]()}
}

func (a argument) name() string {
	return strings.TrimSuffix(strings.TrimPrefix(a.spelt.Name(), "spelling["), "]")
}

func (a argument) String() string { return shape.NameOf(a.Type) }
