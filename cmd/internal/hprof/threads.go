package hprof

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/heapkit/heapkit/layout"
)

// Thread is a thread, and what its stack holds.
type Thread struct {
	Name    string
	Object  layout.Ref // nil if the dump lacks it
	Virtual bool
	Locals  []Local

	stack   []id
	frames  *frameTable
	mounted *Thread // the virtual thread whose frames the dump lists on top of these
}

// Local is a root on a stack.
type Local struct {
	Ref   layout.Ref
	Depth int32 // the index of its frame in [Thread.Stack], or [NoFrame]
}

// NoFrame is the depth of a root whose frame is unknown.
const NoFrame = -1

// Frame is a call in progress.
type Frame struct {
	Method string // with its class, as in "Shop.checkout"; empty if unknown
	File   string
	Line   int32 // not positive if unknown, or in a native method
}

// String returns the method, and the line if it is known.
func (f Frame) String() string {
	if f.Line > 0 {
		return fmt.Sprintf("%s:%d", f.Method, f.Line)
	}
	return f.Method
}

// Threads returns the threads, in the dump's order.
func (j *JVM) Threads() []*Thread { return j.threads() }

// Stack returns t's frames, from the innermost.
func (t *Thread) Stack() []Frame {
	stack := make([]Frame, len(t.stack))
	for i, key := range t.stack {
		stack[i] = t.frames.find(key)
	}
	return stack
}

// frameTable finds a frame by its ID. HotSpot gives every frame of every thread an
// ID of its own, counting from 1, though few of them differ. So equal frames are
// kept once, and such IDs take four bytes each.
type frameTable struct {
	distinct []Frame
	counted  []uint32 // for the IDs from 1, indices in distinct
	others   map[id]uint32
}

// set gives an ID to the frame at an index, and returns the memory that this takes.
func (t *frameTable) set(key id, index uint32) (bytes int) {
	switch next := id(len(t.counted) + 1); {
	case key == next:
		t.counted = append(t.counted, index)
		return 4
	case 0 < key && key < next:
		t.counted[key-1] = index
		return 0
	case t.others == nil:
		t.others = map[id]uint32{}
	}
	t.others[key] = index
	return entryCost
}

func (t *frameTable) find(key id) Frame {
	if key-1 < id(len(t.counted)) {
		return t.distinct[t.counted[key-1]]
	}
	if index, ok := t.others[key]; ok {
		return t.distinct[index]
	}
	return Frame{}
}

// setObject gives t its object, and the name in that. A thread without a name, as
// most virtual ones are, goes by its ID, as in the JVM's thread dumps.
func (t *Thread) setObject(j *JVM, r layout.Ref) {
	if t.Object = r; r == layout.Nil {
		return
	}
	name := j.follow(r, "name")
	data, wide, ok := j.Chars(name)
	if !ok { // in Java 8 and before
		data, wide, _ = j.elements(name)
	}
	if len(data) > 0 {
		t.Name = decodeChars(data, wide, maxRootPart)
	} else if tid, ok := readField[int64](j, r, "tid", layout.Int64); ok {
		t.Name = fmt.Sprintf("#%d", tid)
	}
	for k := j.info(r).Klass; k != nil; k = k.Super {
		t.Virtual = t.Virtual || k.Name == virtualThreadName || k.Name == "java.lang.BaseVirtualThread"
	}
}

// threadsFromRoots recovers the threads of a snapshot from the names of its roots.
// A thread's roots follow its own, which tells apart threads of one name. A file of
// version 2 may have them in reverse, and its own root then joins those of its name that came before.
func (j *JVM) threadsFromRoots() (threads []*Thread) {
	frames, byName := new(frameTable), map[string]*Thread{}
	add := func(name string) *Thread {
		byName[name] = &Thread{Name: name, frames: frames}
		threads = append(threads, byName[name])
		return byName[name]
	}
	for _, r := range j.roots {
		if r.Kind == RootThread {
			if t := byName[r.Name]; t == nil || t.Object != layout.Nil {
				add(r.Name)
			}
			byName[r.Name].setObject(j, r.Ref)
		}
		if !OnStack(r.Kind) {
			continue
		}
		name, frame := r.Name, ""
		if i := strings.LastIndex(name, frameSeparator); i >= 0 && byName[name] == nil {
			name, frame = name[:i], name[i+len(frameSeparator):]
		}
		t := byName[name]
		if t == nil {
			t = add(name)
		}
		t.Locals = append(t.Locals, Local{r.Ref, t.enter(frame)})
	}
	return threads
}

// enter returns the depth of the frame with the given text, which it adds to the
// stack unless it is the last one there.
func (t *Thread) enter(text string) (depth int32) {
	if text == "" {
		return NoFrame
	}
	method, line, _ := strings.Cut(text, ":")
	number, _ := strconv.ParseInt(line, 10, 32)
	frame := Frame{Method: method, Line: int32(number)}
	if n := len(t.stack); n == 0 || t.frames.find(t.stack[n-1]) != frame {
		key := id(len(t.frames.distinct) + 1)
		t.frames.set(key, uint32(len(t.frames.distinct)))
		t.frames.distinct, t.stack = append(t.frames.distinct, frame), append(t.stack, key)
	}
	return int32(len(t.stack) - 1)
}

// addLocal adds a root, unless its frame holds the object in another variable too.
func (t *Thread) addLocal(l Local) {
	const searched = 16 // which bounds the time for a frame with very many roots
	if !slices.Contains(t.Locals[max(len(t.Locals)-searched, 0):], l) {
		t.Locals = append(t.Locals, l)
	}
}
