package hprof

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/heapkit/heapkit/layout"
)

// class is what is known about one class of a dump.
type class struct {
	index  uint32 // in metadata.classes
	id     id     // zero for the classes that stand for primitive arrays
	nameID id
	dump   *classDump

	// What its objects have shown.
	count   int64
	lengths *lengths    // of its arrays
	chunks  *chunkSizes // if it is StackChunk
	first   int64       // the offset of the first object
	element basic
	body    uint32 // of each instance

	// What survey.defineKlasses makes of it.
	name    string
	state   classState
	depth   int
	klass   *layout.Klass // nil if the class is unusable
	fits    bool          // it has objects, and they can be laid out
	packer  packer
	moves   []move   // one for each value in an instance's body
	derived []*class // its array class and its lambdas' classes
	mirror  *mirror
}

type classState uint8

const (
	classNew classState = iota
	classDefining
	classDone
)

// move takes one value of a dump to its place in an object.
type move struct {
	offset uint32 // zero for a value that is dropped
	width  uint8  // in the dump
	isRef  bool
}

// defineKlasses gives each class a klass, and each class object another.
func (s *survey) defineKlasses() error {
	for _, c := range s.classes {
		if err := s.nameClass(c); err != nil {
			return err
		}
	}
	for _, c := range s.classes {
		if c.dump == nil && c.count == 0 {
			continue
		}
		if err := s.tolerate(s.define(c, 0)); err != nil {
			return err
		}
	}
	for _, c := range s.classes {
		if err := s.tolerate(c.checkObjects()); err != nil {
			return err
		}
		if !c.fits {
			s.warnings.Skipped += c.count
		}
	}
	return s.defineMirrors()
}

func (s *survey) nameClass(c *class) error {
	switch {
	case c.element.isPrimitive():
		c.name = basics[c.element].name + "[]"
	case c.nameID != 0:
		c.name = clip(sourceName(s.name(c.nameID)), maxName)
	case c.element == typeObject:
		c.name = fmt.Sprintf("unnamed-%#x[]", uint64(c.id))
	default:
		c.name = fmt.Sprintf("unnamed-%#x", uint64(c.id))
	}
	return s.charge(len(c.name), c.offset())
}

// offset returns the place in the dump that an error about c should name.
func (c *class) offset() int64 {
	if c.dump != nil {
		return c.dump.offset
	}
	return c.first
}

// define makes c's klass, after those of its superclasses. It has been called
// for that many subclasses already.
func (s *survey) define(c *class, subclasses int) (err error) {
	switch {
	case c.state == classDone:
		return nil
	case c.state == classDefining:
		return fault(ErrMalformed, c.offset(), "class %.200q is its own superclass", c.name)
	case subclasses > maxSuperclass:
		return errTooDeep(c)
	}
	c.state = classDefining
	defer func() { c.state = classDone }()
	switch {
	case c.element != 0 || c.count == 0 && strings.HasSuffix(c.name, "[]"):
		return s.defineArray(c)
	case c.dump == nil:
		return fault(ErrMalformed, c.first, "an instance is of class %.200q, which the dump does not describe", c.name)
	}
	super := &class{packer: packer{end: layout.FieldsOffset}, depth: -1}
	if key := c.dump.links[linkSuper]; key != 0 {
		if super = s.classByID[key]; super != nil && super.dump != nil {
			if err := s.define(super, subclasses+1); err != nil {
				return err
			}
		}
		if super == nil || super.klass == nil || super.klass.IsArray() {
			return fault(ErrMalformed, c.offset(), "class %.200q extends %#x, which the dump does not describe", c.name, uint64(key))
		}
	}
	return s.defineInstance(c, super)
}

func errTooDeep(c *class) error {
	return fault(ErrTooLarge, c.offset(), "class %.200q is in a line of more than %d superclasses", c.name, maxSuperclass)
}

func (s *survey) defineArray(c *class) (err error) {
	element := cmp.Or(c.element, typeObject)
	for t := typeBoolean; t <= typeLong; t++ {
		if c.element == 0 && c.name == basics[t].name+"[]" {
			element = t
		}
	}
	// Primitive arrays name no class, so a type's class object and its arrays meet here.
	if c.klass = s.arrayKlasses[element]; c.klass != nil {
		return nil
	}
	c.klass, err = s.defineKlass(c, layout.Klass{
		Name: c.name, Element: element.size(), Fields: []layout.Field{{Type: basics[element].Type}},
	})
	if element.isPrimitive() {
		s.arrayKlasses[element] = c.klass
	}
	return err
}

func (s *survey) defineInstance(c, super *class) (err error) {
	count := len(c.dump.fields) + len(super.moves)
	if c.depth = super.depth + 1; c.depth > maxSuperclass {
		return errTooDeep(c)
	}
	if count > maxFields {
		return fault(ErrTooLarge, c.offset(), "class %.200q has more than %d fields", c.name, maxFields)
	}
	if err := s.charge(fieldCost*count, c.offset()); err != nil {
		return err
	}
	var fields []layout.Field
	var moveOf []int // for each of fields
	for i, m := range c.dump.fields {
		c.moves = append(c.moves, move{width: uint8(m.typ.width(s.idSize)), isRef: m.typ == typeObject})
		f := layout.Field{Name: clip(s.name(m.name), maxName), Type: basics[m.typ].Type}
		if c.name == objectName && strings.HasPrefix(f.Name, headerPrefix) {
			continue
		}
		if m.typ == typeObject && c.name == referenceName && f.Name == referentField {
			f.Type = layout.Weak
		}
		if err := s.charge(len(f.Name), c.offset()); err != nil {
			return err
		}
		fields, moveOf = append(fields, f), append(moveOf, i)
	}
	c.packer = super.packer.clone()
	c.packer.pack(fields, heapSizes)
	for i, f := range fields {
		c.moves[moveOf[i]].offset = uint32(f.Offset)
	}
	c.moves = append(c.moves, super.moves...)
	c.klass, err = s.defineKlass(c, layout.Klass{Name: c.name, Super: super.klass, Fields: fields})
	return err
}

func (s *survey) defineKlass(c *class, k layout.Klass) (*layout.Klass, error) {
	defined, err := s.klasses.Define(k)
	if err != nil {
		return nil, fault(ErrMalformed, c.offset(), "%v", err)
	}
	return defined, nil
}

// checkObjects finds out whether c's objects fit its klass.
func (c *class) checkObjects() error {
	if c.klass == nil || c.count == 0 {
		return nil
	}
	var described uint32
	for _, m := range c.moves {
		described += uint32(m.width)
	}
	if c.fits = c.klass.IsArray() || c.body == described; !c.fits {
		return fault(ErrMalformed, c.first, "an instance of %.200q has %d bytes of fields, but its class describes %d",
			c.name, c.body, described)
	}
	return nil
}
