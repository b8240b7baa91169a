package hprof

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"unicode/utf16"

	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// maxRootPart is the most that a root's name quotes of any other name.
const maxRootPart = 200

// frameSeparator stands between a thread and its method in a root's name.
const frameSeparator = " at "

// resolveRoots returns the dump's roots, named after their class, or their
// thread and method.
func (l *loader) resolveRoots() []walker.Root {
	roots := make([]walker.Root, 0, len(l.roots))
	threadNames := map[id]string{}
	for _, r := range l.roots {
		format := rootFormats[r.tag]
		root := walker.Root{Kind: format.kind, Ref: l.resolve(r.object)}
		if root.Ref == layout.Nil {
			continue
		}
		if thread, ok := l.threads[r.thread]; ok && format.thread {
			if _, ok := threadNames[thread.object]; !ok {
				threadNames[thread.object] = l.javaString(l.follow(l.index.find(thread.object), "name"))
			}
			root.Name = cmp.Or(threadNames[thread.object], fmt.Sprintf("thread %d", r.thread))
			if format.detail && r.tag != subThread {
				root.Name += l.frameName(l.traces[thread.detail], r.detail)
			}
		} else if c := l.classByID[r.object]; c != nil {
			root.Name = clip(c.name, maxRootPart)
		}
		roots = append(roots, root)
	}
	return roots
}

// frameName returns " at Class.method:line", or as much of it as is known.
func (l *loader) frameName(stack []id, depth uint32) (name string) {
	if int64(depth) >= int64(len(stack)) {
		return ""
	}
	f, ok := l.frames[stack[depth]]
	if c := l.bySerial[f.class]; ok && c != nil {
		name = frameSeparator + clip(c.name, maxRootPart) + "." + clip(l.name(f.method), maxRootPart)
		if f.line > 0 {
			name += fmt.Sprintf(":%d", f.line)
		}
	}
	return name
}

func (l *loader) klassOf(r layout.Ref) *layout.Klass { return l.klasses.Klass(*l.mem.Klass(r.Addr())) }

// field returns the address of a field of r, if r has it with the given type.
// Of several with one name it takes the topmost, which is the JDK's own.
func (l *loader) field(r layout.Ref, name string, t layout.Type) (layout.Addr, bool) {
	if r != layout.Nil && !l.klassOf(r).IsArray() {
		for f := range l.klassOf(r).AllFields() {
			if f.Name == name && f.Type == t {
				return r.Addr().Add(f.Offset), true
			}
		}
	}
	return 0, false
}

// follow returns what a field of r refers to, or nil.
func (l *loader) follow(r layout.Ref, name string) layout.Ref {
	if slot, ok := l.field(r, name, layout.Reference); ok {
		return *l.mem.Slot(slot)
	}
	return layout.Nil
}

// javaString returns the start of a String or a char[], or "".
func (l *loader) javaString(r layout.Ref) string {
	wide := false
	if coder, ok := l.field(r, "coder", layout.Int8); ok {
		wide = l.mem.Bytes(layout.SpanOf(coder, 1))[0] != 0
	}
	if value := l.follow(r, "value"); value != layout.Nil {
		r = value
	}
	if r == layout.Nil {
		return ""
	}
	k := l.klassOf(r)
	if k != l.arrayKlasses[typeByte] && k != l.arrayKlasses[typeChar] {
		return ""
	}
	size := min(layout.Size(*l.mem.Length(r.Addr()))*k.Element, maxRootPart)
	var units []uint16
	for b := l.mem.Bytes(layout.SpanOf(r.Addr()+layout.ArrayHeader, size)); len(b) > 0; {
		if (wide || k.Element == 2) && len(b) >= 2 {
			units, b = append(units, binary.NativeEndian.Uint16(b)), b[2:]
		} else {
			units, b = append(units, uint16(b[0])), b[1:]
		}
	}
	return string(utf16.Decode(units))
}

// classesInUse returns the roots that make up for objects having no slot that
// leads to their class:
//
//  1. Mark from the roots, and queue each klass when it is first met.
//  2. Take a klass from the queue. If its class object is unmarked, make that
//     a root and mark from it, which may queue more.
func (l *loader) classesInUse(roots []walker.Root) (added []walker.Root) {
	klasses := l.klasses.All()
	classOf := make([]*class, len(klasses)+1)
	for _, c := range l.classes {
		if c.klass != nil && c.mirror != nil {
			classOf[c.klass.ID] = c
		}
	}
	var (
		marks = make([]uint64, l.next/layout.Alignment/64+1)
		stack []layout.Ref
		queue []*class
	)
	push := func(r layout.Ref) bool {
		word, bit := &marks[r/64], uint64(1)<<(r%64)
		if r == layout.Nil || *word&bit != 0 {
			return false
		}
		*word |= bit
		stack = append(stack, r)
		return true
	}
	drain := func() {
		for len(stack) > 0 {
			a := stack[len(stack)-1].Addr()
			stack = stack[:len(stack)-1]
			k := klasses[*l.mem.Klass(a)-1]
			if c := classOf[k.ID]; c != nil {
				queue, classOf[k.ID] = append(queue, c), nil
			}
			for slot, t := range k.Slots(a, *l.mem.Length(a)) {
				if t == layout.Reference {
					push(*l.mem.Slot(slot))
				}
			}
		}
	}
	for _, r := range roots {
		push(r.Ref)
	}
	for drain(); len(queue) > 0; drain() {
		c := queue[0]
		queue = queue[1:]
		if mirror := l.index.find(c.id); push(mirror) {
			added = append(added, walker.Root{Kind: RootClassInUse, Name: clip(c.name, maxRootPart), Ref: mirror})
		}
	}
	return added
}
