package convert

import (
	"slices"
	"strings"

	"github.com/heapkit/heapkit/gc/internal/bind"
	"github.com/heapkit/heapkit/internal/shape"
	"github.com/heapkit/heapkit/layout"
)

// A keeper gives the new heap the stored klasses of the objects that no type is known for.
// A later Open can convert those.
type keeper struct {
	planner
	kept  map[*layout.Klass]*conversion
	names map[*layout.Klass]string // of the stored klasses in the new heap
	taken map[string]bool
}

// unchanged returns the new heap's klass that is the same as a stored one, or nil.
func (p *keeper) unchanged(from *layout.Klass) *layout.Klass {
	if from.ID == layout.ByteArray {
		return p.to.Table.Klass(layout.ByteArray)
	}
	for _, c := range p.typed[from] {
		if bind.BaseName(c.to.Name) == bind.BaseName(from.Name) && p.from.Compare(c.t, from) == nil {
			return c.to
		}
	}
	return nil
}

// keep returns the conversion that leaves the objects of a stored klass as they are. If a
// new type has taken the klass's name, it gets a number.
func (p *keeper) keep(from *layout.Klass) (*conversion, error) {
	if c := p.kept[from]; c != nil {
		return c, nil
	}
	c := &conversion{from: from, to: p.unchanged(from), path: shape.Path(from.Name), verbatim: true}
	for f := range from.AllFields() {
		if f.Type >= layout.Reference {
			c.moves = append(c.moves, move{from: f, to: f.Offset, as: f.Type, path: shape.Path(strings.TrimSuffix(from.Name+"."+f.Name, "."))})
		}
	}
	if c.to != nil {
		p.kept[from] = c
		return c, nil
	}
	k := *from
	if k.Super != nil {
		super, err := p.keep(k.Super)
		if err != nil || p.kept[from] != nil {
			return p.kept[from], err
		}
		k.Super = super.to
	}
	var targets []*layout.Klass
	k.Name, k.Fields = p.nameOf(from), slices.Clone(k.Fields)
	for i, f := range k.Fields {
		if all := p.from.Targets(from, f); len(all) > 0 {
			k.Fields[i].Target, targets = p.nameOf(all[0]), append(targets, all...)
		}
	}
	var err error
	if c.to, err = p.to.Define(k); err != nil {
		return nil, err
	}
	p.to.Table.SetForm(c.to.ID, p.from.Table.Form(from.ID))
	p.kept[from] = c
	for i := 0; i < len(targets) && err == nil; i++ {
		_, err = p.keep(targets[i])
	}
	return c, err
}

func (p *keeper) nameOf(from *layout.Klass) string {
	if p.names[from] == "" {
		if k := p.unchanged(from); k != nil {
			p.names[from] = k.Name
		} else {
			p.names[from] = p.to.UnusedName(from.Name, p.taken)
		}
	}
	return p.names[from]
}

// keepDefined keeps the klasses that a program would look for by name, though they have no
// objects. One that was made from a Go type is made again when it is needed.
func (p *keeper) keepDefined() error {
	for _, k := range p.from.Table.All()[layout.ByteArray:] {
		if k.GoType == "" && p.typed[k] == nil && p.to.Named(bind.BaseName(k.Name)) == nil {
			if _, err := p.keep(k); err != nil {
				return err
			}
		}
	}
	return nil
}
