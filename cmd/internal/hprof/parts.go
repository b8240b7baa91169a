package hprof

// Java has no array of structs, and no class of more than 65,535 fields. Such an
// object keeps its class and its ID, and its values go to parts that only it refers
// to. So it dominates what it did, and retains its parts as well.
//
// Each part costs a header, so an array is split the way that makes fewer:
//
//	by element  Pair[n] -> n of Pair$element{key, value}
//	by column   Pair[1] -> one Pair$columns{key: long[n], value: Object[n]}
//
// An instance with too many values is its own columns, with an array for each
// field of several values.

import (
	"cmp"
	"slices"
	"strings"

	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// split says how an object's values are spread over parts.
type split uint8

const (
	whole split = iota
	byElement
	byColumn
	splits
)

const (
	// firstPart lies past every address and every ID of a class.
	firstPart = id(2 * layout.MaxHeap)
	// restField leads to the columns that one class has no room for.
	restField = "$rest"
)

// splitter decides how the objects of one klass are split. The zero value leaves them whole.
type splitter struct {
	isSplit bool
	// longestByElement is the length up to which an array is split by element.
	longestByElement uint32
}

func splitterOf(k *layout.Klass) splitter {
	isWide := countColumns(k) > maxFields
	switch {
	case !k.IsArray():
		return splitter{isSplit: isWide}
	case holdsOneNumber(k) || holdsOnlyReferences(k):
		return splitter{}
	case isWide:
		return splitter{isSplit: true}
	}
	return splitter{isSplit: true, longestByElement: uint32(len(k.Fields))}
}

func (s splitter) splitOf(o walker.Object) split {
	switch {
	case !s.isSplit:
		return whole
	case o.Klass.IsArray() && o.Length <= s.longestByElement && s.longestByElement > 0:
		return byElement
	}
	return byColumn
}

func holdsOneNumber(k *layout.Klass) bool {
	return len(k.Fields) == 1 && len(k.OopMap) == 0 && k.Fields[0].Type.Size() == k.Element
}

func holdsOnlyReferences(k *layout.Klass) bool {
	return !slices.ContainsFunc(k.Fields, func(f layout.Field) bool { return f.Type != layout.Reference && f.Type != layout.Dependent })
}

// partName names a class of parts. Readers take a name that begins with a bracket for an array's.
func partName(owner, suffix string) string {
	name := strings.TrimSuffix(owner, "[]")
	if strings.HasPrefix(name, "[") {
		name = "(" + name + ")"
	}
	return name + suffix
}

// named gives a name to the only field of an element, which may have none.
func named(f layout.Field) layout.Field {
	f.Name = cmp.Or(f.Name, "value")
	return f
}

// addParts adds the class of the parts that an array's klass needs for a split.
func (c *catalog) addParts(k *layout.Klass, how split) {
	array := c.classOf(k)
	if how == byColumn {
		array.parts[how] = c.add(&javaClass{name: partName(array.name, "$columns")})
		c.setColumns(array.parts[how], k)
		return
	}
	var columns []column
	for _, f := range k.Fields {
		columns = appendColumns(columns, named(f), false)
	}
	array.parts[how] = c.add(&javaClass{name: partName(array.name, "$element")})
	array.parts[how].setFields(columns)
}

// setColumns gives a class a field for each of k's. That field leads to an array,
// unless it is a single value of an instance.
func (c *catalog) setColumns(class *javaClass, k *layout.Klass) {
	var columns []column
	for f := range k.AllFields() {
		count := f.Count
		f.Count = 1
		for _, col := range appendColumns(nil, named(f), false) {
			if k.IsArray() || count > 1 {
				col.run = &run{array: c.arrayOf(col.typ), count: count}
				col.typ = typeObject
			}
			columns = append(columns, col)
		}
	}
	for len(columns) > maxFields {
		class.setFields(append(slices.Clone(columns[:maxFields-1]), column{name: restField, typ: typeObject}))
		class.rest = c.add(&javaClass{name: partName(class.name, restField)})
		class, columns = class.rest, columns[maxFields-1:]
	}
	class.setFields(columns)
}

// arrayOf returns the class of a column's array. Those of numbers are among the essentials.
func (c *catalog) arrayOf(t basic) *javaClass {
	if t != typeObject {
		return &javaClass{element: t}
	}
	if c.objectArray == nil {
		c.objectArray = c.add(&javaClass{name: objectName + "[]", element: typeObject})
	}
	return c.objectArray
}

// newPart returns an ID that nothing has yet. It is one alignment above the last.
func (w *writer) newPart() id {
	w.parts++
	return firstPart + w.parts*layout.Alignment
}

// splitArray writes an array that refers to its parts, and then the parts.
func (w *writer) splitArray(o walker.Object, class *javaClass, how split) error {
	parts := make([]id, 1)
	if how == byElement {
		parts = make([]id, o.Length)
	}
	for i := range parts {
		parts[i] = w.newPart()
	}
	err := w.array(o, id(o.Addr), class, int64(len(parts)), func() {
		for _, part := range parts {
			w.segment = w.segment.id(part)
		}
	})
	if err != nil {
		return err
	}
	if how == byColumn {
		return w.columns(o, parts[0], class.parts[how])
	}
	for i, part := range parts {
		w.instance(part, class.parts[how], (o.Addr + layout.ArrayHeader).Add(layout.Size(i)*o.Klass.Element))
	}
	return nil
}

// columns writes o's values as an instance of a class from setColumns, and the parts that it leads to.
func (w *writer) columns(o walker.Object, key id, class *javaClass) error {
	links := make([]id, len(class.columns))
	e := w.beginInstance(key, class)
	for i, col := range class.columns {
		if col.run == nil && (class.rest == nil || i < len(links)-1) {
			e = w.value(e, o.Addr, col)
			continue
		}
		links[i] = w.newPart()
		e = e.id(links[i])
	}
	w.segment = e
	for i, col := range class.columns {
		if col.run == nil {
			continue
		}
		if err := w.columnArray(o, links[i], col); err != nil {
			return err
		}
	}
	if class.rest == nil {
		return nil
	}
	return w.columns(o, links[len(links)-1], class.rest)
}

// columnArray writes the values that one field has in all of o's elements, in order.
func (w *writer) columnArray(o walker.Object, key id, col column) error {
	start, elements := o.Addr, layout.Size(1)
	if o.Klass.IsArray() {
		start, elements = o.Addr+layout.ArrayHeader, layout.Size(o.Length)
	}
	col.typ = col.run.array.element
	return w.array(o, key, col.run.array, int64(elements)*int64(col.run.count), func() {
		for i := range elements {
			for j := range layout.Size(col.run.count) {
				w.segment = w.value(w.segment, start.Add(i*o.Klass.Element+j*col.source.Size()), col)
				w.drain(bufferSize)
			}
		}
	})
}
