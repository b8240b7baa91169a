package oop

import "github.com/heapkit/heapkit/layout"

// Slot is the address of a precise slot, as a remembered set keeps it. Its lowest
// bit says that the slot is tagged, and so may hold an integer by the time it is read.
type Slot uint64

// SlotAt returns the slot of type t at a.
func SlotAt(a layout.Addr, t layout.Type) Slot {
	if t == layout.Tagged {
		return Slot(a) | 1
	}
	return Slot(a)
}

// Addr returns where the slot starts.
func (s Slot) Addr() layout.Addr { return layout.Addr(s &^ 1) }

// Type returns Tagged, or Reference for any slot that holds a plain Ref.
func (s Slot) Type() layout.Type {
	if s&1 != 0 {
		return layout.Tagged
	}
	return layout.Reference
}

// Data returns an array's elements, or an instance's bytes from its first field on.
func Data(memory layout.Memory, at layout.Addr, k *layout.Klass) []byte {
	if k.IsArray() {
		return memory.Bytes(layout.SpanOf(at+layout.ArrayHeader, k.Element*layout.Size(*memory.Length(at))))
	}
	return memory.Bytes(layout.Span{Start: at + layout.FieldsOffset, End: at.Add(k.Size)})
}
