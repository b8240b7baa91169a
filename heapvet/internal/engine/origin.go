package engine

import (
	"go/types"
	"slices"

	"golang.org/x/tools/go/ssa"

	"github.com/heapkit/heapkit/heapvet/internal/access"
	"github.com/heapkit/heapkit/heapvet/internal/ssaquery"
)

// The interpreter knows a value only within one function and its callees. To learn what a
// function value, an interface or a stream may be, this file follows it backwards through the
// whole package, without regard to the order in which things happen.

// flows is the part of the index that says where values go.
type flows struct {
	stores            map[access.Key][]*ssa.Store // to a field or variable
	public            map[access.Key]bool         // other packages can store to it
	aliased           map[access.Key]bool         // its address is passed on, so there may be stores that are not listed
	conversions       []conversion
	asserted          map[access.Key]bool // a method of an interface that another interface is turned into
	functionValues    []functionValue
	calledDynamically map[access.Key]bool // a function that is used as a value, or is behind an interface
}

// conversion is a concrete type that is put in an interface, or given for a type parameter.
type conversion struct {
	concrete types.Type
	to       *types.Interface
	at       ssa.Instruction
}

// functionValue is a use of a function other than to call it.
type functionValue struct {
	fn   *ssa.Function
	user ssa.Instruction
}

func newFlows() flows {
	return flows{
		stores: map[access.Key][]*ssa.Store{}, public: map[access.Key]bool{}, aliased: map[access.Key]bool{},
		asserted: map[access.Key]bool{}, calledDynamically: map[access.Key]bool{},
	}
}

func (p *program) indexFlows(instr ssa.Instruction) {
	var direct *ssa.Value // the operand that is called, loaded from or stored to, and so goes nowhere
	switch instr := instr.(type) {
	case *ssa.DebugRef, *ssa.MakeClosure:
		return
	case *ssa.ChangeType:
		if ssaquery.IsFunc(instr.Type()) { // it is the result's users that count
			return
		}
		p.noteAssertion(instr.X.Type(), instr.Type())
	case *ssa.UnOp:
		direct = &instr.X
	case *ssa.Store:
		direct = &instr.Addr
		if k := p.holderKey(instr.Addr); k != "" {
			p.stores[k] = append(p.stores[k], instr)
		}
	case *ssa.FieldAddr:
		p.notePublic(ssaquery.FieldOf(instr.X.Type(), instr.Field))
	case *ssa.Field:
		p.notePublic(ssaquery.FieldOf(instr.X.Type(), instr.Field))
	case *ssa.MakeInterface:
		if ssaquery.IsUsed(instr) {
			p.noteConversion(instr.X.Type(), instr.Type(), instr)
		}
	case *ssa.TypeAssert:
		p.noteAssertion(instr.X.Type(), instr.AssertedType)
	case *ssa.ChangeInterface:
		p.noteAssertion(instr.X.Type(), instr.Type())
	case ssa.CallInstruction:
		direct = &instr.Common().Value
		if fn := instr.Common().StaticCallee(); fn != nil {
			for i, argument := range fn.TypeArgs() {
				p.noteConversion(argument, fn.TypeParams().At(i).Constraint(), instr)
			}
		}
	}
	for _, operand := range instr.Operands(nil) {
		if global, ok := (*operand).(*ssa.Global); ok {
			p.notePublic(global.Object())
		}
		if operand == direct {
			continue
		}
		if fn := ssaquery.FunctionOf(*operand); fn != nil {
			p.functionValues = append(p.functionValues, functionValue{fn, instr})
			p.calledDynamically[p.functionKey(fn)] = true
		} else if k := p.holderKey(*operand); k != "" {
			p.aliased[k] = true
		}
	}
}

// isPublic reports whether another package can name an object, which may be nil.
func (p *program) isPublic(object types.Object) bool {
	return object != nil && object.Exported() && (object.Pkg() != p.pass.Pkg || p.pass.Pkg.Name() != "main")
}

func (p *program) notePublic(variable types.Object) {
	if p.isPublic(variable) {
		p.public[p.keyOf(variable)] = true
	}
}

