package containers

// What the analyses know of package container. A container is a struct inside
// another, so its fields appear in its holder's klass, under dotted names. Its
// storage has classes of its own, in which S is a key's stored form:
//
//	Map         NAME.slots leads to entry[S,V][], or by way of a directory[S,V], its
//	            directorySlot[S,V][] and segment[S,V]s to many. A textRef is an index in
//	            the cells that lie beside the reference to the entries.
//	OrderedMap  NAME.root leads to a tree of node[S,V] and item[S,E][]. E is V in a
//	            leaf, and else leads to a node. A textKey holds a string's first bytes.
//	Vec         NAME.items leads to T[], and NAME.length follows it.
//	String      NAME.bytes leads to byte[].
//	Box         NAME.bytes leads to boxed[T][], whose field's name is T's encoding.

import (
	"encoding/binary"
	"regexp"
	"strings"

	"github.com/heapkit/heapkit/cmd/internal/analysis"
	"github.com/heapkit/heapkit/internal/heapgraph"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

func isContainer(class string) bool { return strings.HasPrefix(class, "container.") }

// genericOf returns the name of one of package container's types without its arguments, or "".
func genericOf(class string) string {
	if !isContainer(class) {
		return ""
	}
	generic, _, _ := strings.Cut(strings.TrimPrefix(class, "container."), "[")
	return generic
}

// ownerOf gives the container that each type of storage belongs to.
var ownerOf = map[string]string{
	"entry": "Map", "directory": "Map", "directorySlot": "Map", "segment": "Map",
	"node": "OrderedMap", "item": "OrderedMap", "boxed": "Box",
}

func isMapStorage(class string) bool { return strings.HasSuffix(ownerOf[genericOf(class)], "Map") }

// holdsValues reports whether each element of a class is a map's key and its value.
func holdsValues(class string) bool {
	generic := genericOf(class)
	return generic == "entry" || generic == "item" && !isBranch(class)
}

func isBranch(class string) bool {
	_, arguments, _ := splitType(class)
	return len(arguments) == 2 && strings.HasPrefix(arguments[1], "gc.Field[container.node[")
}

// containerName writes the class of a container, or of its storage, as the program
// declared the container. It leaves any other class as it is.
func containerName(class string) string {
	if !isContainer(class) {
		return class
	}
	return declaredType(class, 0)
}

var qualifier = regexp.MustCompile(`\w+\.`)

// declaredType drops packages, the gc.Field around a reference, and a key's stored form.
func declaredType(t string, depth int) string {
	const deepest = 16
	generic, arguments, rest := splitType(t)
	switch owner := ownerOf[genericOf(t)]; {
	case t == "container.textRef" || t == "container.textKey":
		return "string"
	case arguments == nil || depth == deepest:
		return qualifier.ReplaceAllString(t, "")
	case generic == "gc.Field" || generic == "container.numberKey":
		return declaredType(arguments[0], depth+1) + rest
	case generic == "container.item" && isBranch(t):
		return declaredType(arguments[1], depth+1)
	case owner != "":
		generic, rest = owner, strings.Replace(rest, "[]", "", 1)
	}
	for i := range arguments {
		arguments[i] = declaredType(arguments[i], depth+1)
	}
	return qualifier.ReplaceAllString(generic, "") + "[" + strings.Join(arguments, ", ") + "]" + rest
}

// splitType splits "G[A,B][]" into "G", its arguments and "[]". Any other type has no arguments.
func splitType(t string) (generic string, arguments []string, rest string) {
	generic, rest, _ = strings.Cut(t, "[")
	if generic == "" || strings.HasPrefix(rest, "]") {
		return t, nil, ""
	}
	depth, start := 0, 0
	for i, c := range rest {
		switch {
		case depth == 0 && c == ']':
			return generic, append(arguments, rest[start:i]), rest[i+1:]
		case depth == 0 && c == ',':
			arguments, start = append(arguments, rest[start:i]), i+1
		case c == '[' || c == '{':
			depth++
		case c == ']' || c == '}':
			depth--
		}
	}
	return t, nil, ""
}

// storage says what a container keeps in the object that a field leads to.
type storage = analysis.Role

const (
	noStorage storage = iota
	selfNamed         // it has a class of its own
	mapKeys
	vecItems
	stringBytes
)

// storageName names an object of a class by what a container keeps in it.
func storageName(class string, role storage) string {
	switch role {
	case mapKeys:
		return "string keys of a map"
	case vecItems:
		return "Vec[" + declaredType(strings.TrimSuffix(class, "[]"), 0) + "]"
	case stringBytes:
		return "String"
	}
	return containerName(class)
}

// containerField returns what f stores, if it is a container's, and the end of its name
// that is the container's own.
func containerField(k *layout.Klass, f layout.Field) (_ storage, own string) {
	ends := func(name string) bool {
		own = name
		return strings.HasSuffix(f.Name, "."+name) || f.Name == name && (isContainer(k.Name) || k.IsArray())
	}
	switch {
	case f.Type != layout.Reference:
	case ownerOf[genericOf(f.Target)] != "" && (ends("slots") || ends("root") || ends("bytes")):
		return selfNamed, own
	case ends("state.text.cells"), isMapStorage(k.Name) && (f.Name == "cells" && ends("cells") || ends("key.data")):
		return mapKeys, own
	case ends("items"):
		if _, ok := k.Field(strings.TrimSuffix(f.Name, own) + "length"); ok {
			return vecItems, own
		}
	case ends("bytes") && f.Target == "byte[]":
		return stringBytes, own
	}
	return noStorage, ""
}

// IsPart reports whether from leads to storage that stands between a container and its elements.
func (m *model) IsPart(from heapgraph.Step, to layout.Ref) bool {
	k := m.Heap.Graph.Klass(to)
	return isMapStorage(k.Name) || k.IsArray() && m.roleOf(from) == vecItems
}

// Via names the way from a container's holder, through its storage, to an
// element. steps begin with the holder and end with the last of the storage.
func (m *model) Via(steps []heapgraph.Step, keys bool) (via string) {
	for i, step := range steps {
		o := m.Heap.Object(step.Ref)
		f, _ := analysis.FieldCovering(o, step.Slot)
		role, own := containerField(o.Klass, f)
		name := o.FieldAt(step.Slot)
		if role != noStorage {
			name = strings.TrimSuffix(name, "."+own)
		}
		_, value, isValue := strings.Cut(name, "].value")
		switch {
		case !isMapStorage(o.Class()):
			via += name
		case !isValue || !holdsValues(o.Class()):
		case keys && i > 0:
			via += "[" + m.entryKey(steps[i-1], step) + "]" + value
		default:
			via += analysis.AnyElement + value
		}
		if role == mapKeys {
			via += ".<keys>"
		}
	}
	return via
}

// leavesByValue reports whether a step's slot is in a map's value.
func (m *model) leavesByValue(step heapgraph.Step) bool {
	o := m.Heap.Object(step.Ref)
	f, _ := analysis.FieldCovering(o, step.Slot)
	return holdsValues(o.Class()) && strings.HasPrefix(f.Name, "value")
}

// entryKey shows the key of the entry that a step leaves by. table is the step before.
func (m *model) entryKey(table, entry heapgraph.Step) string {
	o := m.Heap.Object(entry.Ref)
	_, base := analysis.FieldCovering(o, entry.Slot)
	switch _, arguments, _ := splitType(o.Class()); {
	case arguments == nil:
	case arguments[0] == "container.textRef":
		return m.cellsKey(table, m.fieldBits(o, base, "key", layout.Uint32))
	case arguments[0] == "container.textKey":
		return m.headKey(o, base)
	}
	var parts []string
	for _, f := range o.Klass.Fields {
		for i := 0; strings.HasPrefix(f.Name, "key") && f.Type < layout.Reference && i < f.Count && len(parts) < analysis.ShownText/4; i++ {
			parts = append(parts, analysis.Number(m.Heap.Memory, base.Add(f.Offset+layout.Size(i)*f.Type.Size()), f.Type))
		}
	}
	if len(parts) == 1 {
		return parts[0]
	}
	return "{" + strings.Join(parts, ", ") + "}"
}

// fieldBits returns a field of o, or of its element at base, or zero if it has none of that type.
func (m *model) fieldBits(o walker.Object, base layout.Addr, name string, t layout.Type) uint64 {
	if f, ok := o.Klass.Field(name); ok && f.Type == t {
		return analysis.LoadBits(m.Heap.Memory, base.Add(f.Offset), t)
	}
	return 0
}

// fieldData returns the elements of the array that such a field refers to.
func (m *model) fieldData(o walker.Object, base layout.Addr, name string) (data []byte) {
	if r := layout.Ref(m.fieldBits(o, base, name, layout.Reference)); r != layout.Nil {
		data, _ = m.Heap.ArrayData(r)
	}
	return data
}

// cellType is that of the cells in which a Map packs its string keys.
const cellType = layout.Uint32

// cellsKey shows the Map's key that begins at a cell: its length as a varint, and its bytes.
func (m *model) cellsKey(table heapgraph.Step, cell uint64) string {
	o := m.Heap.Object(table.Ref)
	entries, base := analysis.FieldCovering(o, table.Slot)
	name := "cells" // of a directorySlot
	if prefix, ok := strings.CutSuffix(entries.Name, "slots"); ok {
		name = prefix + "state.text.cells"
	}
	data := m.fieldData(o, base, name)
	data = data[min(cell*uint64(cellType.Size()), uint64(len(data))):]
	length, n := binary.Uvarint(data)
	if n <= 0 || length > uint64(len(data)-n) {
		return "?"
	}
	return analysis.Quote(string(data[n:][:min(length, analysis.ShownText)]), length > analysis.ShownText)
}

// headKey shows an OrderedMap's key: up to 11 bytes and their count in two numbers, and then the rest.
func (m *model) headKey(o walker.Object, base layout.Addr) string {
	head := binary.BigEndian.AppendUint64(nil, m.fieldBits(o, base, "key.high", layout.Uint64))
	head = binary.BigEndian.AppendUint32(head, uint32(m.fieldBits(o, base, "key.low", layout.Uint32)))
	last, tail := len(head)-1, m.fieldData(o, base, "key.data")
	return analysis.Quote(string(head[:min(int(head[last]), last)])+string(tail[:min(len(tail), analysis.ShownText)]), len(tail) > analysis.ShownText)
}
