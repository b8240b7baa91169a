package analysis

// What the analyses know of package container. A container is a struct inside
// another, so its fields appear in its holder's klass, under dotted names:
//
//	Map     NAME.slots  leads to an array of entry[S,V], or of segment[S,V], each
//	                    of which has the fields of a Map. An S that is a textRef
//	                    indexes NAME.state.text.cells.
//	Vec     NAME.items  leads to an array of T, and NAME.length follows it
//	String  NAME.bytes  leads to an array of bytes

import (
	"encoding/binary"
	"regexp"
	"strings"

	"github.com/heapkit/heapkit/internal/heapgraph"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

const (
	slotsField = "slots"
	cellsField = "state.text.cells"
	textRef    = "container.textRef"
	cellType   = layout.Uint32
	cellSize   = 4
)

func isContainer(class string) bool { return strings.HasPrefix(class, "container.") }

// storageOf gives the container that keeps its contents in arrays of each type.
var storageOf = map[string]string{"container.entry": "Map", "container.segment": "Map", "container.boxed": "Box"}

var qualifier = regexp.MustCompile(`\w+\.`)

// containerName writes the class of a container, or of its storage, as the program
// declared the container. It leaves any other class as it is.
func containerName(class string) string {
	generic, _, _ := strings.Cut(class, "[")
	if _, ok := storageOf[generic]; ok {
		class = strings.TrimSuffix(class, "[]")
	} else if !isContainer(class) {
		return class
	}
	return declaredType(class)
}

// declaredType drops packages and the gc.Field around a reference.
func declaredType(t string) string {
	element := strings.TrimRight(t, "[]")
	generic, rest, ok := strings.Cut(t, "[")
	switch {
	case t == textRef:
		return "string"
	case !ok || generic == "" || !strings.Contains(element, "["):
		return qualifier.ReplaceAllString(t, "")
	}
	var arguments []string
	depth, start := 0, 0
	for i, c := range rest {
		if depth == 0 && (c == ',' || c == ']') {
			arguments, start = append(arguments, declaredType(rest[start:i])), i+1
		}
		if c == '[' || c == '{' {
			depth++
		} else if c == ']' || c == '}' {
			if depth--; depth < 0 {
				break
			}
		}
	}
	if generic == "gc.Field" && len(arguments) == 1 {
		return arguments[0] + rest[start:]
	}
	if name, ok := storageOf[generic]; ok {
		generic = name
	}
	return qualifier.ReplaceAllString(generic, "") + "[" + strings.Join(arguments, ", ") + "]" + rest[start:]
}

// storage says what a container keeps in the array that a field leads to.
type storage uint8

const (
	noStorage storage = iota
	mapEntries
	mapKeys
	vecItems
	stringBytes
)

// containerField returns what f stores, if it is a container's, and the name of that
// container with a dot after it. The name is empty if the container is all of k.
func containerField(k *layout.Klass, f layout.Field) (storage, string) {
	ends := func(name string) (string, bool) {
		prefix, ok := strings.CutSuffix(f.Name, name)
		return prefix, ok && f.Type == layout.Reference && (strings.HasSuffix(prefix, ".") || prefix == "" && isContainer(k.Name))
	}
	if prefix, ok := ends(slotsField); ok && isContainer(f.Target) {
		return mapEntries, prefix
	}
	if prefix, ok := ends(cellsField); ok {
		return mapKeys, prefix
	}
	if prefix, ok := ends("items"); ok {
		if _, ok := k.Field(prefix + "length"); ok {
			return vecItems, prefix
		}
	}
	if prefix, ok := ends("bytes"); ok && f.Target == "byte[]" {
		return stringBytes, prefix
	}
	return noStorage, ""
}

// storageName names an array of a class by what a container keeps in it.
func storageName(class string, role storage) string {
	switch role {
	case mapKeys:
		return "Map keys"
	case vecItems:
		return "Vec[" + declaredType(strings.TrimSuffix(class, "[]")) + "]"
	case stringBytes:
		return "String"
	}
	return ClassName(class)
}

// roleOf returns what the target of a slot stores.
func (h *Heap) roleOf(from heapgraph.Step) storage {
	o := h.Object(from.Ref)
	f, _ := fieldCovering(o, from.Slot)
	role, _ := containerField(o.Klass, f)
	return role
}

// storageRoles returns what each object stores, by its number. It is nil for a JVM's heap.
func (h *Heap) storageRoles() []storage {
	if h.JVM != nil {
		return nil
	}
	type slot struct {
		offset layout.Size
		role   storage
	}
	slots := perKlass(h, func(k *layout.Klass) (slots []slot) {
		for f := range k.AllFields() {
			if role, _ := containerField(k, f); role != noStorage {
				slots = append(slots, slot{f.Offset, role})
			}
		}
		return slots
	})
	roles := make([]storage, h.graph.Len())
	for r := range h.graph.All {
		o := h.Object(r)
		base, count := o.Addr, uint32(1)
		if o.Klass.IsArray() {
			base, count = o.Addr+layout.ArrayHeader, o.Length
		}
		for _, s := range slots[o.Klass.ID] {
			for i := range layout.Size(count) {
				if to := *h.Memory.Slot(base.Add(i*o.Klass.Element + s.offset)); to != layout.Nil {
					roles[h.graph.Number(to)] = s.role
				}
			}
		}
	}
	return roles
}

// ownField names a slot as the program would, without a container's own fields.
func ownField(o walker.Object, slot layout.Addr) (storage, string) {
	f, _ := fieldCovering(o, slot)
	name := o.FieldAt(slot)
	kind, prefix := containerField(o.Klass, f)
	if kind != noStorage {
		name = strings.TrimSuffix(strings.TrimSuffix(name, f.Name[len(prefix):]), ".")
	}
	return kind, name
}

// isOwnPart reports whether from leads to the array in which a Map or Vec keeps its elements.
func (h *Heap) isOwnPart(from heapgraph.Step, to layout.Ref) bool {
	role := h.roleOf(from)
	return (role == mapEntries || role == vecItems) && h.graph.Klass(to).IsArray()
}

// ownSubscripts names the way from a container's holder, through its storage, to an
// element. steps begin with the holder and end with the last array.
func (h *Heap) ownSubscripts(steps []heapgraph.Step, keys bool) (via string) {
	before := noStorage
	for i, step := range steps {
		o := h.Object(step.Ref)
		kind, name := ownField(o, step.Slot)
		if before == mapEntries {
			_, name, _ = strings.Cut(name, "]") // the index means nothing to the program
			if value, ok := strings.CutPrefix(name, ".value"); ok && keys {
				name = "[" + h.ownKey(steps[i-1], step) + "]" + value
			} else if ok {
				name = anyElement + value
			}
		}
		if via += name; kind == mapKeys {
			via += ".<keys>"
		}
		before = kind
	}
	return via
}

// ownKey shows the key of the entry that a step leaves by. table is the step before.
func (h *Heap) ownKey(table, entry heapgraph.Step) string {
	o := h.Object(entry.Ref)
	_, base := fieldCovering(o, entry.Slot)
	var parts []string
	for _, f := range o.Klass.Fields {
		if !strings.HasPrefix(f.Name, "key") || f.Type >= layout.Reference {
			continue
		}
		if strings.Contains(o.Class(), "["+textRef+",") && strings.Index(o.Class(), "[") == strings.Index(o.Class(), "["+textRef) {
			return h.textKey(table, loadBits(h.Memory, base.Add(f.Offset), f.Type))
		}
		for i := range layout.Size(min(f.Count, shownText/4)) {
			parts = append(parts, Number(h.Memory, base.Add(f.Offset+i*f.Type.Size()), f.Type))
		}
	}
	if len(parts) == 1 {
		return parts[0]
	}
	return "{" + strings.Join(parts, ", ") + "}"
}

// textKey shows the string key that begins at a cell: its length as a varint, and its bytes.
func (h *Heap) textKey(table heapgraph.Step, cell uint64) string {
	o := h.Object(table.Ref)
	slots, base := fieldCovering(o, table.Slot)
	f, ok := o.Klass.Field(strings.TrimSuffix(slots.Name, slotsField) + cellsField)
	if !ok || f.Type != layout.Reference || *h.Memory.Slot(base.Add(f.Offset)) == layout.Nil {
		return "?"
	}
	data, _ := h.arrayData(*h.Memory.Slot(base.Add(f.Offset)))
	data = data[min(cell, uint64(len(data))/cellSize)*cellSize:]
	length, n := binary.Uvarint(data)
	if n <= 0 || length > uint64(len(data)-n) {
		return "?"
	}
	return quote(string(data[n:][:min(length, shownText)]), length > shownText)
}
