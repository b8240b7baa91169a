package access

import (
	"cmp"
	"iter"
)

// Path is a list of steps from a value or an object to one of its parts. The zero Path is the whole.
type Path struct{ interned[link] }

type link struct {
	First step
	Rest  Path `json:",omitzero"`
}

type step struct {
	Kind     StepKind
	Field    Key      `json:",omitzero"`
	Member   int      `json:",omitzero"`
	Constant Literal  `json:",omitzero"`
	Variable Register `json:",omitzero"`
}

// Literal is a constant as Go writes it.
type Literal string

// StepKind is what one step of a path selects.
type StepKind uint8

// The kinds of step.
const (
	_             StepKind = iota
	Field                  // of a struct, or a variable that a closure captures
	Member                 // of a tuple
	ConstantIndex          // an element of an array, slice or map
	VariableIndex          // the same, at an index that holds only until the variable changes
	AnyIndex               // some element
	Keys                   // of a map
	Indirection            // what the pointer that is stored here leads to

	// What is known of a pin, a stack or a lock is kept as if it were a field, so that
	// summaries carry it as they do any other store.
	Pinned
	Released
	Popped
	Held

	// Table is a part of the collected heap that an iterator walks, and cannot go on with once its entries have moved.
	Table
	// Lent is a part of the collected heap that may only be read.
	Lent
)

// Path returns the path of one step, for a kind that needs nothing more to be said.
func (k StepKind) Path() Path { return step{Kind: k}.before(Path{}) }

// Path returns the path to the field or captured variable k.
func (k Key) Path() Path { return step{Kind: Field, Field: k}.before(Path{}) }

// MemberAt returns the path to a member of a tuple.
func MemberAt(i int) Path { return step{Kind: Member, Member: i}.before(Path{}) }

// ElementAt returns the path to the element at a constant index.
func ElementAt(index Literal) Path { return step{Kind: ConstantIndex, Constant: index}.before(Path{}) }

// ElementBy returns the path to the element whose index is in a variable.
func ElementBy(index Register) Path { return step{Kind: VariableIndex, Variable: index}.before(Path{}) }

func (s step) before(rest Path) Path { return Path{intern(link{s, rest})} }

func (s step) isIndex() bool {
	return s.Kind == ConstantIndex || s.Kind == VariableIndex || s.Kind == AnyIndex
}

// mayBe reports whether two steps can select the same part.
func (s step) mayBe(t step) bool {
	return s == t || s.isIndex() && t.isIndex() && (s.Kind != ConstantIndex || t.Kind != ConstantIndex)
}

func (p Path) steps() iter.Seq[step] {
	return func(yield func(step) bool) {
		for ; !p.IsZero(); p = p.node().Rest {
			if !yield(p.node().First) {
				return
			}
		}
	}
}

func (p Path) count(test func(step) bool) (n int) {
	for s := range p.steps() {
		if test(s) {
			n++
		}
	}
	return n
}

// Then returns p followed by more.
func (p Path) Then(more Path) Path {
	switch {
	case more.IsZero():
		return p
	case p.IsZero():
		return more
	}
	return p.node().First.before(p.node().Rest.Then(more))
}

// Len is the number of steps.
func (p Path) Len() int { return p.count(func(step) bool { return true }) }

// Depth is the number of pointers that p follows.
func (p Path) Depth() int { return p.count(func(s step) bool { return s.Kind == Indirection }) }

// Has reports whether some step is of a kind.
func (p Path) Has(kind StepKind) bool {
	return p.count(func(s step) bool { return s.Kind == kind }) > 0
}

// Is reports whether p is just one step, of a kind.
func (p Path) Is(kind StepKind) bool { return p.node().First.Kind == kind && p.node().Rest.IsZero() }

// IsMarker reports whether p leads to what is known of a pin, a stack or a lock, and not to memory.
func (p Path) IsMarker() bool {
	return p.count(func(s step) bool { return s.Kind >= Pinned && s.Kind <= Held }) > 0
}

// Repeats reports whether p passes through a field more than once, as in a linked structure.
func (p Path) Repeats(field Key) bool {
	return p.count(func(s step) bool { return s.Kind == Field && s.Field == field }) > 1
}

// LastField returns the innermost field that p passes through, or "".
func (p Path) LastField() (field Key) {
	for s := range p.steps() {
		field = cmp.Or(s.Field, field)
	}
	return field
}

// BeforeLast returns the steps before the last one of a kind, or none if p has no such step.
func (p Path) BeforeLast(kind StepKind) Path {
	if l := p.node(); l.Rest.Has(kind) {
		return l.First.before(l.Rest.BeforeLast(kind))
	}
	return Path{}
}

// Segments returns the runs of steps between indirections. There is one more than p's depth.
func (p Path) Segments() []Path {
	segments := []Path{{}}
	for s := range p.steps() {
		if last := len(segments) - 1; s.Kind == Indirection {
			segments = append(segments, Path{})
		} else {
			segments[last] = segments[last].Then(s.before(Path{}))
		}
	}
	return segments
}

// Within reports whether p is outer, or lies beyond it, for certain.
func (p Path) Within(outer Path) bool {
	_, ok := p.cut(outer, func(s, t step) bool { return s == t })
	return ok
}

// PartOf is Within, but only for a part of the same object: no pointer is followed after outer.
func (p Path) PartOf(outer Path) bool { return p.Within(outer) && p.Depth() == outer.Depth() }

// Below returns the rest of p, if it may be outer or lie beyond it.
func (p Path) Below(outer Path) (rest Path, ok bool) { return p.cut(outer, step.mayBe) }

func (p Path) cut(prefix Path, matches func(step, step) bool) (rest Path, ok bool) {
	for s := range prefix.steps() {
		if !matches(p.node().First, s) {
			return Path{}, false
		}
		p = p.node().Rest
	}
	return p, true
}

// General forgets variable indexes, which mean nothing once the variable has changed.
func (p Path) General() Path {
	if !p.Has(VariableIndex) {
		return p
	}
	first := p.node().First
	if first.Kind == VariableIndex {
		first = step{Kind: AnyIndex}
	}
	return first.before(p.node().Rest.General())
}

// Compare orders paths alike in every run, and a whole before its parts.
func (p Path) Compare(q Path) int {
	for ; p != q; p, q = p.node().Rest, q.node().Rest {
		if s, t := p.node().First, q.node().First; s != t {
			return cmp.Or(cmp.Compare(s.Kind, t.Kind), cmp.Compare(s.Field, t.Field), cmp.Compare(s.Member, t.Member),
				cmp.Compare(s.Constant, t.Constant), cmp.Compare(s.Variable, t.Variable))
		}
	}
	return 0
}
