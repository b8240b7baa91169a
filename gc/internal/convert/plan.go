package convert

import (
	"bytes"
	"fmt"
	"reflect"
	"slices"

	"github.com/heapkit/heapkit/gc/internal/bind"
	"github.com/heapkit/heapkit/internal/codec"
	"github.com/heapkit/heapkit/internal/evolve"
	"github.com/heapkit/heapkit/internal/shape"
	"github.com/heapkit/heapkit/internal/standin"
	"github.com/heapkit/heapkit/internal/stored"
	"github.com/heapkit/heapkit/layout"
)

// A conversion makes objects of a new klass from those of a stored one.
type conversion struct {
	from, to *layout.Klass
	t        reflect.Type // of the new klass, or nil if the objects are kept as they are
	path     shape.Path   // the first way by which a root was found to lead to it
	losses   evolve.Losses

	moves    []move
	verbatim bool           // the bytes stay as they are, but for the references
	recode   *evolve.Change // if they are a Box's, and change
	newKeys  bool           // they are a Map's entries, and the bytes of the keys change

	number layout.KlassID // from 1, once one of its copies has been in a list
}

// A planner works out the conversions from one heap's klasses to another's, in which every
// type of the schema is bound.
type planner struct {
	from, to *bind.Binder
	rules    *evolve.Rules
	planned  map[planKey]*conversion
	typed    map[*layout.Klass][]*conversion // those with no losses, by stored klass
}

type planKey struct {
	from *layout.Klass
	to   reflect.Type
}

// present returns the klass and the description of a type that is bound already.
func (p *planner) present(t reflect.Type) (*layout.Klass, *bind.Description) {
	k, _ := p.to.Bind(t)
	d, _ := p.to.Describe(t)
	return k, d
}

// counterpart returns the one of a target's types that is the same part of a Map as a stored klass.
func (p *planner) counterpart(from *layout.Klass, target standin.Target) reflect.Type {
	for _, t := range target.Or {
		if k, _ := p.present(t); stored.StorageOf(k.Name) == stored.StorageOf(from.Name) {
			return t
		}
	}
	return target.Type
}

// plan returns the conversion of a stored klass to a type. It plans those of all that the two
// are declared to lead to as well, so that a change is refused even if no object has it.
func (p *planner) plan(from *layout.Klass, t reflect.Type, path shape.Path) *conversion {
	if c := p.planned[planKey{from, t}]; c != nil {
		return c
	}
	c := &conversion{from: from, t: t, path: path}
	p.planned[planKey{from, t}] = c
	p.match(c)
	p.planTargets(c, c.moves)
	if len(c.losses) == 0 {
		p.typed[from] = append(p.typed[from], c)
	}
	return c
}

func (c *conversion) lose(path shape.Path, format string, args ...any) {
	c.losses = c.losses.With(evolve.Loss{Path: path, Reason: fmt.Sprintf(format, args...)})
}

// match works out how the objects change. Where a part cannot, it still lists the moves of
// the others, so that the losses in what those lead to are reported too.
func (p *planner) match(c *conversion) {
	var d *bind.Description
	c.to, d = p.present(c.t)
	wasEncoding, wasBox := shape.EncodingOf(c.from)
	encoding, isBox := shape.EncodingOf(c.to)
	from, err := shape.OfKlass(p.from.Table, c.from)
	switch {
	case err != nil:
		c.lose(c.path, "cannot be read: %v", err)
		return
	case c.from.IsArray() != c.to.IsArray() || wasBox != isBox:
		c.lose(c.path, "led to a %s, and now leads to a %s. Change it back", stored.Declared(c.from.Name), stored.Declared(d.Name))
		return
	case stored.StorageOf(c.from.Name).Key != stored.StorageOf(c.to.Name).Key:
		c.lose(c.path, "has keys that were strings or held one and now do not, or the reverse. Change them back")
		return
	}
	path := c.path
	if c.to.IsArray() && !isBox {
		path = path.Element()
	}
	match := evolve.Match
	if stored.StorageOf(c.to.Name).Part == stored.KeyBytes {
		match = evolve.MatchKey
	}
	var change *evolve.Change
	change, c.losses = match(from.Shape, d.Shape, path, p.rules)
	if isBox {
		c.verbatim = wasEncoding == encoding && change.Find((*evolve.Change).Alters) == nil
		if !c.verbatim {
			c.recode = change
		}
		return
	}
	m := mover{planner: p}
	m.add(change, way{from.Top(), d.Start, path})
	c.moves, c.verbatim, c.newKeys = m.moves, isVerbatim(c, m.moves), stored.StorageOf(c.to.Name).Part == stored.Entries && altersKeys(c, change)
	if c.verbatim {
		c.moves = slices.DeleteFunc(c.moves, func(mv move) bool { return mv.from.Type < layout.Reference })
	}
}

