package hprof

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/layout"
)

func describeThreads(j *JVM) string {
	var text strings.Builder
	for _, t := range j.Threads() {
		fmt.Fprintf(&text, "%s %t %v", t.Name, t.Virtual, t.Stack())
		for _, l := range t.Locals {
			fmt.Fprintf(&text, " %d:%s", l.Depth, j.Heap.Object(l.Ref).Class())
		}
		text.WriteString("\n")
	}
	return text.String()
}

func TestThreads(t *testing.T) {
	b := newBuilder(8)
	b.class(threadID, "java/lang/Thread", 0, 0, field("name", typeObject))
	b.class(nodeID, "java/lang/VirtualThread", threadID, 0)
	b.array(0x100, typeChar, []uint16{'a', ' ', 'a', 't', ' ', 'b'})
	b.array(0x108, typeInt, []int32{})
	b.array(0x110, typeLong, []int64{})
	b.instance(0x200, threadID, id(0x100))
	b.instance(0x208, nodeID, id(0))
	b.record(tagTrace, uint32(1), uint32(1), uint32(3), id(1), id(0x99), id(2)) // before its frames
	b.record(tagTrace, uint32(2), uint32(2), uint32(2), id(2), id(7))
	for key, method := range map[id]string{1: "sleep", 2: "run", 0x99: "work"} {
		b.record(tagFrame, key, b.str(method), id(0), b.str("Thread.java"), uint32(1), int32(key)-1)
	}
	b.sub(subThread, id(0x200), uint32(1), uint32(1))
	for _, r := range []root{{0x108, 1, 1, 0}, {0x110, 1, 1, 0}, {0x108, 1, 1, 0}, {0x100, 1, noFrame, 0}} {
		b.sub(0x03, r.object, r.thread, r.detail)
	}
	b.sub(subThread, id(0x208), uint32(2), uint32(2))
	b.sub(0x03, id(0x108), uint32(2), uint32(0))
	b.sub(0x04, id(0x110), uint32(3))
	d := mustLoad(t, b.finish(), Options{})
	equal(t, "threads", describeThreads(d.JVM), `a at b false [java.lang.Thread.sleep java.lang.Thread.work:152 java.lang.Thread.run:1] 1:int[] 1:long[] -1:char[]
thread 2 true [java.lang.Thread.run:1 ] 0:int[]
thread 3 false [] -1:long[]
`)
	equal(t, "file", d.JVM.Threads()[0].Stack()[0].File, "Thread.java")
	equal(t, "threads of a snapshot", describeThreads(View(d.JVM.Standalone())), describeThreads(d.JVM))
	equal(t, "file in a snapshot", View(d.JVM.Standalone()).Threads()[0].Stack()[0].File, "Thread.java")
	equal(t, "threads with no record of stacks", describeThreads(View(d.Heap)), `a at b false [java.lang.Thread.work:152] 0:int[] 0:long[] -1:char[]
thread 2 true []
thread 3 false [] -1:long[]
`)
}

// HotSpot writes each virtual thread's frames anew, and a root for each variable.
func TestVirtualThreadsTakeLittleMemory(t *testing.T) {
	const threads, depth, wanted = 100, 100, 100_000
	b := newBuilder(8)
	b.class(threadID, "java/lang/VirtualThread", 0, 0)
	for serial := range uint32(threads) {
		frames, object := []any{serial, serial, uint32(depth)}, id(serial+1)<<16
		b.instance(object, threadID)
		b.sub(subThread, object, serial, serial)
		for i := range uint32(depth) {
			frames = append(frames, id(serial*depth+i+1))
			b.record(tagFrame, frames[len(frames)-1], b.str("run"), id(0), id(0), uint32(1), i+1)
			b.sub(0x03, object, serial, i, 0x03, threadID, serial, i)
		}
		b.record(tagTrace, frames...)
		b.segment()
	}
	data := b.finish()
	last := mustLoad(t, data, Options{}).JVM.Threads()[threads-1]
	equal(t, "last frame", last.Stack()[depth-1].String(), "java.lang.VirtualThread.run:100")
	equal(t, "locals", len(last.Locals), 2*depth)

	s, err := newSurvey(bytes.NewReader(data), int64(len(data)), Options{}, 1)
	if err != nil {
		t.Fatal(err)
	}
	if s.stacks = newStacks(); s.run() != nil || s.used/threads*wanted > maxMetadata {
		t.Errorf("each thread takes %d bytes, so that %d would be refused", s.used/threads, wanted)
	}
}

func TestText(t *testing.T) {
	value := field("value", typeObject)
	for name, form := range map[string]struct {
		fields   []decl
		values   []any
		element  basic
		elements any
	}{
		"Latin-1": {[]decl{value, field("coder", typeByte)}, []any{0}, typeByte, []byte("h\xe9llo")},
		"UTF-16":  {[]decl{value, field("coder", typeByte)}, []any{1}, typeByte, []byte("h\x00\xe9\x00l\x00l\x00o\x00")},
		"Java 8":  {[]decl{value}, nil, typeChar, []uint16{'h', 0xE9, 'l', 'l', 'o'}},
		"Java 6": {
			[]decl{value, field("offset", typeInt), field("count", typeInt)}, []any{int32(1), int32(5)},
			typeChar, []uint16{'-', 'h', 0xE9, 'l', 'l', 'o', '-'},
		},
	} {
		b := newBuilder(8)
		b.class(stringID, "java/lang/String", 0, 0, form.fields...)
		b.instance(0x100, stringID, append([]any{id(0x200)}, form.values...)...)
		b.array(0x200, form.element, form.elements)
		j := mustLoad(t, b.finish(), Options{}).JVM
		text := first(t, j.Heap, stringName)
		for limit, want := range map[int]string{2: "hé", 99: "héllo"} {
			got, _ := j.Text(text.addr.Ref(), limit)
			equal(t, name, got, want)
		}
		for _, other := range []layout.Ref{layout.Nil, text.ref("value")} {
			_, ok := j.Text(other, 9)
			equal(t, "whether another object has a text", ok, false)
		}
	}
}
