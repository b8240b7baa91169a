package engine

import (
	"go/types"
	"slices"
	"strings"

	"golang.org/x/tools/go/ssa"

	"github.com/heapkit/heapkit/heapvet/internal/access"
	"github.com/heapkit/heapkit/heapvet/internal/known"
	"github.com/heapkit/heapkit/heapvet/internal/ssaquery"
)

// The wait rule: nothing blocks inside Do and outside Blocking, since every pause would wait
// for it. A function that cannot tell where it runs leaves its waits to its callers, as effects.

// wait checks something that may block.
func (f *frame) wait(what string) {
	e := effect{Kind: waitsFor, At: f.here(nil), Cause: &event{Chain: []string{what}}}
	f.waitAt(e)
}

// lock checks a call that takes a lock.
func (f *frame) lock(st *state, what string, lock value) {
	e := effect{Kind: waitsFor, At: f.here(nil), Cause: &event{Chain: []string{what}, Role: known.Locks}}
	if len(lock) > 0 {
		e.Atom = lock.renewed()[0]
	}
	f.waitAt(e)
	f.add(st, lock.offset(access.Held.Path()), marker)
}

func (f *frame) waitAt(e effect) {
	switch {
	case f.context == outsideDo:
	case f.context == insideDo || f.takesMutator():
		f.findings = append(f.findings, f.waitFinding(e))
	case f.HasMutator || f.Title == "" || !slices.ContainsFunc(f.Effects, func(d effect) bool { return d.Kind == waitsFor && d.Atom.Identity == e.Atom.Identity }):
		f.record(e)
	}
}

// usesConnection reports whether a function that reads or writes is given a net.Conn.
func usesConnection(fn *ssa.Function, c invocation) bool {
	return roleOf(fn) == known.Transfers && slices.ContainsFunc(c.operands, func(v ssa.Value) bool {
		return types.TypeString(ssaquery.Unboxed(v).Type(), nil) == "net.Conn"
	})
}

// checkOption calls a function that is stored in gc.Options as the heap will.
func (f *frame) checkOption(st *state, s *ssa.Store) {
	field, ok := s.Addr.(*ssa.FieldAddr)
	if !ok || !pointsTo(field.X.Type(), known.Options) || ssaquery.FunctionOf(s.Val) == nil {
		return
	}
	if known.RunsInsideDo(ssaquery.Target(field.X.Type()).Underlying().(*types.Struct).Field(field.Field)) {
		f.within(insideDo, func() { f.callValue(st.clone(), invocation{closure: f.eval(st, s.Val)}) })
	}
}

func (p *program) waitFinding(e effect) finding {
	what := strings.Join(e.Cause.Chain, " → ")
	if e.Cause.Role != known.Locks {
		return waitRule.breach(e.At, what+" waits inside Do, and every collection waits for it; wrap it in Mutator.Blocking, or move it out of Do")
	}
	f := waitRule.breach(e.At, what+" waits inside Do for a lock that is held across a safepoint, which can deadlock; "+
		"take it before Do, or in Mutator.Blocking")
	f.excused = func() bool { return !p.heldAtSafepoint[e.Atom.Identity.To.key()] }
	return f
}
