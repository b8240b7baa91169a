package engine

import (
	"cmp"
	"slices"

	"github.com/heapkit/heapkit/heapvet/internal/access"
)

// effect is something that is a mistake in some callers.
type effect struct {
	Kind effectKind
	Atom atom
	At   site
	// Cause is the first event that was seen to invalidate Atom, or the wait. A use that
	// has one is reported at At, and any other at the call.
	Cause      *event
	TypeParams []string // a store is a mistake if one of them holds slots; none means that it is one

	// For a wait:
	Stream   access.Name // it happens unless this parameter is in memory
	InsideDo bool        // it is known to be inside Do, and only its stream is in doubt
}

type effectKind uint8

const (
	uses     effectKind = iota
	storesTo            // memory that may hold slots
	changes             // bytes that may be read-only
	waitsFor            // Atom is the lock, if it waits for one
	scans
)

// record adds an effect, unless the summary has its like.
func (f *frame) record(e effect) {
	e.Atom.Identity.At, e.Atom.Identity.To.Path = access.Path{}, e.Atom.Identity.To.Path.General()
	recorded := slices.ContainsFunc(f.Effects, func(d effect) bool {
		if e.Kind == waitsFor && !d.waitsLike(e) {
			return false
		}
		return d.Kind == e.Kind && d.Atom.Identity == e.Atom.Identity && d.Atom.Since == e.Atom.Since && d.Atom.Resting == e.Atom.Resting &&
			(d.At == e.At || (e.Kind == uses && e.Cause == nil || e.Kind == changes) && f.fn.Parent() == nil)
	})
	if !recorded && (len(f.Effects) < maxUses || e.Kind != uses || e.Cause != nil && len(f.Effects) < 4*maxUses) {
		f.Effects = append(f.Effects, e)
	}
}

func (a *application) replay(e effect) {
	atoms := a.values(value{e.Atom})
	if e.Kind == uses && e.Atom.root().Kind == inputRoot && e.Atom.root() != ownClosure && a.c.operands != nil {
		// What was stale before the call is the caller's mistake.
		stale := a.values(value{e.Atom}.renewed()).filter(a.isStale)
		a.use(stale, a.hereAs(a.argumentText(e)))
		if len(stale) > 0 {
			return
		}
	}
	if !a.isHere(e.At) || a.callee.Title != "" && !a.isAnchored(e) {
		e.At = a.hereAs(a.argumentText(e))
		if e.Cause != nil {
			e.Cause = new(a.seen(*e.Cause))
		}
	}
	switch e.Kind {
	case uses:
		for _, used := range atoms {
			if used.root().symbolic() && e.Atom.class() > boxed && used.class() <= boxed {
				used.Identity.Class = e.Atom.class()
			}
			a.useBecause(used, e.At, e.Cause)
		}
	case storesTo:
		if params, mistake := a.instantiate(e.TypeParams); mistake {
			a.skipBarrier(atoms, params, e.At)
		}
	case waitsFor:
		if e.Atom = (atom{}); len(atoms) > 0 {
			e.Atom = atoms[0]
		}
		a.replayWait(e)
	case changes:
		a.change(atoms, e.At)
	case scans:
		for _, pointer := range atoms {
			a.handToScanner(a.before, pointer, a.here(nil))
		}
	}
}

// isAnchored reports whether the callee is to blame for an effect, and not this call of it.
func (a *application) isAnchored(e effect) bool {
	switch e.Kind {
	case changes:
		return false
	case storesTo:
		return len(e.TypeParams) == 0
	case waitsFor:
		return a.callee.HasMutator || e.InsideDo
	}
	return e.Cause != nil
}

// argumentText names the subject of an effect at the call.
func (a *application) argumentText(e effect) string {
	if e.Kind == storesTo || e.Kind == changes {
		return "this call of " + cmp.Or(a.callee.Title, "a function value")
	}
	return a.inputText(e.Atom, e.At.Text)
}

// inputText names one of the callee's atoms by the argument that it came from, if it did.
func (a *application) inputText(theirs atom, otherwise string) string {
	to := theirs.Identity.To
	argument := a.c.operand(to.Root.Number)
	switch {
	case to.Root.Kind != inputRoot || argument == nil:
		return otherwise
	case to.Path.Depth() > 1:
		return "what " + a.text(argument) + " holds"
	}
	return a.text(argument)
}
