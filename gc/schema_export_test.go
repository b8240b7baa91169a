package gc

import (
	"reflect"

	"github.com/heapkit/heapkit/internal/evolve"
)

// RegisterType is Register for a type that is made at run time.
func RegisterType(h *Heap, t reflect.Type) (*Klass, error) { return h.register(t) }

// DropFrom is Drop for such a type.
func DropFrom(t reflect.Type, fields ...string) Change {
	return Change(evolve.Declare(func(r *evolve.Rules) error { return r.Drop(t, fields...) }))
}
