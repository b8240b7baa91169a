package evolve

import (
	"reflect"
	"slices"

	"github.com/heapkit/heapkit/internal/shape"
	"github.com/heapkit/heapkit/internal/stored"
)

// Two structs are matched as Go's selectors see them:
//
//  1. The embedded structs on both sides are opened, so that a field can move into or out
//     of one, and its type can be renamed.
//  2. The other fields, the leaves, are paired by their names and tags: see names.go.
//  3. Each pair is matched. A present leaf with no source is zero, and a stored leaf that
//     nothing continues must have been declared dropped.

// Member is a field of a struct, or of one that it embeds.
type Member struct {
	shape.Part
	// Open says that this is an embedded struct, or a pointer to one, with the fields Inner.
	Open  bool
	Inner []*Member
	// Index numbers the members of a struct, at every depth, from 0.
	Index int

	// Source is the stored member that a present one continues, if any. Change is set for a
	// present leaf that has a source.
	Source *Member
	Change *Change

	// Parent is the embedded field that holds this one, or nil.
	Parent *Member

	depth int
	// owners are the present struct and those down to this member's own.
	owners []reflect.Type
	// dropped says that the other version's program declared a field of this name dropped.
	dropped bool
	taken   bool // a present member continues this one, or one within it
}

// Fields returns the struct that an open member is, or points to.
func (m *Member) Fields() *shape.Shape { return structIn(m.Shape) }

func structIn(s *shape.Shape) *shape.Shape {
	if s.Kind == shape.Pointer {
		s = s.Element()
	}
	if s.Kind != shape.Struct {
		return nil
	}
	return s
}

// path returns the member's place below that of its struct.
func (m *Member) path(below shape.Path) shape.Path {
	if m.Parent != nil {
		below = m.Parent.path(below)
	}
	return below.Field(m.Name)
}

func leaves(members []*Member) (all []*Member) {
	for _, m := range members {
		if m.Open {
			all = append(all, leaves(m.Inner)...)
		} else {
			all = append(all, m)
		}
	}
	return all
}

// side is one of two structs that are being matched.
type side struct {
	members int
	// drops has the names that this side's program declared dropped from the structs that are open.
	drops []string
}

// maxMembers stops the opening of a stored form in which each struct embeds the next twice.
const maxMembers = 1 << 16

// scope matches two structs.
type scope struct {
	*matcher
	*Change
	at              place
	stored, present side
	// beside gives each present member its source among those of the same struct.
	beside map[*Member]*Member
}

func (m *matcher) matchStructs(c *Change, at place) bool {
	// A container's own fields must never be filled from a user's struct, nor be left behind.
	if c.To.Container() != stored.NoContainer && c.To.Container() != c.From.Container() {
		return false
	}
	s := &scope{matcher: m, Change: c, at: at, beside: map[*Member]*Member{}}
	c.Stored, c.Present = s.storedMembers(c.From, nil), s.presentMembers(c.To, nil)
	s.openPresent(c.Stored, c.Present)
	s.openStored(c.Stored)
	s.pairLeaves()
	if c.From.Container() != stored.NoContainer && !slices.ContainsFunc(c.Stored, func(m *Member) bool { return m.taken }) {
		return false
	}
	c.Op, c.Members = Fields, s.stored.members
	for _, to := range leaves(c.Present) {
		s.matchLeaf(to)
	}
	s.checkLeftBehind(c.Stored)
	return true
}

func (s *side) add(of *shape.Shape, parent *Member, drops []string) (members []*Member) {
	s.drops = append(s.drops, drops...)
	for _, part := range of.Parts {
		m := &Member{Part: part, Index: s.members, Parent: parent}
		if parent != nil {
			m.depth = parent.depth + 1
		}
		members, s.members = append(members, m), s.members+1
	}
	if parent != nil {
		parent.Open, parent.Inner = true, members
	}
	return members
}

func (s *scope) storedMembers(of *shape.Shape, parent *Member) []*Member {
	return s.stored.add(of, parent, of.Dropped)
}

func (s *scope) presentMembers(of *shape.Shape, parent *Member) []*Member {
	members := s.present.add(of, parent, s.rules.Dropped[of.Go])
	for _, m := range members {
		m.owners = []reflect.Type{of.Go}
		if parent != nil {
			m.owners = append(m.owners, parent.owners...)
		}
	}
	return members
}

// noteDrops marks the members that the other side has declared dropped, by their own names
// or by that of a struct round them.
func (s *side) noteDrops(others []*Member) {
	for _, m := range others {
		m.dropped = slices.Contains(s.drops, m.Name) || m.Parent != nil && m.Parent.dropped
		s.noteDrops(m.Inner)
	}
}

// opens reports whether a member is an embedded struct that does not lie within itself.
func (m *Member) opens(top *shape.Shape) bool {
	fields := m.Fields()
	for outer := m.Parent; outer != nil; outer = outer.Parent {
		if outer.Fields() == fields {
			return false
		}
	}
	return m.Embedded && fields != nil && fields != top && !fields.Own
}

