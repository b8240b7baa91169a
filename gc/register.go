package gc

import (
	"fmt"
	"reflect"
	"slices"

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
// name. If the two differ, the error names the field.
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
	types, klasses := []reflect.Type{t}, []*Klass(nil)
	for i := 0; i < len(types); i++ {
		wanted, targets, err := describeType(types[i])
		if err != nil {
			return nil, err
		}
		k, err := h.bind(types[i], wanted)
		if err != nil {
			return nil, err
		}
		klasses = append(klasses, k)
		for _, target := range targets {
			if _, done := h.klasses.byType.Load(target); !done && !slices.Contains(types, target) {
				types = append(types, target)
			}
		}
	}
	for i, k := range klasses {
		h.klasses.byType.Store(types[i], k)
	}
	return klasses[0], nil
}

// bind finds or defines the klass of t. Two Go types can have one name, so the
// second gets a number after it.
func (h *Heap) bind(t reflect.Type, wanted layout.Klass) (k *Klass, err error) {
	for n, name := 2, wanted.Name; ; n++ {
		if k = h.klasses.byName[wanted.Name]; k == nil || k.goType == nil || k.goType == t {
			break
		}
		wanted.Name = fmt.Sprintf("%s#%d", name, n)
	}
	if k == nil {
		k, err = h.define(wanted)
	} else if err = sameLayout(k.layout, &wanted); err != nil {
		err = fmt.Errorf("%w: %s differs from the heap's klass of that name: %w", ErrBadType, wanted.Name, err)
	}
	if err != nil {
		return nil, err
	}
	k.goType = t
	return k, nil
}

// sameLayout names the first difference between a klass and a Go type.
func sameLayout(stored, wanted *layout.Klass) error {
	describe := func(f layout.Field) string {
		s := f.Type.String()
		if f.Target != "" {
			s += " to " + f.Target
		}
		if f.Count > 1 {
			s = fmt.Sprintf("%d times %s", f.Count, s)
		}
		return fmt.Sprintf("%s at offset %d", s, f.Offset)
	}
	for f := range stored.AllFields() {
		if _, ok := wanted.Field(f.Name); !ok {
			return fmt.Errorf("field %q is gone", f.Name)
		}
	}
	for _, f := range wanted.Fields {
		if _, ok := stored.Field(f.Name); !ok {
			return fmt.Errorf("field %q is new", f.Name)
		}
	}
	for _, f := range wanted.Fields {
		if was, _ := stored.Field(f.Name); was != f {
			return fmt.Errorf("field %q was %s, and is now %s", f.Name, describe(was), describe(f))
		}
	}
	if stored.Size != wanted.Size || stored.Element != wanted.Element {
		return fmt.Errorf("its size was %d, and is now %d", stored.Size+stored.Element, wanted.Size+wanted.Element)
	}
	return nil
}

// checkType returns an error unless the object r holds a t.
func (m *Mutator) checkType(r Ref, t reflect.Type) error {
	if t == reflect.TypeFor[Object]() {
		return nil
	}
	want, err := m.heap.register(t)
	if err != nil || r == layout.Nil {
		return err
	}
	if got := m.KlassOf(r); got != want {
		return fmt.Errorf("%w: the object at %v is a %s, not a %s", ErrBadType, r, got.Name(), want.Name())
	}
	return nil
}
