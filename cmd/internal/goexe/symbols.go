package goexe

// DWARF is read in three steps:
//
//  1. Go through the top level of each of Go's compilation units. Make a Type for each entry that
//     is one, and note the constants, the variables and where each function is.
//  2. Resolve the references between types, which may lead forward, and check the types.
//  3. Turn what only points outside the heap into numbers, as the compiler does for the collector.

import (
	"cmp"
	"debug/dwarf"
	"encoding/binary"
	"fmt"
	"math"
	"reflect"

	"github.com/go-delve/delve/pkg/dwarf/godwarf"
	"github.com/go-delve/delve/pkg/dwarf/loclist"
	"github.com/go-delve/delve/pkg/dwarf/op"

	"github.com/heapkit/heapkit/cmd/internal/process"
	"github.com/heapkit/heapkit/layout"
)

// Symbols is what an executable's DWARF says.
type Symbols struct {
	*File
	Types     []*Type
	Named     map[string]*Type
	Constants map[string]int64
	Globals   []Global

	data      *dwarf.Data
	byOffset  map[dwarf.Offset]*Type
	functions map[process.Address]function // by entry
	addresses *godwarf.DebugAddrSection
	locations loclist.Reader
	lists     []byte // the same section, if it is DWARF 5's
}

// Global is a package's variable.
type Global struct {
	Name    string
	Address process.Address
	Type    *Type
}

// reference is a place that is to hold the type at an offset.
type reference struct {
	set func(*Type)
	to  dwarf.Offset
}

type symbolReader struct {
	*Symbols
	aliases    map[dwarf.Offset]dwarf.Offset
	references []reference
	unit       unit
}

