package hprof

// A snapshot keeps the threads' stacks as the name of one root, which outlasts a collection.
// Objects move, so the record names each by its place among the JVM's roots, from 1, which
// does not change. A number is a uvarint, and a text is its length and its bytes.
//
//	record  number of frames | frames | threads, to the end
//	frame   method | file | line, as 32 bits
//	thread  name | object, or 0 | depth | index of each frame | number of locals | locals
//	local   object | index in the stack, plus 1, or 0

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

// recordStacks returns the root that names the stacks, if there are any. It holds
// what another root holds already, since a collector would drop a nil one.
func (j *JVM) recordStacks() []walker.Root {
	if len(j.Threads()) == 0 || len(j.roots) == 0 {
		return nil
	}
	places := map[layout.Ref]int{}
	for i, r := range j.roots {
		if r.Kind == RootThread || OnStack(r.Kind) {
			places[r.Ref] = i + 1
		}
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
	for n := r.count(); n > 0 && !r.isDamaged; n-- {
		frames.counted = append(frames.counted, uint32(len(frames.distinct)))
		frames.distinct = append(frames.distinct, Frame{Method: r.text(), File: r.text(), Line: int32(r.below(1 << 32))})
	}
	for len(r.rest) > 0 {
		threads = append(threads, j.readThread(r, frames))
	}
	if r.isDamaged {
		return j.threadsFromRoots()
	}
	return threads
}

func (j *JVM) readThread(r *stackReader, frames *frameTable) *Thread {
	object := func() layout.Ref {
		if place := r.below(len(j.roots) + 1); place > 0 {
			return j.roots[place-1].Ref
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
