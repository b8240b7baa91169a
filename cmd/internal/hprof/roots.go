package hprof

import (
	"fmt"
	"iter"
	"slices"

	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// The kinds of root that have a meaning of their own.
const (
	RootThread      walker.RootKind = "thread"
	RootFrame       walker.RootKind = "Java frame"
	RootSystemClass walker.RootKind = "system class"
	// RootArrayClass holds the class of a primitive array, which is never unloaded.
	RootArrayClass walker.RootKind = "array class"
	// RootAssumed holds a class or an unreferenced object of a dump that has lost roots.
	RootAssumed walker.RootKind = "assumed"
	// rootClassValues holds the map in which a class keeps its values of every ClassValue.
	// A dump omits the field that refers to it, and so does not say which class that is.
	rootClassValues walker.RootKind = "class values"
	// RootOmittedLocal holds an object that is presumed to be in a local variable of some
	// virtual thread. A dump omits those variables, and so does not say which thread that is.
	RootOmittedLocal walker.RootKind = "omitted local"
)

// isPresumed reports whether the roots of a kind stand for references that a dump omits.
func isPresumed(kind walker.RootKind) bool {
	return kind == rootClassValues || kind == RootOmittedLocal
}

const classValueMap = "java.lang.ClassValue$ClassValueMap"

// standInKinds are the kinds of the roots that [JVM.Standalone] adds, by the
// strength of the link that each stands in for.
var standInKinds = [...]walker.RootKind{Strong: "class in use", Soft: "soft reference", Final: "pending finalizer"}

// isStandIn reports whether [JVM.Standalone] adds the roots of a kind.
func isStandIn(kind walker.RootKind) bool {
	return IsRecord(kind) || slices.Contains(standInKinds[:], kind)
}

// IsRecord reports whether a root of a kind only stores data in its name. Another root holds its object too.
func IsRecord(kind walker.RootKind) bool { return kind == rootSizes || kind == rootStacks }

// OnStack reports whether a thread's stack holds the roots of a kind.
func OnStack(kind walker.RootKind) bool { return stackKinds[kind] }

var stackKinds = func() map[walker.RootKind]bool {
	kinds := map[walker.RootKind]bool{}
	for _, format := range rootFormats {
		kinds[format.kind] = format.thread && format.kind != RootThread
	}
	return kinds
}()

// maxRootPart is the most that a root's name quotes of any other name.
const maxRootPart = 200

// frameSeparator stands between a thread and its method in a root's name.
const frameSeparator = " at "

// classNameAt returns the name of a root that holds r, which is empty but for a class object.
func (j *JVM) classNameAt(r layout.Ref) string {
	if c := j.ClassAt(r); c != nil {
		return clip(c.Name, maxRootPart)
	}
	return ""
}

// resolveThreads returns a thread for each serial number that a root has.
func (l *loader) resolveThreads(j *JVM) (threads []*Thread, bySerial map[uint32]*Thread) {
	frames, bySerial := l.nameFrames(), map[uint32]*Thread{}
	for _, r := range l.roots {
		if !rootFormats[r.tag].thread {
			continue
		}
		t := bySerial[r.thread]
		if t == nil {
			t = &Thread{Name: fmt.Sprintf("thread %d", r.thread), frames: frames}
			threads, bySerial[r.thread] = append(threads, t), t
		}
		if r.tag == subThread {
			t.stack = l.traces[r.detail]
			t.setObject(j, l.index.find(r.object))
		}
	}
	return threads, bySerial
}

// resolveRoots returns the dump's roots, each object once for each kind. They are
// named after their class, or their thread and method. It gives the threads their locals.
func (l *loader) resolveRoots(j *JVM, threads map[uint32]*Thread) (roots []walker.Root) {
	var listed [len(rootFormats)]marks
	for _, r := range l.roots {
		format, ref := rootFormats[r.tag], l.resolve(r.object)
		if ref == layout.Nil {
			continue
		}
		thread, depth := threads[r.thread], int32(NoFrame)
		if format.thread && r.tag != subThread {
			if format.detail {
				thread, depth = thread.locate(r.detail)
			}
			thread.addLocal(Local{ref, depth})
		}
		if listed[r.tag] == nil {
			listed[r.tag] = newMarks(j.Heap)
		}
		if !listed[r.tag].add(ref) {
			continue
		}
		name := j.classNameAt(ref)
		if format.thread {
			name = thread.rootName(depth)
		}
		roots = append(roots, walker.Root{Kind: format.kind, Name: name, Ref: ref})
	}
	return roots
}

func (t *Thread) rootName(depth int32) string {
	if depth != NoFrame {
		if frame := t.frames.find(t.stack[depth]); frame.Method != "" {
			return t.Name + frameSeparator + frame.String()
		}
	}
	return t.Name
}

// arrayClassRoots returns the roots of the primitive arrays' classes, which a dump omits.
func (j *JVM) arrayClassRoots() (roots []walker.Root) {
	for _, c := range j.classes {
		if c.Klass != nil && c.Klass.IsArray() && len(c.Klass.OopMap) == 0 {
			roots = append(roots, walker.Root{Kind: RootArrayClass, Name: c.Name, Ref: c.Object})
		}
	}
	return roots
}

// orphans yields objects that, as roots, would retain all that the known roots do
// not. Of what those do not retain, it takes:
//
//  1. Every class.
//  2. Every object that only weak references, or none, refer to.
//  3. An object of each cycle that is still left.
func (j *JVM) orphans(known []walker.Root) iter.Seq[layout.Ref] {
	return func(yield func(layout.Ref) bool) {
		reached, referenced := newMarks(j.Heap), newMarks(j.Heap)
		var stack []layout.Ref
		push := func(r layout.Ref) {
			if reached.add(r) {
				stack = append(stack, r)
			}
		}
		drain := func() {
			for len(stack) > 0 {
				r := stack[len(stack)-1]
				stack = stack[:len(stack)-1]
				j.keepsAlive(r, push)
			}
		}
		for _, r := range known {
			push(r.Ref)
		}
		drain()
		for _, c := range j.classes {
			if !reached.has(c.Object) && !yield(c.Object) {
				return
			}
			push(c.Object)
		}
		drain()
		for o := range j.objects {
			if r := o.Addr.Ref(); !reached.has(r) {
				j.keepsAlive(r, func(to layout.Ref) { referenced.add(to) })
			}
		}
		for _, inCycle := range []bool{false, true} {
			for o := range j.objects {
				if r := o.Addr.Ref(); !reached.has(r) && (inCycle || !referenced.has(r)) {
					if !yield(r) {
						return
					}
					push(r)
					drain()
				}
			}
		}
	}
}

// keepsAlive visits the targets of r's edges, except for a weak one.
func (j *JVM) keepsAlive(r layout.Ref, visit func(to layout.Ref)) {
	from := walker.Object{Addr: r.Addr(), Klass: j.info(r).Klass}
	j.Edges(r, func(slot layout.Addr, to layout.Ref) {
		if j.Link(from, slot) != Weak {
			visit(to)
		}
	})
}
