package engine

import (
	"slices"

	"github.com/heapkit/heapkit/heapvet/internal/access"
)

// value is what an SSA value or a word of memory may be. It is never changed in place.
type value []atom

// atom is one thing that a part of a value may lead to, and what has happened to it.
type atom struct {
	Identity identity
	Since    eventSet // since the function obtained it
	Resting  eventSet // before that, while a symbolic atom still lay in the caller's memory
	From     site     // where it was obtained
	Stored   site     // where it was last put in memory
}

// identity tells the atoms of a value apart.
type identity struct {
	At      access.Path // the part of the value, if that is a struct, array or tuple
	To      place
	Class   class
	Owner   access.Name // the container that it is an element of
	Index   access.Name // or the key, by which it was found there
	Mutator access.Name // through which it was obtained
	Pin     place       // that keeps it in place
}

func (a atom) root() root   { return a.Identity.To.Root }
func (a atom) class() class { return a.Identity.Class }
func (a atom) pinned() bool { return a.Identity.Pin != place{} }

// bound reports whether a belongs to a Do, and not to the time between two safepoints.
func (a atom) bound() bool { return a.class() == mutator || a.class() == handle }

func pointerTo(p place) value { return value{{Identity: identity{To: p, Class: goPointer}}} }

func (v value) index(id identity) int {
	return slices.IndexFunc(v, func(a atom) bool { return a.Identity == id })
}

// join returns a value that may be v or any of atoms.
func (v value) join(atoms ...atom) value {
	owned := false
	for _, a := range atoms {
		i := v.index(a.Identity)
		if i >= 0 && v[i].covers(a) || i < 0 && v.isFull(a) {
			continue
		}
		if !owned {
			v, owned = slices.Clone(v), true
		}
		if i < 0 {
			v = append(v, a)
			continue
		}
		if v[i].Since.empty() && !a.Since.empty() { // a report should name the one that is stale
			v[i].From, v[i].Stored = a.From, a.Stored
		}
		v[i].Since, v[i].Resting = v[i].Since.union(a.Since), v[i].Resting.union(a.Resting)
	}
	return v
}

func (a atom) covers(b atom) bool { return a.Since.covers(b.Since) && a.Resting.covers(b.Resting) }

func (v value) covers(w value) bool {
	return !slices.ContainsFunc(w, func(a atom) bool {
		i := v.index(a.Identity)
		return i < 0 && !v.isFull(a) || i >= 0 && !v[i].covers(a)
	})
}

// edit returns v with change applied to each atom.
func (v value) edit(change func(*atom)) value {
	var edited value
	for i, a := range v {
		change(&a)
		if edited == nil && a != v[i] {
			edited = append(make(value, 0, len(v)), v[:i]...)
		}
		if edited != nil {
			edited = edited.join(a)
		}
	}
	if edited == nil {
		return v
	}
	return edited
}

func (v value) filter(keep func(atom) bool) value {
	drop := func(a atom) bool { return !keep(a) }
	if !slices.ContainsFunc(v, drop) {
		return v
	}
	return slices.DeleteFunc(slices.Clone(v), drop)
}

// part selects a field, element or member of v.
func (v value) part(steps access.Path) (part value) {
	for _, a := range v {
		if rest, ok := a.Identity.At.Below(steps); ok {
			a.Identity.At = rest
			part = part.join(a)
		}
	}
	return part
}

// as is the inverse of part.
func (v value) as(steps access.Path) value {
	return v.edit(func(a *atom) { a.Identity.At = steps.Then(a.Identity.At) })
}

// offset returns the address of a part of what v points to.
func (v value) offset(steps access.Path) value {
	return v.edit(func(a *atom) {
		switch to := &a.Identity.To; {
		case to.Root.Kind == heapRoot || to.Root.Kind == scannedRoot:
		case to.Root.Kind == unknownRoot && steps.Has(access.Field) || to.Path.Len() > maxPath:
			*to = place{root{Kind: unknownRoot}, steps}
		case to.Root.Kind != unknownRoot:
			to.Path = to.Path.Then(steps)
		}
	})
}

// renewed forgets what has happened to v. It follows a use, so that one mistake is not
// reported again for everything that is derived from it.
func (v value) renewed() value {
	return v.edit(func(a *atom) { a.Since, a.Resting = eventSet{}, eventSet{} })
}

// truth is what is known of a boolean, or of whether an error is other than nil.
type truth uint8

const (
	unknown truth = iota
	isTrue
	isFalse
)

func truthOf(b bool) truth {
	if b {
		return isTrue
	}
	return isFalse
}

func (t truth) value() value {
	if t == unknown {
		return nil
	}
	return value{{Identity: identity{To: place{Root: root{Kind: trueRoot + rootKind(t-isTrue)}}}}}
}

func (a atom) isTruth() bool { return a.root().Kind >= trueRoot }

func (v value) truth() (t truth) {
	for _, a := range v {
		if a.isTruth() {
			if t != unknown || !a.Identity.At.IsZero() {
				return unknown
			}
			t = isTrue + truth(a.root().Kind-trueRoot)
		}
	}
	return t
}

func (v value) withoutTruth() value { return v.filter(func(a atom) bool { return !a.isTruth() }) }
