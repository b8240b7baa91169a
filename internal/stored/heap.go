package stored

import (
	"encoding/binary"
	"errors"
	"iter"
	"strings"

	"github.com/heapkit/heapkit/layout"
)

// The names of the fields of the maps' storage.
const (
	MapCellsField = "state.text.cells" // of a Map that is one table
	CellsField    = "cells"            // of a directorySlot
	ItemKeyField  = "key.data"         // of an item: a number, or what follows the head of a string

	hashField     = "hash"
	segmentsField = "segments"
	segmentField  = "segment"
	entriesField  = "entries"
	valuesField   = "values"
	childrenField = "children"
	highField     = "key.high"
	lowField      = "key.low"
)

// CellsBeside returns the name of the field that leads to a table's cells, given the name of the
// one that leads to its entries.
func CellsBeside(entries string) string {
	if holder, ok := strings.CutSuffix(entries, SlotsField); ok {
		return holder + MapCellsField
	}
	return CellsField
}

// Heap reads the maps of a heap whose objects are sound. It trusts nothing else in them.
type Heap struct {
	Memory  layout.Memory
	Klasses *layout.Table
}

// ErrDamaged is the error for a container that its methods could not have made.
var ErrDamaged = errors.New("a container is damaged")

// Pair is an entry of a Map, or an item in a leaf of an OrderedMap.
type Pair struct {
	Array layout.Ref  // that it is an element of
	At    layout.Addr // of the element
	Cells layout.Ref  // of an entry's table
}

func (h Heap) klass(r layout.Ref) *layout.Klass { return h.Klasses.Klass(*h.Memory.Klass(r.Addr())) }

// length is zero for an instance, and for nil.
func (h Heap) length(r layout.Ref) int {
	if r == layout.Nil || !h.klass(r).IsArray() {
		return 0
	}
	return int(*h.Memory.Length(r.Addr()))
}

func (h Heap) element(array layout.Ref, i int) layout.Addr {
	return (array.Addr() + layout.ArrayHeader).Add(layout.Size(i) * h.klass(array).Element)
}

// Data returns all the elements of an array, or nothing for nil or an instance.
func (h Heap) Data(array layout.Ref) []byte {
	n := h.length(array)
	if n == 0 {
		return nil
	}
	return h.Memory.Bytes(layout.Span{Start: h.element(array, 0), End: h.element(array, n)})
}

// number returns a field of the instance or element at base, or zero if k has none of that type.
func (h Heap) number(k *layout.Klass, base layout.Addr, name string, t layout.Type) uint64 {
	if f, ok := k.Field(name); ok && f.Type == t {
		return load(h.Memory, base, f)
	}
	return 0
}

// Follow returns the reference in a field of the instance or element at base, or nil if k has none.
func (h Heap) Follow(k *layout.Klass, base layout.Addr, name string) layout.Ref {
	return layout.Ref(h.number(k, base, name, layout.Reference))
}

// Text returns the key of a pair that has a string in the given form, and the object that holds its last byte.
func (h Heap) Text(p Pair, form KeyForm) (text []byte, in layout.Ref, err error) {
	k := h.klass(p.Array)
	if form == TextItem {
		head := Head{h.number(k, p.At, highField, layout.Uint64), uint32(h.number(k, p.At, lowField, layout.Uint32))}
		if in = h.Follow(k, p.At, ItemKeyField); in == layout.Nil {
			return []byte(head.With(nil)), p.Array, nil
		}
		return []byte(head.With(h.Data(in))), in, nil
	}
	f, _ := k.Field(KeyField)
	size := f.Type.Size() * layout.Size(f.Count)
	if size < CellSize {
		return nil, in, ErrDamaged
	}
	field := h.Memory.Bytes(layout.SpanOf(p.At.Add(f.Offset), size))
	if text, ok := InlineText(field); ok {
		return text, p.Array, nil
	}
	if text = TextAt(h.Data(p.Cells), binary.LittleEndian.Uint32(field)); text == nil {
		return nil, in, ErrDamaged
	}
	return text, p.Cells, nil
}

// Pairs yields the pairs of a map: a Map's in no order, and an OrderedMap's by key. storage is
// what its first field leads to, and cells what a Map's MapCellsField does. An error ends them.
func (h Heap) Pairs(storage, cells layout.Ref) iter.Seq2[Pair, error] {
	return func(yield func(Pair, error) bool) {
		w := pairWalk{Heap: h, yield: yield, parts: map[*layout.Klass]Part{}}
		switch {
		case storage == layout.Nil:
		case w.partOf(storage) == Directory:
			w.directory(storage)
		case w.partOf(storage) == Node:
			w.node(storage, 0)
		default:
			w.table(storage, cells)
		}
	}
}

// pairWalk visits a map's storage. A method that returns a bool reports whether to go on.
type pairWalk struct {
	Heap
	yield func(Pair, error) bool
	parts map[*layout.Klass]Part
}

func (w pairWalk) partOf(r layout.Ref) Part {
	if r == layout.Nil {
		return NoPart
	}
	k := w.klass(r)
	part, known := w.parts[k]
	if !known {
		part = StorageOf(k.Name).Part
		w.parts[k] = part
	}
	return part
}

func (w pairWalk) damaged() bool {
	w.yield(Pair{}, ErrDamaged)
	return false
}

func (w pairWalk) table(entries, cells layout.Ref) bool {
	if entries == layout.Nil {
		return true
	}
	hash, ok := w.klass(entries).Field(hashField)
	if !ok || w.partOf(entries) != Entries {
		return w.damaged()
	}
	for i := range w.length(entries) {
		if at := w.element(entries, i); load(w.Memory, at, hash) > tombstone && !w.yield(Pair{entries, at, cells}, nil) {
			return false
		}
	}
	return true
}

// directory visits each segment once. The slots that share one need not be adjacent.
func (w pairWalk) directory(r layout.Ref) {
	slots, seen := w.Follow(w.klass(r), r.Addr(), segmentsField), map[layout.Ref]bool{}
	for i := range w.length(slots) {
		k, at := w.klass(slots), w.element(slots, i)
		segment := w.Follow(k, at, segmentField)
		if !seen[segment] && !w.table(w.Follow(k, at, entriesField), w.Follow(k, at, CellsField)) {
			return
		}
		seen[segment] = true
	}
}

func (w pairWalk) node(r layout.Ref, depth int) bool {
	const deepest = 32 // a branch has at least two children when it is made
	if w.partOf(r) != Node || depth > deepest {
		return w.damaged()
	}
	k := w.klass(r)
	items, ranked := w.Follow(k, r.Addr(), childrenField), rankingOf(k)
	isLeaf := items == layout.Nil
	if isLeaf {
		items = w.Follow(k, r.Addr(), valuesField)
	}
	if ranked == nil || w.partOf(items) != Items {
		return w.damaged()
	}
	for _, i := range ranked(w.Memory, r.Addr()) {
		if int(i) >= w.length(items) {
			return w.damaged()
		}
		at := w.element(items, int(i))
		if isLeaf && !w.yield(Pair{Array: items, At: at}, nil) || !isLeaf && !w.node(w.Follow(w.klass(items), at, ValueField), depth+1) {
			return false
		}
	}
	return true
}
