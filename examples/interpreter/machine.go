package main

import (
	"errors"
	"fmt"
	"io"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/gc/stackmap"
	"github.com/heapkit/heapkit/layout"
)

// maxStack bounds the stack, which is on Go's heap, in slots.
const maxStack = 1 << 16

// machine runs one program. Its stack is its only root, so the rule for all of its
// methods is: pass the safepoint first, and only then read references from the slots.
type machine struct {
	*program
	*types
	m   *gc.Mutator
	out io.Writer

	stack []stackmap.Slot
	position
}

// position is an instruction, and where on the stack its frame begins. The outermost
// frame begins at 0.
type position struct{ pc, base int }

// link packs a caller's position into its callee's frame. It looks just like a
// tagged reference, and only the maps keep the collector off it.
func (p position) link() stackmap.Slot { return stackmap.Slot(p.pc<<32 | p.base) }

func (vm *machine) caller(of position) position {
	link := vm.stack[of.base+linkSlot]
	return position{pc: int(link >> 32), base: int(uint32(link))}
}

// scan reports every frame to the collector.
func (vm *machine) scan(v *gc.RootVisitor) {
	for at := vm.position; ; at = vm.caller(at) {
		vm.maps.Scan(v, stackmap.PC(at.pc), vm.stack[at.base:])
		if at.base == 0 {
			return
		}
	}
}

func (vm *machine) run() error {
	remove := vm.m.Heap().AddRootScanner(vm.scan)
	defer remove()
	for {
		in := &vm.code[vm.pc]
		if in.op == opReturn && vm.base == 0 {
			return nil
		}
		next, err := vm.step(in)
		if err != nil {
			return fmt.Errorf("%s:%d: %w", vm.name, in.line, err)
		}
		vm.pc = next
	}
}

// These read and write the slots of the running frame.

func (vm *machine) slot(i int) *stackmap.Slot { return &vm.stack[vm.base+i] }
func (vm *machine) value(i int) gc.Value      { return gc.Value(*vm.slot(i)) }
func (vm *machine) set(i int, v gc.Value)     { *vm.slot(i) = stackmap.Slot(v) }

// object follows a slot that holds a plain reference.
func object[T any](vm *machine, i int) *T { return gc.Ptr[T](*vm.slot(i)).In(vm.m) }

// step runs an instruction, and returns the pc of the next.
func (vm *machine) step(in *instruction) (next int, err error) {
	switch a, b := in.a, in.b; in.op {
	case opEnter:
		if vm.base+b > maxStack {
			return 0, errors.New("stack overflow")
		}
		if short := vm.base + b - len(vm.stack); short > 0 {
			vm.stack = append(vm.stack, make([]stackmap.Slot, short)...)
		}
		vm.m.Safepoint()
	case opCall:
		return vm.call(a, b)
	case opReturn:
		vm.set(closureSlot, vm.value(a))
		vm.position = vm.caller(vm.position)
	case opJump:
		return b, nil
	case opLoop:
		vm.m.Safepoint()
		return b, nil
	case opUnless, opIf:
		if isTrue(vm.value(a)) == (in.op == opIf) {
			return b, nil
		}
	case opRange:
		l, ok := vm.lists.Cast(vm.m, vm.value(a).Ref())
		if !ok {
			return 0, fmt.Errorf("cannot loop over %s", vm.describe(a))
		}
		*vm.slot(a), *vm.slot(a + 1) = stackmap.Slot(l), 0
	case opNext:
		items, i := object[list](vm, a).slice(vm.m), vm.slot(a+1)
		if int(*i) >= len(items) {
			return b, nil
		}
		vm.set(a+2, items[*i].Get())
		*i++

	case opNil:
		vm.set(a, nilValue)
	case opInt:
		vm.set(a, layout.IntValue(int64(b)))
	case opString:
		err = vm.newString(a, vm.texts[b])
	case opList:
		err = vm.newList(a)
	case opClosure:
		err = vm.newClosure(a, b, in.n)

	case opDeclare:
	case opGet, opCopyCell:
		*vm.slot(a) = *vm.slot(b)
	case opSet:
		*vm.slot(b) = *vm.slot(a)
	case opNewCell:
		err = vm.newCell(a)
	case opGetCell:
		vm.set(a, object[cell](vm, b).value.Get())
	case opSetCell:
		object[cell](vm, b).value.Set(vm.m, vm.value(a))
	case opCaptured:
		*vm.slot(a) = stackmap.Slot(object[closure](vm, closureSlot).cells.Get().In(vm.m).At(b).Get())

	case opNot:
		vm.set(a, boolValue(!isTrue(vm.value(a))))
	case opLen:
		err = vm.length(a)
	case opStr:
		err = vm.str(a)
	case opPrint:
		err = vm.print(a)
	case opPush:
		err = vm.push(a)
	case opIndex:
		err = vm.index(a)
	case opSetIndex:
		err = vm.setIndex(a)
	default:
		err = vm.operate(in.op, a)
	}
	return vm.pc + 1, err
}

// call begins a frame at slot a, and returns the callee's first pc.
func (vm *machine) call(a, arguments int) (int, error) {
	callee, ok := vm.closures.Cast(vm.m, vm.value(a).Ref())
	if !ok {
		return 0, fmt.Errorf("cannot call %s", vm.describe(a))
	}
	entry := int(callee.In(vm.m).entry)
	if enter := vm.code[entry]; enter.a != arguments {
		return 0, fmt.Errorf("wrong number of arguments: the function on line %d takes %d, not %d", enter.line, enter.a, arguments)
	}
	*vm.slot(a + closureSlot), *vm.slot(a + linkSlot) = stackmap.Slot(callee), vm.link()
	vm.base += a
	return entry, nil
}
