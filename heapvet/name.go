package heapvet

import (
	"go/token"
	"go/types"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/tools/go/ssa"
)

// name says how a container or a mutator was reached, so that two expressions which are
// written alike have the same one: root.Get(m).In(m).items, say. The empty name is unknown.
//
// It is made of symbols, which begin with one of the marks below and end with a semicolon,
// and of punctuation. An ampersand marks the address of a variable, and a star a load.
type name string

const (
	parameterMark = "$" // then the function and the parameter's number
	valueMark     = "%" // then the function and the SSA value
	doMark        = "!" // the mutator that a call of Do makes
	constantMark  = "=" // then the value
)

func constantName(text string) name { return name(constantMark + strconv.Quote(text) + ";") }

// isParameter reports whether n is a parameter itself, and not something that one leads to.
func (n name) isParameter() bool {
	return strings.HasPrefix(string(n), parameterMark) && strings.Index(string(n), ";") == len(n)-1
}

func (p *program) parameterName(fn *ssa.Function, i int) name {
	return name(parameterMark + p.id(fn) + "#" + strconv.Itoa(i) + ";")
}

func (p *program) valueName(v ssa.Value) name {
	return name(valueMark + p.id(v.Parent()) + "#" + v.Name() + ";")
}

func (p *program) nameOf(v ssa.Value) name {
	switch v := v.(type) {
	case nil, *ssa.Function, *ssa.Builtin:
		return ""
	case *ssa.Const:
		return constantName(constantText(v))
	case *ssa.Global:
		return name(v.String() + "&")
	case *ssa.Parameter:
		return p.parameterName(v.Parent(), slices.Index(v.Parent().Params, v))
	case *ssa.FreeVar:
		return p.nameOf(p.binding(v))
	case *ssa.Alloc:
		return p.valueName(v) + "&"
	case *ssa.FieldAddr:
		return p.nameOf(v.X).then("." + name(strconv.Itoa(v.Field)))
	case *ssa.Field:
		return p.nameOf(v.X).then("." + name(strconv.Itoa(v.Field)))
	case *ssa.IndexAddr:
		return p.nameOf(v.X).then("[" + p.nameOf(v.Index) + "]")
	case *ssa.ChangeType:
		return p.nameOf(v.X)
	case *ssa.Convert:
		return p.nameOf(v.X)
	case *ssa.UnOp:
		if only := p.onlyValue(v); only != nil {
			return p.nameOf(only)
		} else if v.Op == token.MUL {
			return p.nameOf(v.X).then("*")
		}
	case *ssa.Extract:
		if v.Index == 0 {
			return p.nameOf(v.Tuple)
		}
	case *ssa.Call:
		if n := p.resultNames[v]; n != "" {
			return n
		}
	}
	return p.valueName(v)
}

func (n name) then(suffix name) name {
	if n == "" {
		return ""
	}
	return n + suffix
}

func (n name) mentions(part name) bool { return strings.Contains(string(n), string(part)) }

// substitute replaces the parameters of the function id by the names of arguments.
func (n name) substitute(id string, arguments []name) name {
	prefix := parameterMark + id + "#"
	before, rest, found := strings.Cut(string(n), prefix)
	if !found {
		return n
	}
	number, rest, _ := strings.Cut(rest, ";")
	i, _ := strconv.Atoi(number)
	after := name(rest).substitute(id, arguments)
	if i >= len(arguments) || arguments[i] == "" || after == "" && rest != "" {
		return ""
	}
	return name(before) + arguments[i] + after
}

// differentHeaps reports whether two mutators are known to be two. A goroutine has only
// one for each heap at a time.
func (f *frame) differentHeaps(a, b name) bool {
	distinct := func(n name) bool {
		for fn := f.fn; fn != nil; fn = fn.Parent() {
			if n.isParameter() && n.mentions(name(parameterMark+f.id(fn)+"#")) {
				return true
			}
		}
		return strings.HasPrefix(string(n), doMark)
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
func (p *program) keyOf(v types.Object) key { return key(v.Name() + "@" + p.where(v.Pos())) }

func (p *program) variableKey(v *ssa.Alloc) key {
	if !v.Pos().IsValid() {
		return key("@" + p.id(v.Parent()) + v.Name())
	}
	return key(v.Comment + "@" + p.where(v.Pos()) + ":" + strconv.Itoa(p.pass.Fset.Position(v.Pos()).Column))
}

// captureKey identifies a captured variable, alike in the closure and outside it.
func (p *program) captureKey(v *ssa.FreeVar) key {
	if alloc := p.variable(v); alloc != nil {
		return p.variableKey(alloc)
	}
	return key(v.Name())
}

func (p *program) fieldKey(of types.Type, i int) key {
	if to := target(of); to != nil {
		of = to
	}
	if s, ok := coreType(of).(*types.Struct); ok {
		return p.keyOf(s.Field(i))
	}
	return key(strconv.Itoa(i))
}

// holderKey identifies the field or variable that an address is of, or is "".
func (p *program) holderKey(address ssa.Value) key {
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

func (p *program) globalKey(v *ssa.Global) key { return key(v.Name() + "@" + p.where(v.Pos())) }
