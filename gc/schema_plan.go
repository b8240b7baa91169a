package gc

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"unsafe"

	"github.com/heapkit/heapkit/internal/standin"
	"github.com/heapkit/heapkit/layout"
)

// A conversion makes objects of a new klass from those of a stored one.
type conversion struct {
	from, to *Klass
	label    string // the first way by which a root was found to lead to it
	moves    []move
	verbatim bool // the bytes stay as they are, but for the references
	recode   standin.Recoder
	newKeys  bool // they are a hash table's elements, and the bytes of the keys change
}

// rehasher is implemented by a pointer to the stand-in for a hash table's storage.
type rehasher interface {
	Rehash(m *Mutator, field unsafe.Pointer)
}

// A planner works out the conversions from one heap's klasses to another's, in which every
// type of the schema is registered.
type planner struct {
	stored  *klassTable
	to      *Heap
	planned map[pair]*conversion
	typed   map[*Klass][]*conversion // by stored klass

	kept  map[*Klass]*conversion // for objects that no type is known for
	names map[*Klass]string      // of the stored klasses in the new heap
	taken map[string]bool
}

// plan returns the conversion of a stored klass to a type. It plans those of all that the
// two are declared to lead to as well, so that a change is refused even if no object has it.
func (p *planner) plan(from *Klass, t reflect.Type, label string) (c *conversion, err error) {
	if c = p.planned[pair{t, from}]; c != nil {
		return c, nil
	}
	c = &conversion{from: from, to: p.to.klasses.klassOfType(t), label: label}
	if err := c.match(t); err != nil {
		return nil, err
	}
	p.planned[pair{t, from}] = c
	for i := range c.moves {
		if err := p.planTarget(from, &c.moves[i]); err != nil {
			delete(p.planned, pair{t, from})
			return nil, err
		}
	}
	p.typed[from] = append(p.typed[from], c)
	return c, nil
}

// planTarget fails only if none of the klasses that the stored field may lead to converts.
func (p *planner) planTarget(holder *Klass, mv *move) (refusal error) {
	if mv.target.Type == nil {
		return nil
	}
	converts := false
	for _, k := range p.stored.targetsOf(holder.layout, mv.from) {
		c, err := p.plan(k, mv.target.Type, mv.label)
		if err != nil {
			refusal = err
			continue
		}
		if converts = true; c.newKeys {
			mv.rehash, _ = nilPointerTo(mv.target.declared).(rehasher)
		}
	}
	if converts {
		return nil
	}
	return refusal
}

// match works out the moves to the fields of t.
func (c *conversion) match(t reflect.Type) error {
	stored, whole := c.from.layout, place{t: t, label: c.label}
	d, err := describeType(t)
	if err != nil {
		return err
	}
	element, isArray := elementOf(t)
	if isArray {
		whole.t = element
	}
	encoded, isEncoded := nilPointerTo(whole.t).(standin.Encoded)
	keyed, isKeyed := nilPointerTo(whole.t).(standin.Keyed)
	switch {
	case isArray != stored.IsArray() || isEncoded != (isArray && isEncoding(stored.Fields)):
		return whole.refuse("led to a %s, and now leads to a %s", stored.Name, d.Name)
	case isKeyed && !keyed.Key().SameKind(stored.Name):
		return whole.refuse("had keys of another kind, which cannot be hashed as the new ones are")
	case isEncoded:
		if c.verbatim = stored.Fields[0].Name == d.Fields[0].Name; c.verbatim {
			return nil
		}
		if c.recode, err = encoded.Recoder(standin.Form(stored.Fields[0].Name)); err != nil {
			return fmt.Errorf("%w: %s: %w", ErrBadType, c.label, err)
		}
		return nil
	case isKeyed:
		c.newKeys = !slices.Equal(keyFields(stored, keyed.Key().Field), keyFields(&d.Klass, keyed.Key().Field))
	}
	m := matcher{wanted: d, index: map[string]int{}}
	for i, f := range d.Fields {
		m.index[f.Name] = i
	}
	if err := m.match(storedFields(stored), whole); err != nil {
		return err
	}
	c.moves = m.moves
	c.verbatim = len(m.moves) == len(d.Fields) && len(m.moves) == len(stored.Fields) && stored.Super == nil &&
		stored.Size == d.Size && stored.Element == d.Element && !slices.ContainsFunc(m.moves, func(mv move) bool {
		return mv.from.Offset != mv.to.Offset || mv.from.Type != mv.to.Type || mv.from.Count != mv.to.Count
	})
	if c.verbatim {
		c.moves = slices.DeleteFunc(c.moves, func(mv move) bool { return mv.from.Type < layout.Reference })
	}
	return nil
}

