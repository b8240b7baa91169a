package values

import (
	"github.com/heapkit/heapkit/internal/shape"
	"github.com/heapkit/heapkit/internal/stored"
	"github.com/heapkit/heapkit/layout"
)

// isContainer tells a container from a struct of the user's that has the same names of fields, by
// what the first of them leads to.
func (h *Heap) isContainer(p *part) bool {
	target := p.parts[0].target
	switch {
	case target == nil:
		return false
	case p.container == stored.String:
		return true
	case p.container == stored.Vec:
		return target.IsArray() && p.parts[1].kind == shape.Uint32
	}
	return h.study(target).Part.Owner() == p.container || target.Part == stored.KeyBytes
}

func (h *Heap) container(p *part, base layout.Addr) Value {
	storage, declared := *h.heap.Memory.Slot(base.Add(p.offset)), h.study(p.parts[0].target)
	switch {
	case declared.err != nil:
		return damage(declared.err)
	case p.container == stored.String:
		return Value{kind: text, bytes: h.storage.Data(storage), object: storage}
	case p.container == stored.Vec:
		return h.vec(storage, *(*uint32)(h.heap.Memory.Pointer(base.Add(p.parts[1].offset))))
	case p.container != stored.Box:
		return h.pairs(p, base, storage, declared.Key.IsText())
	case declared.encoded == nil:
		return damage(stored.ErrDamaged)
	case storage == layout.Nil:
		return decode(declared.encoded, make([]byte, declared.encoded.Least), storage)
	default:
		return decode(declared.encoded, h.storage.Data(storage), storage)
	}
}

func (h *Heap) vec(items layout.Ref, length uint32) Value {
	switch {
	case length == 0:
		return listOf()
	case items == layout.Nil || h.klassOf(items).part == nil || !h.klassOf(items).IsArray() || h.heap.Object(items).Length < length:
		return damage(stored.ErrDamaged)
	}
	v := h.elements(items, int(length))
	v.object = items
	return v
}

// pairs reads a Map or an OrderedMap.
func (h *Heap) pairs(p *part, base layout.Addr, storage layout.Ref, hasTextKeys bool) Value {
	var cells layout.Ref
	if f := p.fieldAt(stored.MapCellsField); f.kind == shape.Reference {
		cells = *h.heap.Memory.Slot(base.Add(f.offset))
	}
	v := Value{kind: generalMap, object: storage, members: func(yield func(key, value Value) bool) {
		for pair, err := range h.storage.Pairs(storage, cells) {
			if err != nil {
				yield(damage(err), damage(err))
			} else if !yield(h.pair(pair)) {
				return
			}
		}
	}}
	if hasTextKeys {
		v.kind = textMap
	}
	return v
}

func (h *Heap) pair(p stored.Pair) (key, value Value) {
	k := h.klassOf(p.Array)
	if k.part == nil {
		return damage(stored.ErrDamaged), damage(stored.ErrDamaged)
	}
	switch value = h.read(k.part.field(stored.ValueField), p.At); {
	case k.Key == stored.NumberItem:
		return h.read(k.part.fieldAt(stored.ItemKeyField), p.At), value
	case !k.Key.IsText():
		return h.read(k.part.field(stored.KeyField), p.At), value
	}
	bytes, in, err := h.storage.Text(p, k.Key)
	if err != nil {
		return damage(err), value
	}
	return Value{kind: text, bytes: bytes, object: in}, value
}

// Key returns the key of a map's pair as a path has it, with at most limit bytes of a string.
func (h *Heap) Key(p stored.Pair, limit int) string {
	key, _ := h.pair(p)
	return keyText(key, limit)
}
