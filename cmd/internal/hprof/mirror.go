package hprof

import (
	"fmt"
	"strings"

	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// A class object, or mirror, holds its class's statics, as in HotSpot. So each
// has a klass of its own, and all those klasses are named java.lang.Class. The
// fields are, in this order:
//
//	<klass>                   the ID of the klass that it stands for
//	<super>, <loader>, ...    linkFields
//	<derived>                 classes that live as long as this one
//	<constant N>              an entry of the constant pool
//	com.example.Name.field    a static
const (
	klassField   = "<klass>"
	derivedField = "<derived>"
)

// linkFields are the references that every class dump holds, in its order.
var linkFields = [...]string{"<super>", "<loader>", "<signers>", "<protection domain>"}

const (
	linkSuper  = 0
	linkLoader = 1
)

// mirror is a class object that is yet to be laid out.
type mirror struct {
	klass  *layout.Klass
	values []uint64 // one for each value of each field; an ID for a reference
}

// Describe returns the name by which a person knows k's objects. That is
// "class com.example.Name" for a class object, and otherwise k's own name.
func Describe(k *layout.Klass) string {
	if isMirror(k) {
		return "class " + k.Fields[0].Target
	}
	return k.Name
}

func isMirror(k *layout.Klass) bool {
	return k.Name == className && !k.IsArray() && len(k.Fields) > 0 &&
		k.Fields[0].Name == klassField && k.Fields[0].Type == layout.Uint32 && k.Fields[0].Offset == layout.FieldsOffset
}

// splitMirror returns the fields of a class object up to <derived>, and the rest.
func splitMirror(k *layout.Klass) (links, statics []layout.Field) {
	n := min(1+len(linkFields), len(k.Fields))
	if n < len(k.Fields) && k.Fields[n].Name == derivedField {
		n++
	}
	return k.Fields[:n], k.Fields[n:]
}

// describedKlass returns the klass that the class object at a stands for, or nil.
func describedKlass(h *walker.Heap, a layout.Addr) *layout.Klass {
	name := h.Klasses.Klass(*h.Memory.Klass(a)).Fields[0].Target
	if k := h.Klasses.Klass(*(*layout.KlassID)(h.Memory.Pointer(a + layout.FieldsOffset))); k != nil && k.Name == name && !isMirror(k) {
		return k
	}
	return nil
}

func (s *survey) defineMirrors() error {
	s.findDerived()
	var base layout.Size
	for _, c := range s.classes {
		if c.name == className && c.klass != nil {
			p := c.packer.clone()
			p.inject(c.klass, heapSizes)
			base = heapSizes.align(p.end)
			break
		}
	}
	for _, c := range s.classes {
		if c.dump != nil {
			if err := s.defineMirror(c, base); err != nil {
				return err
			}
		}
	}
	return nil
}

// findDerived ties each array class to its element's class, and each lambda's
// class to its host. The JVM keeps them alive, but a dump does not show it.
func (s *survey) findDerived() {
	type key struct {
		name   string
		loader id
	}
	byName := map[key]*class{}
	for _, c := range s.classes {
		if c.dump != nil {
			byName[key{c.name, c.dump.links[linkLoader]}] = c
		}
	}
	for _, c := range s.classes {
		name, derived := strings.CutSuffix(c.name, "[]")
		if !derived {
			name, _, derived = strings.Cut(c.name, "$$Lambda")
		}
		if derived && c.dump != nil {
			if host := byName[key{name, c.dump.links[linkLoader]}]; host != nil {
				host.derived = append(host.derived, c)
			}
		}
	}
}

// defineMirror describes c's class object, whose statics start at base: past
// the fields of java.lang.Class, which a dump leaves out.
func (s *survey) defineMirror(c *class, base layout.Size) (err error) {
	if len(c.dump.constants)+len(c.dump.statics)+len(linkFields)+1 > maxFields {
		return fault(ErrTooLarge, c.offset(), "class %.200q has more than %d static fields", c.name, maxFields-len(linkFields)-1)
	}
	m := &mirror{values: []uint64{0}}
	if c.klass != nil {
		m.values[0] = uint64(c.klass.ID)
	}
	fields := []layout.Field{{Name: klassField, Type: layout.Uint32, Offset: layout.FieldsOffset, Target: c.name}}
	end := layout.Size(layout.FieldsOffset + 4)
	refs := func(name string, count int) {
		fields = append(fields, layout.Field{Name: name, Type: layout.Reference, Offset: end, Count: count})
		end += layout.Size(count) * layout.RefSize
	}
	for i, name := range linkFields {
		refs(name, 1)
		m.values = append(m.values, uint64(c.dump.links[i]))
	}
	if len(c.derived) > 0 {
		refs(derivedField, len(c.derived))
		for _, d := range c.derived {
			m.values = append(m.values, uint64(d.id))
		}
	}

	fixed := len(fields)
	for _, v := range c.dump.constants {
		fields = append(fields, layout.Field{Name: fmt.Sprintf("<constant %d>", v.name), Type: basics[v.typ].Type})
		m.values = append(m.values, v.value)
	}
	for _, v := range c.dump.statics {
		name := clip(c.name+"."+s.name(v.name), maxName)
		if err := s.charge(len(name), c.offset()); err != nil {
			return err
		}
		fields = append(fields, layout.Field{Name: name, Type: basics[v.typ].Type})
		m.values = append(m.values, v.value)
	}
	p := packer{end: max(end, base)}
	p.pack(fields[fixed:], heapSizes)
	m.klass, err = s.defineKlass(c, layout.Klass{Name: className, Size: p.end, Fields: fields})
	c.mirror = m
	return err
}
