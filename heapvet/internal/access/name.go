package access

// Name says how a container or a mutator was reached, so that two expressions which are
// written alike have the same one: root.Get(m).In(m).items, say. The zero Name is unknown,
// and so is anything that is selected from it.
type Name struct{ interned[term] }

// term is a node of a name's syntax tree. Which fields it uses depends on its kind.
type term struct {
	Kind     termKind
	Of       Name     `json:",omitzero"`
	Index    Name     `json:",omitzero"`
	Function Function `json:",omitzero"`
	Register Register `json:",omitzero"`
	Global   Key      `json:",omitzero"`
	Literal  Literal  `json:",omitzero"`
	Number   int      `json:",omitzero"`
}

type termKind uint8

const (
	_ termKind = iota
	parameterTerm
	localTerm
	globalTerm
	constantTerm
	sumTerm // Of plus Number, or just Number
	doTerm
	fieldTerm
	elementTerm
	loadTerm
)

func (t term) name() Name { return Name{intern(t)} }

// Parameter names a parameter of fn. A receiver is number 0.
func Parameter(fn Function, number int) Name {
	return term{Kind: parameterTerm, Function: fn, Number: number}.name()
}

// Local names a value that fn computes.
func Local(fn Function, r Register) Name {
	return term{Kind: localTerm, Function: fn, Register: r}.name()
}

// Global names the address of a global variable.
func Global(variable Key) Name { return term{Kind: globalTerm, Global: variable}.name() }

// Constant names a constant.
func Constant(value Literal) Name { return term{Kind: constantTerm, Literal: value}.name() }

// MutatorOfDo names the mutator that is made by a call of Do, which is fn's instruction of that number.
func MutatorOfDo(fn Function, instruction int) Name {
	return term{Kind: doTerm, Function: fn, Number: instruction}.name()
}

// Integer names an integer constant.
func Integer(value int) Name { return term{Kind: sumTerm, Number: value}.name() }

// Plus names the sum of n and a constant.
func (n Name) Plus(addend int) Name {
	base, offset := n.split()
	if n.IsZero() || offset+addend == 0 && !base.IsZero() {
		return base
	}
	return term{Kind: sumTerm, Of: base, Number: offset + addend}.name()
}

// split returns n as a sum. The base of an integer constant is zero.
func (n Name) split() (base Name, offset int) {
	if t := n.node(); t.Kind == sumTerm {
		return t.Of, t.Number
	}
	return n, 0
}

// Less reports whether n is known to be a smaller integer than m, as i is than i+1.
func (n Name) Less(m Name) bool {
	base, offset := n.split()
	otherBase, otherOffset := m.split()
	return !n.IsZero() && !m.IsZero() && base == otherBase && offset < otherOffset
}

// Field names a field of n, by its number.
func (n Name) Field(number int) Name { return n.selecting(term{Kind: fieldTerm, Number: number}) }

// Element names an element of n. The index is zero for what holds only one thing, such as a root.
func (n Name) Element(index Name) Name { return n.selecting(term{Kind: elementTerm, Index: index}) }

// Load names what is stored at the address n.
func (n Name) Load() Name { return n.selecting(term{Kind: loadTerm}) }

func (n Name) selecting(t term) Name {
	if n.IsZero() {
		return n
	}
	t.Of = n
	return t.name()
}

// IsParameter reports whether n is a parameter itself, and not something that one leads to.
func (n Name) IsParameter() bool { return n.node().Kind == parameterTerm }

// ParameterOf returns n's number, if n is a parameter of fn.
func (n Name) ParameterOf(fn Function) (number int, ok bool) {
	return n.node().Number, n.IsParameter() && n.node().Function == fn
}

// IsConstant reports whether n is a constant.
func (n Name) IsConstant() bool {
	return n.node().Kind == constantTerm || n.node().Kind == sumTerm && n.node().Of.IsZero()
}

// IsMutatorOfDo reports whether n came from MutatorOfDo.
func (n Name) IsMutatorOfDo() bool { return n.node().Kind == doTerm }

// Size is the number of terms in n.
func (n Name) Size() int {
	if n.IsZero() {
		return 0
	}
	return 1 + n.node().Of.Size() + n.node().Index.Size()
}

func (n Name) some(test func(Name) bool) bool {
	return !n.IsZero() && (test(n) || n.node().Of.some(test) || n.node().Index.some(test))
}

// Mentions reports whether part is n, or is used to reach it.
func (n Name) Mentions(part Name) bool { return n.some(func(m Name) bool { return m == part }) }

// MentionsLocal reports whether n is reached by way of a value of fn's that passes a test.
func (n Name) MentionsLocal(fn Function, test func(Register) bool) bool {
	return n.some(func(m Name) bool {
		t := m.node()
		return t.Kind == localTerm && t.Function == fn && test(t.Register)
	})
}

// Substitute replaces the parameters of fn by the names of a call's arguments. If one that
// it needs is unknown, so is the result.
func (n Name) Substitute(fn Function, arguments []Name) Name {
	t := n.node()
	switch number, isParameter := n.ParameterOf(fn); {
	case isParameter && number < len(arguments):
		return arguments[number]
	case isParameter:
		return Name{}
	case t.Of.IsZero():
		return n
	case t.Kind == sumTerm:
		return t.Of.Substitute(fn, arguments).Plus(t.Number)
	}
	index := t.Index.Substitute(fn, arguments)
	if index.IsZero() != t.Index.IsZero() {
		return Name{}
	}
	t.Index = index
	return t.Of.Substitute(fn, arguments).selecting(t)
}
