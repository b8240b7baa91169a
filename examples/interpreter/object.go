package main

import (
	"errors"
	"fmt"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/gc/stackmap"
	"github.com/heapkit/heapkit/layout"
)

// A script's value is a gc.Value: nil, an integer, or a reference to a string (a
// gc.Bytes), a list or a closure. Nil and 0 are false.
const nilValue gc.Value = 0

func isTrue(v gc.Value) bool { return v != nilValue && v != boolValue(false) }

func boolValue(b bool) gc.Value {
	if b {
		return layout.IntValue(1)
	}
	return layout.IntValue(0)
}

// list grows by its own code, and not as a container.Vec, so that it knows how much
// to reserve.
type list struct {
	items  gc.Field[gc.Array[gc.ValueField]]
	length uint32
}

func (l *list) storage(m *gc.Mutator) []gc.ValueField {
	if l.items.Get().IsNil() {
		return nil
	}
	return l.items.Get().In(m).Slice()
}

func (l *list) slice(m *gc.Mutator) []gc.ValueField { return l.storage(m)[:l.length] }

type closure struct {
	entry uint32
	cells gc.Field[gc.Array[gc.Field[cell]]]
}

// cell holds a variable that closures share.
type cell struct{ value gc.ValueField }

type types struct {
	strings    *gc.ArrayType[byte]
	lists      *gc.Type[list]
	itemArrays *gc.ArrayType[gc.ValueField]
	closures   *gc.Type[closure]
	cellArrays *gc.ArrayType[gc.Field[cell]]
	cells      *gc.Type[cell]
}

func registerTypes(heap *gc.Heap) (*types, error) {
	var t types
	var errs [6]error
	t.strings, errs[0] = gc.RegisterArray[byte](heap)
	t.lists, errs[1] = gc.Register[list](heap)
	t.itemArrays, errs[2] = gc.RegisterArray[gc.ValueField](heap)
	t.closures, errs[3] = gc.Register[closure](heap)
	t.cellArrays, errs[4] = gc.RegisterArray[gc.Field[cell]](heap)
	t.cells, errs[5] = gc.Register[cell](heap)
	return &t, errors.Join(errs[:]...)
}

// asString and asList return what is in the heap, so it is valid until the next safepoint.

func (vm *machine) asString(v gc.Value) ([]byte, bool) {
	if p, ok := vm.strings.Cast(vm.m, v.Ref()); ok {
		return p.In(vm.m).Slice(), true
	}
	return nil, false
}

func (vm *machine) asList(v gc.Value) (*list, bool) {
	if p, ok := vm.lists.Cast(vm.m, v.Ref()); ok {
		return p.In(vm.m), true
	}
	return nil, false
}

// Each method below allocates. It begins with Reserve, which collects if it must and
// is where a script meets its budget. After that, nothing moves and nothing fails.

func (vm *machine) newString(a int, text string) error {
	if err := vm.m.Reserve(vm.strings.Size(len(text))); err != nil {
		return err
	}
	s := vm.strings.New(vm.m, len(text))
	copy(s.In(vm.m).Slice(), text)
	vm.set(a, layout.RefValue(s.Ref()))
	return nil
}

// concatenate joins the strings in slots a and a+1, which have the given length in all.
func (vm *machine) concatenate(a, length int) error {
	if err := vm.m.Reserve(vm.strings.Size(length)); err != nil {
		return err
	}
	left, _ := vm.asString(vm.value(a))
	right, _ := vm.asString(vm.value(a + 1))
	s := vm.strings.New(vm.m, length)
	joined := s.In(vm.m).Slice()
	copy(joined[copy(joined, left):], right)
	vm.set(a, layout.RefValue(s.Ref()))
	return nil
}

func (vm *machine) newList(a int) error {
	if err := vm.m.Reserve(vm.lists.Size()); err != nil {
		return err
	}
	vm.set(a, layout.RefValue(vm.lists.New(vm.m).Ref()))
	return nil
}

func (vm *machine) push(a int) error {
	m := vm.m
	l, ok := vm.asList(vm.value(a))
	if !ok {
		return fmt.Errorf("cannot push onto %s", vm.describe(a))
	}
	if int(l.length) == len(l.storage(m)) {
		capacity := max(2*int(l.length), 4)
		if err := m.Reserve(vm.itemArrays.Size(capacity)); err != nil {
			return err
		}
		l, _ = vm.asList(vm.value(a)) // it may have moved
		items := vm.itemArrays.New(m, capacity)
		vm.itemArrays.Copy(m, items.In(m).Slice(), l.slice(m))
		l.items.Set(m, items)
	}
	l.storage(m)[l.length].Set(m, vm.value(a+1))
	l.length++
	return nil
}

func (vm *machine) newCell(a int) error {
	if err := vm.m.Reserve(vm.cells.Size()); err != nil {
		return err
	}
	c := vm.cells.New(vm.m)
	c.In(vm.m).value.Set(vm.m, vm.value(a))
	*vm.slot(a) = stackmap.Slot(c)
	return nil
}

func (vm *machine) newClosure(a, entry, n int) error {
	m := vm.m
	if err := m.Reserve(vm.closures.Size() + vm.cellArrays.Size(n)); err != nil {
		return err
	}
	c, cells := vm.closures.New(m), vm.cellArrays.New(m, n)
	for i := range n {
		cells.In(m).At(i).Set(m, gc.Ptr[cell](*vm.slot(a + i)))
	}
	c.In(m).entry = uint32(entry)
	c.In(m).cells.Set(m, cells)
	vm.set(a, layout.RefValue(c.Ref()))
	return nil
}
