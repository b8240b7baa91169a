package engine

import (
	"cmp"
	"go/types"
	"slices"

	"golang.org/x/tools/go/ssa"

	"github.com/heapkit/heapkit/heapvet/internal/access"
	"github.com/heapkit/heapkit/heapvet/internal/known"
	"github.com/heapkit/heapkit/heapvet/internal/ssaquery"
)

// This file runs the calls whose callee the interpreter does not know: of an interface's
// method, or of a function value that lay in memory.

// target is what a dynamic call is made on: a function value, or an interface and one of its methods.
type target struct {
	value  ssa.Value // nil if a callee makes the call, on something that it found in memory
	method *types.Func
}

// callees are what a dynamic call may reach.
type callees struct {
	certain   []*ssa.Function // are seen to be put where the call finds them
	possible  []*ssa.Function // only have the right type
	contracts []contract      // stand for what other packages may put there
	opaque    bool            // there may be others, which no contract covers
}

func (c callees) complete() bool { return len(c.contracts) == 0 && !c.opaque }

func (p *program) calleesOf(t target) callees {
	found, cached := p.dispatch[t]
	if cached {
		return found
	}
	if t.value == nil || t.method != nil && !p.isChecked(t.method.Pkg()) {
		return callees{opaque: true}
	}
	for _, origin := range p.origins(t.value, func(v ssa.Value) bool { return p.calleeIn(v, t.method) != nil }) {
		if fn := p.calleeIn(origin, t.method); fn != nil {
			found.certain = appendNew(found.certain, fn)
		} else {
			found.contracts = appendNew(found.contracts, p.contractOf(p.inlet(origin), t))
		}
	}
	byType := slices.ContainsFunc(found.contracts, func(c contract) bool { return c.Inlet.IsZero() })
	switch {
	case t.method != nil && !found.complete():
		p.addImplementations(&found, t, byType)
		found.opaque = p.asserted[p.keyOf(t.method)] && t.method.Exported()
	case byType:
		p.addStoredFunctions(&found, t)
	}
	p.dispatch[t] = found
	return found
}

func appendNew[T comparable](list []T, element T) []T {
	if slices.Contains(list, element) {
		return list
	}
	return append(list, element)
}

// calleeIn returns the function that v plainly is or, given a method, the one that it plainly has. Otherwise it returns nil.
func (p *program) calleeIn(v ssa.Value, method *types.Func) *ssa.Function {
	if method == nil {
		return ssaquery.FunctionOf(v)
	}
	if box, ok := v.(*ssa.MakeInterface); ok {
		return p.methodOfType(box.X.Type(), method.Pkg(), method.Name())
	}
	return nil
}

// methodOfType returns the function that an interface which holds a t calls, or nil.
func (p *program) methodOfType(t types.Type, pkg *types.Package, method string) *ssa.Function {
	selection := p.pkg.Prog.MethodSets.MethodSet(t).Lookup(pkg, method)
	if selection == nil || types.IsInterface(t) {
		return nil
	}
	if fn := p.pkg.Prog.MethodValue(selection); fn != nil {
		return ssaquery.Generic(fn)
	}
	return p.pkg.Prog.FuncValue(selection.Obj().(*types.Func).Origin()) // t has type parameters
}

// methodOf returns the method of an interface value that is made in plain sight, or nil.
func (f *frame) methodOf(v ssa.Value, method string) *ssa.Function {
	if box, ok := cmp.Or(f.onlyValue(v), v).(*ssa.MakeInterface); ok {
		return f.methodOfType(box.X.Type(), f.pass.Pkg, method)
	}
	return nil
}

// addImplementations adds the methods that a call may reach by a way that was not traced. With
// byType, that is any way at all.
func (p *program) addImplementations(found *callees, t target, byType bool) {
	converted := map[known.Type]bool{}
	for _, c := range p.conversions {
		converted[known.BaseOf(c.concrete)] = true
		if byType && slices.ContainsFunc(slices.Collect(c.to.Methods()), func(m *types.Func) bool { return m.Origin() == t.method.Origin() }) {
			if fn := p.methodOfType(c.concrete, t.method.Pkg(), t.method.Name()); fn != nil {
				found.certain = appendNew(found.certain, fn)
			}
		}
	}
	iface := t.value.Type().Underlying().(*types.Interface)
	for _, fn := range p.sources {
		recv := fn.Signature.Recv()
		if recv == nil || fn.Name() != t.method.Name() || slices.Contains(found.certain, fn) {
			continue
		}
		// A type that this package puts in interfaces is followed from there, unless an assertion hides the trail.
		untraced := !converted[known.BaseOf(recv.Type())] || p.asserted[p.keyOf(t.method)] || !fn.Object().Exported()
		if untraced && (types.Implements(recv.Type(), iface) || types.Implements(types.NewPointer(recv.Type()), iface)) {
			found.possible = append(found.possible, fn)
		}
	}
}

