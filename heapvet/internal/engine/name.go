package engine

import (
	"go/constant"
	"go/token"
	"go/types"
	"slices"
	"strconv"

	"golang.org/x/tools/go/ssa"

	"github.com/heapkit/heapkit/heapvet/internal/access"
	"github.com/heapkit/heapkit/heapvet/internal/ssaquery"
)

// This file gives SSA values their names, and fields and variables their keys.

func (p *program) parameterName(v *ssa.Parameter) access.Name {
	return access.Parameter(p.id(v.Parent()), slices.Index(v.Parent().Params, v))
}

func (p *program) valueName(v ssa.Value) access.Name {
	return access.Local(p.id(v.Parent()), access.Register(v.Name()))
}

func (p *program) nameOf(v ssa.Value) access.Name {
	switch v := v.(type) {
	case nil, *ssa.Function, *ssa.Builtin:
		return access.Name{}
	case *ssa.Const:
		return constantName(v)
	case *ssa.Global:
		return access.Global(p.globalKey(v))
	case *ssa.Parameter:
		return p.parameterName(v)
	case *ssa.FreeVar:
		return p.nameOf(p.binding(v))
	case *ssa.FieldAddr:
		return p.nameOf(v.X).Field(v.Field)
	case *ssa.Field:
		return p.nameOf(v.X).Field(v.Field)
	case *ssa.IndexAddr:
		return p.nameOf(v.X).Element(p.nameOf(v.Index))
	case *ssa.ChangeType:
		return p.nameOf(v.X)
	case *ssa.Convert:
		return p.nameOf(v.X)
	case *ssa.UnOp:
		if only := p.onlyValue(v); only != nil {
			return p.nameOf(only)
		} else if v.Op == token.MUL {
			return p.nameOf(v.X).Load()
		}
	case *ssa.BinOp:
		if addend, ok := smallInteger(v.Y); ok && v.Op == token.ADD {
			return p.nameOf(v.X).Plus(addend)
		} else if ok && v.Op == token.SUB {
			return p.nameOf(v.X).Plus(-addend)
		}
	case *ssa.Extract:
		if v.Index == 0 {
			return p.nameOf(v.Tuple)
		}
	case *ssa.Call:
		if n := p.resultNames[v]; !n.IsZero() {
			return n
		}
	}
	return p.valueName(v)
}

func constantName(c *ssa.Const) access.Name {
	if n, ok := smallInteger(c); ok {
		return access.Integer(n)
	}
	return access.Constant(constantText(c))
}

// smallInteger returns v if it is an integer constant, and small enough that sums cannot overflow.
func smallInteger(v ssa.Value) (n int, ok bool) {
	c, ok := v.(*ssa.Const)
	if !ok || c.Value == nil || c.Value.Kind() != constant.Int {
		return 0, false
	}
	wide, exact := constant.Int64Val(c.Value)
	return int(wide), exact && wide == int64(int32(wide))
}

// differentHeaps reports whether two mutators are known to be two. A goroutine has only
// one for each heap at a time.
func (f *frame) differentHeaps(a, b access.Name) bool {
	distinct := func(n access.Name) bool {
		for fn := f.fn; fn != nil; fn = fn.Parent() {
			if _, ok := n.ParameterOf(f.id(fn)); ok {
				return true
			}
		}
		return n.IsMutatorOfDo()
	}
	return a != b && distinct(a) && distinct(b)
}

// binding returns what a closure captures as v, or nil for the receiver of a method value.
func (p *program) binding(v *ssa.FreeVar) ssa.Value {
	fn := v.Parent()
	if made := p.closures[fn]; len(made) > 0 && fn.Parent() != nil {
		return made[0].Bindings[slices.Index(fn.FreeVars, v)]
	}
	return nil
}

// variable returns the variable whose address v is, through any closures, or nil.
func (p *program) variable(v ssa.Value) *ssa.Alloc {
	if free, ok := v.(*ssa.FreeVar); ok {
		return p.variable(p.binding(free))
	}
	alloc, _ := v.(*ssa.Alloc)
	return alloc
}

// onlyValue returns what v must be, if it reads a variable that is assigned once, from
// something that is not itself read from a variable.
func (p *program) onlyValue(v ssa.Value) ssa.Value {
	load, ok := v.(*ssa.UnOp)
	if !ok || load.Op != token.MUL {
		return nil
	}
	stored := p.assigned[p.variable(load.X)]
	if len(stored) != 1 {
		return nil
	}
	switch stored[0].(type) {
	case *ssa.Parameter, *ssa.MakeClosure, *ssa.MakeInterface, *ssa.Function, *ssa.Call:
		return stored[0]
	}
	return nil
}

// keyOf identifies a field or variable by what export data keeps of it.
func (p *program) keyOf(v types.Object) access.Key {
	return access.Key(v.Name() + "@" + p.where(v.Pos()))
}

func (p *program) variableKey(v *ssa.Alloc) access.Key {
	if !v.Pos().IsValid() {
		return access.Key("@" + v.Parent().String() + v.Name())
	}
	return access.Key(v.Comment + "@" + p.where(v.Pos()) + ":" + strconv.Itoa(p.pass.Fset.Position(v.Pos()).Column))
}

// captureKey identifies a captured variable, alike in the closure and outside it.
func (p *program) captureKey(v *ssa.FreeVar) access.Key {
	if alloc := p.variable(v); alloc != nil {
		return p.variableKey(alloc)
	}
	return access.Key(v.Name())
}

func (p *program) fieldKey(of types.Type, i int) access.Key {
	if field := ssaquery.FieldOf(of, i); field != nil {
		return p.keyOf(field)
	}
	return access.Key(strconv.Itoa(i))
}

// holderKey identifies the field or variable that an address is of, or is "".
func (p *program) holderKey(address ssa.Value) access.Key {
	switch v := address.(type) {
	case *ssa.FieldAddr:
		return p.fieldKey(v.X.Type(), v.Field)
	case *ssa.Global:
		return p.globalKey(v)
	}
	if alloc := p.variable(address); alloc != nil {
		return p.variableKey(alloc)
	}
	return ""
}

func (p *program) globalKey(v *ssa.Global) access.Key {
	return access.Key(v.Name() + "@" + p.where(v.Pos()))
}
