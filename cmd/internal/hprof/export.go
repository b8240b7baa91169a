package hprof

import (
	"fmt"
	"strings"

	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// javaClass is the nearest thing to a klass that a dump can describe.
type javaClass struct {
	id     id // its class object's address, or a number past every address
	name   string
	super  *javaClass
	mirror layout.Addr // zero if the heap has no class object for it

	// element is zero for a class of instances. An array of structs that hold only
	// references has one element for every four bytes, which keeps its size.
	element basic
	columns []column // its own, and then its superclass's
	own     int
	body    int // the bytes that the columns take

	offsets []string // static longs, whose values are one reference apart

	parts [splits]*javaClass // of an array that is split, for each way that some object is
	rest  *javaClass         // what the last column leads to, if the columns go on there
}

// setFields gives a class the columns that it declares, before it has inherited any.
func (class *javaClass) setFields(columns []column) {
	class.columns, class.own = columns, len(columns)
	for _, col := range columns {
		class.body += col.typ.width(writtenID)
	}
}

// column is one Java field, made from a value in an object.
type column struct {
	name   string
	typ    basic
	offset layout.Size
	source layout.Type
	run    *run // nil unless the field leads to an array of the values
}

// run describes the array that holds all the values of one field.
type run struct {
	array *javaClass
	count int // of the values in an instance, or in each element
}

// javaTypes gives the types that a value is written as. An unsigned number
// keeps its bits. A word that may be a reference is written both ways.
var javaTypes = [...][]basic{
	layout.Bool: {typeBoolean}, layout.Char: {typeChar},
	layout.Int8: {typeByte}, layout.Uint8: {typeByte},
	layout.Int16: {typeShort}, layout.Uint16: {typeShort},
	layout.Int32: {typeInt}, layout.Uint32: {typeInt},
	layout.Int64: {typeLong}, layout.Uint64: {typeLong},
	layout.Float32: {typeFloat}, layout.Float64: {typeDouble},
	layout.Reference: {typeObject}, layout.Dependent: {typeObject},
	layout.Weak:   {typeLong}, // an address, so that it retains nothing
	layout.Tagged: {typeObject, typeLong}, layout.Ambiguous: {typeObject, typeLong},
}

// catalog is the classes that a heap is written with.
type catalog struct {
	heap      *walker.Heap
	splitters []splitter // by klass ID
	classes   []*javaClass
	byKlass   []*javaClass
	mirrors   map[*layout.Klass]layout.Addr

	objectArray *javaClass // nil until a column needs it
}

// use is a klass that has objects, and a way in which some of them are split.
type use struct {
	klass *layout.Klass
	how   split
}

// newCatalog returns a catalog that knows how objects are split, and has no classes yet.
func newCatalog(h *walker.Heap) *catalog {
	ids := len(h.Klasses.All()) + 1
	c := &catalog{heap: h, splitters: make([]splitter, ids), byKlass: make([]*javaClass, ids), mirrors: map[*layout.Klass]layout.Addr{}}
	for _, k := range h.Klasses.All() {
		c.splitters[k.ID] = splitterOf(k)
	}
	return c
}

// addClasses makes classes for the klasses that have objects, for the class
// objects at the given addresses, and for any other of the needed names.
func (c *catalog) addClasses(used []use, mirrors []layout.Addr, needed []string) {
	h := c.heap
	for _, a := range mirrors {
		if k := describedKlass(h, a); k != nil && c.mirrors[k] == 0 {
			c.mirrors[k], used = a, append(used, use{k, whole})
		} else {
			name := h.Klasses.Klass(*h.Memory.Klass(a)).Fields[0].Target
			c.add(&javaClass{name: clip(name, maxName), mirror: a})
		}
	}
	for _, u := range used {
		c.classOf(u.klass)
		if u.klass.IsArray() && u.how != whole {
			c.addParts(u.klass, u.how)
		}
	}
	c.addEssentials(needed)
}

func (c *catalog) add(class *javaClass) *javaClass {
	if class.id = id(class.mirror); class.id == 0 {
		class.id = layout.MaxHeap + id(len(c.classes))*layout.Alignment
	}
	c.classes = append(c.classes, class)
	return class
}

func (c *catalog) classOf(k *layout.Klass) *javaClass {
	if c.byKlass[k.ID] != nil {
		return c.byKlass[k.ID]
	}
	class := &javaClass{name: k.Name, mirror: c.mirrors[k]}
	switch {
	case k.IsArray() && holdsOneNumber(k):
		class.element = javaTypes[k.Fields[0].Type][0]
		if class.mirror == 0 { // the class is one of the essentials
			c.byKlass[k.ID] = class
			return class
		}
	case k.IsArray():
		class.element = typeObject
		if !strings.HasSuffix(class.name, "[]") {
			class.name = strings.TrimPrefix(class.name, "[]") + "[]"
		}
	case c.splitters[k.ID].isSplit:
		c.setColumns(class, k)
	default:
		var columns []column
		for _, f := range k.Fields {
			columns = appendColumns(columns, f, k.Name == referenceName)
		}
		class.setFields(columns)
		if k.Super != nil {
			class.super = c.classOf(k.Super)
			class.columns = append(class.columns, class.super.columns...)
			class.body += class.super.body
		}
	}
	c.byKlass[k.ID] = class
	return c.add(class)
}

func countColumns(k *layout.Klass) (n int) {
	for f := range k.AllFields() {
		n += f.Count * len(javaTypes[f.Type])
	}
	return n
}

// appendColumns makes the columns of a field. The one weak field that Java
// knows is the referent of a java.lang.ref.Reference.
func appendColumns(columns []column, f layout.Field, inReference bool) []column {
	types := javaTypes[f.Type]
	if inReference && f.Type == layout.Weak && f.Name == referentField {
		types = javaTypes[layout.Reference]
	}
	for i := range f.Count {
		name := f.Name
		if f.Count > 1 {
			name += fmt.Sprintf("[%d]", i)
		}
		for _, t := range types {
			columns = append(columns, column{name: name, typ: t, offset: f.Offset + layout.Size(i)*f.Type.Size(), source: f.Type})
			name += "$number"
		}
	}
	return columns
}

// addEssentials adds the classes that readers take for granted and the needed ones,
// and makes java.lang.Object the superclass of each class that has none.
func (c *catalog) addEssentials(needed []string) {
	byName := map[string]*javaClass{}
	for _, class := range c.classes {
		byName[class.name] = class
	}
	need := func(name string, columns ...column) *javaClass {
		if byName[name] == nil {
			byName[name] = c.add(&javaClass{name: name, columns: columns, own: len(columns)})
		}
		return byName[name]
	}
	object := need(objectName)
	for _, name := range needed {
		need(name)
	}
	need(className)
	need("java.lang.ClassLoader")
	need(stringName)
	reference := need(referenceName, column{name: referentField, typ: typeObject})
	for _, strength := range []string{"Weak", "Soft", "Final", "Phantom"} {
		if name := "java.lang.ref." + strength + "Reference"; byName[name] == nil {
			need(name).super = reference
		}
	}
	// VisualVM works out the size of a reference from these two statics, or
	// else from the system properties. With neither, it fails.
	if byName[systemName] == nil && byName[offsetsName] == nil {
		need(offsetsName).offsets = []string{"annotationDataOffset", "annotationTypeOffset"}
	}
	for t := typeBoolean; t <= typeLong; t++ {
		need(basics[t].name + "[]")
	}
	for _, class := range c.classes {
		inherits := object.super == nil && (len(object.columns) == 0 || class.element != 0)
		if class.super == nil && class != object && inherits {
			class.super = object
		}
	}
}

// mirrorColumns returns the references that a class dump has places for, and
// the statics. The superclass is the catalog's to say.
func (c *catalog) mirrorColumns(class *javaClass) (links [len(linkFields)]*column, statics []column) {
	if class.mirror == 0 {
		return links, nil
	}
	k := c.heap.Klasses.Klass(*c.heap.Memory.Klass(class.mirror))
	for i, f := range k.Fields[1:] {
		switch {
		case i < len(links) && f.Name == linkFields[i] && f.Type == layout.Reference:
			links[i] = &appendColumns(nil, f, false)[0]
		case f.Name != derivedField: // which a reader works out for itself
			f.Name = strings.TrimPrefix(f.Name, class.name+".")
			statics = appendColumns(statics, f, false)
		}
	}
	return links, statics
}
