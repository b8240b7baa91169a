package engine

import (
	"go/constant"
	"go/token"
	"go/types"

	"golang.org/x/tools/go/ssa"

	"github.com/heapkit/heapkit/heapvet/internal/access"
	"github.com/heapkit/heapkit/heapvet/internal/known"
	"github.com/heapkit/heapkit/heapvet/internal/ssaquery"
)

// eval returns what an operand may be.
func (f *frame) eval(st *state, v ssa.Value) value {
	switch v := v.(type) {
	case *ssa.Const:
		if v.Value != nil && v.Value.Kind() == constant.Bool {
			return truthOf(constant.BoolVal(v.Value)).value()
		}
	case *ssa.Global:
		return pointerTo(place{Root: root{Kind: globalRoot, Variable: f.globalKey(v)}})
	case *ssa.Function:
		return pointerTo(place{Root: root{Kind: functionRoot, Function: f.id(ssaquery.Generic(v))}})
	}
	return st.values[v]
}

// follow is eval for an operand that must be valid.
func (f *frame) follow(st *state, v ssa.Value) value {
	atoms := f.eval(st, v)
	if len(atoms) > 0 {
		f.use(atoms, f.here(v))
	}
	return atoms
}

// step runs an instruction that is neither a call nor a branch.
func (f *frame) step(st *state) {
	switch instr := f.instr.(type) {
	case *ssa.Phi: // set on the edge
	case *ssa.Store:
		f.assign(st, instr)
		f.checkOption(st, instr)
	case *ssa.MapUpdate:
		m := f.eval(st, instr.Map)
		f.useKeys(st, instr.Map)
		f.add(st, m.offset(mapKeys), f.stored(st, instr.Key))
		if len(f.leaves(instr.Value.Type())) > 0 {
			f.store(st, m.offset(indexStep(instr.Key)), f.stored(st, instr.Value))
		}
	case *ssa.Send:
		f.send(st, instr.X)
		if !f.hasBuffer(instr) && !f.lengthTested(instr.Chan) {
			f.wait("a channel send")
		}
	case *ssa.Go:
		forked := f.fork(st, "go statement")
		f.within(outsideDo, func() {
			for _, o := range f.call(forked, instr) {
				f.checkForked(o.state)
			}
		})
	case *ssa.Return:
		f.leave(st, instr)
	case *ssa.Panic:
		f.follow(st, instr.X)
	case ssa.Value:
		st.set(instr, f.compute(st, instr))
	}
}

func (f *frame) compute(st *state, v ssa.Value) value {
	switch v := v.(type) {
	case *ssa.Alloc:
		if v.Heap {
			return f.newObject(st, root{Kind: objectRoot, Variable: f.variableKey(v)}, nil)
		}
		return f.newObject(st, root{Kind: stackRoot, Variable: f.variableKey(v)}, nil)
	case *ssa.MakeSlice, *ssa.MakeMap:
		return f.newCollection(st, nil)
	case *ssa.MakeClosure:
		fn := v.Fn.(*ssa.Function)
		var captured value
		for i, binding := range v.Bindings {
			captured = captured.join(f.eval(st, binding).as(f.captureKey(fn.FreeVars[i]).Path())...)
		}
		return f.newObject(st, root{Kind: functionRoot, Function: f.id(fn)}, captured)
	case *ssa.FieldAddr:
		return f.eval(st, v.X).offset(f.fieldKey(v.X.Type(), v.Field).Path())
	case *ssa.IndexAddr:
		return f.eval(st, v.X).offset(indexStep(v.Index))
	case *ssa.Field:
		return f.eval(st, v.X).part(f.fieldKey(v.X.Type(), v.Field).Path())
	case *ssa.Extract:
		return f.eval(st, v.Tuple).part(access.MemberAt(v.Index))
	case *ssa.Index:
		if ssaquery.IsString(v.X.Type()) {
			f.follow(st, v.X)
		}
		return f.eval(st, v.X).part(indexStep(v.Index))
	case *ssa.Slice:
		return f.slice(st, v)
	case *ssa.Lookup:
		f.follow(st, v.Index)
		f.useKeys(st, v.X)
		element := f.eval(st, v.X).offset(indexStep(v.Index))
		if v.CommaOk {
			return f.loadType(st, element, v.Type().(*types.Tuple).At(0).Type()).as(access.MemberAt(0))
		}
		return f.loadType(st, element, v.Type())
	case *ssa.Range:
		return f.eval(st, v.X)
	case *ssa.Next:
		if m, ok := ssaquery.CoreType(v.Iter.(*ssa.Range).X.Type()).(*types.Map); ok {
			keys := f.loadType(st, f.eval(st, v.Iter).offset(mapKeys), m.Key())
			return keys.as(access.MemberAt(1)).join(f.loadType(st, f.eval(st, v.Iter).offset(anyElement), m.Elem()).as(access.MemberAt(2))...)
		}
		f.follow(st, v.Iter)
	case *ssa.UnOp:
		return f.unary(st, v)
	case *ssa.BinOp:
		if ssaquery.IsError(v.X.Type()) && ssaquery.IsZero(v.Y) {
			if failed := f.eval(st, ssaquery.JustStored(v.X)).truth(); failed != unknown {
				return truthOf((failed == isTrue) == (v.Op == token.NEQ)).value()
			}
		}
		_, x := v.X.(*ssa.Const)
		if _, y := v.Y.(*ssa.Const); !x && !y || ssaquery.IsString(v.X.Type()) { // a stale reference still is nil or is not
			f.follow(st, v.X)
			f.follow(st, v.Y)
		}
	case *ssa.Select:
		for _, choice := range v.States {
			f.pos = choice.Pos
			if choice.Send != nil {
				f.send(st, choice.Send)
			}
		}
		f.pos = v.Pos()
		if v.Blocking {
			f.wait("a select")
		}
		return f.byType(f.leaves(v.Type())...)
	case *ssa.TypeAssert:
		return f.assert(st, v)
	case *ssa.ChangeType, *ssa.Convert, *ssa.MultiConvert:
		return f.convert(st, *f.instr.Operands(nil)[0], v.Type())
	case *ssa.MakeInterface, *ssa.ChangeInterface, *ssa.SliceToArrayPointer:
		return f.eval(st, *f.instr.Operands(nil)[0]).withoutTruth()
	}
	return nil
}