// isVerbatim reports whether the moves take every field of both klasses to where it was.
func isVerbatim(c *conversion, moves []move) bool {
	var moved layout.Size
	for _, mv := range moves {
		if mv.action != copyValues || mv.from.Offset != mv.to {
			return false
		}
		moved += sizeOf(mv.from)
	}
	filled := func(k *layout.Klass) (size layout.Size) {
		for f := range k.AllFields() {
			size += sizeOf(f)
		}
		return size
	}
	return c.from.Size == c.to.Size && c.from.Element == c.to.Element && filled(c.from) == moved && filled(c.to) == moved
}

func sizeOf(f layout.Field) layout.Size { return f.Type.Size() * layout.Size(f.Count) }

// altersKeys reports whether a Map's entries get keys that hash differently.
func altersKeys(c *conversion, entry *evolve.Change) bool {
	return !slices.Equal(stored.KeyFields(c.from), stored.KeyFields(c.to)) ||
		slices.ContainsFunc(entry.Present, func(m *evolve.Member) bool {
			return m.Name == stored.KeyField && m.Change != nil && m.Change.Find((*evolve.Change).Alters) != nil
		})
}

// planTargets plans what each slot is declared to lead to. A klass of the first format may
// name several klasses, and there is a loss only if none of them converts.
func (p *planner) planTargets(holder *conversion, moves []move) {
	for i := range moves {
		mv := &moves[i]
		p.planTargets(holder, mv.inner)
		if mv.target.Type == nil {
			continue
		}
		var losses evolve.Losses
		converts := false
		for _, k := range p.from.Targets(holder.from, mv.from) {
			c := p.plan(k, mv.target.Type, mv.path)
			losses = losses.With(c.losses...)
			if len(c.losses) == 0 {
				converts, mv.rehash = true, mv.rehash || c.newKeys
				mv.empty = c.ifZeroChanges()
				holder.newKeys = holder.newKeys || c.recode != nil && stored.StorageOf(c.to.Name).Part == stored.KeyBytes
			}
		}
		if !converts {
			holder.losses = holder.losses.With(losses...)
		}
	}
}

// ifZeroChanges returns c if it is of a Box's bytes, and a zero value may become another. A
// Box that was never set has no bytes, and yet holds that value.
func (c *conversion) ifZeroChanges() *conversion {
	if c.recode == nil {
		return nil
	}
	if c.recode.Find(func(c *evolve.Change) bool { return c.Op == evolve.Call }) != nil {
		return c // the program's function is called only for values that are there
	}
	zero, err := codec.Recode(nil, make([]byte, c.recode.From.Least), c.recode)
	if err == nil && bytes.Count(zero, []byte{0}) == len(zero) {
		return nil
	}
	return c
}

// only returns the conversion for an object that a field of no type leads to, or nil unless
// the schema makes one type of its klass. An array of numbers in one place may be widened
// while others are not, so an array must keep its name.
func (p *planner) only(from *layout.Klass) *conversion {
	all := p.typed[from]
	if len(all) == 1 && (!from.IsArray() || bind.BaseName(all[0].to.Name) == bind.BaseName(from.Name)) {
		return all[0]
	}
	return nil
}
