package goheap

// The runtime's function table says, for each instruction, how large the frame is, which of
// its slots are live, and which calls were inlined. debug/gosym reads only names and lines.

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"sort"

	"github.com/heapkit/heapkit/cmd/internal/goexe"
	"github.com/heapkit/heapkit/cmd/internal/process"
)

// indexEntrySize is that of a function's offset in the text and its offset in the table.
const indexEntrySize = 8

type functionTable struct {
	*memory
	text, rodata, gofunc                            address
	names, units, files, pcTables, functions, index []byte
	sites                                           map[siteKey]*site
}

func (m *memory) readFunctions() *functionTable {
	l, module := &m.layout.module, m.layout.firstModule+m.bias
	if m.number(module+wordSize, field{l.textSections.offset, wordSize}) > 1 {
		m.fail("its code is in several sections")
	}
	return &functionTable{
		memory: m, text: m.address(module, l.text), rodata: m.address(module, l.rodata), gofunc: m.address(module, l.gofunc),
		names: m.slice(module, l.names, 1), units: m.slice(module, l.units, 4), files: m.slice(module, l.files, 1),
		pcTables: m.slice(module, l.pcTables, 1), functions: m.slice(module, l.functions, 1), index: m.slice(module, l.index, indexEntrySize),
		sites: map[siteKey]*site{},
	}
}

// function is an entry of the table.
type function struct {
	*functionTable
	entry, end address
	record     []byte // from its start to the end of the table
}

// part returns the size bytes at an offset as a number, or zero if data lacks them.
func part(data []byte, offset, size uint64) uint64 {
	if offset > uint64(len(data)) || size > uint64(len(data))-offset {
		return 0
	}
	return decode(data[offset:][:size])
}

func tail(data []byte, offset uint64) []byte { return data[min(offset, uint64(len(data))):] }

func cString(data []byte) string {
	text, _, _ := bytes.Cut(data, []byte{0})
	return string(text)
}

func (t *functionTable) find(pc address) (function, bool) {
	entry := func(i int) address { return t.text + address(part(t.index, uint64(i)*indexEntrySize, 4)) }
	count := len(t.index) / indexEntrySize // the last marks the end of the text
	next := sort.Search(count, func(i int) bool { return entry(i) > pc })
	if next == 0 || next == count {
		return function{}, false
	}
	return function{t, entry(next - 1), entry(next), tail(t.functions, part(t.index, uint64(next-1)*indexEntrySize+4, 4))}, true
}

func (f function) get(field field) uint64 { return part(f.record, field.offset, field.size) }

func (f function) name() string { return cString(tail(f.names, f.get(f.layout.function.name))) }

// trailer returns the i-th of the offsets that follow the record: of its tables, and then of its data.
func (f function) trailer(i uint64) uint64 {
	last := f.layout.function.dataCount
	return part(f.record, last.offset+last.size+4*i, 4)
}

// value returns what the table at an offset has for pc, or -1. A table is a series of changes
// in value, each with the length of the code that it holds for.
func (f function) value(table uint64, pc address) int64 {
	data, value, end := tail(f.pcTables, table), int64(-1), f.entry
	for first := true; table != 0; first = false {
		change, n := binary.Varint(data)
		if n <= 0 || change == 0 && !first {
			break
		}
		length, m := binary.Uvarint(data[n:])
		if m <= 0 {
			break
		}
		data, value, end = data[n+m:], value+change, end+address(length)
		if pc < end {
			return value
		}
	}
	return -1
}

func (f function) pcData(table uint64, pc address) int64 {
	if table >= f.get(f.layout.function.pcTables) {
		return -1
	}
	return f.value(f.trailer(table), pc)
}

// data returns the address of one of the function's FUNCDATA, or zero.
func (f function) data(i uint64) address {
	const none = 1<<32 - 1
	offset := f.trailer(f.get(f.layout.function.pcTables) + i)
	if i >= f.get(f.layout.function.dataCount) || offset == none {
		return 0
	}
	return f.gofunc + address(offset)
}

// call is a line of a stack trace.
type call struct {
	function string
	text     string // with the file and the line
}

