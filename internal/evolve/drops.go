package evolve

import (
	"fmt"
	"slices"

	"github.com/heapkit/heapkit/internal/shape"
)

// noteDrops marks the members that the other side's program has declared dropped.
func (s *scope) noteDrops() {
	mark(s.Stored, s.rules.Dropped(s.To))
	for _, to := range opened(s.Present) {
		// The drops of an embedded struct say nothing of the struct round it. If it has been
		// renamed, they are for the stored embedded structs that no other continues.
		for _, from := range opened(s.Stored) {
			continued := slices.ContainsFunc(opened(s.Present), func(m *Member) bool { return m.Source == from })
			if to.Source == from || to.Source == nil && !continued {
				mark(from.Inner, s.rules.Dropped(to.Fields()))
			}
		}
	}
	mark(s.Present, s.From.Dropped)
	for _, from := range opened(s.Stored) {
		mark(s.Present, from.Fields().Dropped)
	}
}

// mark marks the members that have one of the names, or lie within one that is marked.
func mark(members []*Member, names []string) {
	for _, m := range members {
		m.dropped = m.dropped || slices.Contains(names, m.Name) || m.Parent != nil && m.Parent.dropped
		mark(m.Inner, names)
	}
}

func opened(members []*Member) (all []*Member) {
	for _, m := range members {
		if m.Open {
			all = append(append(all, m), opened(m.Inner)...)
		}
	}
	return all
}

// checkLeftBehind reports the stored members that nothing continues, and that may not be dropped.
func (s *scope) checkLeftBehind(members []*Member) {
	for _, m := range members {
		switch {
		case m.Open && (m.taken || slices.ContainsFunc(leaves(m.Inner), func(m *Member) bool { return m.dropped })):
			s.checkLeftBehind(m.Inner)
		case !m.taken && !m.MayBeBlank && !m.Valueless():
			s.reorders = true
			s.leaveBehind(m)
		}
	}
}

func (s *scope) leaveBehind(m *Member) {
	at, present := s.placeOf(m), leaves(s.Present)
	namesakeMoved := func(to *Member) bool {
		return to.Source != nil && to.Source.Name == m.Name && s.beside[to] != to.Source
	}
	// A later version's own additions leave no present field without a source.
	mayBeRenamed := func(to *Member) bool { return to.isNew() || to.Name == m.Name }
	switch {
	case s.To.Own:
		s.lose(at, "held %v, which its present type has no place for. Change it back", m.Shape)
	case at.inKey:
		s.lose(at, "is gone from a map's key, so two keys could become one. Put it back, or tag the field that it became with `heapkit:\"was=%s\"`", m.Name)
	case m.dropped && slices.ContainsFunc(present, namesakeMoved):
		s.lose(at, "is one of several of its name, of which one is dropped and one has moved. Drop it in a release of its own")
	case m.dropped:
	case s.rules.DropUnknown && !slices.ContainsFunc(present, mayBeRenamed):
		s.unknown = append(s.unknown, unknownField{m.Name, s.homeless(m)})
	default:
		s.losses = s.losses.With(s.homeless(m))
	}
}

// isNew reports whether a present member holds values and has no source, though the program
// that stored the struct did not declare it dropped.
func (m *Member) isNew() bool { return m.Source == nil && !m.dropped && !m.Valueless() }

func (s *scope) homeless(m *Member) Loss {
	owner, convert := shape.NameOf(s.To.Go), ""
	for _, heir := range leaves(s.Present) {
		if slices.Contains(heir.Was, m.Name) && heir.Source != nil && heir.Source.Name == heir.Name {
			return Loss{s.placeOf(m).path, fmt.Sprintf("(%v) is stored beside a field %s, and %s has one place for the two. Let one go, with gc.Drop[%[3]s](%[4]q) or gc.Drop[%[3]s](%[2]q)",
				m.Shape, heir.Name, owner, m.Name)}
		}
	}
	if isOrdinary(s.To) {
		convert = " make the whole struct with gc.Convert,"
	}
	return Loss{s.placeOf(m).path, fmt.Sprintf("(%v) has no place in %s. Tag the field that it became with `heapkit:\"was=%s\"`,%s or let it go with gc.Drop[%[2]s](%[3]q)",
		m.Shape, owner, m.Name, convert)}
}
