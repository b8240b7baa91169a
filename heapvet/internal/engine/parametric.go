package engine

import (
	"go/types"

	"golang.org/x/tools/go/ssa"

	"github.com/heapkit/heapkit/heapvet/internal/ssaquery"
)

// A generic function cannot make a value of a type parameter other than the zero one. So
// what slices.Concat, maps.Collect or cmp.Or returns must come from its arguments, and its
// signature says from which.

// supply is what the arguments of a call hold of each type parameter.
type supply map[*types.TypeParam]value

func (f *frame) supplyOf(st *state, fn *ssa.Function, c invocation) supply {
	s := supply{}
	if fn.Signature.TypeParams().Len() > 0 {
		for i, operand := range c.operands {
			f.gather(st, s, c.arg(i).renewed(), fn.Signature.Params().At(i).Type(), operand.Type())
		}
	}
	return s
}

// gather adds what v holds to s. Its type is declared in the signature, and actual at the call.
func (f *frame) gather(st *state, s supply, v value, declared, actual types.Type) {
	switch t := ssaquery.CoreType(declared).(type) {
	case *types.Slice:
		if element := ssaquery.Target(actual); element != nil {
			f.gather(st, s, f.loadType(st, v.offset(anyElement), element), t.Elem(), element)
		}
	case *types.Map:
		if m, ok := ssaquery.CoreType(actual).(*types.Map); ok {
			f.gather(st, s, f.loadType(st, v.offset(mapKeys), m.Key()), t.Key(), m.Key())
			f.gather(st, s, f.loadType(st, v.offset(anyElement), m.Elem()), t.Elem(), m.Elem())
		}
	case *types.Signature:
		if formal, given := ssaquery.Yielded(t), ssaquery.Yielded(actual); formal.Len() == given.Len() {
			for i := range formal.Len() {
				f.gather(st, s, f.elements(st, v, f.leaves(given.At(i).Type())), formal.At(i).Type(), given.At(i).Type())
			}
		}
	default:
		if param, ok := declared.(*types.TypeParam); ok {
			s[param] = s[param].join(v...)
		}
	}
}

// of returns what a value of a declared type may be, or may hold if it is a slice or a map.
func (s supply) of(declared types.Type) value {
	switch t := ssaquery.CoreType(declared).(type) {
	case *types.Slice:
		return s.of(t.Elem()).as(anyElement)
	case *types.Map:
		return s.of(t.Key()).as(mapKeys).join(s.of(t.Elem()).as(anyElement)...)
	}
	param, _ := declared.(*types.TypeParam)
	return s[param]
}
