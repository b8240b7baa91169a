package alloc

import (
	"fmt"
	"reflect"
	"unsafe"

	"github.com/heapkit/heapkit/layout"
)

// Typed allocates values and slices of T. It holds no state of its own, and is
// safe for concurrent use if its allocator is.
type Typed[T any] struct{ from Allocator }

// For returns the typed face of a. It refuses a T that holds Go pointers, which
// strings, slices, maps, channels, functions and interfaces all do.
func For[T any](a Allocator) (Typed[T], error) {
	t := reflect.TypeFor[T]()
	if path, part := findPointer(t); part != nil {
		return Typed[T]{}, fmt.Errorf("%w: %v%s has type %v, which holds a Go pointer", ErrBadType, t, path, part)
	}
	return Typed[T]{a}, nil
}

// findPointer returns the first part of t that holds a pointer, or nil.
func findPointer(t reflect.Type) (path string, part reflect.Type) {
	switch t.Kind() {
	case reflect.Array:
		if t.Len() > 0 {
			path, part = findPointer(t.Elem())
		}
		return "[0]" + path, part
	case reflect.Struct:
		for f := range t.Fields() {
			if path, part = findPointer(f.Type); part != nil {
				return "." + f.Name + path, part
			}
		}
		return "", nil
	case reflect.Pointer, reflect.UnsafePointer, reflect.String, reflect.Slice,
		reflect.Map, reflect.Chan, reflect.Func, reflect.Interface:
		return "", t
	default:
		return "", nil
	}
}

// blockAt names the block that starts at p, without reading it. A nil p gives nil.
func blockAt[T any](p *T) []byte { return unsafe.Slice((*byte)(unsafe.Pointer(p)), 0) }

// elements views a block of n*sizeof(T) bytes as a slice. No Go type needs more
// than a block's alignment.
func elements[T any](b []byte, n int) []T {
	return unsafe.Slice((*T)(unsafe.Pointer(unsafe.SliceData(b))), n)
}

func sizeOf[T any](n int) (layout.Size, error) {
	each := layout.Size(unsafe.Sizeof(*new(T)))
	if n < 0 || each > 0 && layout.Size(n) > layout.MaxLength/each {
		return 0, fmt.Errorf("%w: %d elements of %d bytes do not make a block of 0 to %d bytes",
			ErrBadSize, n, each, layout.MaxLength)
	}
	return layout.Size(n) * each, nil
}

// New allocates a zeroed T.
func (t Typed[T]) New() (*T, error) {
	s, err := t.NewSlice(1)
	return unsafe.SliceData(s), err
}

// Free frees a value from New. Freeing nil does nothing.
func (t Typed[T]) Free(p *T) error { return t.from.Free(blockAt(p)) }

// NewSlice allocates n zeroed elements. The capacity is n too, so append would
// copy the slice to Go's heap; use ResizeSlice instead.
func (t Typed[T]) NewSlice(n int) ([]T, error) {
	size, err := sizeOf[T](n)
	if err != nil {
		return nil, err
	}
	b, err := t.from.Alloc(size)
	if err != nil {
		return nil, err
	}
	clear(b)
	return elements[T](b, n), nil
}

// ResizeSlice is Realloc for a slice from NewSlice, or nil. Elements from
// len(s) on are zeroed.
func (t Typed[T]) ResizeSlice(s []T, n int) ([]T, error) {
	size, err := sizeOf[T](n)
	if err != nil {
		return nil, err
	}
	b, err := t.from.Realloc(blockAt(unsafe.SliceData(s)), size)
	if err != nil {
		return nil, err
	}
	resized := elements[T](b, n)
	clear(resized[min(len(s), n):])
	return resized, nil
}

// FreeSlice frees a slice from NewSlice or ResizeSlice. Freeing nil does nothing.
func (t Typed[T]) FreeSlice(s []T) error { return t.Free(unsafe.SliceData(s)) }

// NewString copies s into a block. Go does not keep an empty string's address,
// so the empty string takes no block.
func NewString(a Allocator, s string) (string, error) {
	if s == "" {
		return "", nil
	}
	b, err := a.Alloc(layout.Size(len(s)))
	if err != nil {
		return "", err
	}
	copy(b, s)
	return unsafe.String(&b[0], len(b)), nil
}

// FreeString frees a string from NewString. Freeing "" does nothing.
func FreeString(a Allocator, s string) error {
	if s == "" {
		return nil
	}
	return a.Free(blockAt(unsafe.StringData(s)))
}