// addStoredFunctions adds the functions of a call's type that the package puts in a table or the like.
func (p *program) addStoredFunctions(found *callees, t target) {
	sig, ok := ssaquery.CoreType(t.value.Type()).(*types.Signature)
	if !ok || !takesMutatorOrHolder(sig) {
		return
	}
	for _, use := range p.functionValues {
		if _, passed := use.user.(ssa.CallInstruction); !passed && types.Identical(use.fn.Signature, sig) && !slices.Contains(found.certain, use.fn) {
			found.possible = appendNew(found.possible, use.fn)
		}
	}
}

// callMethod calls a method of an interface.
func (f *frame) callMethod(st *state, common *ssa.CallCommon, c invocation) []outcome {
	method := common.Method
	if fn := f.methodOf(common.Value, method.Name()); fn != nil && f.summaryOf(fn) != nil {
		return f.callFunction(st, fn, c)
	}
	c.target = target{common.Value, method}
	c.args[0] = c.args[0].filter(func(a atom) bool { return !a.root().symbolic() })
	if ssaquery.IsError(common.Value.Type()) { // its text is made of what it holds
		f.useContents(st, c.arg(0))
	}
	f.checkWaits(method, c)
	f.checkOverwrites(method, c)
	return f.callUnknown(st, c, "the interface method "+method.Name())
}

// callUnknown calls each of the callees of c's target, and allows for those that cannot be seen.
func (f *frame) callUnknown(st *state, c invocation, what string) []outcome {
	c.closure = nil
	found := f.calleesOf(c.target)
	f.checkDynamicWaits(found, c, what)
	var outcomes []outcome
	if f.self.related {
		f.within(outsideDo, func() { // their waits have just been checked
			for _, fn := range slices.Concat(found.certain, found.possible) {
				if s := f.summaryOf(ssaquery.Generic(fn)); s != nil {
					outcomes = append(outcomes, f.apply(st.clone(), s, c)...)
				}
				if u := f.units[ssaquery.Generic(fn)]; u != nil {
					u.dispatched = true
				}
			}
		})
	}
	nothingSeen := len(outcomes) == 0
	st = f.callArguments(st, c, nil)
	if nothingSeen && f.wrapsDo(c) {
		f.happen(st, left, access.Name{}, what)
	}
	o := merge(append(outcomes, outcome{state: st}))
	if c.handed || c.handedHolder() {
		m := c.name(slices.IndexFunc(c.operands, func(v ssa.Value) bool { return isMutator(v.Type()) }))
		e := event{Kind: safepoint, Subject: m, At: f.here(nil), Chain: []string{what + ", which is handed the mutator"}}
		if found.opaque && (c.handed || nothingSeen) {
			f.fire(o.state, f.intern(e))
		}
		for _, relied := range found.contracts {
			e.Kind, e.Contract = presumed, relied
			f.fire(o.state, f.intern(e))
		}
	}
	if nothingSeen || c.handed {
		o.results = o.results.join(f.byType(f.resultLeaves(c)...)...)
	}
	return []outcome{o}
}

// wrapsDo reports whether a call that cannot be seen must run a Do of its own: like Do it can
// fail, and it is given a function that takes a mutator, where none is at hand.
func (f *frame) wrapsDo(c invocation) bool {
	for fn := f.fn; fn != nil; fn = fn.Parent() {
		if takesMutatorOrHolder(fn.Signature) {
			return false
		}
	}
	return !f.HasMutator && !c.handedHolder() && c.signature != nil && ssaquery.EndsInError(c.signature) &&
		slices.ContainsFunc(c.operands, func(v ssa.Value) bool {
			body, ok := v.Type().Underlying().(*types.Signature)
			return ok && takesMutatorOrHolder(body)
		})
}
