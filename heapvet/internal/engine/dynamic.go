package engine

import (
	"cmp"
	"go/types"
	"slices"

	"golang.org/x/tools/go/ssa"

	"github.com/heapkit/heapkit/heapvet/internal/known"
	"github.com/heapkit/heapkit/heapvet/internal/ssaquery"
)

// callees are the package's functions that a dynamic call may reach.
type callees struct {
	list     []*ssa.Function
	complete bool // no other package can add to them
}

// candidates returns the functions that a function value may be.
func (f *frame) candidates(c invocation) callees {
	call, ok := f.instr.(ssa.CallInstruction)
	if !ok || c.signature == nil {
		return callees{}
	}
	if k := f.sourceKey(call.Common().Value); k != "" && f.heldBy[k] != nil {
		unseen := func(v ssa.Value) bool { return ssaquery.FunctionOf(v) == nil && !ssaquery.IsZero(v) }
		return callees{f.heldBy[k], f.private[k] != nil && !slices.ContainsFunc(f.private[k], unseen)}
	}
	return callees{list: slices.DeleteFunc(slices.Clone(f.handedOut), func(fn *ssa.Function) bool {
		return !c.handed && !c.handedHolder() || !types.Identical(fn.Signature, c.signature)
	})}
}

// callMethod calls a method of an interface.
func (f *frame) callMethod(st *state, common *ssa.CallCommon, c invocation) []outcome {
	method := common.Method
	if known.FuncOf(method).Role() == known.Waits {
		f.wait(known.Title(method))
	}
	if fn := f.methodOf(common.Value, method.Name()); fn != nil {
		return f.callFunction(st, fn, c)
	}
	candidates := callees{complete: !method.Exported()}
	if f.isChecked(method.Pkg()) {
		for _, fn := range f.sources {
			switch recv := fn.Signature.Recv(); {
			case recv == nil || fn.Name() != method.Name():
			case implements(recv.Type(), common.Value.Type()):
				candidates.list = append(candidates.list, fn)
			default: // its type may be generic, or be embedded in one that has the other methods
				candidates.complete = false
			}
		}
	}
	c.args[0] = c.args[0].filter(func(a atom) bool { return !a.root().symbolic() })
	return f.callUnknown(st, c, candidates, "the interface method "+method.Name())
}

// methodOf returns the method of an interface value that is made in plain sight, or nil.
func (f *frame) methodOf(v ssa.Value, method string) *ssa.Function {
	box, ok := cmp.Or(f.onlyValue(v), v).(*ssa.MakeInterface)
	if !ok {
		return nil
	}
	object, embedding, _ := types.LookupFieldOrMethod(box.X.Type(), false, f.pass.Pkg, method)
	fn, ok := object.(*types.Func)
	if !ok || len(embedding) != 1 || types.IsInterface(fn.Signature().Recv().Type()) || ssaquery.IsPointer(fn.Signature().Recv().Type()) != ssaquery.IsPointer(box.X.Type()) {
		return nil // only a wrapper would have the right receiver
	}
	return f.pkg.Prog.FuncValue(fn.Origin())
}

func implements(t, iface types.Type) bool {
	methods := iface.Underlying().(*types.Interface)
	return types.Implements(t, methods) || types.Implements(types.NewPointer(t), methods)
}

// callUnknown calls one of the candidates, or something that cannot be seen.
func (f *frame) callUnknown(st *state, c invocation, candidates callees, what string) []outcome {
	var outcomes []outcome
	c.closure = nil
	if !f.self.related {
		candidates = callees{}
	}
	var summaries []*summary
	waiting := asCaller // a wait is reported only if every candidate has one
	for _, fn := range candidates.list {
		if s := f.summaryOf(ssaquery.Generic(fn)); s != nil {
			summaries = append(summaries, s)
			if !slices.ContainsFunc(s.Effects, func(e effect) bool { return e.Kind == waitsFor }) {
				waiting = outsideDo
			}
		}
	}
	for _, s := range summaries {
		f.within(waiting, func() { outcomes = append(outcomes, f.apply(st.clone(), s, c)...) })
	}
	o := merge(append(outcomes, outcome{state: f.callArguments(st, c, nil)}))
	seen := candidates.complete && len(summaries) > 0 && len(summaries) == len(candidates.list)
	if c.handed && !seen || len(candidates.list) == 0 && c.handedHolder() {
		m := slices.IndexFunc(c.operands, func(v ssa.Value) bool { return isMutator(v.Type()) })
		f.happen(o.state, safepoint, c.name(m), what+", which is handed the mutator")
	}
	if len(candidates.list) == 0 || c.handed {
		o.results = o.results.join(f.byType(f.resultLeaves(c)...)...)
	}
	return []outcome{o}
}
