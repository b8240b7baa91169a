package gc

import (
	"fmt"
	"reflect"

	"github.com/heapkit/heapkit/gc/internal/bind"
	"github.com/heapkit/heapkit/internal/standin"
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
	if element := roleOf(t).Element; element != nil {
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
	if k := h.klasses.byType.Get(t); k != nil {
		return k, nil
	}
	h.klasses.mu.Lock()
	defer h.klasses.mu.Unlock()
	k, err := h.klasses.binder.Bind(t)
	if err == nil {
		h.klasses.byType.Add(t, h.klasses.of(k))
	}
	return h.klasses.of(k), err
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
	if bind.BaseName(got.Name()) == bind.BaseName(want.Name()) {
		h.klasses.mu.Lock()
		defer h.klasses.mu.Unlock()
		if difference := h.klasses.binder.Compare(t, got.layout); difference != nil {
			err = fmt.Errorf("%w: %w", err, difference)
		} else if got.layout.GoType == "" || got.layout.GoType == want.layout.GoType {
			return nil // the snapshot does not say which of the two klasses was t's
		}
	}
	return fmt.Errorf("%w; %s", err, bind.Remedy)
}

// roled is implemented by a pointer to each of this package's types that has a role in the heap.
type roled interface{ role() bind.Role }

func roleOf(t reflect.Type) bind.Role {
	switch made := standin.Of(t); {
	case t == reflect.TypeFor[Ref](), t == reflect.TypeFor[Value]():
		return bind.Role{Untraced: true}
	case made.Slot != nil:
		return bind.Role{Slot: layout.Reference, Target: made.Slot}
	case made.Element != nil:
		return bind.Role{Element: made.Element}
	}
	// Another package's type can have the method only from a field that it embeds.
	if r, ok := bind.Implementing[roled](t); ok && t.PkgPath() == reflect.TypeFor[Object]().PkgPath() {
		return r.role()
	}
	return bind.Role{}
}

// slotTo returns the role of a slot that is declared to lead to a T.
func slotTo[T any](slot layout.Type) bind.Role {
	if t := reflect.TypeFor[T](); t != reflect.TypeFor[Object]() {
		return bind.Role{Slot: slot, Target: t}
	}
	return bind.Role{Slot: slot}
}

func typeName(t reflect.Type) string { return bind.Roles(roleOf).Name(t) }
