package golang

import (
	"bytes"
	"strconv"
	"strings"

	"github.com/heapkit/heapkit/cmd/internal/analysis"
	"github.com/heapkit/heapkit/cmd/internal/goexe"
	"github.com/heapkit/heapkit/cmd/internal/goheap"
	"github.com/heapkit/heapkit/internal/heapgraph"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

const wordSize = goexe.WordSize

// word returns the word at a, or zero if o ends before it does.
func (d dialect) word(o walker.Object, a layout.Addr) uint64 {
	if a+wordSize > o.Span().End {
		return 0
	}
	return analysis.LoadBits(d.heap.Memory, a, layout.Uint64)
}

// pointer returns the pointer in a slot of references.
func (d dialect) pointer(slot layout.Addr) goheap.Ptr {
	if slot%wordSize != 0 {
		return goheap.Ptr{Ref: *d.heap.Memory.Slot(slot)}
	}
	return goheap.PtrAt(d.heap.Memory, slot)
}

// slotOf returns the address of a field of an instance, or zero if it has none of that name and type.
func slotOf(o walker.Object, name string, t layout.Type) layout.Addr {
	if f, ok := o.Klass.Field(name); ok && f.Type == t && !o.Klass.IsArray() {
		return o.Addr.Add(f.Offset)
	}
	return 0
}

func (d dialect) number(r layout.Ref, name string) uint64 {
	o := d.heap.Object(r)
	if slot := slotOf(o, name, layout.Uint64); slot != 0 {
		return d.word(o, slot)
	}
	return 0
}

func (d dialect) textField(r layout.Ref, name string) string { return string(d.fieldBytes(r, name)) }

func (d dialect) fieldBytes(r layout.Ref, name string) []byte {
	o := d.heap.Object(r)
	if slot := slotOf(o, name, layout.Reference); slot != 0 {
		return d.bytesAt(d.pointer(slot), d.word(o, slot+wordSize))
	}
	return nil
}

// bytesAt returns as many of n bytes at a pointer as the heap has. It has none of a
// string that was in memory that was not copied.
func (d dialect) bytesAt(p goheap.Ptr, n uint64) []byte {
	if p.Ref == layout.Nil {
		return nil
	}
	o := d.heap.Object(p.Ref)
	if p.Offset == 0 && roleOf(o.Klass) == goheap.RoleOutside {
		return nil
	}
	body := d.heap.Memory.Bytes(layout.Span{Start: o.Addr + goheap.Body, End: o.Span().End})
	body = body[min(p.Offset, layout.Size(len(body))):]
	return body[:min(n, uint64(len(body)))]
}

// quoted shows the start of the string in a slot.
func (d dialect) quoted(o walker.Object, slot layout.Addr) string {
	length := d.word(o, slot+wordSize)
	text := d.bytesAt(d.pointer(slot), min(length, analysis.ShownText))
	mayBeLonger := roleOf(o.Klass) == goheap.RoleFrame && d.pointer(slot).Ref != layout.Nil
	if len(text) == 0 && (length > 0 || mayBeLonger) {
		return "?"
	}
	return analysis.Quote(string(text), uint64(len(text)) < length)
}

// Chars gives a tiny block's bytes less the zeros between its objects, and nothing of the
// texts outside the heap, which have nothing to do with each other.
func (m *model) Chars(r layout.Ref) (analysis.Chars, bool) {
	switch m.role(r) {
	case goheap.RoleOutside:
		return analysis.Chars{Encoding: analysis.UTF8}, true
	case goheap.RoleTiny:
		data, _ := m.Heap.ArrayData(r)
		return analysis.Chars{Data: bytes.Trim(data, "\x00"), Encoding: analysis.UTF8}, true
	}
	return analysis.Chars{}, false
}

// mayBeUnknown reports whether a number is a zero in a frame's variable. A capture
// leaves a zero wherever the compiler has not kept a part of one.
func (m *model) mayBeUnknown(at heapgraph.Step, t layout.Type) bool {
	return t < layout.Reference && m.role(at.Ref) == goheap.RoleFrame &&
		analysis.LoadBits(m.heap.Memory, at.Slot, t) == 0 && m.fieldAt(at).Name != goheap.FieldDepth
}

// Value shows a string as its text, and a pointer with the offset at which it points.
func (m *model) Value(at heapgraph.Step, t layout.Type) (string, layout.Size) {
	if m.mayBeUnknown(at, t) {
		zero, size := m.Plain.Value(at, t)
		return zero + " or unknown", size
	}
	if t != layout.Reference || at.Slot%wordSize != 0 {
		return m.Plain.Value(at, t)
	}
	o, p := m.Heap.Object(at.Ref), m.pointer(at.Slot)
	if p.Ref == layout.Nil {
		return "nil", wordSize
	}
	place := p.Ref.String()
	if p.Offset != 0 {
		place += "+" + strconv.FormatInt(int64(p.Offset), 10)
	}
	isOutside := m.role(p.Ref) == goheap.RoleOutside
	if isOutside {
		place = "(outside the heap)"
	}
	switch f, _ := analysis.FieldCovering(o, at.Slot); {
	case f.Target == goheap.TargetString:
		return place + " " + m.quoted(o, at.Slot), wordSize
	case isOutside:
		return place, wordSize
	}
	return place + " " + m.Heap.Summary(p.Ref), wordSize
}

// key shows the value in the fields of o, or of its element at base, that are named after a key.
func (m *model) key(o walker.Object, base layout.Addr, name string) string {
	const mostParts = 8
	var parts []string
	fields := o.Klass.Fields
	for i := 0; i < len(fields) && len(parts) < mostParts; i++ {
		f, slot := fields[i], base.Add(fields[i].Offset)
		if rest, ok := strings.CutPrefix(f.Name, name); !ok || rest != "" && rest[0] != '.' && rest[0] != '[' {
			continue
		}
		switch {
		case i+1 < len(fields) && f.Name == fields[i+1].Name+".type": // the first word of an interface
		case f.Target == goheap.TargetString && f.Type == layout.Reference:
			parts = append(parts, m.quoted(o, slot))
			i++ // its length
		case f.Type == layout.Reference:
			parts = append(parts, m.pointerKey(m.pointer(slot)))
		case f.Type < layout.Reference:
			for j := 0; j < f.Count && len(parts) < mostParts; j++ {
				parts = append(parts, analysis.Number(m.heap.Memory, slot.Add(layout.Size(j)*f.Type.Size()), f.Type))
			}
		}
	}
	if len(parts) == 1 {
		return parts[0]
	}
	if len(parts) == mostParts {
		parts[mostParts-1] = "..."
	}
	return "{" + strings.Join(parts, ", ") + "}"
}

// pointerKey shows a key that is a pointer or an interface: as text if it is a string, and else by class and address.
func (m *model) pointerKey(p goheap.Ptr) string {
	if p.Ref == layout.Nil {
		return "nil"
	}
	o := m.Heap.Object(p.Ref)
	if slot := slotOf(o, "", layout.Reference); slot != 0 && m.fieldAt(heapgraph.Step{Ref: p.Ref, Slot: slot}).Target == goheap.TargetString {
		return m.quoted(o, slot)
	}
	if roleOf(o.Klass) == goheap.RoleOutside {
		return "?"
	}
	return m.Heap.TraitsOf(p.Ref).Label + "@" + p.Ref.String()
}
