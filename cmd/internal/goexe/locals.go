package goexe

import (
	"cmp"
	"debug/dwarf"
	"slices"
	"strings"

	"github.com/go-delve/delve/pkg/dwarf/godwarf"
	"github.com/go-delve/delve/pkg/dwarf/op"

	"github.com/heapkit/heapkit/cmd/internal/process"
)

// unit is what the location lists of a compilation unit are relative to.
type unit struct{ lowPC, addressBase uint64 }

type function struct {
	offset dwarf.Offset
	unit   unit
}

// Local is a variable of a function, or of one that was inlined into it. One that has moved
// to the heap is a pointer, and its name begins with "&".
type Local struct {
	Name   string
	Type   *Type
	Pieces []Piece // in order
}

// Piece is a part of a variable, which the compiler may have split.
type Piece struct {
	Size  uint64
	Place Place
	// At is an offset from the frame's CFA, which is its caller's stack pointer, or an index in [process.Registers].
	At int64
}

// Place says where a piece is.
type Place uint8

// The places.
const (
	Nowhere Place = iota
	InFrame
	InRegister
)

// variables calls visit with each variable of the function at entry. The
// DWARF of one function can be damaged without harm to the others, so an error only ends it.
func (s *Symbols) variables(entry process.Address, visit func(e *dwarf.Entry, name string, t *Type)) {
	defer guard(new(error))
	fn, ok := s.functions[entry]
	if !ok {
		return
	}
	entries, origins := s.data.Reader(), s.data.Reader()
	entries.Seek(fn.offset)
	for depth, first := 0, true; first || depth > 0; first = false {
		e, err := entries.Next()
		if e == nil || err != nil {
			return
		}
		if e.Tag == 0 {
			depth--
		} else if e.Children {
			depth++
		}
		if e.Tag != dwarf.TagVariable && e.Tag != dwarf.TagFormalParameter {
			continue
		}
		declared := e
		if origin := attribute[dwarf.Offset](e, dwarf.AttrAbstractOrigin); origin != 0 {
			origins.Seek(origin)
			declared, err = origins.Next()
			if declared == nil || err != nil {
				return
			}
		}
		if t := s.byOffset[attribute[dwarf.Offset](declared, dwarf.AttrType)]; t != nil {
			visit(e, attribute[string](declared, dwarf.AttrName), t)
		}
	}
}

// Captured returns what the closures of the function at entry have captured, by offset.
func (s *Symbols) Captured(entry process.Address) (fields []Field) {
	s.variables(entry, func(e *dwarf.Entry, name string, t *Type) {
		if offset := attribute[int64](e, godwarf.AttrGoClosureOffset); offset > 0 {
			fields = append(fields, Field{name, uint64(offset), t})
		}
	})
	slices.SortStableFunc(fields, func(a, b Field) int { return cmp.Compare(a.Offset, b.Offset) })
	return slices.CompactFunc(fields, func(a, b Field) bool { return a.Offset == b.Offset })
}

// VariableTypes returns the types of the variables of the function at entry.
func (s *Symbols) VariableTypes(entry process.Address) (types []*Type) {
	s.variables(entry, func(_ *dwarf.Entry, _ string, t *Type) { types = append(types, t) })
	return types
}

// FirstParameter returns the type of the first parameter of the function at entry, or nil.
func (s *Symbols) FirstParameter(entry process.Address) (first *Type) {
	s.variables(entry, func(e *dwarf.Entry, _ string, t *Type) {
		if first == nil && e.Tag == dwarf.TagFormalParameter {
			first = t
		}
	})
	return first
}

// Locals returns the variables with pointers that have a place at pc, in the function at entry,
// and the places that variables have elsewhere in it (homes.go).
func (s *Symbols) Locals(entry, pc process.Address) (locals, homes []Local) {
	unit := s.functions[entry].unit
	s.variables(entry, func(e *dwarf.Entry, name string, t *Type) {
		expression := attribute[[]byte](e, dwarf.AttrLocation)
		if list, ok := e.Val(dwarf.AttrLocation).(int64); ok && s.locations != nil {
			found, err := s.locations.Find(int(list), 0, unit.lowPC, uint64(pc), s.addresses.GetSubsection(unit.addressBase))
			if found != nil && err == nil {
				expression = found.Instr
			}
			if t.HasPointers && uint64(list) < uint64(len(s.lists)) {
				homes = append(homes, homesOf(name, t, s.lists[list:])...)
			}
		}
		locals = append(locals, Local{name, t, evaluate(expression, t.Size)})
	})
	return slices.DeleteFunc(rejoin(locals), func(l Local) bool { return l.Pieces == nil || !l.Type.HasPointers }), unshared(homes)
}

// wordNames are what the compiler calls the words of a variable that it has split.
var wordNames = map[Kind][]string{
	String: {".ptr", ".len"}, Slice: {".ptr", ".len", ".cap"}, Interface: {".itab", ".data"}, EmptyInterface: {".type", ".data"},
}

// rejoin makes one variable of the words that DWARF lists apart, such as buf.ptr and buf.len.
func rejoin(locals []Local) (joined []Local) {
	byName := map[string]Local{}
	for _, l := range locals {
		if len(l.Pieces) == 1 && l.Type.Size == WordSize {
			byName[l.Name] = l
		}
	}
	var rebuilt, rest []Local
	for _, l := range locals {
		whole, found := Local{Name: l.Name, Type: l.Type}, false
		for _, suffix := range wordNames[l.Type.Kind] {
			piece := Piece{Size: WordSize}
			if word, ok := byName[l.Name+suffix]; ok {
				piece, found = word.Pieces[0], true
			}
			whole.Pieces = append(whole.Pieces, piece)
		}
		if found {
			rebuilt = append(rebuilt, whole)
		}
		if name, isWord := strings.CutSuffix(l.Name, ".ptr"); isWord && l.Type.Kind == Pointer && l.Type.Elem != nil {
			// If its variable is not listed, all that is known is that it leads into an array.
			slice := &Type{Name: "[]" + l.Type.Elem.Name, Kind: Slice, Elem: l.Type.Elem}
			slice.Check()
			rest = append(rest, Local{name, slice, l.Pieces})
		} else if strings.HasSuffix(l.Name, ".data") {
			rest = append(rest, l)
		} else {
			joined = append(joined, l)
		}
	}
	return slices.Concat(joined, rebuilt, rest) // a slot is the first's that has it
}

// evaluate returns the pieces of a location, or nil unless they fit a variable of the given size.
func evaluate(expression []byte, size uint64) (pieces []Piece) {
	const cfa = 1 << 40 // any address will do, since only offsets from it are kept
	address, parts, err := op.ExecuteStackProgram(op.DwarfRegisters{CFA: cfa, FrameBase: cfa}, expression, WordSize, nil)
	if err != nil {
		return nil
	}
	if parts == nil {
		return []Piece{{size, InFrame, address - cfa}}
	}
	for _, part := range parts {
		piece := Piece{Size: uint64(part.Size)}
		if len(parts) == 1 && part.Size == 0 {
			piece.Size = size
		}
		if part.Kind == op.AddrPiece {
			piece.Place, piece.At = InFrame, int64(part.Val)-cfa
		} else if part.Kind == op.RegPiece && part.Val < uint64(len(process.Registers{})) && piece.Size <= WordSize {
			piece.Place, piece.At = InRegister, int64(part.Val)
		}
		if piece.Size > size {
			return nil
		}
		pieces, size = append(pieces, piece), size-piece.Size
	}
	return pieces
}
