package ssaquery

import (
	"cmp"
	"go/ast"
	"go/constant"
	"go/token"
	"go/types"
	"iter"
	"slices"

	"golang.org/x/tools/go/ssa"
)

// Users returns the instructions that use v.
func Users(v ssa.Value) []ssa.Instruction {
	return slices.DeleteFunc(slices.Clone(*v.Referrers()), func(instr ssa.Instruction) bool {
		_, debug := instr.(*ssa.DebugRef)
		return debug
	})
}

// IsUsed reports whether any instruction uses v.
func IsUsed(v ssa.Value) bool { return len(Users(v)) > 0 }

// IsZero reports whether v is the constant 0, nil or a zero struct.
func IsZero(v ssa.Value) bool {
	c, ok := v.(*ssa.Const)
	return ok && (c.Value == nil || c.Value.Kind() == constant.Int && constant.Sign(c.Value) == 0)
}

// Precedes reports whether a has run whenever b does. In a closure, that is taken to hold
// of all that the functions round it do.
func Precedes(a, b ssa.Instruction) bool {
	for fn := b.Parent().Parent(); fn != nil; fn = fn.Parent() {
		if fn == a.Parent() {
			return a.Pos() < b.Pos()
		}
	}
	if a.Block() == b.Block() {
		return slices.Index(a.Block().Instrs, a) < slices.Index(a.Block().Instrs, b)
	}
	return a.Parent() == b.Parent() && a.Block().Dominates(b.Block())
}

// Instructions yields those of fn, block by block.
func Instructions(fn *ssa.Function) iter.Seq[ssa.Instruction] {
	return func(yield func(ssa.Instruction) bool) {
		for _, b := range fn.Blocks {
			for _, instr := range b.Instrs {
				if !yield(instr) {
					return
				}
			}
		}
	}
}

// FunctionOf returns the function or closure that v plainly is, or nil.
func FunctionOf(v ssa.Value) *ssa.Function {
	switch v := v.(type) {
	case *ssa.MakeClosure:
		return v.Fn.(*ssa.Function)
	case *ssa.ChangeType:
		return FunctionOf(v.X)
	}
	fn, _ := v.(*ssa.Function)
	return fn
}

// Generic returns the function whose body fn is an instance of.
func Generic(fn *ssa.Function) *ssa.Function { return cmp.Or(fn.Origin(), fn) }

// Unboxed returns what v was converted from, if it is a conversion to an interface, and otherwise v.
func Unboxed(v ssa.Value) ssa.Value {
	switch box := v.(type) {
	case *ssa.MakeInterface:
		return box.X
	case *ssa.ChangeInterface:
		return box.X
	}
	return v
}

// IsVariadic reports whether v is the array that holds the last arguments of a call.
func IsVariadic(v ssa.Value) bool {
	array, ok := v.(*ssa.Alloc)
	return ok && array.Comment == "varargs"
}

// JustStored returns what v reads from a variable, if that was stored since the last call
// in the same block. Otherwise it returns v.
func JustStored(v ssa.Value) ssa.Value {
	load, ok := v.(*ssa.UnOp)
	if !ok || load.Op != token.MUL {
		return v
	}
	instrs := load.Block().Instrs
	for _, instr := range slices.Backward(instrs[:slices.Index(instrs, ssa.Instruction(load))]) {
		if store, ok := instr.(*ssa.Store); ok && store.Addr == load.X {
			return JustStored(store.Val)
		} else if _, ok := instr.(*ssa.Call); ok {
			break
		}
	}
	return v
}

// LengthOperand returns x if v is len(x), and otherwise nil.
func LengthOperand(v ssa.Value) ssa.Value {
	if call, ok := v.(*ssa.Call); ok && call.Call.Value.Name() == "len" && len(call.Call.Args) == 1 {
		return call.Call.Args[0]
	}
	return nil
}

// ElementOf returns the element that an address is of or in, or nil.
func ElementOf(address ssa.Value) *ssa.IndexAddr {
	if field, ok := address.(*ssa.FieldAddr); ok {
		return ElementOf(field.X)
	}
	element, _ := address.(*ssa.IndexAddr)
	return element
}

// CountsIn reports whether v is the variable of the loop at header.
func CountsIn(v ssa.Value, header *ssa.BasicBlock) bool {
	if sum, ok := v.(*ssa.BinOp); ok {
		v = sum.X
	}
	phi, ok := v.(*ssa.Phi)
	return ok && phi.Block() == header
}

// IsReassigned reports whether a slice may take the place of the one that it was cut from.
func IsReassigned(v *ssa.Slice) bool {
	for _, user := range Users(v) {
		switch user.(type) {
		case *ssa.Phi, *ssa.Store:
			return true
		}
	}
	return false
}

// IsLoopBody reports whether fn is the body of a loop over an iterator.
func IsLoopBody(fn *ssa.Function) bool {
	_, ok := fn.Syntax().(*ast.RangeStmt)
	return ok
}

// IsReturnStatement reports whether the source has ret, which in the body of a loop may stand for break or continue.
func IsReturnStatement(ret *ssa.Return) bool {
	for n := range ast.Preorder(ret.Parent().Syntax()) {
		if _, ok := n.(*ast.ReturnStmt); ok && n.Pos() == ret.Pos() {
			return true
		}
	}
	return false
}

// HasOperand reports whether fn touches a value whose type passes a test.
func HasOperand(fn *ssa.Function, test func(types.Type) bool) bool {
	for instr := range Instructions(fn) {
		if slices.ContainsFunc(instr.Operands(nil), func(v *ssa.Value) bool {
			if *v == nil {
				return false
			}
			_, isRange := (*v).(*ssa.Range) // whose type is of SSA's own
			return !isRange && test((*v).Type())
		}) {
			return true
		}
	}
	return false
}

// Spread returns the arguments that a call has gathered into its variadic parameter v, or else just v.
func Spread(v ssa.Value) (arguments []ssa.Value) {
	list, ok := v.(*ssa.Slice)
	if !ok || !IsVariadic(list.X) {
		return []ssa.Value{v}
	}
	for _, user := range Users(list.X) {
		if element, ok := user.(*ssa.IndexAddr); ok {
			if store, ok := Users(element)[0].(*ssa.Store); ok {
				arguments = append(arguments, store.Val)
			}
		}
	}
	return arguments
}

// Position returns where instr is or, if the source leaves it implicit, where its result is used.
func Position(instr ssa.Instruction) token.Pos {
	if v, ok := instr.(ssa.Value); ok && !instr.Pos().IsValid() && IsUsed(v) {
		if user := Users(v)[0]; user.Pos().IsValid() {
			return user.Pos()
		}
	}
	return cmp.Or(instr.Pos(), instr.Parent().Pos())
}

// FieldValues returns what is stored directly in the fields of a new struct.
func FieldValues(object *ssa.Alloc) (values []ssa.Value) {
	for _, user := range Users(object) {
		if field, ok := user.(*ssa.FieldAddr); ok {
			for _, instr := range Users(field) {
				if store, ok := instr.(*ssa.Store); ok && store.Addr == field {
					values = append(values, store.Val)
				}
			}
		}
	}
	return values
}
