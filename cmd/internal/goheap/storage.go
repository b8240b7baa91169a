package goheap

// The runtime builds maps, channels and closures out of objects that have no type in the
// program's source. Each gets a form that is named after what it is a part of.

import (
	"cmp"
	"fmt"
	"math/bits"
	"regexp"
	"slices"
	"strings"

	"github.com/heapkit/heapkit/cmd/internal/goexe"
	"github.com/heapkit/heapkit/layout"
)

const groupPrefix = "map.group["

func isGroup(t *goexe.Type) bool {
	return t.Kind == goexe.Struct && strings.HasPrefix(strings.TrimPrefix(t.Name, "noalg."), groupPrefix)
}

// newGroup gives a group the fields key[i] and elem[i], whether the runtime keeps them in pairs or apart.
func (t *formTable) newGroup(group *goexe.Type) *form {
	const slots = 8
	_, types, _ := strings.Cut(group.Name, groupPrefix)
	flat := &goexe.Type{Name: "map[" + types, Kind: goexe.Struct, Size: group.Size}
	for _, f := range group.Fields {
		if f.Type.Kind != goexe.Array || f.Type.Size != slots*f.Type.Elem.Size {
			flat.Fields = append(flat.Fields, f)
			continue
		}
		parts := []goexe.Field{{Name: strings.TrimSuffix(f.Name, "s"), Type: f.Type.Elem}}
		if f.Name == "slots" {
			parts = f.Type.Elem.Fields
		}
		for i := range uint64(slots) {
			for _, part := range parts {
				name := fmt.Sprintf("%s[%d]", strings.ToLower(part.Name), i)
				flat.Fields = append(flat.Fields, goexe.Field{Name: name, Offset: f.Offset + i*f.Type.Elem.Size + part.Offset, Type: part.Type})
			}
		}
	}
	return t.add(flat, RoleMapGroup)
}

// mapForms are the other parts of the maps that have one type of group.
type mapForms struct{ header, directory *form }

func (t *formTable) mapOf(group *form) *mapForms {
	if known := t.maps[group]; known != nil {
		return known
	}
	types := &t.layout.types
	groups := checked(&goexe.Type{Kind: goexe.Struct, Size: 2 * wordSize, Fields: []goexe.Field{
		{Type: t.pointer(link{kind: toBuffer, target: group})}, {Name: "lengthMask", Offset: wordSize, Type: numberType},
	}})
	table := t.add(withField(types.mapTable, group.Name, "groups", groups), RoleMapIndex)
	t.maps[group] = &mapForms{
		header:    t.add(withField(types.mapHeader, group.Name, "dirPtr", t.pointer(link{kind: toDirectory, target: group})), RoleMap),
		directory: t.renamed(t.pointer(link{kind: toValue, target: table}), group.Name, RoleMapIndex),
	}
	return t.maps[group]
}

type channelKey struct {
	elem        *form
	hasPointers bool
}

// channelOf returns the form of a channel. One whose buffer has no pointers shares an object
// with it, which the collector does not look into.
func (t *formTable) channelOf(elem *form, hasPointers bool) *form {
	key := channelKey{elem, hasPointers}
	if known := t.chans[key]; known != nil {
		return known
	}
	name := "chan " + elem.Name
	channel := withField(t.layout.types.channel, name, "buf", t.pointer(link{kind: toBuffer, target: t.renamed(elem.Type, name, RoleChannelBuffer)}))
	for i, f := range channel.Fields {
		if f.Type.HasPointers && !hasPointers {
			channel.Fields[i].Type = t.arrayOf(numberType, f.Type.Size)
		}
	}
	t.chans[key] = t.add(channel, RoleChannel)
	return t.chans[key]
}

// elemOf returns what a channel carries, which its own header says, or nil.
func (t *tracer) elemOf(channel address) *form {
	s, inHeap := t.spans.find(channel)
	if !inHeap || channel != s.start() {
		return nil
	}
	return t.forms.described(wordAt(s.body(), t.layout.channelElem.offset))
}

