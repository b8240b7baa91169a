package ssaquery

import (
	"cmp"
	"go/types"
)

// Target returns what a pointer or slice leads to, or nil.
func Target(t types.Type) types.Type {
	switch t := CoreType(t).(type) {
	case *types.Pointer:
		return t.Elem()
	case *types.Slice:
		return t.Elem()
	}
	return nil
}

// CoreType is the underlying type, or that of the one term of a constraint such as ~[]E.
func CoreType(t types.Type) types.Type {
	if constraint, ok := t.Underlying().(*types.Interface); ok && IsTypeParam(t) && constraint.NumEmbeddeds() == 1 {
		if union, ok := constraint.EmbeddedType(0).(*types.Union); ok && union.Len() == 1 {
			return union.Term(0).Type().Underlying()
		}
	}
	return t.Underlying()
}

// IsTypeParam reports whether t is a type parameter.
func IsTypeParam(t types.Type) bool {
	_, ok := types.Unalias(t).(*types.TypeParam)
	return ok
}

// IsPointer reports whether t is a pointer.
func IsPointer(t types.Type) bool {
	_, ok := t.Underlying().(*types.Pointer)
	return ok
}

// IsFunc reports whether t is a function.
func IsFunc(t types.Type) bool {
	_, ok := t.Underlying().(*types.Signature)
	return ok
}

// SomeInline reports whether test holds for t, or for a field or element that is stored in it.
func SomeInline(t types.Type, test func(types.Type) bool) bool {
	if test(t) {
		return true
	}
	switch u := t.Underlying().(type) {
	case *types.Array:
		return SomeInline(u.Elem(), test)
	case *types.Struct:
		for field := range u.Fields() {
			if SomeInline(field.Type(), test) {
				return true
			}
		}
	}
	return false
}

// ParameterTypes lists a signature's receiver and parameters.
func ParameterTypes(sig *types.Signature) (list []types.Type) {
	if sig.Recv() != nil {
		list = append(list, sig.Recv().Type())
	}
	for v := range sig.Params().Variables() {
		list = append(list, v.Type())
	}
	return list
}

// IsAny reports whether t is an interface with no methods, and not a type parameter.
func IsAny(t types.Type) bool {
	iface, ok := t.Underlying().(*types.Interface)
	return ok && iface.Empty() && !IsTypeParam(t)
}

// IsBytes reports whether t is a slice of bytes.
func IsBytes(t types.Type) bool {
	return types.Identical(t.Underlying(), types.NewSlice(types.Typ[types.Byte]))
}

// IsString reports whether t is a string.
func IsString(t types.Type) bool {
	basic, ok := t.Underlying().(*types.Basic)
	return ok && basic.Info()&types.IsString != 0
}

// IsError reports whether t is error itself.
func IsError(t types.Type) bool { return types.Identical(t, types.Universe.Lookup("error").Type()) }

// EndsInError reports whether the last result is an error.
func EndsInError(sig *types.Signature) bool {
	n := sig.Results().Len()
	return n > 0 && IsError(sig.Results().At(n-1).Type())
}

// EndsInBool reports whether the last result is a boolean.
func EndsInBool(sig *types.Signature) bool {
	n := sig.Results().Len()
	return n > 0 && types.Identical(sig.Results().At(n-1).Type().Underlying(), types.Typ[types.Bool])
}

// IsCollection reports whether t is a slice or a map.
func IsCollection(t types.Type) bool {
	switch CoreType(t).(type) {
	case *types.Slice, *types.Map:
		return true
	}
	return false
}

// Yielded returns what an iterator of type t yields, or nil if t is no iterator.
func Yielded(t types.Type) *types.Tuple {
	if sig, ok := CoreType(t).(*types.Signature); ok && sig.Params().Len() == 1 {
		if yield, ok := sig.Params().At(0).Type().(*types.Signature); ok {
			return yield.Params()
		}
	}
	return nil
}

// FieldOf returns field i of a struct or of a pointer to one, or nil if a constraint hides it.
func FieldOf(t types.Type, i int) types.Object {
	if s, ok := CoreType(cmp.Or(Target(t), t)).(*types.Struct); ok {
		return s.Field(i)
	}
	return nil
}
