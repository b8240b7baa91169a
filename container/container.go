// Package container has a string, a growable vector and a hash map that live in a
// collected heap.
//
// Each is a small struct whose zero value is empty and ready to use. Make it a field
// of a registered struct, an element of another container, or an object of its own,
// and use it in place, through the pointer that gc.Ptr.In gives. Like a gc.Field, it
// must not be copied. Like Go's slices and maps, it is not safe for concurrent use
// unless every user only reads.
//
// No method here passes a safepoint. The pointers, slices and iterators that they
// return are valid until the next one. If a container runs out of memory as it
// grows, Do returns gc.ErrOutOfMemory and the container is as it was.
package container

import "github.com/heapkit/heapkit/gc"

// array is a container's storage, which may be nil.
type array[E any] gc.Ptr[gc.Array[E]]

// newArray allocates storage. Its type was registered with the container's holder.
func newArray[E any](m *gc.Mutator, n int) array[E] {
	t, err := gc.RegisterArray[E](m.Heap())
	if err != nil {
		panic(err)
	}
	return array[E](t.New(m, n))
}

func (a array[E]) ptr() gc.Ptr[gc.Array[E]] { return gc.Ptr[gc.Array[E]](a) }

func (a array[E]) in(m *gc.Mutator) []E {
	if a == 0 {
		return nil
	}
	return gc.Ptr[gc.Array[E]](a).In(m).Slice()
}

// kind returns the type of an array that is not nil, which copies and clears its
// elements with the write barrier.
func (a array[E]) kind(m *gc.Mutator) *gc.ArrayType[E] {
	return (*gc.ArrayType[E])(m.KlassOf(gc.Ref(a)))
}