func (t *tracer) channelAt(p address) view {
	elem := t.elemOf(p)
	if elem == nil {
		return view{}
	}
	s, _ := t.spans.find(p)
	return single(t.forms.channelOf(elem, s.hasPointers))
}

// tinyOf returns the form of a block in which the allocator has put a value, and perhaps others.
func (t *formTable) tinyOf(v view) *form {
	key := tinyKey{v.form, v.isArray}
	if t.tiny[key] == nil {
		t.tiny[key] = t.renamed(byteType, "tiny block of "+className(v.form, v.isArray), RoleTiny)
	}
	return t.tiny[key]
}

type tinyKey struct {
	form    *form
	isArray bool
}

type closureKey struct {
	code       address
	size, mask uint64
}

// closureAt returns the view of a closure, whose first word says which function it is of.
func (t *tracer) closureAt(p address) view {
	var key closureKey
	if s, inHeap := t.spans.find(p); inHeap {
		if p != s.start() {
			return view{}
		}
		key = closureKey{wordAt(s.body(), 0), s.slotSize, s.mask()}
	} else if t.stack != nil {
		key.code = t.stack.word(p)
	}
	f, known := t.closures[key]
	if !known {
		f = t.newClosure(key)
		t.closures[key] = f
	}
	if f == nil {
		return view{}
	}
	return single(f)
}

// newClosure names what DWARF says was captured, and keeps any other pointers without names.
// A closure on a stack has no size or mask to go by.
func (t *tracer) newClosure(key closureKey) *form {
	fn, ok := t.functions.find(key.code)
	if !ok || fn.entry != key.code {
		return nil
	}
	captured := t.exe.Captured(key.code - t.bias)
	if receiver := t.receiverOf(fn.name()); receiver != nil {
		captured = []goexe.Field{{Name: "<receiver>", Offset: wordSize, Type: receiver}}
	}
	closure := &goexe.Type{Name: "closure " + fn.name(), Kind: goexe.Struct, Size: key.size, Fields: []goexe.Field{{Name: "<code>", Type: numberType}}}
	unnamed, end := key.mask, uint64(wordSize)
	for _, f := range captured {
		if f.Offset < end || f.Type.Size > layout.MaxLength || key.size != 0 && f.Offset+f.Type.Size > key.size {
			continue
		}
		own := t.forms.of(f.Type)
		own.links()
		covered := uint64(1)<<(f.Type.Size/wordSize) - 1
		if key.size == 0 || key.mask>>(f.Offset/wordSize)&covered == own.mask {
			closure.Fields, end, unnamed = append(closure.Fields, f), f.Offset+f.Type.Size, unnamed&^(own.mask<<(f.Offset/wordSize))
		}
	}
	for ; unnamed != 0; unnamed &= unnamed - 1 {
		offset := uint64(bits.TrailingZeros64(unnamed)) * wordSize
		closure.Fields = append(closure.Fields, goexe.Field{Name: fmt.Sprintf("<captured+%d>", offset), Offset: offset, Type: t.forms.unsafePointer})
	}
	slices.SortStableFunc(closure.Fields, func(a, b goexe.Field) int { return cmp.Compare(a.Offset, b.Offset) })
	closure.Size = cmp.Or(key.size, (end+wordSize-1)&^(wordSize-1))
	return t.forms.add(closure, RoleClosure)
}

// methodValue matches the function that the compiler makes for x.Method, which DWARF has no variables for.
var methodValue = regexp.MustCompile(`^(.*\.)(?:\(\*(\w+)\)|(\w+))\.\w+-fm$`)

func (t *tracer) receiverOf(function string) *goexe.Type {
	match := methodValue.FindStringSubmatch(function)
	if match == nil {
		return nil
	}
	receiver := t.exe.Named[match[1]+match[2]+match[3]]
	if receiver == nil || match[2] == "" {
		return receiver
	}
	return checked(&goexe.Type{Name: "*" + receiver.Name, Kind: goexe.Pointer, Elem: receiver})
}
