package container

import (
	"iter"
	"reflect"
	"unsafe"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/internal/stored"
	"github.com/heapkit/heapkit/layout"
)

// Vec is a growable array. T is anything that gc.Register accepts: a plain value, a
// gc.Field, another container or a struct of those. Growing moves the elements, so
// it ends the life of pointers to them.
type Vec[T any] struct {
	items  gc.Field[gc.Array[T]] // zero from length on
	length uint32
}

// Len returns the number of elements.
func (v *Vec[T]) Len() int { return int(v.length) }

// Slice returns the elements in place. During a save it waits until all of them have been copied,
// which [Vec.View], [Vec.At] and [Vec.All] do not.
func (v *Vec[T]) Slice(m *gc.Mutator) []T {
	reading(m, unsafe.Pointer(v))
	if saving(m) {
		v.array().changing(m, 0, v.Len())
	}
	return v.array().view(m)[:v.length:v.length]
}

// View is Slice for a caller that only reads.
func (v *Vec[T]) View(m *gc.Mutator) []T {
	reading(m, unsafe.Pointer(v))
	return v.array().view(m)[:v.length:v.length]
}

func (v *Vec[T]) array() array[T] { return array[T](v.items.Get()) }

// At returns element i in place. It panics as a slice does if there is none.
func (v *Vec[T]) At(m *gc.Mutator, i int) *T {
	reading(m, unsafe.Pointer(v))
	item := &v.array().view(m)[:v.length][i]
	if saving(m) {
		v.array().changing(m, i, i+1)
	}
	return item
}

// All yields each index and element in place. As in a loop that tests Len each
// time, it sees elements that are pushed meanwhile.
func (v *Vec[T]) All(m *gc.Mutator) iter.Seq2[int, *T] {
	now := epochOf(m)
	return func(yield func(int, *T) bool) {
		var storage array[T]
		var items []T
		for i := 0; ; i++ {
			now.check()
			reading(m, unsafe.Pointer(v))
			if v.array() != storage {
				storage, items = v.array(), v.array().view(m)
			}
			if i >= v.Len() {
				return
			}
			if saving(m) {
				storage.changing(m, i, i+1)
			}
			if !yield(i, &items[i]) {
				return
			}
		}
	}
}

// Push adds a zero element and returns it, to be filled in.
func (v *Vec[T]) Push(m *gc.Mutator) *T {
	if guarded(m) {
		defer writing(m, unsafe.Pointer(v), stored.Vec).done()
	}
	items := v.array().view(m)
	if v.Len() == len(items) {
		items = v.room(m, 1)
	}
	if saving(m) {
		v.array().changing(m, v.Len(), v.Len()+1)
	}
	v.length++
	return &items[v.length-1]
}

// Append adds copies of values, which may be a Slice of this Vec or another. It
// moves a Vec or Map among them: the original must not be used again.
func (v *Vec[T]) Append(m *gc.Mutator, values ...T) {
	if guarded(m) {
		defer writing(m, unsafe.Pointer(v), stored.Vec).done()
	}
	if len(values) > 0 {
		items := v.room(m, len(values))
		v.array().changing(m, v.Len(), v.Len()+len(values))
		v.length += uint32(v.array().kind(m).Copy(m, items[v.length:], values))
	}
}

// Grow makes room for n more elements. It panics if n is negative.
func (v *Vec[T]) Grow(m *gc.Mutator, n int) {
	if n < 0 {
		panic("container: Grow by a negative count")
	}
	if guarded(m) {
		defer writing(m, unsafe.Pointer(v), stored.Vec).done()
	}
	v.room(m, n)
}

// Cost returns what Grow(m, n) would allocate, or an Append of n values.
func (v *Vec[T]) Cost(m *gc.Mutator, n int) layout.Size {
	reading(m, unsafe.Pointer(v))
	return arrayCost[T](m, v.grown(len(v.array().view(m)), n))
}

// grown returns the capacity that n more elements call for, or 0 if they fit.
func (v *Vec[T]) grown(capacity, n int) int {
	if n <= capacity-v.Len() {
		return 0
	}
	usual := min(capacity+max(capacity/2, min(capacity, 256), 2), layout.MaxLength)
	return max(usual, v.Len()+min(n, layout.MaxLength+1))
}

// room returns a view of the whole storage, with room for n more elements.
func (v *Vec[T]) room(m *gc.Mutator, n int) []T {
	items := v.array().view(m)
	capacity := v.grown(len(items), n)
	if capacity == 0 {
		return items
	}
	next := newArray[T](m, capacity)
	next.kind(m).Copy(m, next.view(m), items[:v.length])
	v.items.Set(m, next.ptr())
	retire(m, unsafe.Pointer(unsafe.SliceData(items)), uintptr(len(items))*unsafe.Sizeof(items[0]), reflect.TypeFor[T]())
	return next.view(m)
}

// Delete removes the elements from i up to j, and closes the gap. It panics as
// slicing does if they are not there.
func (v *Vec[T]) Delete(m *gc.Mutator, i, j int) {
	if guarded(m) {
		defer writing(m, unsafe.Pointer(v), stored.Vec).done()
	}
	items := v.View(m)
	if n := len(items[i:j]); n > 0 {
		v.array().changing(m, i, len(items))
		kind := v.array().kind(m)
		kind.Copy(m, items[i:], items[j:])
		kind.Clear(m, items[len(items)-n:])
		v.length -= uint32(n)
	}
}

// Truncate removes the elements from n on.
func (v *Vec[T]) Truncate(m *gc.Mutator, n int) { v.Delete(m, n, v.Len()) }

// Clear removes every element and lets go of the storage.
func (v *Vec[T]) Clear(m *gc.Mutator) {
	if guarded(m) {
		defer writing(m, unsafe.Pointer(v), stored.Vec).done()
	}
	v.items.Set(m, 0)
	v.length = 0
}
