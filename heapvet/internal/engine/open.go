package engine

import (
	"slices"

	"github.com/heapkit/heapkit/heapvet/internal/access"
	"github.com/heapkit/heapkit/heapvet/internal/ssaquery"
)

// openUnits returns the functions that may be called from where this package cannot see:
// the exported ones, and those that no other open function is seen to call.
func (p *program) openUnits() (open []*unit) {
	called := map[*unit]bool{}
	for _, u := range p.units {
		for _, callee := range u.callees {
			called[callee] = called[callee] || callee != u
		}
	}
	covered := map[*unit]bool{}
	var cover func(*unit)
	cover = func(u *unit) {
		if !covered[u] {
			covered[u] = true
			for _, callee := range u.callees {
				cover(callee)
			}
		}
	}
	for _, isOpen := range []func(*unit) bool{
		func(u *unit) bool { return !called[u] || p.isPublic(u.fn.Object()) },
		func(u *unit) bool { return !covered[u] }, // a cycle that nothing enters
	} {
		for _, fn := range p.sources {
			if u := p.units[fn]; isOpen(u) {
				open = append(open, u)
				cover(u)
			}
		}
	}
	return open
}

// judgeByType reports the effects of an open function that are mistakes for any caller that
// passes what the types suggest, and removes them so that no caller reports them again.
func (p *program) judgeByType(u *unit) {
	s := u.summary
	callsDo := slices.ContainsFunc(s.Events, func(e event) bool { return e.Kind == entered })
	table := p.withCallbacksPresumed(u)
	s.Effects = slices.DeleteFunc(s.Effects, func(e effect) bool {
		if !p.isHere(e.At) {
			return false
		}
		switch e.Kind {
		case uses:
			cause := p.typicalCause(u, table, e)
			if cause != nil && isPresumed(*cause) {
				events := e.Atom.Since.union(e.Atom.Resting)
				p.reportPresumed(&u.findings, table, events, e.Atom, e.At)
				return events.where(s.Events, isCalled).empty() // a callback is still for the caller to judge
			}
			if cause != nil {
				p.reportUse(&u.findings, e.Atom, e.At, *cause)
			}
			return cause != nil
		case storesTo:
			if len(e.TypeParams) == 0 {
				u.findings = append(u.findings, barrierFinding(e.Atom, e.At))
				return true
			}
		case waitsFor:
			if e.InsideDo || s.HasMutator && !callsDo && u.fn.Parent() == nil {
				u.findings = append(u.findings, p.waitFinding(e))
				return true
			}
		}
		return false
	})
	for _, exit := range s.Exits {
		for _, c := range exit.Cells {
			for _, a := range c.Value {
				p.checkLeftBehind(u, exit, c.Place, a)
			}
		}
	}
}

// withCallbacksPresumed returns an open function's events, with a contract in place of each callback
// that is handed the mutator. That is not needed where callers replay the summary with the
// callback that they pass, as they do for an exported function and for a method that is dispatched.
func (p *program) withCallbacksPresumed(u *unit) []event {
	table := slices.Clone(u.summary.Events)
	if p.isPublic(u.fn.Object()) || u.dispatched {
		return table
	}
	for i, e := range table {
		if !isCalled(e) || !e.Handed {
			continue
		}
		table[i].Kind = safepoint
		if callee := u.summary.Callbacks[e.Callback].target.value; !p.nameOf(callee).IsZero() {
			inlet := p.nameOf(callee)
			table[i].Kind, table[i].Contract = presumed, contract{Inlet: inlet}
			p.breaches = append(p.breaches, p.breachesOfInlet(inlet, callee, e.At.pos)...)
		}
	}
	return table
}

// typicalCause returns the event that invalidates the atom of a use, or nil.
func (p *program) typicalCause(u *unit, table []event, e effect) *event {
	a, to := e.Atom, e.Atom.Identity.To
	holder := place{to.Root, to.Path.BeforeLast(access.Indirection)}.key()
	if a.root().symbolic() && (!a.class().inHeap() && !a.bound() || p.holdsPinned[holder] || mutators(u) > 1) {
		return nil
	}
	events := a.Since
	if holder != "" && a.class() == tagged && !p.holdsObjects[holder] && a.root().symbolic() {
		return nil // a field of integers
	}
	// A slice of references that is in no field may be a window on a stack that is scanned.
	if holder != "" || len(p.scanned) == 0 {
		events = events.union(a.Resting)
	}
	cause := blame(table, events.where(table, func(e event) bool {
		switch e.Kind {
		case safepoint, presumed:
			return !a.bound()
		case called:
			return false
		case entered:
			return to.Root.Kind == inputRoot && to.Path == indirection && mutators(u) == 0 && u.fn.Parent() == nil
		}
		return e.Kind != grown && e.Kind != removed
	}))
	if cause != nil && e.Cause != nil && e.Cause.Kind == cause.Kind {
		return e.Cause
	}
	return cause
}

// mutators counts a function's mutators. With two, an input may belong to either heap.
func mutators(u *unit) (n int) {
	for _, t := range ssaquery.ParameterTypes(u.fn.Signature) {
		if isMutator(t) {
			n++
		}
	}
	return n
}
