package goheap

// Interfaces, channels and allocation headers point to the runtime's descriptor of a type.
// DWARF has most such types. The others, which only generic code or package reflect makes,
// are read from their descriptors.

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/heapkit/heapkit/cmd/internal/goexe"
	"github.com/heapkit/heapkit/cmd/internal/process"
)

type descriptors struct {
	static       process.Range // of the descriptors that the linker made
	byDescriptor map[address]*goexe.Type
	allocated    map[address]*form // as headers have them
	unchecked    []*goexe.Type
}

func (t *formTable) indexDescriptors() {
	module := t.layout.firstModule + t.bias
	t.static = process.Range{Start: t.address(module, t.layout.module.types), End: t.address(module, t.layout.module.etypes)}
	t.byDescriptor, t.allocated = map[address]*goexe.Type{}, map[address]*form{}
	for _, of := range t.exe.Types {
		at := t.static.Start + address(of.Descriptor)
		if of.Descriptor != 0 && t.static.Contains(at) && t.peekNumber(at, t.layout.descriptor.size) == of.Size {
			t.byDescriptor[at] = of
		}
	}
}

// described returns the form of the type with a descriptor, or nil if that is none.
func (t *formTable) described(at address) *form {
	of := t.readType(at, 0)
	for _, read := range t.unchecked { // only now are the types within them whole
		read.Check()
	}
	t.unchecked = t.unchecked[:0]
	if of == nil {
		return nil
	}
	return t.of(of)
}

// allocatedAs is described for an allocation's header. Its pointers are exactly the collector's.
func (t *formTable) allocatedAs(at address, room uint64) *form {
	l := &t.layout.descriptor
	size := t.peekNumber(at, l.size)
	if size == 0 || size > room || size%wordSize != 0 {
		return nil
	}
	f, known := t.allocated[at]
	if known {
		return f
	}
	f = t.described(at)
	words := min(t.peekNumber(at, l.pointerBytes), size) / wordSize
	// The runtime builds a large type's mask from its descriptor when it first needs it, as links does.
	if f != nil && t.peekNumber(at, l.flags)&l.maskOnDemand == 0 {
		mask := bitmap(t.bytes(address(t.peekNumber(at, l.mask)), bitmapSize(words)))
		var fields []goexe.Field
		for i := range words {
			if mask.has(i) {
				fields = append(fields, goexe.Field{Name: fmt.Sprintf("<+%d>", i*wordSize), Offset: i * wordSize, Type: t.unsafePointer})
			}
		}
		if !slices.EqualFunc(fields, f.links(), func(f goexe.Field, l link) bool { return f.Offset == l.offset }) {
			f = t.add(&goexe.Type{Name: f.Name, Kind: goexe.Struct, Size: size, Fields: fields}, RoleLibrary)
		}
	}
	t.allocated[at] = f
	return f
}

func (t *formTable) readType(at address, depth int) *goexe.Type {
	const deepest = 10_000
	of, known := t.byDescriptor[at]
	if known || depth == deepest {
		return of
	}
	l := &t.layout.descriptor
	get := func(f field) uint64 { return t.peekNumber(at, f) }
	kind := reflect.Kind(get(l.kind))
	if at%wordSize != 0 || kind == reflect.Invalid || kind > reflect.UnsafePointer || get(l.pointerBytes) > get(l.size) {
		return nil
	}
	of = &goexe.Type{Name: t.nameOf(at, kind), Size: get(l.size)}
	t.byDescriptor[at], t.unchecked = of, append(t.unchecked, of)
	inner := func(f field) *goexe.Type { return t.readType(address(get(f)), depth+1) }
	switch kind {
	case reflect.Pointer:
		of.Kind, of.Elem = goexe.Pointer, inner(l.elem)
	case reflect.Slice:
		of.Kind, of.Elem = goexe.Slice, inner(l.elem)
	case reflect.Array:
		of.Kind, of.Elem = goexe.Array, inner(l.elem)
	case reflect.Map:
		of.Kind, of.Elem = goexe.Map, inner(l.group)
	case reflect.Struct:
		of.Kind, of.Fields = goexe.Struct, t.readFields(at, depth)
	case reflect.Interface:
		of.Kind = goexe.Interface
		if get(field{l.methods.offset + wordSize, wordSize}) == 0 {
			of.Kind = goexe.EmptyInterface
		}
	case reflect.Func:
		of.Kind = goexe.Func
	case reflect.Chan:
		of.Kind = goexe.Chan
	case reflect.String:
		of.Kind = goexe.String
	case reflect.UnsafePointer:
		of.Kind = goexe.Pointer
	default:
		of.Kind, of.Number = goexe.Number, goexe.NumberOf(kind)
	}
	if (kind == reflect.Pointer || kind == reflect.Slice) && get(l.pointerBytes) == 0 { // to what is not in the heap
		of.Kind = goexe.Opaque
	}
	return of
}

func (t *formTable) readFields(at address, depth int) (fields []goexe.Field) {
	l, size := &t.layout.descriptor, t.layout.types.structField.Size
	count := min(t.peekNumber(at+wordSize, field{l.fields.offset, wordSize}), 1<<32)
	for records := t.peek(address(t.peekNumber(at, l.fields)), count*size); len(records) > 0; records = records[size:] {
		get := func(f field) uint64 { return part(records, f.offset, f.size) }
		fields = append(fields, goexe.Field{
			Name: t.readName(address(get(l.fieldName))), Offset: get(l.fieldOffset), Type: t.readType(address(get(l.fieldType)), depth+1),
		})
	}
	return fields
}

// readName reads a byte of flags, a length and a text.
func (t *formTable) readName(at address) string {
	const longestLength = 3
	length, n := binary.Uvarint(t.peek(at+1, longestLength))
	return string(t.peek(at+1+address(max(n, 0)), length))
}

// nameOf names a type as DWARF would, with its package's whole path.
func (t *formTable) nameOf(at address, kind reflect.Kind) string {
	l := &t.layout.descriptor
	if !t.static.Contains(at) { // its name is in a map of the runtime's
		return kind.String() + " made by reflect"
	}
	flags, name := t.peekNumber(at, l.flags), t.readName(t.static.Start+address(t.peekNumber(at, l.name)))
	if flags&l.extraStar != 0 {
		name = strings.TrimPrefix(name, "*")
	}
	// The package's path follows the descriptor, whose size depends on the kind.
	descriptor := t.exe.Named["internal/abi."+map[reflect.Kind]string{
		reflect.Array: "Array", reflect.Chan: "Chan", reflect.Func: "Func", reflect.Interface: "Interface",
		reflect.Map: "Map", reflect.Pointer: "Ptr", reflect.Slice: "Slice", reflect.Struct: "Struct",
	}[kind]+"Type"]
	if _, local, ok := strings.Cut(name, "."); ok && flags&l.named != 0 && flags&l.uncommon != 0 && descriptor != nil {
		if path := t.peekNumber(at+address(descriptor.Size), l.packagePath); path != 0 {
			return t.readName(t.static.Start+address(path)) + "." + local
		}
	}
	return cmp.Or(name, kind.String())
}