// calls returns the calls that are in progress at pc, from the innermost, less the compiler's wrappers.
func (f function) calls(pc address) (calls []call) {
	const deepest = 1000
	l, tree := f.layout, f.data(f.layout.function.inlineData)
	for range deepest {
		name, id, inlined := f.name(), f.get(l.function.id), f.pcData(l.function.inlineTable, pc)
		record := tree + address(uint64(inlined)*l.types.inlined.Size)
		if inlined >= 0 && tree != 0 {
			name, id = cString(tail(f.names, f.peekNumber(record, l.inlined.name))), f.peekNumber(record, l.inlined.id)
		}
		if id != l.function.wrapper {
			name = plainName(name)
			file := part(f.units, 4*(f.get(l.function.unit)+uint64(f.value(f.get(l.function.fileTable), pc))), 4)
			calls = append(calls, call{name, fmt.Sprintf("%s (%s:%d)", name, cString(tail(f.files, file)), f.value(f.get(l.function.lineTable), pc))})
		}
		if inlined < 0 || tree == 0 {
			break
		}
		pc = f.entry + address(f.peekNumber(record, l.inlined.parentPC))
	}
	return calls
}

type siteKey struct {
	pc       address
	isReturn bool
}

// site is what holds for every frame that has stopped at one instruction.
type site struct {
	name                     string
	code                     process.Range // of its function
	id                       uint64
	isTop, isAssembly        bool
	frameSize, argumentBytes uint64 // the frame's is without the return address
	calls                    []call
	variables, homes         []goexe.Local
	// isPrecise says that the compiler has recorded which slots are live.
	isPrecise         bool
	unknownArguments  bool
	locals, arguments stackMap
	objects           []stackObject
}

// stackMap says which of some words hold live pointers.
type stackMap struct {
	words uint64
	live  bitmap
}

// stackObject is a variable whose address is taken. It is live only if something points at it.
type stackObject struct {
	offset   int64 // from the end of the locals if negative, and else from the arguments
	size     uint64
	pointers stackMap
}

// site describes a pc, or is nil if it is not in Go's code. A return address stands for the call before it.
func (t *functionTable) site(pc address, isReturn bool) *site {
	s, known := t.sites[siteKey{pc, isReturn}]
	if !known {
		if f, ok := t.find(pc); ok {
			s = f.newSite(pc, isReturn)
		}
		t.sites[siteKey{pc, isReturn}] = s
	}
	return s
}

func (f function) newSite(pc address, isReturn bool) *site {
	l := &f.layout.function
	frameSize, arguments := f.value(f.get(l.spTable), pc), int32(f.get(l.args))
	if frameSize < 0 || frameSize%wordSize != 0 {
		return nil
	}
	if isReturn && pc != f.entry {
		pc--
	}
	s := &site{
		name: f.name(), code: process.Range{Start: f.entry, End: f.end},
		id: f.get(l.id), isTop: f.get(l.flags)&l.topFrame != 0, isAssembly: f.get(l.flags)&l.assembly != 0,
		frameSize: uint64(frameSize), argumentBytes: uint64(max(arguments, 0)), unknownArguments: arguments < 0,
		calls: f.calls(pc),
	}
	s.variables, s.homes = f.exe.Locals(f.entry-f.bias, pc-f.bias)
	index := f.pcData(l.stackMapTable, pc)
	if index == -1 { // as in the prologue
		index = 0
	}
	hasLocals, hasArguments := true, true
	if s.frameSize > wordSize { // which the frame pointer takes
		s.locals, hasLocals = f.stackMap(f.data(l.localsData), index)
	}
	if s.argumentBytes > 0 {
		s.arguments, hasArguments = f.stackMap(f.data(l.argsData), index)
	}
	s.isPrecise = hasLocals && hasArguments && !s.unknownArguments
	s.objects = f.stackObjects(f.data(l.objectsData))
	return s
}

func (f function) stackMap(table address, index int64) (stackMap, bool) {
	l := &f.layout.stackMap
	count, bits := f.peekNumber(table, l.count), f.peekNumber(table, l.bits)
	if count == 0 || bits == 0 {
		return stackMap{}, count != 0
	}
	live := f.peek(table+address(l.data.offset+uint64(index)*bitmapSize(bits)), bitmapSize(bits))
	return stackMap{bits, live}, uint64(index) < count && live != nil
}

func (f function) stackObjects(table address) (objects []stackObject) {
	l, size := &f.layout.stackObject, f.layout.types.stackObject.Size
	for records := f.peek(table+wordSize, min(f.peekNumber(table, oneWord), 1<<32)*size); len(records) > 0; records = records[size:] {
		get := func(f field) uint64 { return part(records, f.offset, f.size) }
		words := get(l.pointerBytes) / wordSize
		mask := f.bytes(f.rodata+address(get(l.mask)), bitmapSize(words))
		objects = append(objects, stackObject{int64(int32(get(l.offset))), get(l.size), stackMap{min(words, 8*uint64(len(mask))), mask}})
	}
	return objects
}
