package hprof

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Sizes is what decides how large a JVM's objects are. A dump does not state it.
type Sizes struct {
	Reference   layout.Size
	Header      layout.Size // of an instance
	ArrayHeader layout.Size // with the length
	Alignment   layout.Size
	// Source says how these are known, as in "from the JVM's constants".
	Source string
}

// heapSizes are heapkit's own, and those of a 64-bit HotSpot by default.
var heapSizes = Sizes{layout.RefSize, layout.FieldsOffset, layout.ArrayHeader, layout.Alignment, "HotSpot's default"}

// maxAlignment is the most that -XX:ObjectAlignmentInBytes allows.
const maxAlignment = 256

func (s Sizes) String() string {
	return fmt.Sprintf("%d-byte references, %d-byte headers, %d-byte alignment (%s)", s.Reference, s.Header, s.Alignment, s.Source)
}

// Check returns an error if a size is neither zero nor one that some JVM has.
func (s Sizes) Check() error {
	among := func(n layout.Size, allowed ...layout.Size) bool { return n == 0 || slices.Contains(allowed, n) }
	switch {
	case !among(s.Reference, 4, 8):
		return errors.New("a reference takes 4 or 8 bytes")
	case !among(s.Header, 8, 12, 16):
		return errors.New("a header takes 8, 12 or 16 bytes")
	case !among(s.ArrayHeader, 12, 16, 20, 24):
		return errors.New("an array's header takes 12, 16, 20 or 24 bytes")
	case !among(s.Alignment, 8, 16, 32, 64, 128, maxAlignment):
		return fmt.Errorf("an alignment is a power of two from 8 to %d", maxAlignment)
	}
	return nil
}

// overridden returns s with those sizes replaced that are not zero in by.
func (s Sizes) overridden(by Sizes) Sizes {
	if by.sameAs(Sizes{}) {
		return s
	}
	if by.Header != 0 && by.Header != s.Header {
		s.ArrayHeader = map[layout.Size]layout.Size{8: 12, 12: 16, 16: 24}[by.Header]
	}
	return Sizes{
		cmp.Or(by.Reference, s.Reference), cmp.Or(by.Header, s.Header),
		cmp.Or(by.ArrayHeader, s.ArrayHeader), cmp.Or(by.Alignment, s.Alignment), "overridden",
	}
}

func (s Sizes) sameAs(t Sizes) bool {
	s.Source = t.Source
	return s == t
}

func (s Sizes) align(n layout.Size) layout.Size { return (n + s.Alignment - 1) &^ (s.Alignment - 1) }

func (s Sizes) width(t layout.Type) layout.Size {
	if t >= layout.Reference {
		return s.Reference
	}
	return t.Size()
}

func (s Sizes) array(element layout.Size, length uint32) layout.Size {
	return s.align(s.ArrayHeader + element*layout.Size(length))
}

// ofKlasses returns, by klass ID, the size of an instance or of an array's element.
func (s Sizes) ofKlasses(table *layout.Table) []layout.Size {
	klasses := table.All()
	sizes, packers := make([]layout.Size, len(klasses)+1), make([]packer, len(klasses)+1)
	var classSize layout.Size
	for _, k := range klasses { // a superclass comes before its subclasses, and class objects come last
		p := packer{end: s.Header}
		switch {
		case k.IsArray():
			if sizes[k.ID] = k.Element; len(k.OopMap) > 0 {
				sizes[k.ID] = s.Reference
			}
			continue
		case isMirror(k):
			links, statics := splitMirror(k)
			for _, f := range links {
				p.end += s.width(f.Type) * layout.Size(f.Count)
			}
			p.end = max(p.end, classSize)
			p.pack(slices.Clone(statics), s)
		default:
			if k.Super != nil {
				p = packers[k.Super.ID].clone()
			}
			p.pack(slices.Clone(k.Fields), s)
			p.inject(k, s)
			if k.Name == className && classSize == 0 {
				classSize = s.align(p.end)
			}
		}
		sizes[k.ID], packers[k.ID] = s.align(p.end), p
	}
	return sizes
}

// Override replaces those of j's sizes that are not zero in by, which must pass
// [Sizes.Check]. Nothing else may be using j.
func (j *JVM) Override(by Sizes) { j.resize(j.Sizes.overridden(by)) }

func (j *JVM) resize(s Sizes) {
	j.Sizes, j.resized = s, !s.sameAs(heapSizes)
	sizes := s.ofKlasses(j.Heap.Klasses)
	for _, k := range j.Heap.Klasses.All() {
		info := &j.klasses[k.ID]
		info.size = sizes[k.ID]
		j.resized = j.resized || info.stackSizeAt != 0 || !k.IsArray() && info.size != k.Size
	}
}

// IsResized reports whether an object's size in the JVM may differ from its size in the heap.
func (j *JVM) IsResized() bool { return j.resized }

// Size returns the bytes that o took in the JVM.
func (j *JVM) Size(o walker.Object) layout.Size {
	if !j.resized || o.IsFiller() {
		return o.Size
	}
	switch k := &j.klasses[o.Klass.ID]; {
	case o.Klass.IsArray():
		return j.Sizes.array(k.size, o.Length)
	case k.stackSizeAt != 0:
		return j.Sizes.chunk(k.size, *(*stackWords)(j.Heap.Memory.Pointer(o.Addr.Add(k.stackSizeAt))))
	default:
		return k.size
	}
}

// A snapshot keeps the sizes as the name of a root, which outlasts a collection.
const rootSizes walker.RootKind = "object sizes"

const sizesFormat = "reference %d, header %d, array header %d, alignment %d, %q"

// record returns the root that names s. It holds what another root holds already,
// since a collector would drop a nil one.
func (s Sizes) record(others []walker.Root) []walker.Root {
	if s == heapSizes || len(others) == 0 {
		return nil
	}
	name := fmt.Sprintf(sizesFormat, s.Reference, s.Header, s.ArrayHeader, s.Alignment, s.Source)
	return []walker.Root{{Kind: rootSizes, Name: name, Ref: others[0].Ref}}
}

func recordedSizes(roots []walker.Root) Sizes {
	if i := slices.IndexFunc(roots, func(r walker.Root) bool { return r.Kind == rootSizes }); i >= 0 {
		var s Sizes
		_, err := fmt.Sscanf(roots[i].Name, sizesFormat, &s.Reference, &s.Header, &s.ArrayHeader, &s.Alignment, &s.Source)
		if err == nil && s.Check() == nil && min(s.Reference, s.Header, s.ArrayHeader, s.Alignment) > 0 {
			return s
		}
	}
	return heapSizes
}
