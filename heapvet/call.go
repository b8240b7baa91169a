package heapvet

import (
	"cmp"
	"go/types"
	"slices"
	"strconv"

	"golang.org/x/tools/go/ssa"
)

// invocation is a call with its operands evaluated.
type invocation struct {
	closure   value
	args      []value // the receiver first
	names     []name
	signature *types.Signature // nil for a callback, which has neither it nor operands
	operands  []ssa.Value
	typeArgs  []types.Type
	yields    bool // it returns just a boolean
	handed    bool // an argument is the mutator
}

func (c invocation) arg(i int) value {
	if i < 0 || i >= len(c.args) {
		return nil
	}
	return c.args[i]
}

func (c invocation) name(i int) name {
	if i < 0 || i >= len(c.names) {
		return ""
	}
	return c.names[i]
}

// outcome is a way in which a call returns.
type outcome struct {
	state   *state
	results value // as a tuple, however many there are
	result  truth // of the last
}

func returning(st *state, results value) []outcome { return []outcome{{state: st, results: results}} }

// merge joins outcomes, of which there must be some.
func merge(outcomes []outcome) outcome {
	all := outcomes[0]
	for _, o := range outcomes[1:] {
		all.state, all.results = all.state.join(o.state), all.results.join(o.results...)
		if o.result != all.result {
			all.result = unknown
		}
	}
	return all
}

// byResult merges the outcomes that have the same result.
func byResult(outcomes []outcome) (merged []outcome) {
	for _, o := range outcomes {
		if i := slices.IndexFunc(merged, func(m outcome) bool { return m.result == o.result }); i >= 0 {
			merged[i] = merge([]outcome{merged[i], o})
		} else {
			merged = append(merged, o)
		}
	}
	return merged
}

func (f *frame) resultValue(call *ssa.Call, o outcome) value {
	n := call.Call.Signature().Results().Len()
	results := o.results.join(o.result.value().as(tupleStep(n - 1))...)
	if n == 1 {
		return results.part(tupleStep(0))
	}
	return results
}

// call runs a call, go or defer instruction. It may change st.
func (f *frame) call(st *state, instr ssa.CallInstruction) []outcome {
	common := instr.Common()
	if builtin, ok := common.Value.(*ssa.Builtin); ok {
		return returning(st, f.builtin(st, builtin.Name(), common.Args).as(tupleStep(0)))
	}
	st.retire(f.site)
	c := invocation{signature: common.Signature(), operands: common.Args}
	if common.IsInvoke() {
		c.operands = append([]ssa.Value{common.Value}, common.Args...)
	}
	c.yields = endsInBool(c.signature) && c.signature.Results().Len() == 1
	callee := common.StaticCallee()
	for i, operand := range c.operands {
		if callee == nil || f.needsValid(generic(callee), i) {
			f.follow(st, operand)
		}
		c.args, c.names = append(c.args, f.eval(st, operand).withoutTruth()), append(c.names, f.nameOf(operand))
		c.handed = c.handed || isMutator(operand.Type())
	}
	if common.IsInvoke() {
		return f.callMethod(st, common, c)
	}
	c.closure = f.follow(st, common.Value)
	if callee == nil {
		// A closure that calls itself or another through a variable.
		if callee = functionOf(f.onlyValue(common.Value)); callee == f.fn {
			c.closure = pointerTo(f.ownClosure())
		}
	}
	if callee == nil {
		return f.callValue(st, c)
	}
	c.typeArgs = callee.TypeArgs()
	return f.callFunction(st, generic(callee), c)
}

// needsValid reports whether it is a mistake in itself to pass fn a stale argument. A Value
// may be an integer, so there the summary decides.
func (f *frame) needsValid(fn *ssa.Function, i int) bool {
	if i < len(fn.Params) && len(fn.Blocks) > 0 && f.classOf(fn.Params[i].Type()) == tagged {
		return !isUsed(fn.Params[i])
	}
	return roleOf(fn) != inspects && roleOf(fn) != converts
}

