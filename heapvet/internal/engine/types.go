package engine

import (
	"go/types"
	"slices"

	"github.com/heapkit/heapkit/heapvet/internal/access"
	"github.com/heapkit/heapkit/heapvet/internal/known"
	"github.com/heapkit/heapkit/heapvet/internal/ssaquery"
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

var libraryTypes = map[known.Type]class{
	known.Ptr: reference, known.Ref: reference, known.Value: tagged, known.Slot: tagged,
	known.Handle: handle, known.Field: slot, known.Weak: slot, known.ValueField: slot,
}

// leaf is a part of a value that is not plain.
type leaf struct {
	at        access.Path
	class     class
	unrelated bool // see budget.go
}

func pointsTo(t types.Type, to known.Type) bool {
	p, ok := types.Unalias(t).(*types.Pointer)
	return ok && known.TypeOf(p.Elem()) == to
}

func isMutator(t types.Type) bool { return pointsTo(t, known.Mutator) }

func holdsSlots(t types.Type) bool {
	return ssaquery.SomeInline(t, func(t types.Type) bool { return libraryTypes[known.TypeOf(t)] == slot })
}

// typeParamsIn returns the type parameters that decide whether t holds slots.
func typeParamsIn(t types.Type) (names []string) {
	ssaquery.SomeInline(t, func(t types.Type) bool {
		if p, ok := types.Unalias(t).(*types.TypeParam); ok {
			names = append(names, p.Obj().Name())
		}
		return false
	})
	return names
}

// fitsHeap reports whether gc.Register could accept t.
func fitsHeap(t types.Type) bool {
	return !ssaquery.SomeInline(t, func(t types.Type) bool {
		switch u := t.Underlying().(type) {
		case *types.Basic:
			return u.Info()&(types.IsNumeric|types.IsBoolean) == 0
		case *types.Array, *types.Struct:
			return false
		}
		return !ssaquery.IsTypeParam(t)
	})
}

// holdsMutator reports whether a function that is given a t can reach a mutator by its fields.
func holdsMutator(t types.Type, depth int) bool {
	return ssaquery.SomeInline(t, func(t types.Type) bool {
		p, ok := t.Underlying().(*types.Pointer)
		return isMutator(t) || ok && depth > 0 && !known.TypeOf(p.Elem()).Package.IsModelled() && holdsMutator(p.Elem(), depth-1)
	})
}

func (p *program) classOf(t types.Type) class {
	if c := libraryTypes[known.TypeOf(t)]; c != plain {
		return c
	}
	switch to := ssaquery.Target(t); {
	case isMutator(t):
		return mutator
	case p.carriers[types.Unalias(t)]:
		return tagged
	case to == nil:
	case !fitsHeap(to) || libraryTypes[known.TypeOf(to)] == reference || libraryTypes[known.TypeOf(to)] == tagged:
		return goPointer
	case holdsSlots(to) || known.TypeOf(to) == known.Array:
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
	list, cached := p.leafCache[t]
	if cached {
		return list
	}
	add := func(step access.Path, t types.Type) {
		for _, l := range p.leaves(t) {
			list = append(list, leaf{step.Then(l.at), l.class, l.unrelated})
		}
	}
	if tuple, ok := t.(*types.Tuple); ok {
		for i := range tuple.Len() {
			add(access.MemberAt(i), tuple.At(i).Type())
		}
	} else if c := p.classOf(t); c != plain {
		list = []leaf{{access.Path{}, c, c == goPointer && !p.isRelated(t)}}
	} else if array, ok := t.Underlying().(*types.Array); ok {
		add(anyElement, array.Elem())
	} else if s, ok := t.Underlying().(*types.Struct); ok {
		for field := range s.Fields() {
			if p.isVisible(field) || ssaquery.IsAny(field.Type()) { // a dependency may put an argument there
				add(p.keyOf(field).Path(), field.Type())
			}
		}
	}
	p.leafCache[t] = list
	return list
}

// isVisible reports whether any code that is checked can touch a field.
func (p *program) isVisible(field *types.Var) bool {
	return field.Exported() || known.PackageOf(field.Pkg()).IsModelled() || p.isChecked(field.Pkg())
}

// takesMutatorOrHolder reports whether a function is handed the mutator, by itself or in a field.
func takesMutatorOrHolder(sig *types.Signature) bool {
	return slices.ContainsFunc(slices.Collect(sig.Params().Variables()), func(v *types.Var) bool { return holdsMutator(v.Type(), 2) })
}
