package evolve

import (
	"fmt"
	"reflect"
	"slices"
	"unsafe"

	"github.com/heapkit/heapkit/internal/shape"
	"github.com/heapkit/heapkit/internal/stored"
)

// returns reports whether the function's results can be stored in a place of this shape.
func (f *Function) returns(to *shape.Shape) bool {
	return to.Go == f.New.Go || f.New.Go == stringType && to.Container() == stored.String
}

func differ(from, to *shape.Shape) bool {
	_, differs := Difference(from, to)
	return differs
}

// forType lists the functions that may make a present value wherever it lies.
func (r *Rules) forType(from, to *shape.Shape) (found []*Function) {
	for _, f := range r.functions {
		if f.Owner == nil && f.returns(to) && differ(from, to) {
			found = append(found, f)
		}
	}
	return found
}

// forField lists the functions that may change the type of a stored field. One that is stored
// with its present type has been converted already.
func (r *Rules) forField(from, to *Member) (found []*Function) {
	for _, f := range r.functions {
		if f.isFor(to) && !f.alike && slices.Contains(to.lineage(), f.Field) && differ(from.Shape, to.Shape) {
			found = append(found, f)
		}
	}
	return found
}

func (f *Function) isFor(to *Member) bool {
	return slices.Contains(to.owners, f.Owner) && f.returns(to.Shape)
}

// forRenames lists the functions that go with the renames between a stored field and a present
// one, the oldest first. If one changes a value and not its type, only the name tells that it
// is due. Any other is due unless the snapshot says that a function has made the field.
func (r *Rules) forRenames(from, to *Member) (found []*Function) {
	if from.Name == to.Name {
		return nil
	}
	for _, name := range slices.Backward(to.Was[:slices.Index(to.Was, from.Name)+1]) {
		for _, f := range r.functions {
			if f.isFor(to) && f.Field == name && (f.alike || from.Origin == "") {
				found = append(found, f)
			}
		}
	}
	return found
}

// then returns the function that calls f and then g, whose argument is stored as f's result is.
func (f *Function) then(g *Function) *Function {
	return &Function{Old: f.Old, New: g.New, Call: func(old, now unsafe.Pointer) error {
		between := reflect.New(f.New.Go).UnsafePointer()
		if err := f.Call(old, between); err != nil {
			return err
		}
		return g.Call(between, now)
	}}
}

// taking returns the function that takes a stored shape, and the change to its argument. One
// that takes just that shape comes before one that takes wider numbers, or a marshaler's bytes.
func taking(functions []*Function, from *shape.Shape) (found *Function, argument *Change) {
	for _, f := range functions {
		m := newMatcher(nil)
		m.forArgument = true
		c := m.match(from, f.Old, place{})
		fits := func(c *Change) bool { return c.Op == Widen || c.Op == Bytes && c.From.Kind.IsMarshaled() }
		switch {
		case len(m.losses) > 0:
		case c.Find((*Change).Alters) == nil:
			return f, c
		case found == nil && c.Find(func(c *Change) bool { return c.Alters() && !fits(c) }) == nil:
			found, argument = f, c
		}
	}
	return found, argument
}

// call returns the change that calls one of the functions, or nil if none takes the stored shape.
func (m *matcher) call(functions []*Function, from, to *shape.Shape, at place) *Change {
	f, argument := taking(functions, from)
	if f == nil {
		return nil
	}
	_, losses := Match(from, to, "", &Rules{DropUnknown: m.rules.DropUnknown, dropped: m.rules.dropped})
	switch {
	case at.inKey:
		m.lose(at, "is in a map's key, which a function may not convert, since two keys could become one. Keep its type")
	case len(losses) == 0 && argument.Find((*Change).Alters) != nil:
		m.lose(at, "was %v, which becomes both its present type and the %v that a function takes. Make the function take just what is stored, or remove it", from, f.Old)
	}
	return &Change{From: from, To: to, Op: Call, Parts: []*Change{argument}, Function: f, Path: at.path}
}

// matchField matches a stored field to the present one that continues it.
func (m *matcher) matchField(from, to *Member, at place) *Change {
	due, c := m.rules.forRenames(from, to), m.call(m.rules.forField(from, to), from.Shape, to.Shape, at)
	if c == nil && len(due) > 0 {
		c = m.call(due[:1], from.Shape, to.Shape, at)
		if c == nil {
			m.lose(at, "was %v, and the function for %s takes %v. Make it take what is stored, or remove it", from.Shape, due[0].Field, due[0].Old)
			return &Change{From: from.Shape, To: to.Shape, Op: Lost, Path: at.path}
		}
	}
	if c == nil {
		m.checkWayBack(from, to, at)
		return m.match(from.Shape, to.Shape, at)
	}
	first := c.Function
	for _, next := range slices.DeleteFunc(due, func(f *Function) bool { return f == first }) {
		if next.Old.Go != c.Function.New.Go {
			m.lose(at, "has several functions to go through. Make the one for %s take %v", next.Field, c.Function.New)
		}
		c.Function = c.Function.then(next)
	}
	return c
}

// checkWayBack refuses to undo a function by the built-in rules. They would give the earlier
// program the converted value, which the later one would then convert again.
func (m *matcher) checkWayBack(from, to *Member, at place) {
	if from.Origin == "" {
		return
	}
	present, _ := to.Encoding()
	undone := slices.Contains(from.Was, to.Name) && !slices.Contains(to.Was, from.Name) && from.Name != to.Name
	if f, _ := taking(m.rules.forType(from.Shape, to.Shape), from.Shape); f == nil && present == from.Origin && (undone || differ(from.Shape, to.Shape)) {
		remedy := "Give gc.ConvertField one for the way back"
		if undone {
			remedy = fmt.Sprintf("Tag it with `heapkit:\"was=%s\"`, and give gc.ConvertField that name and a function for the way back", from.Name)
		}
		m.lose(at, "has been converted by a function of a later version, which stored it as %s (%v). %s", from.Name, from.Shape, remedy)
	}
}
