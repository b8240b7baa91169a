package goheap

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/heapkit/heapkit/cmd/internal/goexe"
	"github.com/heapkit/heapkit/layout"
)

// plan says how the objects of one form are stored.
type plan struct {
	klass *layout.Klass
	// asWords says that a klass cannot describe the type, or that there is none. Each word then
	// becomes an element: a reference if it is a pointer, and its bits.
	asWords bool
}

// wordElement is the size of such an element.
const wordElement = 2 * wordSize

// longestName bounds a name. That of a struct without one spells out all its fields.
const longestName = 1000

func clip(name string) string {
	if len(name) > longestName {
		return strings.ToValidUTF8(name[:longestName], "") + "…"
	}
	return name
}

// className names the objects of a form. All the parts of a map have the map's name.
func className(f *form, isArray bool) string {
	name := strings.ReplaceAll(plainName(f.Name), "noalg.", "")
	switch {
	case f.role == RoleTrieNode && strings.HasSuffix(name, "[interface {},interface {}]"):
		return "sync.Map"
	case f.role != RoleProgram && f.role != RoleLibrary:
		return name
	case isArray:
		return "[]" + name
	case f.Kind == goexe.String || f.Kind == goexe.Slice || f.Kind == goexe.Map || f.Kind == goexe.Chan:
		return BoxedPrefix + name // or it would be taken for what it points at
	}
	return name
}

func (w *writer) planOf(f *form, isArray bool) *plan {
	known := &f.plans[0]
	if isArray {
		known = &f.plans[1]
	}
	if *known != nil {
		return *known
	}
	k := layout.Klass{Name: clip(cmp.Or(className(f, isArray), "unnamed")), GoType: string(f.role), Size: Body + layout.Size(f.Size)}
	base := layout.Size(Body)
	if isArray {
		k.Size, k.Element, base = 0, layout.Size(f.Size), 0
	}
	const mostFields = 1 << 16 // of a klass
	if len(f.links()) <= mostFields {
		w.forms.walk(f.Type, 0, new(""), func(leaf *goexe.Type, offset uint64, name string) {
			k.Fields = appendFields(k.Fields, leaf, base+layout.Size(offset), clip(name))
		})
		if klass, err := w.klasses.Define(k); err == nil {
			*known = &plan{klass: klass}
			return *known
		}
	}
	*known = w.wordsPlan(k.Name, f.role)
	return *known
}

// appendFields adds the fields that hold a value which is no struct, nor an array of anything with pointers.
func appendFields(fields []layout.Field, leaf *goexe.Type, offset layout.Size, name string) []layout.Field {
	word := func(i layout.Size, part string) layout.Field {
		return layout.Field{Name: strings.TrimPrefix(name+"."+part, "."), Type: layout.Uint64, Offset: offset + i*wordSize}
	}
	pointer := layout.Field{Name: name, Type: layout.Reference, Offset: offset}
	switch leaf.Kind {
	case goexe.String:
		pointer.Target = TargetString
		return append(fields, pointer, word(1, "len"))
	case goexe.Slice:
		pointer.Target = TargetSlice
		return append(fields, pointer, word(1, "len"), word(2, "cap"))
	case goexe.EmptyInterface, goexe.Interface:
		pointer.Offset += wordSize
		return append(fields, word(0, "type"), pointer)
	}
	if leaf.HasPointers {
		return append(fields, pointer)
	}
	number, size := leaf, layout.Size(leaf.Size)
	for number.Kind == goexe.Array {
		number = number.Elem
	}
	if number.Kind != goexe.Number {
		number = byteType
	}
	return append(fields, layout.Field{Name: name, Type: number.Number, Offset: offset, Count: int(size / number.Number.Size())})
}

func (w *writer) wordsPlan(name string, role Role) *plan {
	return &plan{asWords: true, klass: w.define(layout.Klass{Name: name, GoType: string(role), Element: wordElement, Fields: []layout.Field{
		{Type: layout.Reference}, {Name: "bits", Type: layout.Uint64, Offset: wordSize},
	}})}
}

// define is for a klass that can be refused only if the table is full.
func (w *writer) define(k layout.Klass) *layout.Klass {
	klass, err := w.klasses.Define(k)
	if err != nil {
		w.fail("%v", err)
		return w.klasses.Klass(layout.ByteArray)
	}
	return klass
}

type untypedKey struct {
	slotSize    uint64
	hasPointers bool
}

// untypedPlan tells objects without a type apart by their size, which is often enough to guess it.
func (w *writer) untypedPlan(s *span) *plan {
	const largestClass = 32 << 10
	key := untypedKey{min(s.slotSize, largestClass+1), s.pointers != nil}
	if known := w.untyped[key]; known != nil {
		return known
	}
	name := "untyped large object"
	if s.slotSize <= largestClass {
		name = fmt.Sprintf("untyped %d-byte object", s.slotSize)
	}
	if key.hasPointers {
		w.untyped[key] = w.wordsPlan(name, RoleUntyped)
	} else {
		w.untyped[key] = w.planOf(w.forms.renamed(byteType, name, RoleUntyped), true)
	}
	return w.untyped[key]
}

// widePlan is for an array without pointers that has more elements than a heap's array can.
func (w *writer) widePlan(p *plan) *plan {
	return w.planOf(w.forms.renamed(numberType, p.klass.Name, RoleWide), true)
}