// openPresent opens the embedded structs among some present members, each with its source
// among the stored members of the same struct. One stays closed if its source must change whole.
func (s *scope) openPresent(candidates, present []*Member) {
	s.present.noteDrops(candidates)
	s.stored.noteDrops(present)
	sources := pair(candidates, present).sources
	for _, to := range present {
		from := sources[to]
		s.beside[to] = from
		switch {
		case !to.opens(s.To):
		case from == nil:
			s.openPresent(nil, s.presentMembers(to.Fields(), to))
		case from.Fields() != nil && !s.hasFunction(from, to):
			to.continues(from)
			s.openPresent(s.storedMembers(from.Fields(), from), s.presentMembers(to.Fields(), to))
		}
	}
}

func (s *scope) hasFunction(from, to *Member) bool {
	whole, _ := taking(append(s.rules.forField(from, to), s.rules.forType(from.Shape, to.Shape)...), from.Shape)
	pointee, _ := taking(s.rules.forType(from.Fields(), to.Fields()), from.Fields())
	return whole != nil || pointee != nil
}

// openStored opens the stored embedded structs that no present leaf may continue whole, and
// that are not declared dropped.
func (s *scope) openStored(members []*Member) {
	s.present.noteDrops(members)
	present := leaves(s.Present)
	for _, from := range members {
		wanted := func(to *Member) bool {
			return slices.Contains(to.lineage(), from.Name) || slices.Contains(from.Was, to.Name)
		}
		if !from.Open && !from.dropped && from.opens(s.From) && from.Container() == stored.NoContainer &&
			s.stored.members < maxMembers && !slices.ContainsFunc(present, wanted) {
			s.storedMembers(from.Fields(), from)
		}
		s.openStored(from.Inner)
	}
}

// pairLeaves gives the present leaves their sources. A name that occurs in several of the
// structs stays in its own, and any other may move.
func (s *scope) pairLeaves() {
	s.stored.noteDrops(s.Present)
	from, to := leaves(s.Stored), leaves(s.Present)
	repeated := map[string]bool{}
	for _, members := range [][]*Member{from, to} {
		seen := map[string]bool{}
		for _, m := range members {
			repeated[m.Name], seen[m.Name] = repeated[m.Name] || seen[m.Name], true
		}
	}
	for _, m := range to {
		if source := s.beside[m]; source != nil && !source.Open && (repeated[m.Name] || repeated[source.Name]) {
			m.continues(source)
		}
	}
	rest := pair(slices.DeleteFunc(from, func(m *Member) bool { return m.taken }), slices.DeleteFunc(to, func(m *Member) bool { return m.Source != nil }))
	for m, source := range rest.sources {
		m.continues(source)
	}
	for _, m := range rest.swapped {
		s.lose(s.placeOf(m), "has exchanged names with another field, and without its tag `heapkit:\"was=%s\"` the two cannot be told apart. Put the tag back", m.Was[0])
	}
}

func (m *Member) continues(source *Member) {
	m.Source = source
	for ; source != nil; source = source.Parent {
		source.taken = true
	}
}

// PathOf returns the path to a member of a struct that lies at the given one. It leaves the
// containers' own fields out.
func (c *Change) PathOf(m *Member, whole shape.Path) shape.Path {
	if c.To.Own && m.Name != stored.KeyField {
		return whole
	}
	return m.path(whole)
}

func (s *scope) placeOf(m *Member) place {
	return place{s.PathOf(m, s.at.path), s.at.inKey || s.To.Own && m.Name == stored.KeyField}
}

func (s *scope) matchLeaf(to *Member) {
	from, at := to.Source, s.placeOf(to)
	if from == nil {
		s.grows = s.grows || !to.Valueless()
		return
	}
	s.reorders = s.reorders || !to.Valueless() && !liesAs(from, to)
	to.Change = s.call(s.rules.forField(from, to), from.Shape, to.Shape, at)
	if to.Change == nil {
		to.Change = s.match(from.Shape, to.Shape, at)
	}
}

// liesAs reports whether two members are reached by the same names and pointers.
func liesAs(a, b *Member) bool {
	if a == nil || b == nil {
		return a == b
	}
	return a.Name == b.Name && (!a.Open || a.Kind == b.Kind) && liesAs(a.Parent, b.Parent)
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
	at, owner := s.placeOf(m), shape.NameOf(s.To.Go)
	switch {
	case s.To.Own:
		s.lose(at, "held %v, which its present type has no place for. Change it back", m.Shape)
	case at.inKey:
		s.lose(at, "is gone from a map's key, so two keys could become one. Put it back, or tag the field that it became with `heapkit:\"was=%s\"`", m.Name)
	case m.dropped:
	case !s.rules.DropUnknown || s.mayBeRenamed(m):
		s.lose(at, "(%v) has no place in %s. Tag the field that it became with `heapkit:\"was=%s\"`, make the whole struct with gc.Convert, or let it go with gc.Drop[%[2]s](%[3]q)", m.Shape, owner, m.Name)
	}
}

// mayBeRenamed reports whether a stored field that the program does not know may yet have been
// meant to live on. A later version's own additions leave no present field without a source,
// but for those that it declared dropped.
func (s *scope) mayBeRenamed(m *Member) bool {
	return slices.ContainsFunc(leaves(s.Present), func(to *Member) bool {
		return to.Source == nil && !to.dropped && !to.Valueless() || to.Name == m.Name
	})
}