// ReadSymbols reads f's DWARF, and tells progress now and then how much of it is done.
func (f *File) ReadSymbols(progress func(done, total int64)) (_ *Symbols, err error) {
	defer guard(&err)
	noSymbols := fmt.Errorf("%w: it was stripped, or linked with -s or -w as 'go run' and 'go test' do; "+
		"build it with 'go build' and no such flag, or give --exe the same build with its symbols", ErrNoSymbols)
	info := cmp.Or(f.elf.Section(".debug_info"), f.elf.Section(".zdebug_info"))
	if info == nil {
		return nil, noSymbols
	}
	if err := f.loadSegments(); err != nil {
		return nil, err
	}
	s := &Symbols{
		File: f, Named: map[string]*Type{}, Constants: map[string]int64{},
		byOffset: map[dwarf.Offset]*Type{}, functions: map[process.Address]function{},
	}
	r := &symbolReader{Symbols: s, aliases: map[dwarf.Offset]dwarf.Offset{}}
	s.data, err = f.elf.DWARF()
	if err == nil {
		err = r.readUnits(func(at dwarf.Offset) { progress(int64(at), int64(info.Size)) })
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	if len(s.Types) == 0 { // only its C has DWARF
		return nil, noSymbols
	}
	r.resolve()
	// Without these sections locals have no names, and nothing else is lost.
	addresses, _ := godwarf.GetDebugSectionElf(f.elf, "addr")
	s.addresses = godwarf.ParseAddr(addresses)
	if lists, _ := godwarf.GetDebugSectionElf(f.elf, "loclists"); len(lists) > 0 {
		s.locations, s.lists = loclist.NewDwarf5Reader(lists), lists
	} else if lists, _ := godwarf.GetDebugSectionElf(f.elf, "loc"); len(lists) > 0 {
		s.locations = loclist.NewDwarf2Reader(lists, WordSize)
	}
	return s, nil
}

// attribute returns the value of an entry's attribute, or zero.
func attribute[T string | int64 | uint64 | dwarf.Offset | []byte](e *dwarf.Entry, a dwarf.Attr) T {
	value, _ := e.Val(a).(T)
	return value
}

func (r *symbolReader) readUnits(progress func(dwarf.Offset)) error {
	const languageGo = 22
	var parent *Type // the struct whose members are being read
	entries, depth := r.data.Reader(), 0
	for {
		e, err := entries.Next()
		if e == nil || err != nil {
			return err
		}
		switch {
		case e.Tag == 0:
			depth--
			continue
		case e.Tag == dwarf.TagCompileUnit && attribute[int64](e, dwarf.AttrLanguage) != languageGo:
			entries.SkipChildren()
			continue
		case e.Tag == dwarf.TagCompileUnit:
			progress(e.Offset)
			depth, r.unit = 0, unit{attribute[uint64](e, dwarf.AttrLowpc), uint64(attribute[int64](e, dwarf.AttrAddrBase))}
		case depth == 1:
			parent = r.readEntry(e)
		case e.Tag == dwarf.TagTypedef: // a generic function's name for a type parameter
			r.aliases[e.Offset] = attribute[dwarf.Offset](e, dwarf.AttrType)
		case e.Tag == dwarf.TagMember && parent != nil && parent.Kind == Struct:
			t, i := parent, len(parent.Fields)
			t.Fields = append(t.Fields, Field{Name: attribute[string](e, dwarf.AttrName), Offset: uint64(attribute[int64](e, dwarf.AttrDataMemberLoc))})
			r.refer(e, dwarf.AttrType, func(to *Type) { t.Fields[i].Type = to })
		}
		if e.Children {
			depth++
		}
	}
}

func (r *symbolReader) refer(e *dwarf.Entry, a dwarf.Attr, set func(*Type)) {
	r.references = append(r.references, reference{set, attribute[dwarf.Offset](e, a)})
}

// readEntry reads an entry at the top level, and returns it if it is a type.
func (r *symbolReader) readEntry(e *dwarf.Entry) *Type {
	name := attribute[string](e, dwarf.AttrName)
	switch e.Tag {
	case dwarf.TagConstant:
		r.Constants[name] = attribute[int64](e, dwarf.AttrConstValue)
	case dwarf.TagSubprogram:
		r.functions[process.Address(attribute[uint64](e, dwarf.AttrLowpc))] = function{e.Offset, r.unit}
	case dwarf.TagVariable:
		if at := attribute[[]byte](e, dwarf.AttrLocation); len(at) == 1+WordSize && op.Opcode(at[0]) == op.DW_OP_addr {
			r.refer(e, dwarf.AttrType, func(t *Type) {
				r.Globals = append(r.Globals, Global{name, process.Address(binary.LittleEndian.Uint64(at[1:])), t})
			})
		}
	case dwarf.TagBaseType, dwarf.TagPointerType, dwarf.TagStructType, dwarf.TagArrayType, dwarf.TagSubroutineType, dwarf.TagTypedef:
		return r.readType(e, name)
	}
	return nil
}

func (r *symbolReader) readType(e *dwarf.Entry, name string) *Type {
	t := &Type{Name: name, Size: uint64(attribute[int64](e, dwarf.AttrByteSize)), Descriptor: attribute[uint64](e, godwarf.AttrGoRuntimeType)}
	setElem := func(to *Type) { t.Elem = to }
	switch kind := reflect.Kind(attribute[int64](e, godwarf.AttrGoKind)); {
	case e.Tag == dwarf.TagPointerType:
		t.Kind = Pointer
		if name != "go.shape.*uint8" { // which stands for every pointer in generic code
			r.refer(e, dwarf.AttrType, setElem)
		}
	case kind == reflect.Map:
		t.Kind = Map
		r.refer(e, dwarf.AttrType, setElem) // resolve replaces it by the group
	case kind == reflect.Chan:
		t.Kind = Chan
	case kind == reflect.Interface:
		t.Kind = Interface
		r.refer(e, dwarf.AttrType, func(to *Type) {
			if to.Name == "runtime.eface" {
				t.Kind = EmptyInterface
			}
		})
	case e.Tag == dwarf.TagTypedef:
		r.aliases[e.Offset] = attribute[dwarf.Offset](e, dwarf.AttrType)
		return nil
	case e.Tag == dwarf.TagSubroutineType:
		t.Kind = Func
	case e.Tag == dwarf.TagArrayType:
		t.Kind = Array
		r.refer(e, dwarf.AttrType, setElem)
	case e.Tag == dwarf.TagBaseType:
		t.Kind, t.Number = Number, NumberOf(kind)
	case kind == reflect.String:
		t.Kind = String
	case kind == reflect.Slice:
		t.Kind = Slice
		r.refer(e, godwarf.AttrGoElem, setElem)
	default:
		t.Kind = Struct
	}
	r.Types, r.byOffset[e.Offset], r.Named[name] = append(r.Types, t), t, t
	return t
}

func (r *symbolReader) resolve() {
	const longestChain = 8
	for from, to := range r.aliases {
		for i := 0; i < longestChain && r.byOffset[to] == nil; i++ {
			to = r.aliases[to]
		}
		r.byOffset[from] = r.byOffset[to]
	}
	for _, ref := range r.references {
		if t := r.byOffset[ref.to]; t != nil {
			ref.set(t)
		}
	}
	for _, t := range r.Types {
		t.Check()
	}
	var outside []*Type
	for _, t := range r.Types {
		if t.Kind == Map {
			t.Elem = groupOf(t.Elem)
		} else if (t.Kind == Pointer || t.Kind == Slice) && t.Elem != nil && t.Elem.notInHeap {
			outside = append(outside, t)
		}
	}
	for _, t := range outside {
		if t.Kind == Pointer {
			t.Kind, t.Number = Number, layout.Uint64
		} else {
			t.Kind = Opaque
		}
	}
	for _, t := range r.Types {
		t.state, t.HasPointers = unchecked, false
	}
	for _, t := range r.Types {
		t.Check()
	}
}

// groupOf follows the linker's description of a map, from the pointer to its header, to its group.
func groupOf(t *Type) *Type {
	const pointee = ""
	for _, step := range []string{pointee, "dirPtr", pointee, pointee, "groups.data", pointee} {
		if t == nil {
			break
		}
		if step == pointee {
			t = t.Elem
		} else {
			f, _ := t.Field(step)
			t = f.Type
		}
	}
	return t
}

// OutermostFunctions returns the entries of the first and the last of Go's functions.
func (s *Symbols) OutermostFunctions() (first, last process.Address) {
	first = math.MaxUint64
	for entry := range s.functions {
		if entry != 0 { // which those have that were only inlined
			first, last = min(first, entry), max(last, entry)
		}
	}
	return first, last
}
