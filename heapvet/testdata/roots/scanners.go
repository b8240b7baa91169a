package roots

import (
	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/gc/stackmap"
	. "github.com/heapkit/heapkit/heapvet/testdata/model"
	"github.com/heapkit/heapkit/layout"
)

type frame struct {
	closure gc.Ref
	slots   []stackmap.Slot
}

type VM struct {
	stack     []gc.Value
	frames    []frame
	globals   gc.Ptr[Node]
	forgotten gc.Ref
	copies    []gc.Ref
	protected []*gc.Ref
	maps      *stackmap.Table
}

func (vm *VM) scan(v *gc.RootVisitor) {
	v.Values(vm.stack)
	v.Ref((*gc.Ref)(&vm.globals))
	for i := range vm.frames {
		scanOne(v, &vm.frames[i].closure)
		vm.maps.Scan(v, 0, vm.frames[i].slots)
	}
	for _, r := range vm.copies {
		v.Ref(&r)
	}
	for _, slot := range vm.protected {
		v.Ref(slot)
	}
}

func scanOne(v *gc.RootVisitor, slot *gc.Ref) { v.Ref(slot) }

func (vm *VM) push(v gc.Value) { vm.stack = append(vm.stack, v) }

func (vm *VM) pop() gc.Value {
	v := vm.stack[len(vm.stack)-1]
	vm.stack = vm.stack[:len(vm.stack)-1]
	return v
}

func (vm *VM) protect(slot *gc.Ref) { vm.protected = append(vm.protected, slot) }

func (vm *VM) Scanned() error {
	return Heap.Do(func(m *gc.Mutator) error {
		r := Nodes.New(m).Ref()
		vm.push(layout.RefValue(r))
		vm.globals = Nodes.New(m)
		vm.frames = append(vm.frames, frame{r, []stackmap.Slot{stackmap.Slot(r)}})
		vm.protect(&r)
		top, args := &vm.frames[0], vm.stack[1:]
		m.Safepoint()
		Use(vm.pop(), vm.globals, top.closure, gc.Ref(top.slots[0]), args[0], r)
		return nil
	})
}

func (vm *VM) NotScanned(m *gc.Mutator) {
	v := vm.pop()
	top := vm.frames[0]
	m.Safepoint()
	vm.push(v)           // want `v .* safepoint`
	m.Hash(top.closure)  // want `safepoint`
	m.Hash(vm.forgotten) // want `vm.forgotten .*safepoint`
	m.Hash(vm.copies[0]) // want `safepoint`
}

func Builtin(m *gc.Mutator, args []gc.Value) {
	early := args[0]
	m.Safepoint()
	Use(args[1])
	Use(early) // want `early .* safepoint`
}

func variables() {
	var r gc.Ref
	stack := make([]gc.Value, 8)
	words := make([]gc.Word, 1)
	defer Heap.AddRootScanner(func(v *gc.RootVisitor) { v.Ref(&r); v.Values(stack); v.Words(words) })()
	Heap.Do(func(m *gc.Mutator) error {
		r = Nodes.New(m).Ref()
		stack[0] = layout.RefValue(r)
		p := Nodes.New(m)
		words[0] = gc.Word(p.Ref().Addr())
		m.Collect()
		Use(r, stack[0], p)
		return nil
	})
}
