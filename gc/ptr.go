package gc

import (
	"reflect"
	"sync/atomic"
	"unsafe"

	"github.com/heapkit/heapkit/gc/internal/bind"
	"github.com/heapkit/heapkit/layout"
)

// Ptr refers to an object that holds a T. Zero is nil. It is valid until the next
// safepoint; inside an object, use a [Field].
type Ptr[T any] Ref

// Object is the T of a Ptr, Field or Root that may refer to an object of any klass.
type Object struct{}

// IsNil reports whether p refers to nothing.
func (p Ptr[T]) IsNil() bool { return p == 0 }

// Ref returns p without its type. The conversion Ptr[T](r) goes back unchecked,
// and [Type.Cast] checked.
func (p Ptr[T]) Ref() Ref { return Ref(p) }

// String prints the object's address.
func (p Ptr[T]) String() string { return Ref(p).String() }

// In returns a Go pointer to the object's T, valid until the next safepoint. It
// panics if p is nil. For a large array, see [View] and [Elements].
func (p Ptr[T]) In(m *Mutator) (t *T) {
	// T starts at offset 12, or at 16 if it needs 8-byte alignment.
	return (*T)(m.follow(Ref(p), layout.FieldsOffset+unsafe.Alignof(*t)/8*4, t, checkPtr))
}

func (*Ptr[T]) role() bind.Role { return bind.Role{Untraced: true} }

// follow returns a pointer into an object. typed is a nil *T, for the slow path.
func (m *Mutator) follow(r Ref, offset uintptr, typed any, slow func(*Mutator, Ref, any)) unsafe.Pointer {
	if r <= m.suspect {
		slow(m, r, typed)
	}
	return unsafe.Add(m.base, uintptr(r)*layout.Alignment+offset)
}

func checkPtr(m *Mutator, r Ref, typed any) {
	checkView(m, r, typed)
	m.preserve(r)
}

func (m *Mutator) auditPtr(r Ref, t reflect.Type) {
	if err := m.heap.audit.Check(r); err != nil {
		panic(misuse("following a Ptr[%s]: %w", typeName(t), err))
	}
	if err := m.checkType(r, t); err != nil {
		panic(misuse("following a Ptr[%s], which may be stale or from another heap: %w", typeName(t), err))
	}
}

// Field is a reference slot in an object. It must be written by its methods, which
// run the write barrier, and go vet reports an assignment that would copy one.
type Field[T any] struct {
	_   noCopy
	ref Ref
}

// Get returns the reference.
func (f *Field[T]) Get() Ptr[T] { return Ptr[T](f.ref) }

// Set stores a reference.
func (f *Field[T]) Set(m *Mutator, p Ptr[T]) { m.store(&f.ref, Ref(p), storeLogged) }

// Load is Get, atomically.
func (f *Field[T]) Load() Ptr[T] {
	p := Ptr[T](atomic.LoadUint32((*uint32)(&f.ref)))
	raceAcquire()
	return p
}

// Store is Set, atomically.
func (f *Field[T]) Store(m *Mutator, p Ptr[T]) {
	raceRelease()
	m.swap(&f.ref, Ref(p))
}

// CompareAndSwap stores next if the field holds old, atomically, and reports
// whether it did.
func (f *Field[T]) CompareAndSwap(m *Mutator, old, next Ptr[T]) bool {
	raceRelease()
	swapped := m.update(unsafe.Pointer(&f.ref), layout.Reference, Ref(next), func() (Ref, bool) {
		return Ref(old), atomic.CompareAndSwapUint32((*uint32)(&f.ref), uint32(old), uint32(next))
	})
	raceAcquire()
	return swapped
}

func (*Field[T]) role() bind.Role { return slotTo[T](layout.Reference) }

// noCopy makes go vet's copylocks check report copies of what contains it.
type noCopy struct{}

func (*noCopy) Lock()   {}
func (*noCopy) Unlock() {}

// Type allocates objects that hold a T, in one heap.
type Type[T any] Klass

// New allocates a zeroed T.
func (t *Type[T]) New(m *Mutator) Ptr[T] { return Ptr[T](m.newInstance((*Klass)(t), allocateSlow)) }

// Cast returns r as a Ptr[T], if it is an object of this type. Nil is not.
func (t *Type[T]) Cast(m *Mutator, r Ref) (Ptr[T], bool) { return cast[T](m, (*Klass)(t), r) }

// Size returns how much of the heap one object takes, for [Mutator.Reserve].
func (t *Type[T]) Size() layout.Size { return t.layout.Size }

// Klass returns the type's klass.
func (t *Type[T]) Klass() *Klass { return (*Klass)(t) }

func cast[T any](m *Mutator, k *Klass, r Ref) (Ptr[T], bool) {
	if r == layout.Nil || m.KlassOf(r) != k {
		return 0, false
	}
	return Ptr[T](r), true
}

// newInstance bumps the TLAB, which is zeroed, and a zero mark word is a new
// object's. So the klass is all that there is to write.
func (m *Mutator) newInstance(k *Klass, slow func(*Mutator, *Klass) Ref) Ref {
	at := m.tlab.Top
	if at+k.size > m.tlab.Limit || k.heap != m.heap {
		return slow(m, k)
	}
	m.tlab.Top += k.size
	*(*layout.KlassID)(unsafe.Add(m.base, at+layout.KlassOffset)) = k.id
	return Ref(at / layout.Alignment)
}

func allocateSlow(m *Mutator, k *Klass) Ref { return m.allocate(k, 0) }