// only returns the conversion for an object that a field of no type leads to, or nil unless
// the schema makes one type of its klass. An array of numbers in one place may be widened
// while others are not, so an array must keep its name.
func (p *planner) only(from *Klass) *conversion {
	if all := p.typed[from]; len(all) == 1 && (!from.layout.IsArray() || baseName(all[0].to.Name()) == baseName(from.Name())) {
		return all[0]
	}
	return nil
}

// unchanged returns the new heap's klass that is the same as a stored one, or nil.
func (p *planner) unchanged(from *Klass) *Klass {
	if from.id == layout.ByteArray {
		return p.to.klasses.bytes
	}
	for _, c := range p.typed[from] {
		if baseName(c.to.Name()) == baseName(from.Name()) && (&binder{klassTable: p.stored}).compare(pair{c.to.goType, from}, &pairs{}) == nil {
			return c.to
		}
	}
	return nil
}

// keep returns the conversion that leaves the objects of a stored klass as they are. If a
// new type has taken the klass's name, it gets a number.
func (p *planner) keep(from *Klass) (*conversion, error) {
	if c := p.kept[from]; c != nil {
		return c, nil
	}
	c := &conversion{from: from, to: p.unchanged(from), label: from.Name(), verbatim: true}
	for f := range from.layout.AllFields() {
		if f.Type >= layout.Reference {
			c.moves = append(c.moves, move{from: f, to: f, label: strings.TrimSuffix(from.Name()+"."+f.Name, ".")})
		}
	}
	if c.to != nil {
		p.kept[from] = c
		return c, nil
	}
	k := *from.layout
	if k.Super != nil {
		super, err := p.keep((*p.stored.byID.Load())[k.Super.ID])
		if err != nil || p.kept[from] != nil {
			return p.kept[from], err
		}
		k.Super = super.to.layout
	}
	var targets []*Klass
	k.Name, k.Fields = p.nameOf(from), slices.Clone(k.Fields)
	for i, f := range k.Fields {
		if all := p.stored.targetsOf(from.layout, f); len(all) > 0 {
			k.Fields[i].Target, targets = p.nameOf(all[0]), append(targets, all...)
		}
	}
	var err error
	c.to, err = p.to.Define(k)
	p.kept[from] = c
	for i := 0; i < len(targets) && err == nil; i++ {
		_, err = p.keep(targets[i])
	}
	return c, err
}

func (p *planner) nameOf(from *Klass) string {
	if p.names[from] == "" {
		if k := p.unchanged(from); k != nil {
			p.names[from] = k.Name()
		} else {
			p.names[from] = p.to.klasses.unusedName(from.Name(), p.taken)
		}
	}
	return p.names[from]
}

// keepDefined keeps the klasses that a program would look for by name, though they have no
// objects. One that was made from a Go type is made again when it is needed.
func (p *planner) keepDefined() error {
	for _, k := range (*p.stored.byID.Load())[layout.ByteArray+1:] {
		if k.stored && k.layout.GoType == "" && p.typed[k] == nil && p.to.Klass(baseName(k.Name())) == nil {
			if _, err := p.keep(k); err != nil {
				return err
			}
		}
	}
	return nil
}
