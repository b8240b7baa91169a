package engine

import (
	"go/types"
	"slices"

	"golang.org/x/tools/go/ssa"

	"github.com/heapkit/heapkit/heapvet/internal/access"
	"github.com/heapkit/heapkit/heapvet/internal/ssaquery"
)

// isSupplied reports whether a function is an argument or a captured variable, which a
// caller is likely to know, and not something from a table.
func (f *frame) isSupplied(p place) bool {
	if p.Root == ownClosure {
		return p.Path.Depth() <= 6 && !p.Path.Has(access.AnyIndex) && !f.fields[p.key()]
	}
	return p.Root.Kind == inputRoot && p.Path == indirection
}

// callBack calls a function that only the caller knows.
func (f *frame) callBack(st *state, fn atom, c invocation) (outcomes []outcome) {
	i := slices.IndexFunc(f.Callbacks, func(d callback) bool { return d.site == f.site && d.Func.Identity == fn.Identity })
	if i < 0 {
		i, f.pending = len(f.Callbacks), append(f.pending, new(pendingState))
		f.Callbacks = append(f.Callbacks, callback{Func: fn, Context: f.context, Yields: c.yields, site: f.site, target: c.target})
		if f.context == asCaller && f.takesMutator() {
			f.Callbacks[i].Context = insideDo
		}
		for _, n := range c.names { // none if code that is not read makes the call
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
		returned := place{Root: root{Kind: returnedRoot, Number: i, Site: f.site}}
		outcomes = append(outcomes, outcome{after, symbol(returned, f.result(), f.resultLeaves(c)...), result})
	}
	return outcomes
}

// callArguments calls each function among the arguments any number of times, on the
// elements of source, which must stay valid meanwhile.
func (f *frame) callArguments(st *state, c invocation, source value) *state {
	for i, arg := range c.args {
		if c.operands == nil || ssaquery.IsFunc(c.operands[i].Type()) {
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
		if fn := f.functions[a.root().Function]; fn != nil && a.root().Kind == functionRoot {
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
		body := f.functions[a.root().Function]
		return a.root().symbolic() || body != nil && ssaquery.IsLoopBody(body)
	}
	c := invocation{closure: fn, yields: ssaquery.EndsInBool(sig) && sig.Results().Len() == 1}
	// A container's iterator yields an index or a key, and then the element that is there.
	var index access.Name
	if call, ok := f.instr.(*ssa.Call); ok && sig.Params().Len() == 2 && !ssaquery.IsPointer(sig.Params().At(0).Type()) {
		index = f.valueName(call).Element(access.Name{})
		c.names = []access.Name{index}
	}
	done, turn := st.clone(), st
	for range 2 {
		c.args = nil
		for v := range sig.Params().Variables() {
			c.args = append(c.args, f.elements(turn, source, f.leaves(v.Type())).edit(func(a *atom) {
				if !a.Identity.Owner.IsZero() && a.root().Site == f.site {
					a.Identity.Index = index
				}
			}))
		}
		var next *state
		for _, o := range f.measure(turn, c) {
			o.state.forgetNames(func(n access.Name) bool { return n.Mentions(index) })
			done = done.join(o.state)
			if o.result != isFalse || !slices.ContainsFunc(fn, isYield) {
				next = next.join(o.state)
				f.use(f.aged(source, o.events), f.hereAs(f.sourceText()))
			}
		}
		turn = next
		if turn == nil {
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
	start := firstTemporary - moment(f.nesting)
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
