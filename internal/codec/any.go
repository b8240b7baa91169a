package codec

import (
	"encoding/json"
	"reflect"
	"sync"
	"unsafe"

	"github.com/heapkit/heapkit/internal/shape"
)

// anyTag begins an any, and says which type it holds. Zero is nil.
type anyTag byte

// anyTypes lists the types that encoding/json decodes, by their tags. Snapshots hold those.
var anyTypes = [...]reflect.Type{
	1: reflect.TypeFor[bool](),
	2: reflect.TypeFor[float64](),
	3: reflect.TypeFor[string](),
	4: reflect.TypeFor[json.Number](),
	5: reflect.TypeFor[[]any](),
	6: reflect.TypeFor[map[string]any](),
}

// anyShapes returns their shapes, which no registered encoder may change.
var anyShapes = sync.OnceValue(func() (shapes [len(anyTypes)]*shape.Shape) {
	held := shape.Part{Shape: &shape.Shape{Kind: shape.Any, Least: 1, Go: reflect.TypeFor[any]()}}
	for tag := 1; tag < len(shapes); tag++ {
		t := anyTypes[tag]
		kind, _ := shape.KindOf(t.Kind())
		s := &shape.Shape{Kind: kind, Go: t}
		switch kind {
		case shape.Slice:
			s.Parts, s.Stride = []shape.Part{held}, held.Go.Size()
		case shape.Map:
			s.Parts = []shape.Part{{Shape: shapes[3]}, held}
		}
		_ = s.Measure() // which fails only for a huge array
		shapes[tag] = s
	}
	return shapes
})

// heldBy returns the tag of what the any at p holds, and where that lies. It returns false
// for a type that has no tag.
func heldBy(p unsafe.Pointer) (tag anyTag, value unsafe.Pointer, ok bool) {
	// An interface's second word is the value if that is a map, and else points to it.
	word := &(*[2]unsafe.Pointer)(p)[1]
	t := reflect.TypeOf(*(*any)(p))
	for tag := range anyTypes {
		if anyTypes[tag] != t {
			continue
		}
		if t != nil && t.Kind() == reflect.Map {
			return anyTag(tag), unsafe.Pointer(word), true
		}
		return anyTag(tag), *word, true
	}
	return 0, nil, false
}

// held reads the tag of an any, and claims its value. It returns nil for nil.
func (r *reader) held() *shape.Shape {
	s := anyShapes()[r.uvarint(uint64(len(anyTypes)-1))]
	if s == nil || !r.claim(1, s.Least) {
		return nil
	}
	return s
}
