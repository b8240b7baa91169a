package goheap

// A pointer into an object that has no type yet is explained in the first of these ways that fits:
//
//  1. It is a slice of an array that fills the object.
//  2. It points at a field, and just one of the program's types has such a field there, with the
//     object's size and bitmap. That finds a context's timerCtx, a timer and a sync.Map's entries.
//  3. It points at an element of an array of structs.
//
// Failing those, the object stays untyped, and the view still gives types to what its pointers lead to.

import (
	"strings"

	"github.com/heapkit/heapkit/cmd/internal/goexe"
)

type partialView struct {
	slot   slot
	offset uint64
	view   view
}

// embedding is a field of a struct.
type embedding struct {
	outer  *goexe.Type
	offset uint64
}

// clue is all that is known of an object with a partial view.
type clue struct {
	inner                  *form
	offset, slotSize, mask uint64
}

type inference struct {
	partial    []partialView
	embeddings map[string][]embedding // by the plain name of the field's type
	solved     map[clue]*form
	followed   map[partialView]bool
}

// plainName is the same for a generic type and its shape, where the arguments are their own
// shapes. All pointers have one shape, which it writes as *_.
func plainName(name string) string {
	return strings.ReplaceAll(strings.ReplaceAll(name, shapePrefix+"*uint8", "*_"), shapePrefix, "")
}

// infer scans all that has a type or can be given one.
func (t *tracer) infer() {
	for t.drain(); len(t.partial) > 0; t.drain() {
		p := t.partial[len(t.partial)-1]
		t.partial = t.partial[:len(t.partial)-1]
		if o := &t.objects[p.slot.id()]; o.rank < byShapePart {
			t.explain(p, o)
		}
	}
}

func (t *tracer) explain(p partialView, o *object) {
	s, v := p.slot, p.view
	elements := view{form: v.form, isArray: true}
	tiles := p.offset%v.Size == 0 && t.hasPointersOf(s, o, elements)
	var outer *form
	if !v.isArray {
		outer = t.outerOf(p, o)
	}
	switch {
	case outer != nil:
		t.settle(s, o, single(outer), byPart)
	case tiles && (v.isArray || v.Kind == goexe.Struct && s.slotSize/v.Size > 1):
		t.settle(s, o, elements, byShapePart)
	case s.pointers != nil && !t.followed[p]:
		t.followed[p] = true
		mask, body := s.mask(), s.body()
		for i, base := uint64(0), p.offset; i < v.count && base+v.Size <= s.slotSize; i, base = i+1, base+v.Size {
			for _, l := range v.links() {
				if base%wordSize == 0 && mask>>((base+l.offset)/wordSize)&1 != 0 {
					t.follow(l, body[base:])
				}
			}
		}
	}
}

// outerOf returns the only struct that could have been allocated with the view's type at its offset, or nil.
func (t *tracer) outerOf(p partialView, o *object) *form {
	if t.embeddings == nil {
		t.indexEmbeddings()
	}
	key := clue{p.view.form, p.offset, p.slot.slotSize, p.slot.mask()}
	found, known := t.solved[key]
	if known {
		return found
	}
	const deepest = 3 // structs within structs
	candidates := map[string]*form{}
	var search func(inner *goexe.Type, offset uint64, depth int)
	search = func(inner *goexe.Type, offset uint64, depth int) {
		for _, e := range t.embeddings[plainName(inner.Name)] {
			if e.offset > offset || e.outer.Size > p.slot.slotSize {
				continue
			}
			if f := t.forms.of(e.outer); e.offset == offset && f.Size > p.slot.smaller && (f.Descriptor != 0 || f.isShape) &&
				t.hasPointersOf(p.slot, o, single(f)) {
				if had := candidates[plainName(f.Name)]; had == nil || had.isShape {
					candidates[plainName(f.Name)] = f
				}
			} else if depth < deepest {
				search(e.outer, offset-e.offset, depth+1)
			}
		}
	}
	search(p.view.Type, p.offset, 1)
	for _, f := range candidates {
		if len(candidates) == 1 {
			found = f
		}
	}
	t.solved[key] = found
	return found
}

func (t *tracer) indexEmbeddings() {
	t.embeddings = map[string][]embedding{}
	for _, outer := range t.exe.Types {
		// A shape of a struct repeats a named type, and a name with < is the linker's picture of a map or a channel.
		if strings.HasPrefix(outer.Name, shapePrefix) || strings.Contains(outer.Name, "<") && !strings.Contains(outer.Name, "<-") {
			continue
		}
		for _, f := range outer.Fields {
			if name := plainName(f.Type.Name); f.Type.Size > 0 && (f.Type.HasPointers || f.Type.Kind == goexe.Struct) {
				t.embeddings[name] = append(t.embeddings[name], embedding{outer, f.Offset})
			}
		}
	}
}

// pointUntyped follows a pointer whose type is unknown. If the word before it is one of the
// linker's descriptors or itabs, the two are taken for an interface.
func (t *tracer) pointUntyped(before, p address) {
	l := &t.layout.descriptor
	if before != 0 && t.forms.byDescriptor[before] == nil {
		methods := t.forms.byDescriptor[address(t.peekNumber(before, l.itabInterface))]
		before = address(t.peekNumber(before, l.itabType))
		if methods == nil || methods.Kind != goexe.Interface {
			before = 0
		}
	}
	if before == 0 {
		t.point(p, view{})
	} else {
		t.pointDynamic(before, p)
	}
}
