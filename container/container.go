// Package container has a string, a growable vector, a hash map, an ordered map and a
// box for any ordinary Go value, which live in a collected heap.
//
// Each is a small struct whose zero value is empty and ready to use. Make it a field
// of a registered struct, an element of another container, or an object of its own,
// and use it in place, through the pointer that gc.Ptr.In gives. Like a gc.Field, it
// must not be copied. Like Go's slices and maps, it is not safe for concurrent use
// unless every user only reads.
//
// No method here passes a safepoint. The pointers, slices and iterators that they
// return are valid until the next one, and an iterator panics if the heap has been
// collected since it was made. If a container runs out of memory as it
// grows, Do returns gc.ErrOutOfMemory and the container is as it was. To have
// the heap collected first if need be, pass a Cost to gc.Mutator.Reserve; setting a
// String costs gc.BytesSize of its length.
package container

import (
	"unsafe"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
)

// array is a container's storage, which may be nil.
type array[E any] gc.Ptr[gc.Array[E]]

// arrayType cannot fail for a container in the heap, whose holder's registration
// included its storage.
func arrayType[E any](m *gc.Mutator) *gc.ArrayType[E] {
	t, err := gc.RegisterArray[E](m.Heap())
	if err != nil {
		panic(err)
	}
	return t
}

func newArray[E any](m *gc.Mutator, n int) array[E] { return array[E](arrayType[E](m).New(m, n)) }

// arrayCost returns the size of an array of n elements, or 0 if n is.
func arrayCost[E any](m *gc.Mutator, n int) layout.Size {
	if n == 0 {
		return 0
	}
	return arrayType[E](m).Size(n)
}

func (a array[E]) ptr() gc.Ptr[gc.Array[E]] { return gc.Ptr[gc.Array[E]](a) }

// view returns the elements. None may be written before changing has been told of it, unless the
// array is newer than the last safepoint.
func (a array[E]) view(m *gc.Mutator) []E {
	if a == 0 {
		return nil
	}
	return gc.View(m, a.ptr())
}

func saving(m *gc.Mutator) bool { return coreOf(m).Saving }

// changing has a save copy the elements from i up to j, and no others. It does not inline, so a
// fast path asks saving first.
func (a array[E]) changing(m *gc.Mutator, i, j int) {
	if saving(m) && i < j {
		gc.Elements(m, a.ptr(), i, j)
	}
}

// kind returns the type of an array that is not nil, which copies and clears its
// elements with the write barrier.
func (a array[E]) kind(m *gc.Mutator) *gc.ArrayType[E] {
	return (*gc.ArrayType[E])(m.KlassOf(gc.Ref(a)))
}

// bytes is view for an E of one byte.
func (a array[E]) bytes(m *gc.Mutator) []byte {
	elements := a.view(m)
	return *(*[]byte)(unsafe.Pointer(&elements))
}
