package stored

import (
	"encoding/binary"
	"slices"

	"github.com/heapkit/heapkit/layout"
)

// Memory gives the bytes of a heap, which are valid until the next call.
type Memory interface{ Bytes(layout.Span) []byte }

// Usage tells the elements of a container's array that hold a value from the spare ones,
// which the container relies on to be zero. holder is the address of the instance, or of the
// element, whose slot leads to the array, and element is the address of element i.
type Usage func(memory Memory, holder, element layout.Addr, i int) bool

// VecUsage returns the usage of a Vec's items, given its length field.
func VecUsage(length layout.Field) Usage {
	return func(memory Memory, holder, _ layout.Addr, i int) bool {
		return uint64(i) < load(memory, holder, length)
	}
}

// tombstone is the hash of an entry that was deleted. An empty one has 0.
const tombstone = 1

// MapUsage returns the usage of an array that a field of holder leads to, or nil unless
// that is the storage of a Map or an OrderedMap.
func MapUsage(holder, array *layout.Klass) Usage {
	if hash, ok := array.Field(hashField); ok && StorageOf(array.Name).Part == Entries {
		return func(memory Memory, _, entry layout.Addr, _ int) bool {
			return load(memory, entry, hash) > tombstone
		}
	}
	if ranked := rankingOf(holder); ranked != nil {
		return func(memory Memory, node, _ layout.Addr, i int) bool {
			return slices.Contains(ranked(memory, node), uint8(i))
		}
	}
	return nil
}

// rankingOf returns a function that lists the indexes of a node's items in the order of
// their keys, or nil unless k is the klass of an OrderedMap's nodes.
func rankingOf(k *layout.Klass) func(Memory, layout.Addr) []uint8 {
	count, counted := k.Field("ranking.count")
	order, ordered := k.Field("ranking.order")
	if !counted || !ordered || StorageOf(k.Name).Part != Node {
		return nil
	}
	return func(memory Memory, node layout.Addr) []uint8 {
		n := min(load(memory, node, count), uint64(order.Count))
		return memory.Bytes(layout.SpanOf(node.Add(order.Offset), layout.Size(n)))
	}
}

// load reads an unsigned field of the instance or element at base.
func load(memory Memory, base layout.Addr, f layout.Field) uint64 {
	var word [8]byte
	copy(word[:], memory.Bytes(layout.SpanOf(base.Add(f.Offset), f.Type.Size())))
	return binary.LittleEndian.Uint64(word[:])
}
