package shape

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/heapkit/heapkit/layout"
)

// Klass is a stored klass with the shape of its instances, of its elements, or of the
// value that a Box's bytes hold.
type Klass struct {
	*Shape
	leaves map[string]layout.Field // by the name of their Place
}

// OfKlass reads the shape of one of a table's klasses.
func OfKlass(table *layout.Table, k *layout.Klass) (*Klass, error) {
	form := table.Form(k.ID)
	if e, ok := EncodingOf(k); ok {
		s, err := ParseEncoding(e, form)
		return &Klass{Shape: s}, err
	}
	read := &Klass{leaves: map[string]layout.Field{}}
	read.Shape = treeOf(k).shape(Place{klass: read})
	if form == "" {
		read.readLengths(k.Name)
		return read, nil
	}
	p, unclaimed := parser{rest: string(form)}, len(read.leaves)
	read.Shape = p.whole()
	if read.Shape == nil || !read.Top().holds(read.Shape, &unclaimed) {
		return nil, fmt.Errorf("the stored form of %.200s is damaged: %.200q", k.Name, form)
	}
	return read, nil
}

// Place is where a part of a shape lies in a klass. The klass lists only its leaves, under
// names like "a.b[2].c", and an array of leaves, of any depth, as one.
type Place struct {
	klass *Klass
	name  string
	index int // among the elements of its depth, in an array that is one leaf
}

// Top returns the place of the whole instance or element.
func (k *Klass) Top() Place { return Place{klass: k} }

// Field returns the place of a field of the struct at p.
func (p Place) Field(name string) Place {
	return Place{klass: p.klass, name: strings.TrimPrefix(p.name+"."+name, ".")}
}

// Element returns the place of element i of the array at p, which has so many.
func (p Place) Element(i, length int) Place {
	if _, isLeaf := p.klass.leaves[p.name]; isLeaf {
		return Place{p.klass, p.name, p.index*length + i}
	}
	return Place{klass: p.klass, name: p.name + "[" + strconv.Itoa(i) + "]"}
}

// Leaf returns the part of a klass's field that holds the number or slot at p.
func (p Place) Leaf(k Kind) layout.Field {
	f := p.klass.leaves[p.name]
	_, f.Count = k.Field()
	f.Offset += layout.Size(p.index) * k.Size()
	return f
}

// holds reports whether the klass has a field of the right type and count for each leaf of
// s. unclaimed counts the fields down, which bounds the work that a damaged form can cause.
func (p Place) holds(s *Shape, unclaimed *int) bool {
	leaf, count := s, 1
	for leaf.Kind == Array {
		leaf, count = leaf.Element(), count*leaf.Length
	}
	switch t, each := leaf.Kind.Field(); {
	case s.Valueless():
		return true
	case leaf.Kind != Struct:
		f, ok := p.klass.leaves[p.name]
		*unclaimed--
		return ok && *unclaimed >= 0 && f.Type == t && f.Count == count*each
	case s.Kind == Struct:
		return !slices.ContainsFunc(s.Parts, func(f Part) bool { return !p.Field(f.Name).holds(f.Shape, unclaimed) })
	}
	for i := range s.Length {
		if !p.Element(i, s.Length).holds(s.Element(), unclaimed) {
			return false
		}
	}
	return true
}

// tree is the structs and arrays that the names of a klass's fields imply. It is all that
// is known of a klass that has no form.
type tree struct {
	leaf     *layout.Field
	steps    []string // in order: "b" leads to a field and "[2]" to an element
	branches map[string]*tree
}

func treeOf(k *layout.Klass) *tree {
	root := new(tree)
	for i, f := range slices.Collect(k.AllFields()) {
		steps := strings.FieldsFunc(strings.ReplaceAll(f.Name, "[", ".["), func(r rune) bool { return r == '.' })
		if !root.add(steps, f) || len(steps) == 0 && (len(k.Fields) > 1 || k.Super != nil) {
			// A klass that was defined by hand may repeat a name, or leave one out.
			root.leaf = nil
			root.add([]string{fmt.Sprintf("%s#%d", strings.Join(steps, "_"), i)}, f)
		}
	}
	return root
}