func (f *frame) unary(st *state, v *ssa.UnOp) value {
	switch v.Op {
	case token.MUL:
		return f.loadType(st, f.follow(st, v.X), v.Type())
	case token.ARROW:
		if !f.lengthTested(v.X) {
			f.wait("a channel receive")
		}
		return f.byType(f.leaves(v.Type())...)
	case token.NOT:
		if decided := f.eval(st, v.X).truth(); decided != unknown {
			return truthOf(decided == isFalse).value()
		}
	}
	return nil
}

func (f *frame) convert(st *state, operand ssa.Value, to types.Type) value {
	from, x := operand.Type(), f.eval(st, operand)
	basic, isBasic := to.Underlying().(*types.Basic)
	switch c := f.classOf(to); {
	case c == reference || c == tagged:
		if was := f.classOf(from); was == plain {
			return f.byType(leaf{class: c})
		}
		return x.edit(func(a *atom) { a.Identity.Class = c })
	case known.TypeOf(to) == known.Word: // a conservative root keeps its object in place
		if address, ok := operand.(*ssa.Call); ok && len(address.Call.Args) == 1 {
			f.pin(st, f.eval(st, address.Call.Args[0]))
		}
		return nil
	case ssaquery.IsString(from) != ssaquery.IsString(to) || isBasic && basic.Info()&types.IsInteger != 0 && f.classOf(from).inHeap():
		if f.classOf(from) != tagged {
			f.follow(st, operand)
		}
		return nil // a copy
	}
	return x
}

func (f *frame) assert(st *state, v *ssa.TypeAssert) (result value) {
	leaves := f.leaves(v.AssertedType)
	for _, a := range f.eval(st, v.X) {
		switch c := f.classOf(v.AssertedType); {
		case c == boxed || !a.Identity.At.IsZero() && len(leaves) > 0:
		case c == plain || !a.root().symbolic() && (c == goPointer) != (a.class() == goPointer) && c != eitherPointer:
			continue // the assertion would fail for this atom
		case a.root().symbolic():
			a.Identity.Class = c
		}
		result = result.join(a)
	}
	if len(result) == 0 {
		result = f.byType(leaves...)
	}
	if v.CommaOk {
		return result.as(access.MemberAt(0))
	}
	return result
}

// stored is eval for an operand that is put in memory.
func (f *frame) stored(st *state, v ssa.Value) value {
	return f.eval(st, v).edit(func(a *atom) {
		if a.Since.empty() { // otherwise an earlier store is the one to report
			a.Stored = f.here(v)
		}
	})
}

func (f *frame) assign(st *state, s *ssa.Store) {
	if load, ok := s.Val.(*ssa.UnOp); ok && load.X == s.Addr && load.Op == token.MUL && f.variable(s.Addr) != nil {
		return // of a named result to itself
	}
	address, v, t := f.follow(st, s.Addr), f.stored(st, s.Val), s.Val.Type()
	if element := ssaquery.ElementOf(s.Addr); element != nil && ssaquery.IsVariadic(element.X) {
		f.follow(st, s.Val)
	}
	if c := f.classOf(t); c == reference || c == tagged { // in the heap only by way of unsafe
		f.skipBarrier(address.filter(func(a atom) bool { return a.root().Kind == heapRoot }), nil, f.hereAs("this assignment"))
	} else if len(v) > 0 || !initializes(s) {
		f.overwrite(address, t, "this assignment")
	}
	f.checkChange(address, t, "this assignment")
	if reassigned := f.nameOf(s.Addr).Load(); f.classOf(t).inHeap() {
		st.forgetNames(func(n access.Name) bool { return n.Mentions(reassigned) })
	}
	if len(v) > 0 || len(f.leaves(t)) > 0 {
		f.store(st, address, v)
	}
}
