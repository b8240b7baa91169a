package convert

import (
	"reflect"

	"github.com/heapkit/heapkit/internal/evolve"
	"github.com/heapkit/heapkit/internal/shape"
	"github.com/heapkit/heapkit/internal/standin"
	"github.com/heapkit/heapkit/internal/stored"
	"github.com/heapkit/heapkit/layout"
)

// action is what a move does.
type action uint8

const (
	copyValues   action = iota // numbers, or slots with what they lead to
	widenNumbers               // from one type of number to another
	stringToGo                 // a String becomes a Go string, in a function's argument
	stringToVec                // a String becomes a Vec of bytes
	wrapInObject               // inner fills a new object of the klass, which the slot leads to
	callFunction               // inner fills the argument, and the result goes to the place
)

// A move carries a run of stored values to their place in a present value.
type move struct {
	action action
	from   layout.Field // the run, at its offset in the stored instance or element
	to     layout.Size  // the offset of the place
	as     layout.Type  // of the place, if it holds numbers or slots
	path   shape.Path

	// For a slot:
	field  reflect.Type   // the gc.Field or the like
	target standin.Target // its Type is nil for any object
	rehash bool           // it is a Map's, whose keys have changed
	empty  *conversion    // it is a Box's, whose zero value becomes another
	length *layout.Field  // if it is a Vec's: the stored length
	last   *conversion    // of the last object that it led to
	usage  stored.Usage   // of that object's elements, or nil if all are in use

	inner  []move
	klass  *layout.Klass
	change *evolve.Change // that calls the function
}

// mover lists the moves that carry out a change.
type mover struct {
	*planner
	moves []move
}

// way is the two ends of a change.
type way struct {
	from shape.Place
	to   layout.Size
	path shape.Path
}

func (m *mover) add(c *evolve.Change, w way) {
	switch {
	case c.Op == evolve.Lost, c.From.Valueless() && c.Op < evolve.Wrap:
	case c.Op == evolve.Fields:
		m.addMembers(c, c.Present, w.to, w)
	case c.Op == evolve.Elements:
		m.addElements(c, w)
	case c.Op == evolve.Wrap:
		m.addWrap(c, w)
	case c.Op == evolve.Call:
		inner := m.inner(c.Parts[0], way{w.from, 0, w.path})
		m.moves = append(m.moves, move{action: callFunction, to: w.to, path: w.path, inner: inner, change: c})
	case c.From.Kind == shape.Struct: // only a String is kept whole, or becomes bytes
		mv := move{action: stringToGo, from: w.from.Field(stored.BytesField).Leaf(shape.Reference), to: w.to, path: w.path}
		if c.Op == evolve.Bytes {
			mv.action = stringToVec
		}
		m.moves = append(m.moves, mv)
	default:
		m.addRun(c, w, 1)
	}
}

// inner returns the moves into a value that lies elsewhere.
func (m *mover) inner(c *evolve.Change, w way) []move {
	outer := m.moves
	m.moves = nil
	m.add(c, w)
	inner := m.moves
	m.moves = outer
	return inner
}

// addRun moves n numbers or slots that lie side by side at both ends.
func (m *mover) addRun(c *evolve.Change, w way, n int) {
	mv := move{from: w.from.Leaf(c.From.Kind), to: w.to, path: w.path}
	mv.from.Count *= n
	mv.as, _ = c.To.Kind.Field()
	if c.Op == evolve.Widen {
		mv.action = widenNumbers
	}
	if c.To.Kind.IsSlot() {
		mv.field, mv.target = c.To.Go, m.to.Roles.Target(c.To.Go)
	}
	m.moves = append(m.moves, mv)
}

func (m *mover) addElements(c *evolve.Change, w way) {
	element, n := c.Parts[0], c.From.Length
	at := func(i int) way {
		return way{w.from.Element(i, n), w.to + layout.Size(i)*layout.Size(c.To.Stride), w.path.Element()}
	}
	if element.From.Kind < shape.Struct && (element.Op == evolve.Keep || element.Op == evolve.Widen) {
		m.addRun(element, at(0), n)
		return
	}
	for i := range n {
		m.add(element, at(i))
	}
}

// addMembers moves into the members of a struct that lies at an offset. whole is the struct
// of the change, which may embed that one.
func (m *mover) addMembers(c *evolve.Change, members []*evolve.Member, offset layout.Size, whole way) {
	for _, member := range members {
		w := way{to: offset + layout.Size(member.Offset), path: c.PathOf(member, whole.path)}
		switch {
		case member.Open:
			m.addMembers(c, member.Inner, w.to, whole)
		case member.Source != nil:
			w.from = placeOf(member.Source, whole.from)
			m.add(member.Change, w)
			if c.To.Container() == stored.Vec && member.Name == stored.ItemsField && member.Change.Op == evolve.Keep {
				m.moves[len(m.moves)-1].length = new(whole.from.Field(stored.LengthField).Leaf(shape.Uint32))
			}
		}
	}
}

func placeOf(member *evolve.Member, whole shape.Place) shape.Place {
	if member.Parent != nil {
		whole = placeOf(member.Parent, whole)
	}
	return whole.Field(member.Name)
}

func (m *mover) addWrap(c *evolve.Change, w way) {
	k, d := m.present(m.to.Roles.Target(c.To.Go).Type)
	inner := m.inner(c.Parts[0], way{w.from, d.Start, w.path})
	m.moves = append(m.moves, move{action: wrapInObject, to: w.to, path: w.path, inner: inner, klass: k})
}
