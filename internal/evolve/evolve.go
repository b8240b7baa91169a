// Package evolve matches a stored type to the present one, for structs in the heap and for
// values in a container.Box alike. It sees only shapes. Package convert carries out the
// resulting Change on objects, and package codec on a Box's bytes.
//
// There is one rule: every stored value arrives, or the program has declared it dropped,
// or there is a Loss. At each place, the first of these that applies decides:
//
//  1. A function of the program's takes the stored type and returns the present one.
//  2. Both are structs. Their fields are paired, as fields.go describes.
//  3. Both are of another kind with parts, and an array is no shorter. The parts are matched.
//  4. The present type holds every stored value: it is the same, a wider number, bytes
//     for a string, or a pointer or gc.Field to what the stored type becomes.
package evolve

import (
	"fmt"
	"slices"

	"github.com/heapkit/heapkit/internal/shape"
	"github.com/heapkit/heapkit/internal/stored"
)

// Op is what a Change does.
type Op uint8

// The ops.
const (
	Keep     Op = iota // the value stays. What a reference leads to is the caller's to match.
	Widen              // a number becomes one of another kind
	Bytes              // a string becomes bytes; for a function, so does what was marshaled
	Fields             // a struct's fields go where Present says
	Elements           // Parts has the change of the elements, or of a map's keys and values
	Wrap               // the value changes by Parts[0], into a new one that To refers to
	Call               // the value changes by Parts[0], into the argument of Function
	Lost               // nothing: there is a Loss
)

// Change turns the values of a stored shape into those of a present one. The changes of a
// recursive type form a cycle.
type Change struct {
	From, To *shape.Shape
	Op       Op
	Parts    []*Change
	// Stored and Present are the fields of the two structs.
	Stored, Present []*Member
	Members         int // how many Stored has, at every depth
	Function        *Function
	// Path is the first place at which the change was met.
	Path shape.Path

	grows    bool // To has a field that From lacks
	reorders bool // a field is dropped, or continues under another name or in another struct
}

// Match returns the change from a stored shape to a present one, which lies at path. The
// change is of no use unless there are no losses. rules may be nil.
func Match(from, to *shape.Shape, path shape.Path, rules *Rules) (*Change, Losses) {
	return newMatcher(rules).whole(from, to, place{path: path})
}

// MatchKey is Match for the key of a map.
func MatchKey(from, to *shape.Shape, path shape.Path, rules *Rules) (*Change, Losses) {
	return newMatcher(rules).whole(from, to, place{path, true})
}

func (m *matcher) whole(from, to *shape.Shape, at place) (*Change, Losses) {
	c := m.match(from, to, at)
	// A field that is unknown in one struct and new in another may have been moved.
	for _, unknown := range m.unknown {
		if slices.Contains(m.gained, unknown.name) {
			m.losses = m.losses.With(unknown.loss)
		}
	}
	return c, m.losses
}

// Difference returns the first place at which a stored shape's values would not stay just
// as they are, and where they are, in a present one.
func Difference(from, to *shape.Shape) (at shape.Path, differs bool) {
	m := newMatcher(nil)
	c := m.match(from, to, place{})
	if len(m.losses) > 0 {
		return m.losses[0].Path, true
	}
	if c = c.Find((*Change).Alters); c != nil {
		return c.Path, true
	}
	return "", false
}

// Alters reports whether the change does anything to a value, apart from what its parts do.
func (c *Change) Alters() bool {
	return c.grows || c.reorders || c.From.Length != c.To.Length || c.Op != Keep && c.Op != Fields && c.Op != Elements
}

// Find returns a change that satisfies f, among c and all that it leads to, or nil.
func (c *Change) Find(f func(*Change) bool) *Change {
	all, seen := []*Change{c}, map[*Change]bool{c: true, nil: true}
	for i := 0; i < len(all); i++ {
		if f(all[i]) {
			return all[i]
		}
		next := slices.Clone(all[i].Parts)
		for _, member := range leaves(all[i].Present) {
			next = append(next, member.Change)
		}
		for _, c := range next {
			if !seen[c] {
				all, seen[c] = append(all, c), true
			}
		}
	}
	return nil
}

type matcher struct {
	rules *Rules
	// forArgument says that the present shapes are those of a function's argument.
	forArgument bool
	// changes has each change between two structs, so that a field is reported once, and
	// the other changes that are being worked out, so that a recursive type ends.
	changes map[changeKey]*Change
	losses  Losses
	unknown []unknownField // that DropUnknown has let go
	gained  []string       // the names of the present fields that are new
}

type unknownField struct {
	name string
	loss Loss
}

type changeKey struct {
	from, to *shape.Shape
	inKey    bool
}

func newMatcher(rules *Rules) *matcher {
	if rules == nil {
		rules = new(Rules)
	}
	return &matcher{rules: rules, changes: map[changeKey]*Change{}}
}

// place is where a change is met.
type place struct {
	path  shape.Path
	inKey bool // it is a part of a map's key
}

func (m *matcher) lose(at place, format string, args ...any) {
	m.losses = m.losses.With(Loss{at.path, fmt.Sprintf(format, args...)})
}

// match tries the functions for the present type, and then the built-in rules.
func (m *matcher) match(from, to *shape.Shape, at place) *Change {
	if c := m.call(m.rules.forType(from, to), from, to, at); c != nil {
		return c
	}
	return m.builtIn(from, to, at)
}

