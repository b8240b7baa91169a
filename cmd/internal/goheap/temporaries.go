package goheap

// The compiler often keeps no record of which variable a live slot is, and never of a map whose
// header is on the stack. The function still says which types it could be of:
//
//  1. List the types of its variables, and those whose descriptors its code loads.
//  2. Take a stack object for a map if it has the shape of exactly one of the maps among them.
//  3. Take an object that is otherwise untyped for the one struct among them that has its size and bitmap.

import (
	"encoding/binary"
	"iter"
	"slices"

	"github.com/heapkit/heapkit/cmd/internal/goexe"
)

// typesIn returns the types that a site's function mentions.
func (t *tracer) typesIn(s *site) []*goexe.Type {
	types, known := t.mentioned[s.code.Start]
	if known || s.code.Start == 0 {
		return types
	}
	types = t.exe.VariableTypes(s.code.Start - t.bias)
	// LEAQ offset(IP), register. What only looks like one is most unlikely to lead to a descriptor.
	const length, rexW, lea, fromIP = 7, 0x48, 0x8d, 0x05
	code := t.peek(s.code.Start, s.code.Size())
	for i := 0; i+length <= len(code); i++ {
		if code[i]&^0x04 == rexW && code[i+1] == lea && code[i+2]&0xc7 == fromIP {
			target := s.code.Start + address(i+length) + address(int32(binary.LittleEndian.Uint32(code[i+3:])))
			if of := t.forms.byDescriptor[target]; of != nil {
				types = append(types, of)
			}
		}
	}
	t.mentioned[s.code.Start] = types
	return types
}

// only returns the one form that pick gives for the types of a site, or nil if it gives none or several.
func (t *tracer) only(s *site, pick func(*goexe.Type) *form) (found *form) {
	for _, of := range t.typesIn(s) {
		if f := pick(of); f != nil && found != nil && f != found {
			return nil
		} else if f != nil {
			found = f
		}
	}
	return found
}

// stackMaps adds to a frame's record a pointer to each map in it that no variable has taken.
func (t *tracer) stackMaps(f frame, r *record) {
	directory, _ := t.layout.types.mapHeader.Field("dirPtr")
	for _, o := range f.objects {
		at := f.placeOf(o)
		slot := at + address(directory.Offset)
		if o.size != t.layout.types.mapHeader.Size || !t.stack.has(slot) || t.stack.word(slot+wordSize) == 0 {
			continue
		}
		group := t.only(f.site, func(of *goexe.Type) *form {
			if of.Kind == goexe.Map && of.Elem != nil && t.isDirectoryOf(t.stack.word(slot), t.forms.of(of.Elem)) {
				return t.forms.of(of.Elem)
			}
			return nil
		})
		if group != nil {
			t.point(at, single(t.forms.mapOf(group).header))
			r.add(FieldMap, t.forms.unsafePointer, wordBytes(at))
		}
	}
}

// isDirectoryOf reports whether the first table of a map's directory has groups of a form.
func (t *tracer) isDirectoryOf(directory address, group *form) bool {
	groups, _ := t.layout.types.mapTable.Field("groups")
	table := address(t.peekNumber(directory, oneWord))
	s, inHeap := t.spans.find(address(t.peekNumber(table, field{groups.Offset, wordSize})))
	if !inHeap || s.hasPointers != group.HasPointers {
		return false
	}
	if descriptor := s.descriptor(); descriptor != 0 {
		return t.forms.described(descriptor) == group
	}
	size := (t.peekNumber(table, field{groups.Offset + wordSize, wordSize}) + 1) * group.Size
	return s.smaller < size && size <= s.slotSize
}

// noteTemporary remembers the function that points at an object without a type, and its callers.
func (t *tracer) noteTemporary(p address, at []*site) {
	if s, inHeap := t.spans.find(p); inHeap && t.objects[s.id()].rank == untyped && s.pointers != nil && p == s.start() {
		t.temporaryOf[s] = at
	}
}

// guess types an object that a temporary points at, if its function or the nearest caller
// that mentions a struct which fits leaves no choice.
func (t *tracer) guess(s slot, o *object) bool {
	const nearest = 8
	anyFits := false
	fitting := func(of *goexe.Type) *form {
		if of.Kind == goexe.Pointer && of.Elem != nil {
			of = of.Elem
		}
		if of.Kind != goexe.Struct || of.Size <= s.smaller || of.Size > s.slotSize || !t.hasPointersOf(s, o, single(t.forms.of(of))) {
			return nil
		}
		anyFits = true
		return t.forms.of(of)
	}
	for i, at := range t.temporaryOf[s] {
		if anyFits || i == nearest {
			break
		}
		if f := t.only(at, fitting); f != nil {
			t.settle(s, o, single(f), byShapePart)
			return true
		}
	}
	return false
}

// valuesToSend yields what a goroutine is waiting to send, with the index of the frame that
// has it. The channel says of which type it is.
func (t *tracer) valuesToSend(g address, frames []frame) iter.Seq2[int, goexe.Local] {
	const mostCases = 1 << 16 // of a select
	l := &t.layout.wait
	return func(yield func(int, goexe.Local) bool) {
		wait := t.address(g, t.layout.g.waits)
		for n := 0; wait != 0 && n < mostCases; n, wait = n+1, address(t.peekNumber(wait, l.next)) {
			at, elem := address(t.peekNumber(wait, l.value)), t.elemOf(address(t.peekNumber(wait, l.channel)))
			if elem == nil || !elem.HasPointers {
				continue
			}
			if i := slices.IndexFunc(frames, func(f frame) bool { return f.sp <= at && at < f.cfa() }); i >= 0 {
				place := goexe.Piece{Size: elem.Size, Place: goexe.InFrame, At: int64(at - frames[i].cfa())}
				if !yield(i, goexe.Local{Name: FieldSent, Type: elem.Type, Pieces: []goexe.Piece{place}}) {
					return
				}
			}
		}
	}
}