func (p *program) noteConversion(concrete, to types.Type, at ssa.Instruction) {
	iface, ok := to.Underlying().(*types.Interface)
	if !ok || iface.NumMethods() == 0 || types.IsInterface(concrete) {
		p.noteAssertion(concrete, to)
		return
	}
	p.conversions = append(p.conversions, conversion{concrete, iface, at})
	for method := range iface.Methods() {
		if own, _, _ := types.LookupFieldOrMethod(concrete, true, method.Pkg(), method.Name()); own != nil {
			p.calledDynamically[p.keyOf(own)] = true
		}
	}
}

// noteAssertion notes the methods that a value gains as it goes from one interface to another.
// No conversion says what implements those.
func (p *program) noteAssertion(from, to types.Type) {
	if iface, ok := to.Underlying().(*types.Interface); ok {
		for method := range iface.Methods() {
			if had, _, _ := types.LookupFieldOrMethod(from, true, method.Pkg(), method.Name()); had == nil || had.Pos() != method.Pos() {
				p.asserted[p.keyOf(method)] = true
			}
		}
	}
}

// functionKey is the same for a method and for the wrappers that make a value of it.
func (p *program) functionKey(fn *ssa.Function) access.Key {
	if fn.Object() == nil {
		return access.Key(p.id(fn))
	}
	return p.keyOf(fn.Object())
}

// origins returns the values that v may be a copy of, as far back as can be seen or until stop
// holds. Each is a value that is made there, or one at which something out of sight may come in.
func (p *program) origins(v ssa.Value, stop func(ssa.Value) bool) (list []ssa.Value) {
	seen := map[ssa.Value]bool{}
	var follow func(ssa.Value)
	follow = func(v ssa.Value) {
		if seen[v] || ssaquery.IsZero(v) {
			return
		}
		seen[v] = true
		if stop(v) {
			list = append(list, v)
			return
		}
		from, all := p.copiedFrom(v)
		if !all || len(from) == 0 {
			list = append(list, v)
		}
		for _, source := range from {
			follow(source)
		}
	}
	follow(v)
	return list
}

// copiedFrom goes back one step, and reports whether what it finds is all that v can be.
func (p *program) copiedFrom(v ssa.Value) (from []ssa.Value, all bool) {
	switch v := v.(type) {
	case *ssa.Phi:
		return v.Edges, true
	case *ssa.ChangeType:
		return []ssa.Value{v.X}, true
	case *ssa.ChangeInterface:
		return []ssa.Value{v.X}, true
	case *ssa.TypeAssert:
		if types.IsInterface(v.AssertedType) {
			return []ssa.Value{v.X}, true
		}
	case *ssa.Call:
		return returnedBy(v, 0), true
	case *ssa.Extract:
		switch tuple := v.Tuple.(type) {
		case *ssa.Call:
			return returnedBy(tuple, v.Index), true
		case *ssa.TypeAssert:
			return p.copiedFrom(tuple)
		}
	case *ssa.Parameter:
		fn := v.Parent()
		for _, call := range p.calls[fn] {
			from = append(from, call.Common().Args[slices.Index(fn.Params, v)])
		}
		return from, !p.isPublic(fn.Object()) && !p.calledDynamically[p.functionKey(fn)]
	}
	k := p.sourceKey(v)
	for _, store := range p.stores[k] {
		from = append(from, store.Val)
	}
	return from, !p.public[k] && !p.aliased[k]
}

// returnedBy returns what a function of this package gives as a call's result i.
func returnedBy(call *ssa.Call, i int) (results []ssa.Value) {
	if fn := call.Call.StaticCallee(); fn != nil {
		for instr := range ssaquery.Instructions(ssaquery.Generic(fn)) {
			if ret, ok := instr.(*ssa.Return); ok {
				results = append(results, ret.Results[i])
			}
		}
	}
	return results
}

// inlet names the public parameter, field or variable by which other packages supply an
// origin. It is zero if they may have some other way.
func (p *program) inlet(origin ssa.Value) access.Name {
	if param, ok := origin.(*ssa.Parameter); ok {
		if fn := param.Parent(); p.isPublic(fn.Object()) && fn.Synthetic == "" && !p.calledDynamically[p.functionKey(fn)] {
			return p.parameterName(param)
		}
	}
	if k := p.sourceKey(origin); p.public[k] && !p.aliased[k] {
		return access.Global(k)
	}
	return access.Name{}
}
