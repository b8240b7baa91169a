package layout

import "unsafe"

// Memory gives unchecked access to a heap's bytes. Every address passed to it
// must lie in mapped memory, and be aligned for the value that is accessed.
type Memory struct{ base unsafe.Pointer }

// MemoryAt returns the heap whose address zero is at base, which must be
// 8-aligned and must not move.
func MemoryAt(base unsafe.Pointer) Memory { return Memory{base} }

// Pointer returns the machine address of a.
func (m Memory) Pointer(a Addr) unsafe.Pointer { return unsafe.Add(m.base, a) }

// Bytes returns the span's bytes, without copying.
func (m Memory) Bytes(s Span) []byte { return unsafe.Slice((*byte)(m.Pointer(s.Start)), s.Size()) }

// Mark returns the mark word of the object or filler at a.
func (m Memory) Mark(a Addr) *Mark { return (*Mark)(unsafe.Add(m.base, a)) }

// Klass returns the klass ID of the object at a.
func (m Memory) Klass(a Addr) *KlassID { return (*KlassID)(unsafe.Add(m.base, a+KlassOffset)) }

// Length returns the length of the array at a.
func (m Memory) Length(a Addr) *uint32 { return (*uint32)(unsafe.Add(m.base, a+LengthOffset)) }

// Slot returns the reference stored at a.
func (m Memory) Slot(a Addr) *Ref { return (*Ref)(unsafe.Add(m.base, a)) }

// Value returns the tagged value stored at a.
func (m Memory) Value(a Addr) *Value { return (*Value)(unsafe.Add(m.base, a)) }

// Fill covers an aligned span with one filler. An empty span needs none.
func (m Memory) Fill(s Span) {
	if s.End > s.Start {
		*m.Mark(s.Start) = FillerMark(s.Size())
	}
}
