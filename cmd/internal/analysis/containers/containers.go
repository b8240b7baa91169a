package containers

import (
	"strings"

	"github.com/heapkit/heapkit/cmd/internal/analysis"
	"github.com/heapkit/heapkit/internal/heapgraph"
	"github.com/heapkit/heapkit/internal/stored"
	"github.com/heapkit/heapkit/layout"
)

// isMapStorage reports whether a class stands between a map and its keys and values.
func isMapStorage(class string) bool {
	part := stored.StorageOf(class).Part
	return part != stored.KeyBytes && (part.Owner() == stored.Map || part.Owner() == stored.OrderedMap)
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
		return "Vec[" + stored.DeclaredType(strings.TrimSuffix(class, "[]")) + "]"
	case stringBytes:
		return "String"
	}
	return stored.Declared(class)
}

// containerField returns what f stores, if it is a container's, and the end of its name
// that is the container's own.
func containerField(k *layout.Klass, f layout.Field) (_ storage, own string) {
	ends := func(name string) bool {
		own = name
		return strings.HasSuffix(f.Name, "."+name) || f.Name == name && (stored.IsContainers(k.Name) || k.IsArray())
	}
	switch target := stored.StorageOf(f.Target).Part; {
	case f.Type != layout.Reference:
	case target == stored.KeyBytes && ends(stored.KeyField+"."+stored.BytesField):
		return mapKeys, own
	case target != stored.NoPart && (ends(stored.SlotsField) || ends(stored.RootField) || ends(stored.BytesField)):
		return selfNamed, own
	case ends(stored.MapCellsField), isMapStorage(k.Name) && (f.Name == stored.CellsField && ends(stored.CellsField) || ends(stored.ItemKeyField)):
		return mapKeys, own
	case ends(stored.ItemsField):
		if _, ok := k.Field(strings.TrimSuffix(f.Name, own) + stored.LengthField); ok {
			return vecItems, own
		}
	case ends(stored.BytesField) && f.Target == "byte[]":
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
		_, value, isValue := strings.Cut(name, "]."+stored.ValueField)
		switch {
		case !isMapStorage(o.Class()):
			via += name
		case !isValue || !stored.StorageOf(o.Class()).HoldsValues():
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
	return stored.StorageOf(o.Class()).HoldsValues() && strings.HasPrefix(f.Name, stored.ValueField)
}

// entryKey shows the key of the entry that a step leaves by. table is the step before.
func (m *model) entryKey(table, entry heapgraph.Step) string {
	holder := m.Heap.Object(table.Ref)
	entries, base := analysis.FieldCovering(holder, table.Slot)
	_, at := analysis.FieldCovering(m.Heap.Object(entry.Ref), entry.Slot)
	cells := stored.Heap{Memory: m.Heap.Memory}.Follow(holder.Klass, base, stored.CellsBeside(entries.Name))
	return m.values.Key(stored.Pair{Array: entry.Ref, At: at, Cells: cells}, analysis.ShownText)
}
