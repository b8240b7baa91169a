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
	return a.root().Kind == inputRoot && a.Identity.To.Path.Depth() == 1 && a.class() != tagged
}

func (f *frame) isStale(a atom) bool {
	return a.root().Kind == heapRoot && a.Since != a.Since.where(f.Events, isCalled)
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
	case grown:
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
