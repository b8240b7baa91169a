package gc

import (
	"fmt"
	"reflect"

	"github.com/heapkit/heapkit/layout"
)

// Register returns the Type of T, and defines its klass the first time, by
// reflection. So too for every type that T's fields lead to. It may be called
// inside Do.
//
// T may hold booleans, numbers, arrays and structs, and this package's [Field],
// [Weak], [Ephemeron], [ValueField] and [Word]. It must hold nothing of Go's
// heap: no pointer, string, slice, map, channel, function or interface.
//
// In a heap that was opened from a snapshot, T takes over the stored klass of its
// name. If the two differ, the error names the field: see [Schema].
func Register[T any](h *Heap) (*Type[T], error) {
	t := reflect.TypeFor[T]()
	if element, ok := elementOf(t); ok {
		return nil, fmt.Errorf("%w: use RegisterArray[%s] for an array", ErrBadType, typeName(element))
	}
	k, err := h.register(t)
	return (*Type[T])(k), err
}

// RegisterArray is [Register] for arrays of E.
func RegisterArray[E any](h *Heap) (*ArrayType[E], error) {
	k, err := h.register(reflect.TypeFor[Array[E]]())
	return (*ArrayType[E])(k), err
}

func (h *Heap) register(t reflect.Type) (*Klass, error) {
	if k, ok := h.klasses.byType.Load(t); ok {
		return k.(*Klass), nil
	}
	h.klasses.mu.Lock()
	defer h.klasses.mu.Unlock()
	return (&binder{klassTable: &h.klasses}).bind(h, t)
}

// checkType returns an error unless the object r holds a t.
func (m *Mutator) checkType(r Ref, t reflect.Type) error {
	if r == layout.Nil {
		return m.heap.checkKlass(r, nil, t)
	}
	return m.heap.checkKlass(r, m.KlassOf(r), t)
}

// checkKlass registers t, and returns an error unless got, the klass of r, is nil or t's.
func (h *Heap) checkKlass(r Ref, got *Klass, t reflect.Type) error {
	if t == reflect.TypeFor[Object]() {
		return nil
	}
	want, err := h.register(t)
	if err != nil || got == nil || got == want {
		return err
	}
	err = fmt.Errorf("%w: the object at %v is a %s, not a %s", ErrBadType, r, got.Name(), want.Name())
	if !got.stored {
		return err
	}
	if baseName(got.Name()) == baseName(want.Name()) {
		h.klasses.mu.Lock()
		defer h.klasses.mu.Unlock()
		if difference := (&binder{klassTable: &h.klasses}).compare(pair{t, got}, &pairs{}); difference != nil {
			err = fmt.Errorf("%w: %w", err, difference)
		} else if got.layout.GoType == "" || got.layout.GoType == want.layout.GoType {
			return nil // the snapshot does not say which of the two klasses was t's
		}
	}
	return fmt.Errorf("%w; %s", err, schemaRemedy)
}

const schemaRemedy = "to convert a snapshot whose types have changed, open it with Options.Schema"