// add reports false if the place is taken.
func (t *tree) add(steps []string, f layout.Field) bool {
	switch {
	case t.leaf != nil || len(steps) == 0 && t.steps != nil:
		return false
	case len(steps) == 0:
		t.leaf = &f
		return true
	case t.branches == nil:
		t.branches = map[string]*tree{}
	}
	if t.branches[steps[0]] == nil {
		t.steps, t.branches[steps[0]] = append(t.steps, steps[0]), new(tree)
	}
	return t.branches[steps[0]].add(steps[1:], f)
}

// blankName is what a klass calls a field named "_".
var blankName = regexp.MustCompile(`^_\d+$`)

// shape also records each leaf in the klass, under the name of its place.
func (t *tree) shape(at Place) *Shape {
	if t.leaf != nil {
		at.klass.leaves[at.name] = *t.leaf
		return &Shape{Kind: KindOfField(t.leaf.Type), TypeName: t.leaf.Target, Run: t.leaf.Count}
	}
	if t.isArray() {
		s := &Shape{Kind: Array, Length: len(t.steps)}
		for i, step := range t.steps {
			s.Parts = []Part{{Shape: t.branches[step].shape(at.Element(i, s.Length))}}
		}
		return s
	}
	s := &Shape{Kind: Struct, Bare: true}
	for _, name := range t.steps {
		field := t.branches[name].shape(at.Field(name))
		s.Parts = append(s.Parts, Part{Shape: field, Name: name, MayBeBlank: blankName.MatchString(name) || field.onlyBlank()})
	}
	s.SortFields()
	return s
}

// onlyBlank reports whether s is a struct, or an array of them, whose every field may be blank.
func (s *Shape) onlyBlank() bool {
	if s.Kind == Array {
		return s.Element().onlyBlank()
	}
	return s.Kind == Struct && !slices.ContainsFunc(s.Parts, func(p Part) bool { return !p.MayBeBlank })
}

// isArray reports whether the branches are numbered from 0, and all alike.
func (t *tree) isArray() bool {
	for i, step := range t.steps {
		if step != "["+strconv.Itoa(i)+"]" || !t.branches[step].equal(t.branches[t.steps[0]]) {
			return false
		}
	}
	return t.steps != nil
}

func (t *tree) equal(other *tree) bool {
	if t.leaf != nil || other.leaf != nil {
		return t.leaf != nil && other.leaf != nil && t.leaf.Type == other.leaf.Type && t.leaf.Count == other.leaf.Count
	}
	return t == other || slices.Equal(t.steps, other.steps) &&
		!slices.ContainsFunc(t.steps, func(step string) bool { return !t.branches[step].equal(other.branches[step]) })
}

// Arranged returns a run in the arrays of a present shape, if it fills them exactly and they
// begin with the lengths that are known. Otherwise it returns the run in the known arrays, with
// one more for what they leave over.
func (s *Shape) Arranged(like *Shape) *Shape {
	lengths, leaf := like.lengths()
	arranged, inner := &Shape{Kind: s.Kind, TypeName: s.TypeName}, s.Run/product(s.outer)
	if leaf.Kind.IsComplex() && inner%2 == 0 && (s.Kind == Float32 || s.Kind == Float64) {
		arranged.Kind, inner = Complex64+s.Kind-Float32, inner/2
	}
	known := len(s.outer)
	if len(lengths) < known || !slices.Equal(lengths[:known], s.outer) || product(lengths[known:]) != inner {
		lengths = slices.Clone(s.outer)
		if inner > 1 || known == 0 {
			lengths = append(lengths, inner)
		}
	}
	for _, length := range slices.Backward(lengths) {
		arranged = &Shape{Kind: Array, Length: length, Parts: []Part{{Shape: arranged}}}
	}
	return arranged
}