func (f *frame) callFunction(st *state, fn *ssa.Function, c invocation) []outcome {
	s := f.summaryOf(fn)
	if s == nil {
		return f.callUnread(st, fn, c)
	}
	if u := f.units[fn]; u != nil && !slices.Contains(f.self.callees, u) {
		f.self.callees = append(f.self.callees, u)
	}
	f.nameResult(c, s.ResultName.substitute(s.ID, c.names))
	return f.apply(st, s, c)
}

func (f *frame) nameResult(c invocation, n name) {
	if call, ok := f.instr.(*ssa.Call); ok && c.operands != nil && call.Call.StaticCallee() != nil {
		f.resultNames[call] = n
	}
}

// maxNesting ends a chain of closures that are handed to each other.
const maxNesting = 8

// callValue calls whatever c.closure may be.
func (f *frame) callValue(st *state, c invocation) (outcomes []outcome) {
	if f.nesting++; f.nesting > maxNesting {
		c.closure = nil
	}
	defer func() { f.nesting-- }()
	unknownCallee := len(c.closure) == 0
	for _, a := range c.closure {
		one, r := c, a.root()
		one.closure = value{a}
		switch {
		case r.Kind == functionRoot && f.functions[r.ID] != nil:
			outcomes = append(outcomes, f.callFunction(st.clone(), f.functions[r.ID], one)...)
		case r.Kind == functionRoot && f.imported[r.ID] != nil:
			outcomes = append(outcomes, f.apply(st.clone(), f.imported[r.ID], one)...)
		case r.symbolic() && a.class() == boxed && f.isSupplied(a.Identity.To):
			outcomes = append(outcomes, f.callBack(st.clone(), a, c)...)
		case r.Kind == heapRoot || r.Kind == objectRoot || r.symbolic() && a.class() != boxed:
			outcomes = append(outcomes, f.iterate(st.clone(), one)...)
		default:
			unknownCallee = true
		}
	}
	if unknownCallee {
		outcomes = append(outcomes, f.callUnknown(st, c, f.candidates(c), "a function value")...)
	}
	return byResult(outcomes)
}

// isSupplied reports whether a function is an argument or a captured variable, which a
// caller is likely to know, and not something from a table.
func (f *frame) isSupplied(p place) bool {
	if p.Root.ID == ownClosure {
		return p.Path.depth() <= 6 && !p.Path.has(anyElement) && !f.fields[p.key()]
	}
	return p.Root.Kind == inputRoot && p.Path == indirection
}

// callBack calls a function that only the caller knows.
func (f *frame) callBack(st *state, fn atom, c invocation) (outcomes []outcome) {
	i := slices.IndexFunc(f.Callbacks, func(d callback) bool { return d.site == f.site && d.Func.Identity == fn.Identity })
	if i < 0 {
		i, f.pending = len(f.Callbacks), append(f.pending, new(pendingState))
		f.Callbacks = append(f.Callbacks, callback{Func: fn, Context: f.context, Yields: c.yields, site: f.site})
		if f.context == asCaller && f.takesMutator() {
			f.Callbacks[i].Context = insideDo
		}
		for _, n := range c.names {
			f.Callbacks[i].Names = append(f.Callbacks[i].Names, f.exportName(n))
		}
	}
	f.pending[i].add(st, c.args)
	// It may be an iterator, and the body of the loop changes variables that the caller cannot see.
	st = f.callArguments(st, c, nil)
	results := []truth{unknown}
	if c.yields {
		results = []truth{isTrue, isFalse}
	}
	for _, result := range results {
		after := st.clone()
		f.fire(after, f.intern(event{
			Kind: called, At: f.here(nil), Chain: []string{"a function value that is handed the mutator"},
			Callback: i, Result: result, Handed: c.handed || c.handedHolder(),
		}))
		after.since[moment(i)] = eventSet{}
		returned := place{Root: root{Kind: returnedRoot, ID: strconv.Itoa(i), Site: f.site}}
		outcomes = append(outcomes, outcome{after, symbol(returned, f.result(), f.resultLeaves(c)...), result})
	}
	return outcomes
}