func (m *matcher) builtIn(from, to *shape.Shape, at place) *Change {
	key := changeKey{from, to, at.inKey}
	if c := m.changes[key]; c != nil {
		return c
	}
	c := &Change{From: from, To: to, Path: at.path}
	m.changes[key] = c
	if !m.choose(c, at) {
		c.Op = Lost
		m.lose(at, "was %v and is now %v, which could lose a value. %s", from, to, remedyFor(to))
	}
	m.checkArguments(from, to, c, at)
	if c.Op != Fields {
		delete(m.changes, key)
	}
	return c
}

// checkArguments refuses a change, of a generic type's instance or of one of its fields, that
// would refill a run as a type argument whose rows were of another length. The snapshot does not
// say which fields had the argument's type, so none can be converted on that ground.
func (m *matcher) checkArguments(from, to *shape.Shape, c *Change, at place) {
	for _, a := range from.ChangedArguments(to) {
		if c.Find(func(c *Change) bool { return c.Op == Elements && a.Contradicts(c.From, c.To) }) != nil {
			m.lose(at, "had %s in a type argument and now has %s, and the snapshot does not record which fields are of that type. "+
				"Open and save it once with the earlier type, or make the whole %v with gc.Convert", a.Was, a.Now, to)
		}
	}
}

// isOrdinary reports whether a function can return a value for a place of this shape.
func isOrdinary(s *shape.Shape) bool {
	return s.Container() == stored.String || !slices.ContainsFunc(s.Reachable(), func(s *shape.Shape) bool { return s.Kind.IsSlot() })
}

func remedyFor(to *shape.Shape) string {
	if isOrdinary(to) {
		return "Change it back, or give gc.Convert or gc.ConvertField a function"
	}
	return "Change it back, add a field of the new type, and move the data in your program"
}

// choose sets a change's op, and reports false if there is none for it.
func (m *matcher) choose(c *Change, at place) bool {
	if inner := wrapped(c.From, c.To); inner != nil && !at.inKey {
		c.Op, c.Parts = Wrap, []*Change{m.match(c.From, inner, at)}
		return true
	}
	if c.From.Run > 0 {
		c.From = c.From.Arranged(c.To)
	}
	switch from, to := c.From, c.To; {
	case isText(from) && isBytes(to), m.forArgument && from.Kind.IsMarshaled() && (isBytes(to) || from.Kind == shape.Text && to.Kind == shape.String):
		c.Op = Bytes
	case isText(from) && to.Kind == shape.String:
		c.Op = Keep
	case from.Kind != to.Kind:
		c.Op = Widen
		return widens(from.Kind, to.Kind)
	case from.Kind == shape.Struct:
		return m.matchStructs(c, at)
	case from.Kind > shape.Struct:
		return m.matchElements(c, at)
	case from.Kind.IsMarshaled():
		return from.TypeName == to.TypeName
	}
	return true
}

// wrapped returns what a present pointer or gc.Field leads to, if the stored shape was neither.
func wrapped(from, to *shape.Shape) (inner *shape.Shape) {
	switch {
	case from.Kind == shape.Pointer || from.Kind.IsSlot():
		return nil
	case to.Kind == shape.Pointer:
		inner = to.Element()
	case to.Kind == shape.Reference && to.Referent != nil:
		inner = to.Referent()
	default:
		return nil
	}
	if inner.Kind == shape.Pointer || inner.Kind.IsSlot() {
		return nil // a type that points to itself would be wrapped for ever
	}
	return inner
}

func isText(s *shape.Shape) bool { return s.Kind == shape.String || s.Container() == stored.String }

func isBytes(s *shape.Shape) bool {
	return s.Kind == shape.Slice && s.Element().Kind == shape.Uint8 || s.Container() == stored.Vec && s.Parts[0].TypeName == "byte[]"
}

func (m *matcher) matchElements(c *Change, at place) bool {
	if c.From.Length > c.To.Length {
		return false
	}
	c.Op = Elements
	if c.To.Kind != shape.Pointer {
		at.path = at.path.Element()
	}
	for i, part := range c.From.Parts {
		isKey := c.To.Kind == shape.Map && i == 0
		c.Parts = append(c.Parts, m.match(part.Shape, c.To.Parts[i].Shape, place{at.path, at.inKey || isKey}))
	}
	return true
}

// exact describes the integers that a kind of number holds without a gap.
type exact struct {
	bits          int // of the magnitude
	signed, float bool
}

var numbers = map[shape.Kind]exact{
	shape.Int8: {7, true, false}, shape.Uint8: {8, false, false},
	shape.Int16: {15, true, false}, shape.Uint16: {16, false, false},
	shape.Int32: {31, true, false}, shape.Uint32: {32, false, false},
	shape.Int64: {63, true, false}, shape.Uint64: {64, false, false},
	shape.Float32: {24, true, true}, shape.Float64: {53, true, true},
}

// widens reports whether every value of one kind is exactly a value of another.
func widens(from, to shape.Kind) bool {
	f, fromReal := numbers[from]
	t, toReal := numbers[to]
	if !fromReal || !toReal {
		return from == shape.Complex64 && to == shape.Complex128
	}
	return f.bits <= t.bits && (t.signed || !f.signed) && (t.float || !f.float)
}
