package main

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"strconv"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
)

// describe names the type of the value in slot a, for an error.
func (vm *machine) describe(a int) string {
	switch v := vm.value(a); {
	case v == nilValue:
		return "nil"
	case v.IsInt():
		return "an integer"
	case vm.m.KlassOf(v.Ref()) == vm.strings.Klass():
		return "a string"
	case vm.m.KlassOf(v.Ref()) == vm.lists.Klass():
		return "a list"
	}
	return "a function"
}

// operate applies a binary operator to slots a and a+1.
func (vm *machine) operate(op opcode, a int) error {
	x, y := vm.value(a), vm.value(a+1)
	if x.IsInt() && y.IsInt() {
		result, err := calculate(op, x.Int(), y.Int())
		vm.set(a, result)
		return err
	}
	s, isString := vm.asString(x)
	t, alsoString := vm.asString(y)
	switch strings := isString && alsoString; {
	case strings && op == opAdd:
		return vm.concatenate(a, len(s)+len(t))
	case strings && op >= opLess:
		vm.set(a, holds(op, bytes.Compare(s, t)))
	case op >= opEqual:
		vm.set(a, holds(op, cmp.Compare(x, y))) // by identity
	default:
		return fmt.Errorf("cannot apply %s to %s and %s", operators[op].symbol, vm.describe(a), vm.describe(a+1))
	}
	return nil
}

func calculate(op opcode, x, y int64) (gc.Value, error) {
	var z int64
	switch {
	case op >= opLess:
		return holds(op, cmp.Compare(x, y)), nil
	case op == opAdd:
		z = x + y
	case op == opSub:
		z = x - y
	case op == opMul:
		z = x * y
	case y == 0:
		return nilValue, errors.New("division by zero")
	case op == opDiv:
		z = x / y
	default:
		z = x % y
	}
	if z < layout.MinInt || z > layout.MaxInt || op == opMul && x != 0 && z/x != y {
		return nilValue, errors.New("integer overflow")
	}
	return layout.IntValue(z), nil
}

// holds applies a comparison to the order of its operands.
func holds(op opcode, order int) gc.Value {
	return boolValue([...]bool{order < 0, order <= 0, order > 0, order >= 0, order == 0, order != 0}[op-opLess])
}

func (vm *machine) length(a int) error {
	if s, ok := vm.asString(vm.value(a)); ok {
		vm.set(a, layout.IntValue(int64(len(s))))
	} else if l, ok := vm.asList(vm.value(a)); ok {
		vm.set(a, layout.IntValue(int64(l.length)))
	} else {
		return fmt.Errorf("%s has no length", vm.describe(a))
	}
	return nil
}

// element finds the element of the list in slot a that slot a+1 numbers.
func (vm *machine) element(a int) (*gc.ValueField, error) {
	l, ok := vm.asList(vm.value(a))
	i := vm.value(a + 1)
	if !ok || !i.IsInt() {
		return nil, fmt.Errorf("cannot index %s with %s", vm.describe(a), vm.describe(a+1))
	}
	if i.Int() < 0 || i.Int() >= int64(l.length) {
		return nil, fmt.Errorf("index %d is outside a list of length %d", i.Int(), l.length)
	}
	return &l.slice(vm.m)[i.Int()], nil
}

func (vm *machine) index(a int) error {
	element, err := vm.element(a)
	if err == nil {
		vm.set(a, element.Get())
	}
	return err
}

func (vm *machine) setIndex(a int) error {
	element, err := vm.element(a)
	if err == nil {
		element.Set(vm.m, vm.value(a+2))
		vm.set(a, element.Get())
	}
	return err
}

func (vm *machine) str(a int) error {
	text, err := vm.format(nil, vm.value(a), 0)
	if err != nil {
		return err
	}
	return vm.newString(a, string(text))
}

func (vm *machine) print(a int) error {
	text, err := vm.format(nil, vm.value(a), 0)
	if err == nil {
		// A slow reader must not hold up the collections of others in this heap.
		vm.m.Blocking(func() { _, err = vm.out.Write(append(text, '\n')) })
	}
	vm.set(a, nilValue)
	return err
}

// The text of a value is made on Go's heap, outside the budget, so it has its own.
const maxText, maxNesting = 1 << 20, 100

// format appends the text of v, which is inside depth lists.
func (vm *machine) format(text []byte, v gc.Value, depth int) (_ []byte, err error) {
	s, isString := vm.asString(v)
	l, isList := vm.asList(v)
	switch {
	case depth > maxNesting:
		return nil, errors.New("a list holds itself, or is too deep to show")
	case len(text)+len(s) > maxText:
		return nil, errors.New("a value is too long to show")
	case v == nilValue:
		return append(text, "nil"...), nil
	case v.IsInt():
		return strconv.AppendInt(text, v.Int(), 10), nil
	case isString && depth > 0:
		return strconv.AppendQuote(text, string(s)), nil
	case isString:
		return append(text, s...), nil
	case !isList:
		return append(text, "fn"...), nil
	}
	text = append(text, '[')
	for i := range l.length {
		if i > 0 {
			text = append(text, ", "...)
		}
		if text, err = vm.format(text, l.slice(vm.m)[i].Get(), depth+1); err != nil {
			return nil, err
		}
	}
	return append(text, ']'), nil
}
