package gc

import (
	"fmt"
	"reflect"
	"unsafe"

	"github.com/heapkit/heapkit/gc/internal/bind"
	"github.com/heapkit/heapkit/gc/internal/tlab"
	"github.com/heapkit/heapkit/layout"
)

// Array is the T of a Ptr or Field that refers to an array of E. It exists only in
// the heap, and cannot be a part of a struct.
type Array[E any] struct {
	_      noCopy
	length uint32
}

// Bytes is an array of bytes.
type Bytes = Array[byte]

// Len returns the number of elements.
func (a *Array[E]) Len() int { return int(a.length) }

// Slice returns the elements in place, valid until the next safepoint. If they
// hold references, copy them with [ArrayType.Copy], and not with copy or append.
func (a *Array[E]) Slice() []E {
	// The elements follow the length. The pointer is never nil and the length is
	// small enough, but unsafe.Slice would check both on every call.
	return *(*[]E)(unsafe.Pointer(&sliceHeader{unsafe.Add(unsafe.Pointer(a), 4), int(a.length), int(a.length)}))
}

type sliceHeader struct {
	data     unsafe.Pointer
	len, cap int
}

// At returns element i in place. It panics as a slice does if there is none.
func (a *Array[E]) At(i int) *E { return &a.Slice()[i] }

func (*Array[E]) role() bind.Role { return bind.Role{Element: reflect.TypeFor[E]()} }

// ArrayType allocates arrays of E, in one heap.
type ArrayType[E any] Klass

// New allocates an array of n zeroed elements.
func (t *ArrayType[E]) New(m *Mutator, n int) Ptr[Array[E]] {
	return Ptr[Array[E]](m.newArray((*Klass)(t), n))
}

// Cast returns r as an array of E, if it is one. Nil is not.
func (t *ArrayType[E]) Cast(m *Mutator, r Ref) (Ptr[Array[E]], bool) {
	return cast[Array[E]](m, (*Klass)(t), r)
}

// Copy is the built-in copy with the write barrier. If E holds references, dst
// must be part of an object in the heap.
func (t *ArrayType[E]) Copy(m *Mutator, dst, src []E) int {
	n := min(len(dst), len(src))
	if n > 0 {
		m.copyElements((*Klass)(t), unsafe.Pointer(&dst[0]), unsafe.Pointer(&src[0]), n)
	}
	return n
}

// Clear is the built-in clear with the write barrier.
func (t *ArrayType[E]) Clear(m *Mutator, elements []E) {
	if len(elements) > 0 {
		m.clearElements((*Klass)(t), unsafe.Pointer(&elements[0]), len(elements))
	}
}

// Size returns how much of the heap an array of n elements takes, for [Mutator.Reserve].
func (t *ArrayType[E]) Size(n int) layout.Size { return t.Klass().Size(n) }

// Klass returns the type's klass.
func (t *ArrayType[E]) Klass() *Klass { return (*Klass)(t) }

// BytesSize returns how much of the heap an array of n bytes takes, for [Mutator.Reserve].
func BytesSize(n int) layout.Size {
	if uint(n) > layout.MaxLength {
		return impossibleSize
	}
	return layout.Size(layout.ArrayHeader + n).Aligned()
}

// NewBytes allocates an array of n zero bytes.
func NewBytes(m *Mutator, n int) Ptr[Bytes] { return Ptr[Bytes](m.newBytes(n, newBytesSlow)) }

// newBytes is newArray for the one klass that every heap has, cut down to inline.
func (m *Mutator) newBytes(n int, slow func(*Mutator, int) Ref) Ref {
	at := m.tlab.Top
	end := (at + layout.Addr(n) + (layout.ArrayHeader + 7)) &^ 7
	if uint(n) > tlab.Stride || end > m.tlab.Limit {
		return slow(m, n)
	}
	m.tlab.Top = end
	*(*int)(unsafe.Add(m.base, at+layout.KlassOffset)) = n<<32 | int(layout.ByteArray)
	return Ref(at / layout.Alignment)
}

// newBytesSlow inlines too. In a swept space most objects are born in cells.
func newBytesSlow(m *Mutator, n int) Ref { return m.bytesInCell(n, takeBytesCell, newBytesInChunk) }

func (m *Mutator) bytesInCell(n int, take, slow func(*Mutator, int) Ref) Ref {
	if uint(n) < m.cellLimit && m.tlab.HasCell(bytesWords(n)) {
		return take(m, n)
	}
	return slow(m, n)
}

func bytesWords(n int) uint { return uint(n+(layout.ArrayHeader+7)) / layout.Alignment }

func takeBytesCell(m *Mutator, n int) Ref {
	r := m.tlab.PopCell(m.base, bytesWords(n))
	*(*int)(unsafe.Add(m.base, uintptr(r)*layout.Alignment+layout.KlassOffset)) = n<<32 | int(layout.ByteArray)
	return r
}

func newBytesInChunk(m *Mutator, n int) Ref { return m.newArray(m.heap.klasses.bytes, n) }

func (m *Mutator) newArray(k *Klass, n int) Ref {
	if uint(n) > layout.MaxLength {
		m.mustRun()
		m.fail(fmt.Errorf("%w: a %s of length %d", ErrBadSize, k.Name(), n))
	}
	at := m.tlab.Top
	end := at.Add(k.shape.Size(uint32(n)))
	if end > m.tlab.Limit || k.heap != m.heap {
		return m.allocate(k, uint32(n))
	}
	m.tlab.Top = end
	*(*uint64)(unsafe.Add(m.base, at+layout.KlassOffset)) = uint64(k.id) | uint64(n)<<32
	return at.Ref()
}
