package goheap

// A form is a type as the tracer sees it: a list of its pointers, each with what it leads to.
// Where the library hides a type behind unsafe.Pointer, as in maps, channels, pools and
// atomic.Pointer, the form has the type that the library's code gives it.

import (
	"fmt"
	"slices"
	"strings"

	"github.com/heapkit/heapkit/cmd/internal/goexe"
	"github.com/heapkit/heapkit/layout"
)

// formID is a place in formTable.all. Zero is no form.
type formID uint32

type form struct {
	*goexe.Type
	table *formTable
	id    formID
	role  Role
	// isShape says that it stands for several types in generic code, and so says less than any.
	isShape bool

	flattened bool
	pointers  []link
	mask      uint64 // a bit for each pointer among the first 64 words
	plans     [2]*plan
}

// isStorage reports whether the form is a part of a map or a channel, which names it better than its header does.
func (f *form) isStorage() bool {
	return f.role == RoleMap || f.role == RoleMapIndex || f.role == RoleMapGroup || f.role == RoleChannel || f.role == RoleChannelBuffer
}

type linkKind uint8

const (
	toUnknown linkKind = iota
	toValue
	toSlice // its length and capacity follow
	toString
	toBuffer // an array that fills its object
	toClosure
	toMap // target is its group
	toChannel
	toDirectory // or to a small map's one group, which is target; the directory's length follows
	toDynamic   // the word before is a descriptor
	toReflected // in a reflect.Value, between a descriptor and flags
	toMethods   // the word before is an itab
)

// link is a pointer in a form.
type link struct {
	offset uint64
	kind   linkKind
	target *form
}

type formTable struct {
	*memory
	all     []*form
	byType  map[*goexe.Type]*form
	special map[*goexe.Type]link // the pointers that were made for storage
	arrays  map[arrayKey]*goexe.Type
	maps    map[*form]*mapForms // by group
	chans   map[channelKey]*form
	tiny    map[tinyKey]*form
	descriptors

	unsafePointer, pair *goexe.Type
	text, frames        *form
}

func newFormTable(m *memory) *formTable {
	t := &formTable{
		memory: m, all: []*form{nil}, byType: map[*goexe.Type]*form{}, special: map[*goexe.Type]link{}, arrays: map[arrayKey]*goexe.Type{},
		maps: map[*form]*mapForms{}, chans: map[channelKey]*form{}, tiny: map[tinyKey]*form{},
		unsafePointer: checked(&goexe.Type{Name: "unsafe.Pointer", Kind: goexe.Pointer}),
	}
	t.text, t.frames = t.renamed(byteType, "string", RoleString), t.renamed(t.unsafePointer, "frames", RoleFrames)
	t.indexDescriptors()
	return t
}

var byteType = checked(&goexe.Type{Name: "uint8", Kind: goexe.Number, Number: layout.Uint8, Size: 1})

const shapePrefix = "go.shape."

func (t *formTable) add(of *goexe.Type, role Role) *form {
	f := &form{Type: checked(of), table: t, id: formID(len(t.all)), role: role, isShape: strings.Contains(of.Name, shapePrefix)}
	t.all = append(t.all, f)
	return f
}

// renamed returns a new form that is laid out as a type is.
func (t *formTable) renamed(like *goexe.Type, name string, role Role) *form {
	return t.add(&goexe.Type{Name: name, Kind: goexe.Struct, Size: like.Size, Fields: []goexe.Field{{Type: like}}}, role)
}

func (t *formTable) of(of *goexe.Type) *form {
	f := t.byType[of]
	if f != nil {
		return f
	}
	switch name := of.Name; {
	case isGroup(of):
		f = t.newGroup(of)
	case strings.HasPrefix(name, "internal/sync.entry[") || strings.HasPrefix(name, "internal/sync.indirect["):
		f = t.add(of, RoleTrieNode)
	case of.Kind == goexe.Struct && !strings.Contains(name, "struct {") && !t.exe.IsStandard(name):
		f = t.add(of, RoleProgram)
	default:
		f = t.add(of, RoleLibrary)
	}
	t.byType[of] = f
	return f
}

type arrayKey struct {
	elem *goexe.Type
	size uint64
}

func (t *formTable) arrayOf(elem *goexe.Type, size uint64) *goexe.Type {
	key := arrayKey{elem, size}
	if t.arrays[key] == nil {
		t.arrays[key] = checked(&goexe.Type{Name: fmt.Sprintf("[%d]%s", size/elem.Size, elem.Name), Kind: goexe.Array, Size: size, Elem: elem})
	}
	return t.arrays[key]
}

// links returns the form's pointers, in order.
func (f *form) links() []link {
	if !f.flattened {
		f.flattened = true
		f.table.walk(f.Type, 0, nil, func(leaf *goexe.Type, offset uint64, _ string) {
			l := f.table.linkOf(leaf)
			l.offset += offset
			f.pointers, f.mask = append(f.pointers, l), f.mask|1<<(l.offset/wordSize)
		})
	}
	return f.pointers
}

