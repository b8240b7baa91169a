package engine

import (
	"go/types"
	"slices"

	"golang.org/x/tools/go/ssa"

	"github.com/heapkit/heapkit/heapvet/internal/access"
	"github.com/heapkit/heapkit/heapvet/internal/known"
	"github.com/heapkit/heapkit/heapvet/internal/ssaquery"
)

// invocation is a call with its operands evaluated.
type invocation struct {
	closure   value
	target    target  // of a dynamic call
	args      []value // the receiver first
	names     []access.Name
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

// operand returns nil if the call has no such operand in the source.
func (c invocation) operand(i int) ssa.Value {
	if i < 0 || i >= len(c.operands) {
		return nil
	}
	return c.operands[i]
}

func (c invocation) name(i int) access.Name {
	if i < 0 || i >= len(c.names) {
		return access.Name{}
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
	results := o.results.join(o.result.value().as(access.MemberAt(n - 1))...)
	if n == 1 {
		return results.part(access.MemberAt(0))
	}
	return results
}

// call runs a call, go or defer instruction. It may change st.
func (f *frame) call(st *state, instr ssa.CallInstruction) []outcome {
	common := instr.Common()
	if builtin, ok := common.Value.(*ssa.Builtin); ok {
		return returning(st, f.builtin(st, builtin.Name(), common.Args).as(access.MemberAt(0)))
	}
	st.retire(f.site)
	c := invocation{signature: common.Signature(), operands: common.Args}
	if common.IsInvoke() {
		c.operands = append([]ssa.Value{common.Value}, common.Args...)
	}
	c.yields = ssaquery.EndsInBool(c.signature) && c.signature.Results().Len() == 1
	callee := common.StaticCallee()
	for i, operand := range c.operands {
		if callee == nil || f.needsValid(ssaquery.Generic(callee), i) {
			f.follow(st, operand)
		}
		c.args, c.names = append(c.args, f.eval(st, operand).withoutTruth()), append(c.names, f.nameOf(operand))
		c.handed = c.handed || isMutator(operand.Type())
	}
	if common.IsInvoke() {
		return f.callMethod(st, common, c)
	}
	c.closure, c.target = f.follow(st, common.Value), target{value: common.Value}
	if callee == nil {
		// A closure that calls itself or another through a variable.
		callee = ssaquery.FunctionOf(f.onlyValue(common.Value))
		if callee == f.fn {
			c.closure = pointerTo(f.ownClosure())
		}
	}
	if callee == nil {
		return f.callValue(st, c)
	}
	c.typeArgs = callee.TypeArgs()
	return f.callFunction(st, ssaquery.Generic(callee), c)
}

// needsValid reports whether it is a mistake in itself to pass fn a stale argument. A Value
// may be an integer, so there the summary decides.
func (f *frame) needsValid(fn *ssa.Function, i int) bool {
	if i < len(fn.Params) && len(fn.Blocks) > 0 && f.classOf(fn.Params[i].Type()) == tagged {
		return !ssaquery.IsUsed(fn.Params[i])
	}
	return roleOf(fn) != known.Inspects && roleOf(fn) != known.Converts
}

func (f *frame) callFunction(st *state, fn *ssa.Function, c invocation) []outcome {
	s := f.summaryOf(fn)
	if s == nil {
		return f.callUnread(st, fn, c)
	}
	if u := f.units[fn]; u != nil {
		f.self.callees = appendNew(f.self.callees, u)
	}
	f.nameResult(c, s.ResultName.Substitute(s.ID, c.names))
	return f.apply(st, s, c)
}

func (f *frame) nameResult(c invocation, n access.Name) {
	if call, ok := f.instr.(*ssa.Call); ok && c.operands != nil && call.Call.StaticCallee() != nil {
		f.resultNames[call] = n
	}
}

// maxNesting ends a chain of closures that are handed to each other.
const maxNesting = 8

// callValue calls whatever c.closure may be.
func (f *frame) callValue(st *state, c invocation) (outcomes []outcome) {
	f.nesting++
	if f.nesting > maxNesting {
		c.closure = nil
	}
	defer func() { f.nesting-- }()
	unknownCallee := len(c.closure) == 0
	for _, a := range c.closure {
		one, r := c, a.root()
		one.closure = value{a}
		switch {
		case r.Kind == functionRoot && f.functions[r.Function] != nil:
			outcomes = append(outcomes, f.callFunction(st.clone(), f.functions[r.Function], one)...)
		case r.Kind == functionRoot && f.imported[r.Function] != nil:
			outcomes = append(outcomes, f.apply(st.clone(), f.imported[r.Function], one)...)
		case r.symbolic() && a.class() == boxed && f.isSupplied(a.Identity.To):
			outcomes = append(outcomes, f.callBack(st.clone(), a, c)...)
		case r.Kind == heapRoot || r.Kind == objectRoot || r.symbolic() && a.class() != boxed:
			outcomes = append(outcomes, f.iterate(st.clone(), one)...)
		default:
			unknownCallee = true
		}
	}
	if unknownCallee {
		outcomes = append(outcomes, f.callUnknown(st, c, "a function value")...)
	}
	return byResult(outcomes)
}

func (f *frame) resultLeaves(c invocation) []leaf {
	if c.signature == nil {
		return []leaf{{at: access.MemberAt(0), class: boxed}}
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
