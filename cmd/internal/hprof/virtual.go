package hprof

// A dump leaves out much about virtual threads, which the loader makes up for:
//
//  1. JDK 21 lists none of them as a thread. Each one that has started and not
//     ended gets a thread root, as later releases give it.
//  2. JDK 21 shows a mounted thread's frames on its carrier's stack. They are moved
//     to the virtual thread.
//  3. JDK 21 lists no local of a frame that is in a StackChunk. Later releases still
//     omit what compiled code holds in place of an object that it never allocated.
//     A JVM collects before it dumps, so what no root leads to is presumed to be
//     held by those frames, unless there is more of it than they have room for.

import (
	"slices"

	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

const virtualThreadName = "java.lang.VirtualThread"

// virtualState is a value of the field VirtualThread.state.
type virtualState int32

const (
	virtualNew        virtualState = 0
	virtualTerminated virtualState = 99
)

// mountMethod is the carrier's frame on top of which a virtual thread runs.
const mountMethod = "jdk.internal.vm.Continuation.enterSpecial"

// unlistedThreads returns the live virtual threads that are not among the listed ones.
func (l *loader) unlistedThreads(j *JVM, listed []*Thread) (unlisted []*Thread) {
	byObject := map[layout.Ref]*Thread{}
	for _, t := range listed {
		byObject[t.Object] = t
	}
	delete(byObject, layout.Nil)
	for _, r := range l.virtualThreads {
		state, _ := readField[virtualState](j, r, "state", layout.Int32)
		if byObject[r] != nil || state == virtualNew || state == virtualTerminated {
			continue
		}
		t := new(Thread)
		t.setObject(j, r)
		if carrier := byObject[j.follow(r, "carrierThread")]; carrier != nil {
			carrier.handOverFrames(t)
		}
		unlisted = append(unlisted, t)
	}
	return unlisted
}

// handOverFrames moves the frames of a mounted virtual thread off its carrier t.
func (t *Thread) handOverFrames(mounted *Thread) {
	if n := slices.IndexFunc(t.Stack(), func(f Frame) bool { return f.Method == mountMethod }); n > 0 && t.mounted == nil {
		mounted.frames, mounted.stack = t.frames, t.stack[:n]
		t.mounted, t.stack = mounted, t.stack[n:]
	}
}

// locate returns the thread that has the frame which the dump puts at a depth of
// t's stack, and the frame's depth there.
func (t *Thread) locate(dumped uint32) (owner *Thread, depth int32) {
	at := int64(dumped)
	if t.mounted != nil {
		if at < int64(len(t.mounted.stack)) {
			return t.mounted, int32(at)
		}
		at -= int64(len(t.mounted.stack))
	}
	if at < int64(len(t.stack)) {
		return t, int32(at)
	}
	return t, NoFrame
}

// omittedLocals returns the roots that stand for the locals in StackChunks.
func (l *loader) omittedLocals(j *JVM, known []walker.Root) (presumed []walker.Root) {
	var room int64 // for references that the dump does not show
	for _, chunk := range l.stackChunks {
		room += int64(j.framesIn(chunk))
	}
	if room == 0 {
		return nil
	}
	// The instance fields of class objects are omitted too, and hold objects of their own.
	if class := l.named(className); class != nil {
		room += int64(len(j.classes) * len(class.dump.fields))
	}
	tails := l.regionTails()
	for r := range j.orphans(known) {
		k := j.info(r).Klass
		if isFiller(k) || tails[r] {
			continue
		}
		if k != l.arrayKlasses[typeInt] { // which may be a small filler, and then proves nothing
			room--
		}
		if room < 0 {
			l.warnings.LocalsLost = true
			return nil
		}
		presumed = append(presumed, walker.Root{Kind: RootOmittedLocal, Ref: r})
	}
	l.warnings.Presumed = int64(len(presumed))
	return presumed
}