// walk visits the values in a type that are not structs or arrays. With a name to start from, it
// names each, and visits an array of numbers whole. Without one, it visits only those with pointers.
func (t *formTable) walk(of *goexe.Type, offset uint64, name *string, visit func(leaf *goexe.Type, offset uint64, name string)) {
	if of.Size == 0 || name == nil && !of.HasPointers {
		return
	}
	inner := func(format string, part any) *string {
		if name == nil {
			return nil
		}
		return new(strings.TrimPrefix(*name+fmt.Sprintf(format, part), "."))
	}
	switch of = t.seenAs(of); {
	case of.Kind == goexe.Struct:
		for _, f := range of.Fields {
			fieldName := name
			if f.Name != "" {
				fieldName = inner(".%s", f.Name)
			}
			t.walk(t.fieldSeenAs(of, f), offset+f.Offset, fieldName, visit)
		}
	case of.Kind == goexe.Array && (of.HasPointers || of.Elem.Kind == goexe.Struct && of.Size/of.Elem.Size <= mostNamedElements):
		for i := range of.Size / of.Elem.Size {
			t.walk(of.Elem, offset+i*of.Elem.Size, inner("[%d]", i), visit)
		}
	case name == nil:
		visit(of, offset, "")
	default:
		visit(of, offset, *name)
	}
}

// mostNamedElements is the length up to which an array of structs without pointers, inside
// another type, has its fields named. A longer one is kept as bytes.
const mostNamedElements = 64

// seenAs returns the type that a struct of the library's stands for, or else the same.
func (t *formTable) seenAs(of *goexe.Type) *goexe.Type {
	switch {
	case of.Kind != goexe.Struct || !of.HasPointers:
	case of.Size == wordSize && strings.HasPrefix(of.Name, "sync/atomic.Pointer["):
		// Its first field is a [0]*T, which is there to mention T.
		if mention := of.Fields[0].Type; mention.Kind == goexe.Array && mention.Elem.Kind == goexe.Pointer {
			return mention.Elem
		}
	case of.Size == 2*wordSize && (of.Name == "sync.eface" || of.Name == "runtime.eface"):
		if len(of.Fields) == 2 { // the collector takes its first word for a pointer too
			return t.dynamicPair()
		}
	}
	return of
}

// dynamicPair is an empty interface whose descriptor counts as a pointer.
func (t *formTable) dynamicPair() *goexe.Type {
	if t.pair == nil {
		t.pair = checked(&goexe.Type{Name: "interface {}", Kind: goexe.Struct, Size: 2 * wordSize, Fields: []goexe.Field{
			{Name: "type", Type: t.unsafePointer}, {Offset: wordSize, Type: t.pointer(link{kind: toDynamic})},
		}})
	}
	return t.pair
}

// fieldSeenAs returns the type that a field of unsafe.Pointer is known to have, or else its own.
func (t *formTable) fieldSeenAs(in *goexe.Type, f goexe.Field) *goexe.Type {
	if f.Type.Kind != goexe.Pointer {
		return f.Type
	}
	switch local := t.exe.Named["sync.poolLocal"]; {
	case in.Name == "sync.Pool" && (f.Name == "local" || f.Name == "victim") && local != nil:
		return t.pointer(link{kind: toBuffer, target: t.of(local)})
	case in.Name == "runtime.gobuf" && f.Name == "ctxt", f.Type.Name == "*runtime.funcval":
		return t.pointer(link{kind: toClosure})
	case in.Name == "reflect.Value" && f.Name == "ptr":
		return t.pointer(link{kind: toReflected})
	case f.Name == "u" && strings.HasPrefix(in.Name, "weak.Pointer["): // to a handle, which has the address as a number
		return t.pointer(link{kind: toValue, target: t.of(numberType)})
	case f.Type.Name == "*runtime.hchan":
		return t.pointer(link{kind: toChannel})
	}
	return f.Type
}

// pointer returns a type of pointer that leads where a link does.
func (t *formTable) pointer(l link) *goexe.Type {
	p := checked(&goexe.Type{Name: "unsafe.Pointer", Kind: goexe.Pointer})
	t.special[p] = l
	return p
}

func (t *formTable) linkOf(leaf *goexe.Type) link {
	if l, ok := t.special[leaf]; ok {
		return l
	}
	switch leaf.Kind {
	case goexe.Func:
		return link{kind: toClosure}
	case goexe.Chan:
		return link{kind: toChannel}
	case goexe.String:
		return link{kind: toString}
	case goexe.EmptyInterface:
		return link{offset: wordSize, kind: toDynamic}
	case goexe.Interface:
		return link{offset: wordSize, kind: toMethods}
	}
	switch {
	case leaf.Elem == nil || leaf.Elem.Size == 0:
		return link{kind: toUnknown}
	case leaf.Kind == goexe.Map:
		return link{kind: toMap, target: t.of(leaf.Elem)}
	case leaf.Kind == goexe.Slice:
		return link{kind: toSlice, target: t.of(leaf.Elem)}
	case leaf.Elem.Name == "runtime.hchan":
		return link{kind: toChannel}
	}
	return link{kind: toValue, target: t.of(leaf.Elem)}
}

// withField returns a copy of a struct under another name, in which one field has another type of the same size.
func withField(of *goexe.Type, name, field string, to *goexe.Type) *goexe.Type {
	fields := slices.Clone(of.Fields)
	for i := range fields {
		if fields[i].Name == field {
			fields[i].Type = to
		}
	}
	return &goexe.Type{Name: name, Kind: goexe.Struct, Size: of.Size, Fields: fields}
}
