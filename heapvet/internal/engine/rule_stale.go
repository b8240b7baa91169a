package engine

import (
	"fmt"
)

// The stale rule: nothing that leads into the heap is used after a safepoint, and no mutator
// inside Blocking. The escape, goroutine and growth rules are broken by a use too, so
// this file also holds what checks a use, and hands it to the rule that the event belongs to.

// use checks atoms that must be valid.
func (f *frame) use(v value, at site) {
	for _, a := range v {
		f.useBecause(a, at, nil)
	}
}

// useBecause is use for an atom that a callee may have found a cause against.
func (f *frame) useBecause(a atom, at site, cause *event) {
	if a.root().Kind == heapRoot && !f.isStale(a) {
		f.reportPresumed(&f.findings, f.Events, a.Since, a, at)
		a.Since = a.Since.minus(a.Since.where(f.Events, isPresumed))
	}
	events := a.Since.union(a.Resting)
	direct := events.where(f.Events, func(e event) bool { return !isCalled(e) && !isPresumed(e) })
	if cause == nil || (isCalled(*cause) || isPresumed(*cause)) && !direct.empty() || !f.someOfKind(events, cause.Kind) && !direct.empty() {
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
	return a.root().Kind == inputRoot && a.Identity.To.Path.Depth() == 1 && a.class() != tagged
}

// isStale reports whether a is invalid whatever callbacks are given, and whatever contracts hold.
func (f *frame) isStale(a atom) bool {
	return a.root().Kind == heapRoot && a.Since != a.Since.where(f.Events, func(e event) bool { return isCalled(e) || isPresumed(e) })
}

// reportPresumed adds a finding for each dynamic call among events, which stands if that call's contract is broken.
func (p *program) reportPresumed(findings *[]finding, table []event, events eventSet, a atom, at site) {
	for i := range events.where(table, isPresumed).all() {
		p.reportUse(findings, a, at, table[i])
	}
}

// useFinding returns the report of an atom that is used after an event.
func (p *program) useFinding(a atom, at site, cause event) finding {
	switch cause.Kind {
	case left:
		if p.isHere(a.Stored) {
			at = a.Stored
		}
		return escapeFinding(a, at, cause)
	case entered:
		return intrusionFinding(a, at, cause)
	case spawned:
		return goroutineFinding(a, at, cause)
	case grown, removed:
		return growthFinding(a, at, cause)
	case parked:
		return staleRule.misuse(a, at, cause, fmt.Sprintf("the mutator %s is used inside Blocking at %s; use it before or after", at.Text, cause))
	}
	return staleRule.misuse(a, at, cause, fmt.Sprintf(
		"%s is used after a possible safepoint at %s; keep the object in a gc.Handle or gc.Root, and fetch it again", subject(a, at), cause))
}

// reportUse adds the report of a use to findings, if the use is in this package.
func (p *program) reportUse(findings *[]finding, a atom, at site, cause event) {
	if p.isHere(at) {
		*findings = append(*findings, p.useFinding(a, at, cause))
	}
}
