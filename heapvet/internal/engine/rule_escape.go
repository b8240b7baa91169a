package engine

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/heapkit/heapkit/heapvet/internal/access"
)

// The escape rule: nothing that a Do obtains outlives it. A use after the Do is found as any
// stale use is. What is only left behind in memory is found here, since its use may be out of sight.

// checkCaptured checks the variables of the function that is given to Do, after it returns.
// One whose value is used is left to be judged where it is.
func (f *frame) checkCaptured(st *state, body value) {
	for _, closure := range body {
		for _, variable := range st.contents(closure.Identity.To) {
			if closure.root().Kind != functionRoot || f.functions[closure.root().Function] == nil || f.functions[closure.root().Function].Parent() == nil {
				continue
			}
			for _, a := range st.contents(variable.Identity.To) {
				if k := variable.Identity.To.key(); (!f.read[k] || f.discarded[k]) && a.Identity.At.IsZero() && a.root().Site == f.site {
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
	found.excused = func() bool { return a.class() == mutator && at.Path.IsZero() && p.readInTime[at.key()] }
	*findings = append(*findings, found)
}

// checkLeftBehind checks an atom that an open function leaves in memory.
func (p *program) checkLeftBehind(u *unit, exit snapshot, at place, a atom) {
	// A working list that is emptied for each Do may keep what the last one left.
	for _, c := range exit.Cells {
		if p.emptied[c.Place.key()] && (c.Place == at || at.Root.local() && slices.ContainsFunc(c.Value, func(b atom) bool { return b.root() == at.Root })) {
			return
		}
	}
	// What was made inside Do leaves it where it is first linked to something older.
	for i, inner := 0, at.Root; i < maxDepth && inner.local() && inner.Site == a.root().Site; i++ {
		inner, a.Stored = exit.holderOf(inner, a.Stored)
	}
	// An older struct may keep a mutator for the next Do to replace.
	if a.class() != mutator || at.Root.Kind == globalRoot || at.Root.Site == a.root().Site {
		p.checkEscape(&u.findings, u.summary.Events, at, a)
	}
	returned := slices.ContainsFunc(slices.Concat(exit.Values...), func(r atom) bool { return r.root() == at.Root })
	if returned && at.Root.local() && a.root().Kind == heapRoot && p.isHere(a.Stored) && !at.Path.Has(access.Pinned) {
		if cause := blame(u.summary.Events, a.Since); cause != nil && cause.Kind == safepoint {
			stored := a.Stored
			stored.Text += ", which is returned in what it is stored in here,"
			p.reportUse(&u.findings, a, stored, *cause)
		}
	}
}

// holderOf returns an object that points to another, and the store that made it do so.
func (s snapshot) holderOf(inner root, otherwise site) (root, site) {
	for _, c := range append(slices.Clip(s.Cells), cell{Value: slices.Concat(s.Values...)}) {
		for _, a := range c.Value {
			if a.root() == inner {
				return c.Place.Root, cmp.Or(a.Stored, otherwise)
			}
		}
	}
	return root{}, otherwise
}

func escapeFinding(a atom, at site, end event) finding {
	what, cure := subject(a, at), "keep the object in a *gc.Root, or copy the data out"
	if a.class() == mutator {
		what, cure = "the mutator "+at.Text, "use the one that each Do is given"
	}
	return escapeRule.at(at, fmt.Sprintf("%s outlives the Do at %s; %s", what, end, cure))
}

// intrusionFinding is for a reference that is brought into a Do, and so has outlived another.
func intrusionFinding(a atom, at site, start event) finding {
	return escapeRule.misuse(a, at, start, fmt.Sprintf(
		"%s comes from outside the Do at %s, and a safepoint lies between; pass a *gc.Root", subject(a, at), start))
}