func (f *frame) resultLeaves(c invocation) []leaf {
	if c.signature == nil {
		return []leaf{{tupleStep(0), boxed}}
	}
	return f.leaves(c.signature.Results())
}

// handedHolder reports whether an argument has the mutator in a field.
func (c invocation) handedHolder() bool {
	return slices.ContainsFunc(c.operands, func(v ssa.Value) bool { return holdsMutator(v.Type(), 2) })
}

func (f *frame) takesMutator() bool {
	return slices.ContainsFunc(f.fn.Params, func(v *ssa.Parameter) bool { return isMutator(v.Type()) })
}

// candidates returns the package's functions that a function value may be.
func (f *frame) candidates(c invocation) []*ssa.Function {
	call, ok := f.instr.(ssa.CallInstruction)
	if !ok || c.signature == nil {
		return nil
	}
	if k := f.sourceKey(call.Common().Value); k != "" && f.heldBy[k] != nil {
		return f.heldBy[k]
	}
	return slices.DeleteFunc(slices.Clone(f.handedOut), func(fn *ssa.Function) bool {
		return !c.handed && !c.handedHolder() || !types.Identical(fn.Signature, c.signature)
	})
}

// callMethod calls a method of an interface.
func (f *frame) callMethod(st *state, common *ssa.CallCommon, c invocation) []outcome {
	method := common.Method
	if roles[fullName(method)] == waits {
		f.wait(fullName(method), nil)
	}
	if fn := f.methodOf(common.Value, method.Name()); fn != nil {
		return f.callFunction(st, fn, c)
	}
	var candidates []*ssa.Function
	if f.isChecked(method.Pkg()) {
		for _, fn := range f.sources {
			if recv := fn.Signature.Recv(); recv != nil && fn.Name() == method.Name() && implements(recv.Type(), common.Value.Type()) {
				candidates = append(candidates, fn)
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
	object, path, _ := types.LookupFieldOrMethod(box.X.Type(), false, f.pass.Pkg, method)
	fn, ok := object.(*types.Func)
	if !ok || len(path) != 1 || types.IsInterface(fn.Signature().Recv().Type()) || isPointer(fn.Signature().Recv().Type()) != isPointer(box.X.Type()) {
		return nil // only a wrapper would have the right receiver
	}
	return f.pkg.Prog.FuncValue(fn.Origin())
}

func implements(t, iface types.Type) bool {
	methods := iface.Underlying().(*types.Interface)
	return types.Implements(t, methods) || types.Implements(types.NewPointer(t), methods)
}

// callUnknown calls one of the candidates, or something that cannot be seen.
func (f *frame) callUnknown(st *state, c invocation, candidates []*ssa.Function, what string) []outcome {
	var outcomes []outcome
	c.closure = nil
	var summaries []*summary
	waiting := asCaller // a wait is reported only if every candidate has one
	for _, fn := range candidates {
		if s := f.summaryOf(generic(fn)); s != nil && f.nesting <= maxNesting {
			if summaries = append(summaries, s); !slices.ContainsFunc(s.Effects, func(e effect) bool { return e.Kind == waitsFor }) {
				waiting = outsideDo
			}
		}
	}
	for _, s := range summaries {
		f.within(waiting, func() { outcomes = append(outcomes, f.apply(st.clone(), s, c)...) })
	}
	o := merge(append(outcomes, outcome{state: f.callArguments(st, c, nil)}))
	if c.handed || len(candidates) == 0 && c.handedHolder() {
		m := slices.IndexFunc(c.operands, func(v ssa.Value) bool { return isMutator(v.Type()) })
		f.happen(o.state, safepoint, c.name(m), what+", which is handed the mutator")
	}
	if len(candidates) == 0 || c.handed {
		o.results = o.results.join(f.byType(f.resultLeaves(c)...)...)
	}
	return []outcome{o}
}

// callArguments calls each function among the arguments any number of times, on the
// elements of source, which must stay valid meanwhile.
func (f *frame) callArguments(st *state, c invocation, source value) *state {
	for i, arg := range c.args {
		if c.operands == nil || isFunc(c.operands[i].Type()) {
			st = f.repeat(st, arg.filter(func(a atom) bool { return a.root().Kind == functionRoot || c.operands != nil }), c.signatureOf(f, i), source)
		}
	}
	return st
}

// signatureOf returns the signature of an argument that is a function, or nil if that is unknown.
func (c invocation) signatureOf(f *frame, i int) *types.Signature {
	if c.operands != nil {
		return c.operands[i].Type().Underlying().(*types.Signature)
	}
	for _, a := range c.args[i] {
		if fn := f.functions[a.root().ID]; fn != nil && a.root().Kind == functionRoot {
			return fn.Signature
		}
	}
	return nil
}

// iterate calls an iterator of the library, which stands for the memory that it walks.
func (f *frame) iterate(st *state, c invocation) []outcome {
	st = f.callArguments(st, c, c.closure)
	return returning(st, f.elements(st, c.closure, f.resultLeaves(c)))
}

// repeat calls fn as the body of a loop over source.
func (f *frame) repeat(st *state, fn value, sig *types.Signature, source value) *state {
	if len(fn) == 0 || sig == nil {
		return st
	}
	isYield := func(a atom) bool {
		body := f.functions[a.root().ID]
		return a.root().symbolic() || body != nil && body.Synthetic == "range-over-func yield"
	}
	c := invocation{closure: fn, yields: endsInBool(sig) && sig.Results().Len() == 1}
	done, turn := st.clone(), st
	for range 2 {
		c.args = nil
		for v := range sig.Params().Variables() {
			c.args = append(c.args, f.elements(turn, source, f.leaves(v.Type())))
		}
		var next *state
		for _, o := range f.measure(turn, c) {
			done = done.join(o.state)
			if o.result != isFalse || !slices.ContainsFunc(fn, isYield) {
				next = next.join(o.state)
				f.use(f.aged(source, o.events), f.hereAs(f.sourceText()))
			}
		}
		if turn = next; turn == nil {
			break
		}
	}
	return done
}

// elements returns what a loop over source is given.
func (f *frame) elements(st *state, source value, leaves []leaf) (v value) {
	source = source.filter(func(a atom) bool {
		return a.root().Kind != functionRoot && (a.class() != boxed || a.root().Kind == heapRoot)
	})
	if len(source) == 0 || len(leaves) == 0 {
		return f.byType(leaves...)
	}
	for _, a := range source {
		if a.root().Kind != heapRoot {
			v = v.join(f.load(st, value{a}.offset(anyElement), leaves...)...).join(st.contents(a.Identity.To.plus(mapKeys))...)
			continue
		}
		for _, l := range leaves {
			if l.class == eitherPointer || l.class.inHeap() {
				element := f.fresh(l)
				element.Identity.Owner, element.Identity.Mutator, element.Identity.Pin = a.Identity.Owner, a.Identity.Mutator, a.Identity.Pin
				v = v.join(element)
			}
		}
	}
	return v
}

// measured is an outcome and the events that led to it.
type measured struct {
	outcome
	events eventSet
}

// measure is callValue, and tells what happened during the call.
func (f *frame) measure(st *state, c invocation) (list []measured) {
	start := entry - moment(1+f.nesting)
	st.since[start] = eventSet{}
	for _, o := range f.callValue(st, c) {
		list = append(list, measured{o, o.state.since[start]})
		delete(o.state.since, start)
	}
	return list
}

// aged returns v as it is after some events.
func (f *frame) aged(v value, events eventSet) value {
	return v.edit(func(a *atom) { a.Since = a.Since.union(f.concerning(*a, events)) })
}

func (f *frame) within(c context, run func()) {
	defer func(was context) { f.context = was }(f.context)
	if c != asCaller {
		f.context = c
	}
	run()
}
