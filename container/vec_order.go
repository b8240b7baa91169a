package container

import (
	"cmp"
	"fmt"
	"slices"
	"unsafe"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/internal/stored"
)

// The functions of packages slices and sort skip the write barrier, so a Vec has its own.
// An element may wait in a Go variable meanwhile, since no safepoint is passed.

// Insert puts copies of values at index i, and moves the elements from there on up. The
// values are taken as by Append. It panics as slicing does unless i is from 0 to Len.
func (v *Vec[T]) Insert(m *gc.Mutator, i int, values ...T) {
	if guarded(m) {
		defer writing(m, unsafe.Pointer(v), stored.Vec).done()
	}
	after := len(v.View(m)[i:])
	if len(values) == 0 {
		return
	}
	items := v.room(m, len(values))
	if first := addressOf(&values[0]); first >= addressOf(&items[0]) && first <= addressOf(&items[len(items)-1]) {
		values = slices.Clone(values)
	}
	v.array().changing(m, i, v.Len()+len(values))
	kind := v.array().kind(m)
	kind.Copy(m, items[i+len(values):], items[i:i+after])
	v.length += uint32(kind.Copy(m, items[i:], values))
}

// Swap exchanges two elements. It panics as a slice does if either is not there.
func (v *Vec[T]) Swap(m *gc.Mutator, i, j int) {
	if guarded(m) {
		defer writing(m, unsafe.Pointer(v), stored.Vec).done()
	}
	items := v.View(m)
	if a, b := &items[i], &items[j]; a != b {
		v.array().changing(m, i, i+1)
		v.array().changing(m, j, j+1)
		swap(m, v.array().kind(m), items, i, j)
	}
}

func swap[T any](m *gc.Mutator, kind *gc.ArrayType[T], items []T, i, j int) {
	held := []T{items[i]}
	kind.Copy(m, items[i:i+1], items[j:])
	kind.Copy(m, items[j:], held)
}

// Reverse reverses the order of the elements.
func (v *Vec[T]) Reverse(m *gc.Mutator) {
	if guarded(m) {
		defer writing(m, unsafe.Pointer(v), stored.Vec).done()
	}
	items := v.Slice(m)
	if len(items) < 2 {
		return
	}
	kind := v.array().kind(m)
	if len(kind.Klass().Layout().OopMap) == 0 {
		slices.Reverse(items)
		return
	}
	for i := range len(items) / 2 {
		swap(m, kind, items, i, len(items)-1-i)
	}
}

var errResized = fmt.Errorf("%w: SortFunc's comparison changed the Vec", gc.ErrMisuse)

// SortFunc sorts the elements, and keeps equal ones in their order. compare is given them
// in place, and answers as for slices.SortFunc. It must not change the Vec or pass a
// safepoint. If it panics, no element has moved.
//
// The sort takes four bytes of Go's heap for each element.
func (v *Vec[T]) SortFunc(m *gc.Mutator, compare func(a, b *T) int) {
	items, storage, now := v.Slice(m), v.array(), epochOf(m)
	if len(items) < 2 {
		return
	}
	sources := make([]uint32, len(items))
	for i := range sources {
		sources[i] = uint32(i)
	}
	slices.SortFunc(sources, func(i, j uint32) int {
		order := compare(&items[i], &items[j])
		now.check()
		if order == 0 {
			return cmp.Compare(i, j)
		}
		return order
	})
	if v.array() != storage || v.Len() != len(items) {
		panic(errResized)
	}
	if guarded(m) {
		defer writing(m, unsafe.Pointer(v), stored.Vec).done()
	}
	permute(m, storage.kind(m), items, sources)
}

// permute gives each item the value of the one that sources names, a cycle at a time.
func permute[T any](m *gc.Mutator, kind *gc.ArrayType[T], items []T, sources []uint32) {
	for first := range uint32(len(items)) {
		if sources[first] == first {
			continue
		}
		held, i := []T{items[first]}, first
		for sources[i] != first {
			kind.Copy(m, items[i:i+1], items[sources[i]:])
			i, sources[i] = sources[i], i
		}
		kind.Copy(m, items[i:], held)
		sources[i] = i
	}
}

func addressOf[T any](p *T) uintptr { return uintptr(unsafe.Pointer(p)) }
