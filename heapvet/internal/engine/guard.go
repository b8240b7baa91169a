package engine

import (
	"go/token"
	"slices"

	"golang.org/x/tools/go/ssa"

	"github.com/heapkit/heapkit/heapvet/internal/access"
	"github.com/heapkit/heapkit/heapvet/internal/known"
	"github.com/heapkit/heapkit/heapvet/internal/ssaquery"
)

// This file reads the conditions under which an instruction runs, so that a call is not
// blamed for a safepoint that its arguments or its result rule out.

// comparison is a test that a value is, or is not, a constant.
type comparison struct {
	operand  ssa.Value
	constant access.Name
	equal    bool
}

const nilText access.Literal = "nil"

var nilName = access.Constant(nilText)

// comparisonsBefore returns the comparisons that hold whenever b runs, the nearest first.
func comparisonsBefore(b *ssa.BasicBlock) (list []comparison) {
	for ; b != nil; b = b.Idom() {
		if len(b.Preds) != 1 {
			continue
		}
		before := b.Preds[0]
		branch, ok := before.Instrs[len(before.Instrs)-1].(*ssa.If)
		if !ok {
			continue
		}
		c := comparison{branch.Cond, access.Constant("true"), before.Succs[0] == b}
		if test, ok := branch.Cond.(*ssa.BinOp); ok && (test.Op == token.EQL || test.Op == token.NEQ) {
			if constant, ok := test.Y.(*ssa.Const); ok {
				c = comparison{ssaquery.JustStored(test.X), constantName(constant), c.equal == (test.Op == token.EQL)}
			}
		}
		list = append(list, c)
	}
	return list
}

func constantText(c *ssa.Const) access.Literal {
	if c.Value == nil {
		return nilText
	}
	return access.Literal(c.Value.ExactString())
}

// guard is a comparison of a parameter, without which an event does not happen.
type guard struct {
	Operand, Constant access.Name
	Equal             bool
}

// guardHere returns the nearest guard of the current instruction, or the zero guard.
func (f *frame) guardHere() guard {
	for _, c := range comparisonsBefore(f.instr.Block()) {
		if n := f.nameOf(c.operand); n.IsParameter() {
			return guard{n, c.constant, c.equal}
		}
	}
	return guard{}
}

// fails reports whether a constant argument makes the comparison false.
func (g guard) fails() bool {
	return g.Operand.IsConstant() && (g.Operand == g.Constant) != g.Equal
}

// isNonNil reports whether an error that the current instruction returns is other than nil.
func (f *frame) isNonNil(st *state, err ssa.Value) truth {
	err = ssaquery.JustStored(err)
	for _, c := range comparisonsBefore(f.instr.Block()) {
		if c.constant == nilName && (c.operand == err || f.nameOf(c.operand) == f.nameOf(err)) {
			return truthOf(!c.equal)
		}
	}
	switch err := err.(type) {
	case *ssa.Const:
		return isFalse
	case *ssa.MakeInterface:
		return isTrue
	case *ssa.UnOp:
		if _, sentinel := err.X.(*ssa.Global); sentinel {
			return isTrue
		}
	case *ssa.Call:
		if fn := err.Call.StaticCallee(); fn != nil && slices.Contains([]known.Func{known.ErrorsNew, known.Errorf}, known.FuncOf(fn.Object())) {
			return isTrue
		}
	}
	return f.eval(st, err).truth()
}

// assume narrows st to where a condition has the given value.
func (f *frame) assume(st *state, condition ssa.Value, holds bool) {
	st.set(condition, truthOf(holds).value())
	switch c := condition.(type) {
	case *ssa.Call:
		if fn := c.Call.StaticCallee(); holds && fn != nil && roleOf(ssaquery.Generic(fn)) == known.Inspects {
			f.assumeNil(st, c.Call.Args[0]) // or an integer
		}
	case *ssa.BinOp:
		if !ssaquery.IsZero(c.Y) || c.Op != token.EQL && c.Op != token.NEQ && c.Op != token.GTR || holds != (c.Op == token.EQL) {
			return
		}
		if collection := f.measuredBy(st, c.X); collection != nil {
			f.store(st, collection, nil)
		} else {
			f.assumeNil(st, c.X)
		}
	}
}

// assumeNil forgets what v leads to, and what the variable does that it has just been read from.
func (f *frame) assumeNil(st *state, v ssa.Value) {
	if stored := ssaquery.JustStored(v); stored != v {
		f.store(st, f.eval(st, v.(*ssa.UnOp).X), nil)
	}
	delete(st.values, v)
}

// measuredBy returns the slice or map of Go's whose length v is, by len or by a method such as Len.
func (f *frame) measuredBy(st *state, v ssa.Value) value {
	if collection := ssaquery.LengthOperand(v); collection != nil && f.classOf(collection.Type()) == goPointer {
		return f.eval(st, collection)
	}
	call, ok := v.(*ssa.Call)
	if !ok || call.Call.StaticCallee() == nil || len(call.Call.Args) != 1 {
		return nil
	}
	s := f.summaryOf(ssaquery.Generic(call.Call.StaticCallee()))
	if s == nil || s.LengthOf == (place{}) {
		return nil
	}
	a := application{frame: f, callee: s, c: invocation{args: []value{f.eval(st, call.Call.Args[0])}}, before: st}
	return a.address(s.LengthOf).filter(func(a atom) bool { return a.class() == goPointer || a.root().local() })
}
