package values

import (
	"cmp"
	"math"
	"slices"
	"strings"

	"github.com/heapkit/heapkit/internal/shape"
	"github.com/heapkit/heapkit/internal/stored"
	"github.com/heapkit/heapkit/layout"
)

// part is a part of an instance or of an array's element, with the offsets of its leaves worked out.
type part struct {
	kind      shape.Kind
	name      Value
	offset    layout.Size // of its first leaf, or noLeaf
	container stored.Container
	target    *klass // that a reference is declared to lead to, if the heap has it
	hasSlots  bool
	// mayBeBlank says that the snapshot does not tell this field from one named "_".
	mayBeBlank bool

	// parts has a struct's fields in the order of memory, or each element of an array. An array
	// whose elements are all alike has only the first, which repeats at a stride.
	parts  []*part
	length int
	stride layout.Size
}

const noLeaf layout.Size = math.MaxInt32

func (p *part) field(name string) *part {
	if i := slices.IndexFunc(p.parts, func(f *part) bool { return string(f.name.bytes) == name }); i >= 0 && p.kind == shape.Struct {
		return p.parts[i]
	}
	return &part{kind: shape.Struct} // a klass with no form lacks the fields that take no room
}

// place works out a part. An array of numbers or slots, of any depth, is one field of the klass.
func (h *Heap) place(s *shape.Shape, at shape.Place) *part {
	p := &part{kind: s.Kind, offset: noLeaf, container: s.Container(), length: s.Length}
	switch {
	case s.Kind < shape.Struct:
		p.offset, p.hasSlots = at.Leaf(s.Kind).Offset, s.Kind.IsSlot()
		if target := h.heap.Klasses.Lookup(at.Leaf(s.Kind).Target); target != nil {
			p.target = &h.klasses[target.ID]
		}
		if s.Run > 1 {
			return &part{kind: shape.Array, offset: p.offset, hasSlots: p.hasSlots, parts: []*part{p}, length: s.Run, stride: s.Kind.Size()}
		}
	case s.Valueless():
		return &part{kind: s.Kind, offset: noLeaf}
	case s.Kind == shape.Struct:
		for _, f := range s.Parts {
			field := h.place(f.Shape, at.Field(f.Name))
			field.name, field.mayBeBlank = fieldName(f.Name), f.MayBeBlank && strings.HasPrefix(f.Name, "_")
			p.add(field)
		}
		slices.SortStableFunc(p.parts, func(a, b *part) int { return cmp.Compare(a.offset, b.offset) })
	case sizeOfRun(s) > 0:
		p.add(h.place(s.Element(), at.Element(0, s.Length)))
		p.stride = sizeOfRun(s.Element())
	default:
		for i := range s.Length {
			p.add(h.place(s.Element(), at.Element(i, s.Length)))
		}
	}
	return p
}

func (p *part) add(inner *part) {
	p.parts, p.offset, p.hasSlots = append(p.parts, inner), min(p.offset, inner.offset), p.hasSlots || inner.hasSlots
}

// sizeOfRun returns the size of a leaf, or of an array that is one field of the klass. It returns
// zero for anything else. Without a form, each field is a whole Run, and an array has several.
func sizeOfRun(s *shape.Shape) layout.Size {
	switch {
	case s.Kind == shape.Struct || s.Run > 0:
		return 0
	case s.Kind == shape.Array:
		return layout.Size(s.Length) * sizeOfRun(s.Element())
	}
	return s.Kind.Size()
}

// fieldAt is field for a dotted name.
func (p *part) fieldAt(name string) *part {
	for step := range strings.SplitSeq(name, ".") {
		p = p.field(step)
	}
	return p
}
