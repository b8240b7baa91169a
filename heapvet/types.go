package heapvet

import (
	"go/types"
	"slices"
	"strings"
)

// class is what a type says about whether a value leads into the heap.
type class uint8

const (
	plain         class = iota // it leads nowhere
	goPointer                  // it leads to memory that cannot be in the heap
	boxed                      // an interface, a function or a type parameter, which may hold anything
	eitherPointer              // a pointer or slice whose target may be in the heap or in Go's
	heapPointer                // a pointer or slice whose target holds slots, and so belongs in the heap
	reference                  // a Ptr or a Ref
	tagged                     // a Value, which may be an integer
	slot                       // a Field or its like, which is written only through the barrier
	mutator
	handle
)

// inHeap reports whether the type alone shows that a safepoint invalidates a value.
func (c class) inHeap() bool { return c >= heapPointer && c <= slot }

// leaf is a part of a value that is not plain.
type leaf struct {
	at        path
	class     class
	unrelated bool // see budget.go
}

// libraryName returns, say, "gc.Ptr" for a type of the library, and "" for any other.
func libraryName(t types.Type) string {
	if n, ok := types.Unalias(t).(*types.Named); ok && isModelled(n.Obj().Pkg()) {
		return n.Obj().Pkg().Name() + "." + n.Obj().Name()
	}
	return ""
}

// target returns what a pointer or slice leads to, or nil.
func target(t types.Type) types.Type {
	switch t := coreType(t).(type) {
	case *types.Pointer:
		return t.Elem()
	case *types.Slice:
		return t.Elem()
	}
	return nil
}

// coreType is the underlying type, or that of the one term of a constraint such as ~[]E.
func coreType(t types.Type) types.Type {
	if constraint, ok := t.Underlying().(*types.Interface); ok && isTypeParam(t) && constraint.NumEmbeddeds() == 1 {
		if union, ok := constraint.EmbeddedType(0).(*types.Union); ok && union.Len() == 1 {
			return union.Term(0).Type().Underlying()
		}
	}
	return t.Underlying()
}

func isTypeParam(t types.Type) bool {
	_, ok := types.Unalias(t).(*types.TypeParam)
	return ok
}

func pointsTo(t types.Type, name string) bool {
	p, ok := types.Unalias(t).(*types.Pointer)
	return ok && libraryName(p.Elem()) == name
}

func isMutator(t types.Type) bool { return pointsTo(t, "gc.Mutator") }

func isPointer(t types.Type) bool {
	_, ok := t.Underlying().(*types.Pointer)
	return ok
}

func isFunc(t types.Type) bool {
	_, ok := t.Underlying().(*types.Signature)
	return ok
}

// someInline reports whether test holds for t, or for a field or element that is stored in it.
func someInline(t types.Type, test func(types.Type) bool) bool {
	if test(t) {
		return true
	}
	switch u := t.Underlying().(type) {
	case *types.Array:
		return someInline(u.Elem(), test)
	case *types.Struct:
		for field := range u.Fields() {
			if someInline(field.Type(), test) {
				return true
			}
		}
	}
	return false
}

func holdsSlots(t types.Type) bool {
	return someInline(t, func(t types.Type) bool { return libraryTypes[libraryName(t)] == slot })
}

// typeParamsIn returns the type parameters that decide whether t holds slots.
func typeParamsIn(t types.Type) (names []string) {
	someInline(t, func(t types.Type) bool {
		if p, ok := types.Unalias(t).(*types.TypeParam); ok {
			names = append(names, p.Obj().Name())
		}
		return false
	})
	return names
}

// fitsHeap reports whether gc.Register could accept t.
func fitsHeap(t types.Type) bool {
	return !someInline(t, func(t types.Type) bool {
		switch u := t.Underlying().(type) {
		case *types.Basic:
			return u.Info()&(types.IsNumeric|types.IsBoolean) == 0
		case *types.Array, *types.Struct:
			return false
		}
		return !isTypeParam(t)
	})
}

// holdsMutator reports whether a function that is given a t can reach a mutator by its fields.
func holdsMutator(t types.Type, depth int) bool {
	return someInline(t, func(t types.Type) bool {
		p, ok := t.Underlying().(*types.Pointer)
		return isMutator(t) || ok && depth > 0 && libraryName(p.Elem()) == "" && holdsMutator(p.Elem(), depth-1)
	})
}

func (p *program) classOf(t types.Type) class {
	if c := libraryTypes[libraryName(t)]; c != plain {
		return c
	}
	switch to := target(t); {
	case isMutator(t):
		return mutator
	case p.carriers[types.Unalias(t)]:
		return tagged
	case to == nil:
	case !fitsHeap(to) || libraryTypes[libraryName(to)] == reference || libraryTypes[libraryName(to)] == tagged:
		return goPointer
	case holdsSlots(to) || libraryName(to) == "gc.Array":
		return heapPointer
	default:
		return eitherPointer
	}
	switch t.Underlying().(type) {
	case *types.Map:
		return goPointer
	case *types.Interface, *types.Signature:
		return boxed
	}
	return plain
}

// leaves lists the parts of a t that may lead somewhere.
func (p *program) leaves(t types.Type) []leaf {
	list, known := p.leafCache[t]
	if known {
		return list
	}
	add := func(step path, t types.Type) {
		for _, l := range p.leaves(t) {
			list = append(list, leaf{step + l.at, l.class, l.unrelated})
		}
	}
	if tuple, ok := t.(*types.Tuple); ok {
		for i := range tuple.Len() {
			add(tupleStep(i), tuple.At(i).Type())
		}
	} else if c := p.classOf(t); c != plain {
		list = []leaf{{"", c, c == goPointer && !p.isRelated(t)}}
	} else if array, ok := t.Underlying().(*types.Array); ok {
		add(anyElement, array.Elem())
	} else if s, ok := t.Underlying().(*types.Struct); ok {
		for field := range s.Fields() {
			if p.isVisible(field) {
				add(p.keyOf(field).step(), field.Type())
			}
		}
	}
	p.leafCache[t] = list
	return list
}

// isVisible reports whether any code that is checked can touch a field.
func (p *program) isVisible(field *types.Var) bool {
	return field.Exported() || isModelled(field.Pkg()) || p.isChecked(field.Pkg())
}

// fullName returns, say, "gc.Ptr.In" or "time.Sleep".
func fullName(fn *types.Func) string {
	parts := []string{fn.Name()}
	if recv := fn.Signature().Recv(); recv != nil {
		t := types.Unalias(recv.Type())
		if p, ok := t.(*types.Pointer); ok {
			t = types.Unalias(p.Elem())
		}
		if n, ok := t.(*types.Named); ok {
			parts = append(parts, n.Obj().Name())
		}
	}
	if fn.Pkg() != nil {
		parts = append(parts, fn.Pkg().Name())
	}
	slices.Reverse(parts)
	return strings.Join(parts, ".")
}

// parameterTypes lists a signature's receiver and parameters.
func parameterTypes(sig *types.Signature) (list []types.Type) {
	if sig.Recv() != nil {
		list = append(list, sig.Recv().Type())
	}
	for v := range sig.Params().Variables() {
		list = append(list, v.Type())
	}
	return list
}
