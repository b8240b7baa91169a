package gc

import "reflect"

// RegisterType is Register for a type that is made at run time.
func RegisterType(h *Heap, t reflect.Type) (*Klass, error) { return h.register(t) }
