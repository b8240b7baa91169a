package hprof

// A heap lists an object once for each kind of root, however many frames hold it.
// So the kind comes from the heap's roots, and the frames from the threads' locals.

import (
	"maps"
	"slices"
	"strings"

	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// rootTags gives the tag of each kind of root but Android's.
var rootTags = func() map[walker.RootKind]byte {
	tags := map[walker.RootKind]byte{}
	for tag := range byte(subThread + 1) {
		if kind := rootFormats[tag].kind; kind != "" {
			tags[kind] = tag
		}
	}
	return tags
}()

// classAndMethod takes a frame's Method apart. Both are empty for an unknown frame.
func (f Frame) classAndMethod() (class, method string) {
	dot := strings.LastIndexByte(f.Method, '.')
	return f.Method[:max(dot, 0)], f.Method[dot+1:]
}

// frameClasses returns the sorted names of the classes that have a method on a stack.
func frameClasses(threads []*Thread) []string {
	names := map[string]bool{}
	for _, t := range threads {
		for _, f := range t.Stack() {
			class, _ := f.classAndMethod()
			names[class] = true
		}
	}
	delete(names, "")
	return slices.Sorted(maps.Keys(names))
}

// threads writes the stack and the roots of each thread that has an object. It
// returns the roots of the heap that those stand for, without their names.
func (w *writer) threads(threads []*Thread) (written map[walker.Root]bool) {
	written = map[walker.Root]bool{}
	stacks, held := newStackWriter(w), map[layout.Ref][]walker.Root{}
	for _, r := range w.heap.Roots {
		if OnStack(r.Kind) {
			held[r.Ref] = append(held[r.Ref], r)
		}
	}
	for i, t := range threads {
		if t.Object == layout.Nil {
			continue
		}
		serial := uint32(i + 1)
		stacks.trace(t, serial)
		w.root(subThread, t.Object, serial, emptyTrace+serial)
		written[walker.Root{Kind: RootThread, Ref: t.Object}] = true
		for _, l := range t.Locals {
			for _, kind := range kindsOfLocal(held[l.Ref], t.rootName(l.Depth)) {
				tag, isKnown := rootTags[kind]
				if !isKnown {
					tag = rootTags["JNI local"] // the nearest to Android's JNI monitor
				}
				w.root(tag, l.Ref, serial, uint32(l.Depth))
				written[walker.Root{Kind: kind, Ref: l.Ref}] = true
			}
		}
	}
	return written
}

// kindsOfLocal returns the kinds of those of an object's roots that are named after a
// frame. If none is, the object is listed under an earlier frame, and has the first kind.
func kindsOfLocal(roots []walker.Root, frame string) (kinds []walker.RootKind) {
	for _, r := range roots {
		if r.Name == frame {
			kinds = append(kinds, r.Kind)
		}
	}
	if kinds == nil && roots != nil {
		kinds = append(kinds, roots[0].Kind)
	}
	return kinds
}

// roots writes each root that no thread has, as the kind it was read as, and else as unknown.
func (w *writer) roots(written map[walker.Root]bool) {
	for _, r := range w.heap.Roots {
		isImplied := isStandIn(r.Kind) || r.Kind == RootArrayClass || r.Kind == rootClassValues
		if r.Ref == layout.Nil || isImplied || written[walker.Root{Kind: r.Kind, Ref: r.Ref}] {
			continue
		}
		tag, isKnown := rootTags[r.Kind]
		if !isKnown || rootFormats[tag].thread {
			tag = subUnknownRoot
		}
		w.root(tag, r.Ref, 0, 0)
	}
}

// root writes the thread and the detail only if the tag's format has a place for them.
func (w *writer) root(tag byte, r layout.Ref, thread, detail uint32) {
	w.flushIfFull()
	w.segment = w.segment.u1(tag).id(id(r.Addr()))
	if rootFormats[tag].handle {
		w.segment = w.segment.id(0)
	}
	if rootFormats[tag].thread {
		w.segment = w.segment.u4(thread)
	}
	if rootFormats[tag].detail {
		w.segment = w.segment.u4(detail)
	}
}

// stackWriter writes stack traces, and each distinct frame once.
type stackWriter struct {
	*writer
	classSerials map[string]uint32
	frames       map[Frame]id
}

func newStackWriter(w *writer) stackWriter {
	s := stackWriter{w, map[string]uint32{}, map[Frame]id{}}
	for i, class := range w.classes {
		s.classSerials[class.name] = uint32(i + 1)
	}
	return s
}

// trace gives the stack the thread's serial number, counted on from emptyTrace.
func (s stackWriter) trace(t *Thread, serial uint32) {
	stack := t.Stack()
	trace := encoder{}.u4(emptyTrace + serial).u4(serial).u4(uint32(len(stack)))
	for _, f := range stack {
		if s.frames[f] == 0 {
			s.frames[f] = id(len(s.frames) + 1)
			class, method := f.classAndMethod()
			var file id // null if the frame names none
			if f.File != "" {
				file = s.name(f.File)
			}
			names := encoder{}.id(s.frames[f]).id(s.name(method)).id(s.name("")).id(file)
			s.record(tagFrame, names.u4(s.classSerials[class]).u4(uint32(f.Line)))
		}
		trace = trace.id(s.frames[f])
	}
	s.record(tagTrace, trace)
}
