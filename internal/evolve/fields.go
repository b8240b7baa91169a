package evolve

import (
	"maps"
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
	bare    bool // it is in a stored struct that has no notes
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

// side counts the members of one of two structs that are being matched.
type side struct{ members int }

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

func (s *side) add(of *shape.Shape, parent *Member) (members []*Member) {
	for _, part := range of.Parts {
		m := &Member{Part: part, Index: s.members, Parent: parent, bare: of.Bare}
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
	return s.stored.add(of, parent)
}

func (s *scope) presentMembers(of *shape.Shape, parent *Member) []*Member {
	members := s.present.add(of, parent)
	for _, m := range members {
		m.owners = []reflect.Type{of.Go}
		if parent != nil {
			m.owners = append(m.owners, parent.owners...)
		}
	}
	return members
}

// opens reports whether a member is an embedded struct that does not lie within itself.
func (m *Member) opens(top *shape.Shape) bool {
	fields := m.Fields()
	for outer := m.Parent; outer != nil; outer = outer.Parent {
		if outer.Fields() == fields {
			return false
		}
	}
	return (m.Embedded || m.bare) && fields != nil && fields != top && !fields.Own
}

// openPresent opens the embedded structs among some present members, each with its source
// among the stored members of the same struct. One stays closed if its source must change whole.
func (s *scope) openPresent(candidates, present []*Member) {
	s.noteDrops()
	sources := pair(candidates, present).sources
	for _, to := range present {
		from := sources[to]
		s.beside[to] = from
		switch {
		case !to.opens(s.To):
		case from == nil && s.convertsWhole(to, candidates, sources):
		case from == nil:
			s.openPresent(nil, s.presentMembers(to.Fields(), to))
		case from.Fields() != nil && !s.hasFunction(from, to):
			to.continues(from)
			s.openPresent(s.storedMembers(from.Fields(), from), s.presentMembers(to.Fields(), to))
		}
	}
}

// convertsWhole gives an embedded struct, whose name has changed with its type, a source that a
// function makes it from. It reports false if there is none.
func (s *scope) convertsWhole(to *Member, candidates []*Member, sources map[*Member]*Member) bool {
	paired := slices.Collect(maps.Values(sources))
	for _, from := range candidates {
		if !from.taken && !slices.Contains(paired, from) && from.opens(s.From) && s.hasFunction(from, to) {
			to.continues(from)
			return true
		}
	}
	return false
}

func (s *scope) hasFunction(from, to *Member) bool {
	whole, _ := taking(slices.Concat(s.rules.forRenames(from, to), s.rules.forField(from, to), s.rules.forType(from.Shape, to.Shape)), from.Shape)
	pointee, _ := taking(s.rules.forType(from.Fields(), to.Fields()), from.Fields())
	return whole != nil || pointee != nil
}

// openStored opens the stored embedded structs that no present leaf may continue whole, and
// that are not declared dropped.
func (s *scope) openStored(members []*Member) {
	s.noteDrops()
	present := leaves(s.Present)
	for _, from := range members {
		wanted := func(to *Member) bool {
			return slices.Contains(to.lineage(), from.Name) || slices.Contains(from.Was, to.Name)
		}
		if !from.Open && !from.taken && !from.dropped && from.opens(s.From) && from.Container() == stored.NoContainer &&
			s.stored.members < maxMembers && !slices.ContainsFunc(present, wanted) {
			s.storedMembers(from.Fields(), from)
		}
		s.openStored(from.Inner)
	}
}

// pairLeaves gives the present leaves their sources. A field stays in its own struct if its name
// occurs in several, or if it is there on both sides with no tag. Any other may move.
func (s *scope) pairLeaves() {
	s.noteDrops()
	from, to := leaves(s.Stored), leaves(s.Present)
	repeated := map[string]bool{}
	for _, members := range [][]*Member{from, to} {
		seen := map[string]bool{}
		for _, m := range members {
			repeated[m.Name], seen[m.Name] = repeated[m.Name] || seen[m.Name], true
		}
	}
	for _, m := range to {
		source := s.beside[m]
		if source != nil && !source.Open && (repeated[m.Name] || repeated[source.Name] || m.Was == nil && source.Was == nil) {
			m.continues(source)
		}
	}
	rest := pair(slices.DeleteFunc(from, func(m *Member) bool { return m.taken }), slices.DeleteFunc(to, func(m *Member) bool { return m.Source != nil }))
	for m, source := range rest.sources {
		m.continues(source)
	}
	for _, m := range rest.swapped {
		if m.Source.bare {
			s.lose(s.placeOf(m), "exchanges names with another field, and the snapshot does not record whether it has done so already. "+
				"Open and save it once without the tags, which records the names")
		}
	}
	for _, m := range rest.unswapped {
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
		if to.isNew() {
			s.gained = append(s.gained, to.Name)
		}
		return
	}
	s.reorders = s.reorders || !to.Valueless() && !liesAs(from, to)
	to.Change = s.matchField(from, to, at)
	for embedded := to.Parent; embedded != nil; embedded = embedded.Parent {
		if embedded.Source != nil {
			s.checkArguments(embedded.Source.Shape, embedded.Shape, to.Change, s.placeOf(embedded))
		}
	}
}

// liesAs reports whether two members are reached by the same names and pointers.
func liesAs(a, b *Member) bool {
	if a == nil || b == nil {
		return a == b
	}
	return a.Name == b.Name && (!a.Open || a.Kind == b.Kind) && liesAs(a.Parent, b.Parent)
}
