package gc

import (
	"github.com/heapkit/heapkit/gc/internal/bind"
	"github.com/heapkit/heapkit/layout"
)

// Weak is a reference slot that does not keep its object alive. The first full
// collection or cycle that finds the object otherwise unreachable sets it to nil, before any
// finalizer runs. Minor collections and reference counts treat it as strong. A Weak in
// an object that is kept only for a finalizer may still lead to another such object.
type Weak[T any] struct {
	_   noCopy
	ref Ref
}

// Get returns the reference, or nil if its object has died.
func (w *Weak[T]) Get(m *Mutator) Ptr[T] { return Ptr[T](m.loadWeak(&w.ref)) }

// Set stores a reference.
func (w *Weak[T]) Set(m *Mutator, p Ptr[T]) { m.store(&w.ref, Ref(p), storeLogged) }

func (*Weak[T]) role() bind.Role { return slotTo[T](layout.Weak) }

// Ephemeron holds a value for as long as its key is reachable by other means,
// even if the value refers to the key. Then both become nil, as a [Weak] does.
// An object may hold one Ephemeron, and no other Weak beside it.
type Ephemeron[K, V any] struct {
	key   Weak[K]
	value dependent[V]
}

// Get returns the key and the value.
func (e *Ephemeron[K, V]) Get(m *Mutator) (Ptr[K], Ptr[V]) {
	key := e.key.Get(m)
	if key.IsNil() && e.key.ref != layout.Nil { // it has died, and both slots are about to be cleared
		return 0, 0
	}
	return key, Ptr[V](m.loadWeak(&e.value.ref))
}

// Set stores the key and the value. With a nil key the value is not held.
func (e *Ephemeron[K, V]) Set(m *Mutator, key Ptr[K], value Ptr[V]) {
	e.key.Set(m, key)
	m.store(&e.value.ref, Ref(value), storeLogged)
}

type dependent[T any] struct{ ref Ref }

func (*dependent[T]) role() bind.Role { return slotTo[T](layout.Dependent) }
