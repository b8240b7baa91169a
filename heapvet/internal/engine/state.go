package engine

import (
	"maps"
	"slices"

	"golang.org/x/tools/go/ssa"

	"github.com/heapkit/heapkit/heapvet/internal/access"
)

// state is what may hold at a point of a function. Nil means that the point is not reached.
type state struct {
	values  map[ssa.Value]value
	memory  map[place]value // Go's; the collected heap's contents are not followed
	written map[place]bool  // on every path, so that nothing from before is left there
	since   map[moment]eventSet

	concerning func(atom, eventSet) eventSet // the frame's
}

// moment is the function's entry, or else the return of its callback of that number.
type moment int

const (
	entry moment = -1
	// returnPaths has the events on the way to a return statement in the body of a range
	// loop. They must not touch what follows the loop, where SSA's paths join again.
	returnPaths    moment = -2
	firstTemporary moment = -3
)

func (f *frame) newState() *state {
	return &state{map[ssa.Value]value{}, map[place]value{}, map[place]bool{}, map[moment]eventSet{entry: {}}, f.concerning}
}

func (s *state) clone() *state {
	return &state{maps.Clone(s.values), maps.Clone(s.memory), maps.Clone(s.written), maps.Clone(s.since), s.concerning}
}

// join returns a state that allows for both s and t. It may change s, and never changes t.
func (s *state) join(t *state) *state {
	if t == nil {
		return s
	}
	if s == nil {
		return t.clone()
	}
	s, t = s.alignedWith(t), t.alignedWith(s)
	for v, decided := range s.values {
		if decided.truth() != unknown && decided.truth() != t.values[v].truth() {
			s.set(v, decided.withoutTruth())
		}
	}
	for v, atoms := range t.values {
		s.set(v, s.values[v].join(atoms.withoutTruth()...))
	}
	for p, atoms := range t.memory {
		s.memory[p] = s.memory[p].join(atoms...)
	}
	both := map[place]bool{}
	for _, p := range slices.AppendSeq(slices.Collect(maps.Keys(s.written)), maps.Keys(t.written)) {
		if s.written[p] && t.written[p] || p.Root.symbolic() && s.isWritten(p) && t.isWritten(p) {
			both[p] = true
		}
	}
	s.written = both
	for from, events := range t.since {
		s.since[from] = s.since[from].union(events)
	}
	return s
}

// alignedWith returns s with the caller's memory that only t has written spelled out, as
// if s had written back what was there. After a join, the old contents then keep the
// events of their own path, and not those of the path that replaced them.
func (s *state) alignedWith(t *state) *state {
	aligned := s
	for _, p := range t.places(func(p place) bool { return p.Root.symbolic() && t.isWritten(p) && !s.isWritten(p) }) {
		if p.Path.Has(access.VariableIndex) || len(t.memory[p]) == 0 || p.Path.IsMarker() {
			continue
		}
		if aligned == s {
			aligned = s.clone()
		}
		old := symbol(p, site{}, leaf{class: t.memory[p][0].class()})[0]
		old.Resting = s.concerning(old, s.since[entry])
		aligned.memory[p], aligned.written[p] = aligned.memory[p].join(old), true
	}
	return aligned
}

// covers reports whether joining t would leave s as it is.
func (s *state) covers(t *state) bool {
	s, t = s.alignedWith(t), t.alignedWith(s)
	covered := true
	for v, atoms := range t.values {
		covered = covered && s.values[v].covers(atoms.withoutTruth())
	}
	for p, atoms := range t.memory {
		covered = covered && s.memory[p].covers(atoms)
	}
	for p := range s.written {
		covered = covered && (t.written[p] || p.Root.symbolic() && t.isWritten(p))
	}
	for from, events := range t.since {
		covered = covered && s.since[from].covers(events)
	}
	return covered
}

