package engine

import (
	"go/token"
	"go/types"
	"slices"

	"golang.org/x/tools/go/ssa"

	"github.com/heapkit/heapkit/heapvet/internal/ssaquery"
)

// leave checks the results, and adds st to the exits that they allow.
func (f *frame) leave(st *state, ret *ssa.Return) {
	var results []value
	for _, r := range ret.Results {
		v := f.eval(st, r)
		if failing(ret) {
			v = v.renewed()
		}
		if stale := v.filter(func(a atom) bool { return !a.Since.empty() || !a.Resting.empty() }); len(stale) > 0 {
			f.use(stale, f.here(r))
		}
		results = append(results, v.renewed())
	}
	if len(ret.Results) == 1 && len(f.fn.Blocks) == 1 {
		if of := f.eval(st, ssaquery.LengthOperand(ret.Results[0])); len(of) == 1 && of[0].root().Kind == inputRoot {
			f.LengthOf = of[0].Identity.To
		}
	}
	if ssaquery.IsLoopBody(f.fn) && ssaquery.IsReturnStatement(ret) {
		st.since[returnPaths], st.since[entry] = st.since[returnPaths].union(st.since[entry]), eventSet{}
	} else if !ssaquery.IsLoopBody(f.fn) && slices.ContainsFunc(f.fn.AnonFuncs, ssaquery.IsLoopBody) {
		st.since[returnPaths], st.since[entry] = eventSet{}, st.since[entry].union(st.since[returnPaths])
	}
	outcomes := []truth{unknown}
	if ssaquery.EndsInBool(f.fn.Signature) {
		outcomes[0] = results[len(results)-1].truth()
		if outcomes[0] == unknown {
			outcomes = []truth{isTrue, isFalse}
		}
	}
	if ssaquery.EndsInError(f.fn.Signature) && f.self.related {
		outcomes[0] = f.isNonNil(st, ret.Results[len(results)-1])
		if outcomes[0] == unknown {
			outcomes = []truth{isTrue, isFalse}
		}
	}
	for _, result := range outcomes {
		f.exit(result).add(st, results)
	}
}

// joinErrorExits makes one exit of a function's failure and its success, unless more may
// happen on the way to failure. Each exit that is kept costs every caller a copy of its state.
func (f *frame) joinErrorExits() {
	failure, success := f.exits[isTrue], f.exits[isFalse]
	if !ssaquery.EndsInError(f.fn.Signature) || failure != nil && success != nil && !success.state.since[entry].covers(failure.state.since[entry]) {
		return
	}
	for _, result := range []truth{isTrue, isFalse} {
		if exit := f.exits[result]; exit != nil {
			f.exit(unknown).add(exit.state, exit.values)
			delete(f.exits, result)
		}
	}
}

func (f *frame) exit(result truth) *pendingState {
	if f.exits[result] == nil {
		f.exits[result] = new(pendingState)
	}
	return f.exits[result]
}

// failing reports whether ret returns an error that is known not to be nil. By Go's custom,
// the other results are then not used.
func failing(ret *ssa.Return) bool {
	last := ret.Results[len(ret.Results)-1]
	if len(ret.Block().Preds) != 1 || !ssaquery.IsError(last.Type()) {
		return false
	}
	before := ret.Block().Preds[0]
	branch, ok := before.Instrs[len(before.Instrs)-1].(*ssa.If)
	if !ok {
		return false
	}
	test, ok := branch.Cond.(*ssa.BinOp)
	return ok && test.Op == token.NEQ && ssaquery.IsZero(test.Y) && types.Identical(test.X.Type(), last.Type()) && before.Succs[0] == ret.Block() && !ssaquery.IsZero(last)
}
