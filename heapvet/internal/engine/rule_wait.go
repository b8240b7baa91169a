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
func (f *frame) wait(what string) { f.waitAt(f.waitHere(what)) }

func (f *frame) waitHere(what string) effect {
	return effect{Kind: waitsFor, At: f.here(nil), Cause: &event{Chain: []string{what}}}
}

// lock checks a call that takes a lock.
func (f *frame) lock(st *state, what string, lock value) {
	e := f.waitHere(what)
	e.Cause.Role = known.Locks
	if len(lock) > 0 {
		e.Atom = lock.renewed()[0]
	}
	f.waitAt(e)
	f.add(st, lock.offset(access.Held.Path()), marker)
}

// waitAt reports a wait if it is certain and inside Do, and otherwise leaves it to the callers.
func (f *frame) waitAt(e effect) {
	if f.context == outsideDo && !e.InsideDo {
		return
	}
	e.InsideDo = e.InsideDo || f.context == insideDo || f.takesMutator()
	reportedInPlace := e.InsideDo || f.HasMutator || f.Title == "" // otherwise one wait of a kind is enough
	switch {
	case e.InsideDo && e.Stream.IsZero():
		f.findings = append(f.findings, f.waitFinding(e))
	case e.Cause.Contract != contract{} && len(f.Effects) >= maxPresumedWaits:
	case reportedInPlace || !slices.ContainsFunc(f.Effects, e.waitsLike):
		f.record(e)
	}
}

// waitsLike reports whether two waits are mistakes in the same callers.
func (e effect) waitsLike(d effect) bool {
	return e.Kind == waitsFor && d.Kind == waitsFor && e.Atom.Identity == d.Atom.Identity &&
		e.Stream == d.Stream && e.InsideDo == d.InsideDo && e.Cause.Contract == d.Cause.Contract
}

// alwaysCounts reports whether e is a wait that depends on no argument, as one for a lock or a stream does.
func (e effect) alwaysCounts() bool {
	return e.Kind == waitsFor && e.Stream.IsZero() && e.Cause.Role != known.Locks
}

// checkWaits checks a call of a dependency's function, or of an interface's method.
func (f *frame) checkWaits(fn *types.Func, c invocation) {
	if known.FuncOf(fn).Role() == known.Waits || known.IsRemoteCall(fn) && !f.isRead(fn.Pkg()) {
		f.wait(known.Title(fn))
		return
	}
	streams, e := c.operands, f.waitHere(known.Title(fn))
	if fn.Signature().Recv() != nil && len(streams) == fn.Signature().Params().Len()+1 {
		if known.TransfersReceiver(fn) {
			f.transfer(e, streams[0])
		}
		streams = streams[1:]
	}
	if known.TransfersArguments(fn) && !f.isRead(fn.Pkg()) {
		f.transferEach(e, streams)
	}
}

// checkDynamicWaits checks the waits of what a dynamic call may reach.
func (f *frame) checkDynamicWaits(found callees, c invocation, what string) {
	method := c.target.method
	if method != nil && known.TransfersReceiver(method) {
		return // its stream has been checked, for each caller apart
	}
	waitless := func(fn *ssa.Function) bool {
		s := f.summaryOf(ssaquery.Generic(fn))
		return s == nil || !slices.ContainsFunc(s.Effects, func(e effect) bool { return e.Kind == waitsFor && e.Cause.Contract == contract{} })
	}
	reached := found.certain
	if all := slices.Concat(found.certain, found.possible); !slices.ContainsFunc(all, waitless) {
		reached = all // it does not matter which of them is called
	}
	for _, fn := range reached {
		f.replayWaitsOf(ssaquery.Generic(fn), c)
	}
	if found.complete() || method != nil && !f.isRead(method.Pkg()) {
		return
	}
	e := f.waitHere(what)
	if method == nil {
		f.transferEach(e, c.operands)
	} else {
		f.transferEach(e, c.operands[1:])
	}
	for _, relied := range f.waitContracts(c.target, found) {
		e.Cause = &event{Chain: e.Cause.Chain, Contract: relied}
		f.waitAt(e)
	}
}

// replayWaitsOf checks the waits of a function, and nothing else that it does.
func (f *frame) replayWaitsOf(fn *ssa.Function, c invocation) {
	s := f.summaryOf(fn)
	if s == nil {
		if object, ok := fn.Object().(*types.Func); ok && !f.isRead(object.Pkg()) {
			f.checkWaits(object, c)
		}
		return
	}
	a := &application{frame: f, callee: s, c: c, before: f.newState(), events: make([]eventSet, len(s.Events)), returned: make([]value, len(s.Callbacks))}
	for _, e := range s.Effects {
		if e.Kind == waitsFor {
			a.replay(e)
		}
	}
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
		cure := "wrap it in Mutator.Blocking, or move it out of Do"
		if e.Cause.Role == known.Transfers {
			cure = "its reader or writer may not be in memory, so use a buffer, " + cure
		}
		f := waitRule.at(e.At, what+" waits inside Do, and every collection waits for it; "+cure)
		f.reliesOn = e.Cause.Contract
		return f
	}
	f := waitRule.at(e.At, what+" waits inside Do for a lock that is held across a safepoint, which can deadlock; "+
		"take it before Do, or in Mutator.Blocking")
	f.excused = func() bool { return !p.heldAtSafepoint[e.Atom.Identity.To.key()] }
	return f
}
