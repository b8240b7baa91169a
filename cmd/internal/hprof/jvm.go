package hprof

import (
	"slices"
	"strings"
	"sync"

	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// JVM is a heap as its virtual machine saw it: with the references that take no
// slot, the strength of each reference, the threads, and the JVM's own sizes.
// It is safe for concurrent use.
type JVM struct {
	Heap  *walker.Heap
	Sizes Sizes

	resized  bool // Sizes differ from the heap's
	roots    []walker.Root
	klasses  []klassInfo // by klass ID
	classes  []*Class
	byLoader map[layout.Ref][]layout.Ref // class objects
	text     stringFields
	threads  func() []*Thread

	traced   sync.Once
	marks    [Unreachable]marks
	standIns []deferred
	// presumed marks what only presumed roots retain. It is nil if there are none.
	presumed marks
}

// klassInfo is what the objects of one klass have in common.
type klassInfo struct {
	*layout.Klass
	class       *Class      // of the objects
	describes   *Class      // if the object is a class object
	size        layout.Size // in the JVM, of an instance or of an array's element
	stackSizeAt layout.Size // in a StackChunk, the offset of its stack's length; or else zero
	referent    Strength    // of the klass's Weak slot
	isLoader    bool        // one of the objects has defined a class
	permanent   bool        // class is a root, so that no instance is needed to hold it
}

// Class is a class that has a class object in the heap.
type Class struct {
	Name   string
	Object layout.Ref
	Loader layout.Ref    // nil for the boot loader
	Klass  *layout.Klass // of its instances; nil if the dump does not describe them
}

// View returns the JVM of a heap that [Load] made, though it may since have been
// saved or collected. For any other heap it returns nil. The heap must be sound.
func View(h *walker.Heap) *JVM {
	klasses := h.Klasses.All()
	if h.Manual || slices.ContainsFunc(klasses, isForeign) || h.Origin != origin && !slices.ContainsFunc(klasses, isMirror) {
		return nil
	}
	j := newJVM(h, recordedSizes(h.Roots))
	j.setRoots(slices.DeleteFunc(slices.Clone(h.Roots), func(r walker.Root) bool { return r.Ref == layout.Nil || isStandIn(r.Kind) }))
	j.threads = sync.OnceValue(j.recordedThreads)
	return j
}

// isForeign reports whether k has a kind of slot that no Java class has.
func isForeign(k *layout.Klass) bool {
	return slices.ContainsFunc(k.OopMap, func(b layout.Block) bool { return b.Type > layout.Weak })
}

// newJVM returns a JVM that still lacks its roots and threads.
func newJVM(h *walker.Heap, sizes Sizes) *JVM {
	j := &JVM{Heap: h, klasses: make([]klassInfo, len(h.Klasses.All())+1), byLoader: map[layout.Ref][]layout.Ref{}}
	mirrors := 0
	for _, k := range h.Klasses.All() {
		j.klasses[k.ID] = klassInfo{Klass: k, referent: referentStrength(k), stackSizeAt: stackSizeOffset(k)}
		if isMirror(k) {
			mirrors++
		}
	}
	for o, err := range walker.Walk(h) {
		if err != nil || len(j.classes) == mirrors { // in a dump, they come first
			break
		}
		if !o.IsFiller() && isMirror(o.Klass) {
			j.addClass(o)
		}
	}
	j.text = findStringFields(h.Klasses)
	j.resize(sizes)
	return j
}

func (j *JVM) addClass(o walker.Object) {
	c := &Class{Name: o.Klass.Fields[0].Target, Object: o.Addr.Ref(), Klass: describedKlass(j.Heap, o.Addr)}
	j.classes, j.klasses[o.Klass.ID].describes = append(j.classes, c), c
	if c.Klass != nil {
		j.klasses[c.Klass.ID].class = c
	}
	if c.Loader = j.follow(c.Object, linkFields[linkLoader]); c.Loader != layout.Nil {
		j.byLoader[c.Loader] = append(j.byLoader[c.Loader], c.Object)
		j.info(c.Loader).isLoader = true
	}
}

func (j *JVM) setRoots(roots []walker.Root) {
	j.roots = roots
	for _, r := range roots {
		if r.Kind != RootSystemClass && r.Kind != RootArrayClass {
			continue
		}
		if c := j.ClassAt(r.Ref); c != nil && c.Klass != nil {
			j.klasses[c.Klass.ID].permanent = true
		}
	}
}

func (j *JVM) info(r layout.Ref) *klassInfo { return &j.klasses[*j.Heap.Memory.Klass(r.Addr())] }

// Roots returns the JVM's roots. None is nil, and the caller must not change them.
func (j *JVM) Roots() []walker.Root { return j.roots }

// Standalone returns the heap in the form to collect or to save. Stand-in roots
// hold what only a class link, a soft reference or a finalizer holds, and two
// more record the sizes and the stacks for [View].
func (j *JVM) Standalone() *walker.Heap {
	h := j.withStandIns()
	h.Roots = append(h.Roots, j.recordStacks()...)
	return h
}

// withStandIns is Standalone without the stacks, which a JVM that is only read has already.
func (j *JVM) withStandIns() *walker.Heap {
	j.traced.Do(j.trace)
	h := *j.Heap
	sizes := j.Sizes.record(j.roots)
	h.Roots = append(make([]walker.Root, 0, len(j.roots)+len(j.standIns)+len(sizes)), j.roots...)
	for _, d := range j.standIns {
		h.Roots = append(h.Roots, walker.Root{Kind: standInKinds[d.link], Name: j.classNameAt(d.to), Ref: d.to})
	}
	h.Roots = append(h.Roots, sizes...)
	return &h
}

// Classes returns the classes, in the order of their class objects.
func (j *JVM) Classes() []*Class { return j.classes }

// ClassAt returns the class whose class object r is, or nil.
func (j *JVM) ClassAt(r layout.Ref) *Class {
	if r == layout.Nil {
		return nil
	}
	return j.info(r).describes
}

// Static is a static field that refers to an object.
type Static struct {
	Name string      // without its class's
	Slot layout.Addr // in the class object
	Ref  layout.Ref
}

// Statics returns those of c's static references that are not nil. It leaves out
// the JVM's pseudo-statics, such as <resolved_references>.
func (j *JVM) Statics(c *Class) (statics []Static) {
	for _, f := range j.info(c.Object).Fields {
		name, isStatic := strings.CutPrefix(f.Name, c.Name+".")
		if !isStatic || f.Type != layout.Reference || strings.HasPrefix(name, "<") {
			continue
		}
		slot := c.Object.Addr().Add(f.Offset)
		if r := *j.Heap.Memory.Slot(slot); r != layout.Nil {
			statics = append(statics, Static{name, slot, r})
		}
	}
	return statics
}

// follow returns what a field of r refers to, or nil.
func (j *JVM) follow(r layout.Ref, name string) layout.Ref {
	if r == layout.Nil {
		return layout.Nil
	}
	if offset := offsetOf(j.info(r).Klass, name, layout.Reference); offset != 0 {
		return *j.Heap.Memory.Slot(r.Addr().Add(offset))
	}
	return layout.Nil
}

// readField returns the value of r's field with a name and a type, which must be as
// wide as N. It reports false if there is no such field.
func readField[N ~int32 | ~int64](j *JVM, r layout.Ref, name string, t layout.Type) (N, bool) {
	offset := offsetOf(j.info(r).Klass, name, t)
	if offset == 0 {
		return 0, false
	}
	return *(*N)(j.Heap.Memory.Pointer(r.Addr().Add(offset))), true
}

// offsetOf returns the offset of an instance's field of the given type, or zero.
// Of several with one name it takes the topmost, which is the JDK's own.
func offsetOf(k *layout.Klass, name string, t layout.Type) layout.Size {
	if !k.IsArray() {
		for f := range k.AllFields() {
			if f.Name == name && f.Type == t {
				return f.Offset
			}
		}
	}
	return 0
}
