package values

import (
	"github.com/heapkit/heapkit/internal/shape"
	"github.com/heapkit/heapkit/internal/stored"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Heap reads the values of a heap that passes walker.Verify. It is for one goroutine.
type Heap struct {
	heap    *walker.Heap
	storage stored.Heap
	klasses []klass // by ID
}

// klass is a klass of the heap, which is studied when it is first needed.
type klass struct {
	*layout.Klass
	stored.Storage
	// After study, one of these is set.
	encoded *shape.Shape // the value in a Box's bytes
	part    *part        // an instance or an element
	err     error
}

// New returns a reader of a heap's values.
func New(heap *walker.Heap) *Heap {
	all := heap.Klasses.All()
	h := &Heap{heap: heap, storage: stored.Heap{Memory: heap.Memory, Klasses: heap.Klasses}, klasses: make([]klass, 1+len(all))}
	for _, k := range all {
		h.klasses[k.ID].Klass = k
	}
	return h
}

func (h *Heap) study(k *klass) *klass {
	if k.encoded != nil || k.part != nil || k.err != nil {
		return k
	}
	read, err := shape.OfKlass(h.heap.Klasses, k.Klass)
	k.Storage = stored.StorageOf(k.Name)
	switch _, isEncoded := shape.EncodingOf(k.Klass); {
	case err != nil:
		k.err = err
	case isEncoded:
		k.encoded = read.Shape
	default:
		k.part = h.place(read.Shape, read.Top())
	}
	return k
}

func (h *Heap) klassOf(r layout.Ref) *klass {
	return h.study(&h.klasses[*h.heap.Memory.Klass(r.Addr())])
}

// Object returns the value of an object.
func (h *Heap) Object(r layout.Ref) Value {
	switch k := h.klassOf(r); {
	case k.err != nil:
		return damage(k.err)
	case k.encoded != nil:
		return decode(k.encoded, h.storage.Data(r), r)
	case k.ID == layout.ByteArray:
		return Value{kind: blob, bytes: h.storage.Data(r), object: r}
	case k.Name == stored.CachePages && k.IsArray():
		return h.pages(r)
	case k.IsArray():
		return h.elements(r, int(h.heap.Object(r).Length))
	default:
		return h.read(k.part, r.Addr())
	}
}

// elements returns the first n elements of an array, whose klass has a part.
func (h *Heap) elements(array layout.Ref, n int) Value {
	k := h.klassOf(array)
	return h.repeated(k.part, array.Addr()+layout.ArrayHeader, n, k.Element)
}

func (h *Heap) repeated(p *part, base layout.Addr, n int, stride layout.Size) Value {
	return Value{kind: list, selfContained: !p.hasSlots, numbers: isNumber(p.kind), members: func(yield func(_, _ Value) bool) {
		for i := 0; i < n && yield(Value{}, h.read(p, base.Add(layout.Size(i)*stride))); {
			i++
		}
	}}
}

// read returns a part of the instance or element at base.
func (h *Heap) read(p *part, base layout.Addr) Value {
	switch at := base.Add(p.offset); {
	case p.container != stored.NoContainer && h.isContainer(p):
		return h.container(p, base)
	case p.stride > 0:
		return h.repeated(p.parts[0], base, p.length, p.stride)
	case p.kind >= shape.Struct:
		return h.members(p, base)
	case p.kind == shape.Tagged && h.heap.Memory.Value(at).IsInt():
		return integer(h.heap.Memory.Value(at).Int())
	case p.kind == shape.Tagged:
		return referenceTo(h.heap.Memory.Value(at).Ref())
	case p.kind.IsSlot() && p.kind != shape.Ambiguous:
		return referenceTo(*h.heap.Memory.Slot(at))
	default:
		return number(p.kind, h.heap.Memory.Bytes(layout.SpanOf(at, p.kind.Size())))
	}
}

// members reads a struct, or an array of them. It leaves out what may be a blank field, unless that has a value.
func (h *Heap) members(p *part, base layout.Addr) Value {
	v := Value{kind: list, selfContained: !p.hasSlots, members: func(yield func(key, value Value) bool) {
		for _, inner := range p.parts {
			if value := h.read(inner, base); (!inner.mayBeBlank || !value.isZero()) && !yield(inner.name, value) {
				return
			}
		}
	}}
	if p.kind == shape.Struct {
		v.kind = record
	}
	return v
}
