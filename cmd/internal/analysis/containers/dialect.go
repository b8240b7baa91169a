// Package containers is the dialect of heapkit's own heaps. It shows the types of
// package container as the program declared them.
package containers

import (
	"github.com/heapkit/heapkit/cmd/internal/analysis"
	"github.com/heapkit/heapkit/cmd/internal/values"
	"github.com/heapkit/heapkit/internal/heapgraph"
	"github.com/heapkit/heapkit/internal/shape"
	"github.com/heapkit/heapkit/internal/stored"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

type dialect struct{ heap *walker.Heap }

// New returns the dialect of a collector's or an allocator's heap.
func New(h *walker.Heap) analysis.Dialect { return dialect{h} }

func (d dialect) Traits() analysis.Traits {
	switch {
	case d.heap.Origin == "":
		return analysis.Traits{Title: "heap"}
	case d.heap.Manual:
		return analysis.Traits{Title: d.heap.Origin + " allocator"}
	}
	return analysis.Traits{Title: d.heap.Origin + " collector"}
}

func (dialect) ClassName(class string) string { return stored.Declared(class) }

func (dialect) Klass(k *layout.Klass) analysis.KlassTraits {
	_, encoded := shape.EncodingOf(k)
	return analysis.KlassTraits{
		Label: stored.Declared(k.Name), Program: !k.IsArray() && !stored.IsContainers(k.Name),
		MapStorage: isMapStorage(k.Name), Encoded: encoded,
	}
}

func (dialect) Size(o walker.Object) layout.Size { return o.Size }

func (d dialect) Standalone() *walker.Heap { return d.heap }

func (d dialect) Bind(h *analysis.Heap) analysis.Model {
	return &model{analysis.Plain{Heap: h}, values.New(d.heap)}
}

type model struct {
	analysis.Plain
	values *values.Heap
}

// Describe tells a container's storage from any other array of its class by its path.
func (m *model) Describe(r layout.Ref) string {
	if k := m.Heap.Graph.Klass(r); k.IsArray() {
		if from, ok := m.Heap.Referrer(r); ok {
			return m.Heap.WithText(storageName(k.Name, m.roleOf(from)), r)
		}
	}
	return m.Heap.Summary(r)
}

func (m *model) Key(steps []heapgraph.Step) string {
	if last := len(steps) - 1; m.leavesByValue(steps[last]) {
		return m.entryKey(steps[last-1], steps[last])
	}
	return ""
}

func (*model) RoleName(k *layout.Klass, role storage) string { return storageName(k.Name, role) }

// roleOf returns what the target of a slot stores.
func (m *model) roleOf(from heapgraph.Step) storage {
	o := m.Heap.Object(from.Ref)
	f, _ := analysis.FieldCovering(o, from.Slot)
	role, _ := containerField(o.Klass, f)
	return role
}

// Roles returns what each object stores, by its number.
func (m *model) Roles() []storage {
	type slot struct {
		offset layout.Size
		role   storage
	}
	slots := analysis.PerKlass(m.Heap, func(k *layout.Klass) (slots []slot) {
		for f := range k.AllFields() {
			if role, _ := containerField(k, f); role > selfNamed {
				slots = append(slots, slot{f.Offset, role})
			}
		}
		return slots
	})
	roles := make([]storage, m.Heap.Graph.Len())
	for r := range m.Heap.Graph.All {
		o := m.Heap.Object(r)
		base, count := o.Addr, uint32(1)
		if o.Klass.IsArray() {
			base, count = o.Addr+layout.ArrayHeader, o.Length
		}
		for _, s := range slots[o.Klass.ID] {
			for i := range layout.Size(count) {
				if to := *m.Heap.Memory.Slot(base.Add(i*o.Klass.Element + s.offset)); to != layout.Nil {
					roles[m.Heap.Graph.Number(to)] = s.role
				}
			}
		}
	}
	return roles
}
