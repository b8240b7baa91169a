package heapvet

import (
	"go/types"
)

// use checks atoms that must be valid.
func (f *frame) use(v value, at site) {
	for _, a := range v {
		f.useBecause(a, at, nil)
	}
}

// useBecause is use for an atom that a callee may have found a cause against.
func (f *frame) useBecause(a atom, at site, cause *event) {
	events := a.Since.union(a.Resting)
	direct := events.minus(events.where(f.Events, isCalled))
	if cause == nil || cause.Kind == called && !direct.empty() || !f.someOfKind(events, cause.Kind) && !direct.empty() {
		cause = f.blame(events)
	}
	switch r := a.root(); {
	case f.isStale(a):
		f.reportUse(&f.findings, a, at, *cause)
	case r.Kind == heapRoot && !events.empty():
		f.record(effect{Kind: uses, Atom: a, At: at, Cause: cause})
	case !r.symbolic() || !f.self.related && a.Since.empty() && a.Identity.To.distance() > maxUnrelatedDepth || a.class() <= goPointer || a.pinned():
	case !a.Since.empty() || f.Title == "" || a.class() != boxed && !isCheckedAtCall(a):
		f.record(effect{Kind: uses, Atom: a, At: at, Cause: cause})
	}
}

// isCheckedAtCall reports whether a is an argument, which must be valid when it is passed.
func isCheckedAtCall(a atom) bool {
	return a.root().Kind == inputRoot && a.Identity.To.Path.depth() == 1 && a.class() != tagged
}

func (f *frame) isStale(a atom) bool {
	return a.root().Kind == heapRoot && a.Since != a.Since.where(f.Events, isCalled)
}

func (f *frame) someOfKind(events eventSet, kind eventKind) bool {
	return !events.where(f.Events, func(e event) bool { return e.Kind == kind }).empty()
}

// blame picks the event that best explains a mistake, or nil if there is none.
func (f *frame) blame(events eventSet) *event { return blame(f.Events, events) }

func blame(table []event, events eventSet) *event {
	for _, kind := range []eventKind{spawned, left, parked, safepoint, grown, entered, called} {
		for i := range events.all() {
			if table[i].Kind == kind {
				return new(table[i])
			}
		}
	}
	return nil
}

// overwrite checks a plain store of a t, which may be nil, to an address.
func (f *frame) overwrite(address value, t types.Type, what string) {
	if t == nil || len(address) == 0 {
		return
	}
	if holdsSlots(t) {
		f.skipBarrier(address, nil, f.hereAs(what))
	} else if params := typeParamsIn(t); len(params) > 0 {
		f.skipBarrier(address, params, f.hereAs(what))
	}
}

// skipBarrier checks a plain store of slots, or of type parameters that may hold some.
func (f *frame) skipBarrier(address value, params []string, at site) {
	for _, a := range address.renewed() {
		if a.root().Kind == heapRoot && len(params) == 0 {
			f.findings = append(f.findings, barrierFinding(a, at))
		} else if a.root().Kind == heapRoot || a.root().symbolic() && a.class() != goPointer {
			f.record(effect{Kind: storesTo, Atom: a, At: at, TypeParams: params})
		}
	}
}

// checkCaptured checks the variables of the function that is given to Do, after it returns.
// One whose value is used is left to be judged where it is.
func (f *frame) checkCaptured(st *state, body value) {
	for _, closure := range body {
		for _, variable := range st.contents(closure.Identity.To) {
			if closure.root().Kind != functionRoot || f.functions[closure.root().ID] == nil || f.functions[closure.root().ID].Parent() == nil {
				continue
			}
			for _, a := range st.contents(variable.Identity.To) {
				if k := variable.Identity.To.key(); (!f.read[k] || f.discarded[k]) && a.Identity.At == "" && a.root().Site == f.site {
					f.checkEscape(&f.findings, f.Events, variable.Identity.To, a)
				}
			}
		}
	}
}

// checkForked checks what the goroutine that the current instruction starts has left in shared
// memory. No later instruction sees that state.
func (f *frame) checkForked(st *state) {
	for _, p := range st.places(func(p place) bool { return p.Root.symbolic() && !f.emptied[p.key()] }) {
		for _, a := range st.memory[p] {
			if a.root().Site == f.site && a.class() != mutator {
				f.checkEscape(&f.findings, f.Events, p, a)
			}
		}
	}
}

// checkEscape reports a, which lies at p, if its Do is over.
func (p *program) checkEscape(findings *[]finding, events []event, at place, a atom) {
	ended := a.Since.where(events, func(e event) bool { return e.Kind == left })
	if ended.empty() || a.root().Kind != heapRoot || !p.isHere(a.Stored) {
		return
	}
	found := escapeFinding(a, a.Stored, *blame(events, ended))
	found.excused = func() bool { return a.class() == mutator && at.Path == "" && p.readInTime[at.key()] }
	*findings = append(*findings, found)
}