func (s *state) set(v ssa.Value, atoms value) {
	if len(atoms) == 0 {
		delete(s.values, v)
	} else {
		s.values[v] = atoms
	}
}

func (s *state) edit(change func(*atom)) {
	for v, atoms := range s.values {
		s.values[v] = atoms.edit(change)
	}
	for p, atoms := range s.memory {
		s.memory[p] = atoms.edit(change)
	}
}

// places lists the memory that passes a test, in an order that is the same in every run.
func (s *state) places(test func(place) bool) (list []place) {
	for p := range s.memory {
		if test(p) {
			list = append(list, p)
		}
	}
	slices.SortFunc(list, place.compare)
	return list
}

// sweep drops the objects that cannot be reached. Otherwise what an earlier turn of a
// loop left in one would seem to be in the next that is made at the same site.
func (s *state) sweep(also ...value) {
	reached, more := map[root]bool{}, true
	mark := func(v value) {
		for _, a := range v {
			if r := a.root(); r.local() && !reached[r] {
				reached[r], more = true, true
			}
		}
	}
	for _, v := range slices.AppendSeq(slices.Clip(also), maps.Values(s.values)) {
		mark(v)
	}
	for more {
		more = false
		for p, v := range s.memory {
			if !p.Root.local() || reached[p.Root] {
				mark(v)
			}
		}
	}
	maps.DeleteFunc(s.memory, func(p place, _ value) bool { return p.Root.local() && !reached[p.Root] })
	maps.DeleteFunc(s.written, func(p place, _ bool) bool { return p.Root.local() && !reached[p.Root] })
}

// retire makes way for the objects that a site is about to make, by merging those that it
// made before into their old ones.
func (s *state) retire(site int) {
	latest := func(r root) bool { return r.local() && r.Site == site && !r.Old }
	places := s.places(func(p place) bool { return latest(p.Root) })
	for _, p := range places {
		old := p
		old.Root.Old = true
		s.memory[old] = s.memory[old].join(s.memory[p]...)
		delete(s.memory, p)
	}
	maps.DeleteFunc(s.written, func(p place, _ bool) bool { return latest(p.Root) })
	if len(places) > 0 {
		s.edit(func(a *atom) {
			for _, r := range []*root{&a.Identity.To.Root, &a.Identity.Pin.Root} {
				r.Old = r.Old || latest(*r)
			}
		})
	}
}

// isWritten reports whether p, or something that it is part of, is written.
func (s *state) isWritten(p place) bool {
	for w := range s.written {
		if w.Root == p.Root && p.Path.PartOf(w.Path) {
			return true
		}
	}
	return false
}

// contents returns what has been stored at p and in its parts.
func (s *state) contents(p place) (v value) {
	exact := s.written[p] && !p.Path.Has(access.AnyIndex)
	for _, q := range s.places(func(q place) bool { return q.Root == p.Root }) {
		if rest, ok := q.Path.Below(p.Path); ok && !rest.Has(access.Indirection) && (!exact || q.Path.Within(p.Path)) {
			v = v.join(s.memory[q].as(rest.General())...)
		}
	}
	return v
}

// erase empties p and its parts.
func (s *state) erase(p place) {
	for _, q := range s.places(func(q place) bool { return q.Root == p.Root && q.Path.PartOf(p.Path) }) {
		if p.Path.Has(access.VariableIndex) && !s.written[p] { // it was stored when the index was another
			other := place{q.Root, q.Path.General()}
			s.memory[other] = s.memory[other].join(s.memory[q]...)
		}
		delete(s.memory, q)
	}
	s.written[p] = true
}

// forgetNames drops the names that pass a test, because they have come to mean something else.
func (s *state) forgetNames(changed func(access.Name) bool) {
	s.edit(func(a *atom) {
		if changed(a.Identity.Owner) {
			a.Identity.Owner = access.Name{}
		}
		if changed(a.Identity.Index) {
			a.Identity.Index = access.Name{}
		}
	})
}
