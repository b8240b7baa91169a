package hprof

// A snapshot keeps the threads' stacks as the name of one root: docs/file-format.md has the format.
//
// It is a root because a live heap keeps its roots through gc.Load, gc.Open, a collection
// and a save, and has no place for a section of a file. Only the metadata's limit bounds
// the name: gc's limit of 1 KiB is for the names that a program gives to gc.NamedRoot.
//
// Objects move, so the record names each by its place among the roots of threads and
// stacks, whose order a live heap keeps too.

import (
	"encoding/binary"
	"slices"

	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

const rootStacks walker.RootKind = "thread stacks"

type stackRecord []byte

func (r stackRecord) number(n int) stackRecord  { return binary.AppendUvarint(r, uint64(n)) }
func (r stackRecord) text(s string) stackRecord { return append(r.number(len(s)), s...) }

// threadRoots returns what the roots of threads and stacks hold, in order.
func (j *JVM) threadRoots() (refs []layout.Ref) {
	for _, r := range j.roots {
		if r.Kind == RootThread || OnStack(r.Kind) {
			refs = append(refs, r.Ref)
		}
	}
	return refs
}

// recordStacks returns the root that names the stacks, if there are any. It holds
// what another root holds already, since a collector would drop a nil one.
func (j *JVM) recordStacks() []walker.Root {
	if len(j.Threads()) == 0 || len(j.roots) == 0 {
		return nil
	}
	places := map[layout.Ref]int{}
	for i, r := range j.threadRoots() {
		places[r] = i + 1
	}
	var frames, threads stackRecord
	indices := map[Frame]int{}
	for _, t := range j.Threads() {
		threads = threads.text(t.Name).number(places[t.Object]).number(len(t.stack))
		for _, f := range t.Stack() {
			if _, known := indices[f]; !known {
				indices[f] = len(indices)
				frames = frames.text(f.Method).text(f.File).number(int(uint32(f.Line)))
			}
			threads = threads.number(indices[f])
		}
		threads = threads.number(len(t.Locals))
		for _, l := range t.Locals {
			threads = threads.number(places[l.Ref]).number(int(l.Depth - NoFrame))
		}
	}
	name := slices.Concat(stackRecord{}.number(len(indices)), frames, threads)
	return []walker.Root{{Kind: rootStacks, Name: string(name), Ref: j.roots[0].Ref}}
}

// stackReader consumes a record. Once that proves damaged, every number is zero.
type stackReader struct {
	rest      []byte
	isDamaged bool
}

// below reads a number, which must be less than limit.
func (r *stackReader) below(limit int) int {
	n, size := binary.Uvarint(r.rest)
	if size <= 0 || n >= uint64(limit) {
		r.rest, r.isDamaged = nil, true
		return 0
	}
	r.rest = r.rest[size:]
	return int(n)
}

// count reads the length of a list whose items take at least a byte each.
func (r *stackReader) count() int { return r.below(len(r.rest)) }

func (r *stackReader) text() string {
	length := r.count()
	if length > len(r.rest) {
		r.rest, r.isDamaged = nil, true
		return ""
	}
	text := string(r.rest[:length])
	r.rest = r.rest[length:]
	return text
}

// recordedThreads returns the threads of a snapshot. If it has no sound record
// of them, they have only the frames that name a root.
func (j *JVM) recordedThreads() (threads []*Thread) {
	i := slices.IndexFunc(j.Heap.Roots, func(r walker.Root) bool { return r.Kind == rootStacks })
	if i < 0 {
		return j.threadsFromRoots()
	}
	r, frames := &stackReader{rest: []byte(j.Heap.Roots[i].Name)}, new(frameTable)
	refs := j.threadRoots()
	for n := r.count(); n > 0 && !r.isDamaged; n-- {
		frames.counted = append(frames.counted, uint32(len(frames.distinct)))
		frames.distinct = append(frames.distinct, Frame{Method: r.text(), File: r.text(), Line: int32(r.below(1 << 32))})
	}
	for len(r.rest) > 0 {
		threads = append(threads, j.readThread(r, frames, refs))
	}
	if r.isDamaged {
		return j.threadsFromRoots()
	}
	return threads
}

func (j *JVM) readThread(r *stackReader, frames *frameTable, refs []layout.Ref) *Thread {
	object := func() layout.Ref {
		if place := r.below(len(refs) + 1); place > 0 {
			return refs[place-1]
		}
		return layout.Nil
	}
	t := &Thread{Name: r.text(), frames: frames}
	t.setObject(j, object())
	for range r.count() {
		t.stack = append(t.stack, id(r.below(len(frames.distinct))+1))
	}
	for range r.count() {
		l := Local{Ref: object(), Depth: int32(r.below(len(t.stack)+1)) + NoFrame}
		if l.Ref != layout.Nil {
			t.Locals = append(t.Locals, l)
		}
	}
	return t
}
