package hprof

import (
	"bytes"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/internal/testkit/heaptest"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

func roundTrip(t testing.TB, h *walker.Heap) *walker.Heap {
	t.Helper()
	var out bytes.Buffer
	var threads []*Thread
	if j := View(h); j != nil {
		threads = j.Threads()
	}
	if err := Write(&out, h, threads); err != nil {
		t.Fatal(err)
	}
	d := mustLoad(t, out.Bytes(), Options{})
	// A heap may have no roots, or garbage beside virtual threads, however well it is written.
	got := d.Warnings
	equal(t, "warnings", got, Warnings{Assumed: got.Assumed, Presumed: got.Presumed, LocalsLost: got.LocalsLost})
	return d.Heap
}

func graphOf(t testing.TB, h *walker.Heap) *walker.Graph {
	t.Helper()
	g, err := walker.NewGraph(h)
	if err != nil {
		t.Fatal(err)
	}
	return g
}

// contents lists every object but the class objects, in order: its class,
// whether it is reachable, and its bytes, with references as list positions.
func contents(t testing.TB, h *walker.Heap) (lines []string) {
	g, names := graphOf(t, h), map[layout.Ref]string{}
	var objects []view
	for _, o := range objectsOf(h) {
		names[o.addr.Ref()] = Describe(o.klass)
		if !isMirror(o.klass) {
			names[o.addr.Ref()], objects = fmt.Sprint(len(objects)), append(objects, o)
		}
	}
	for _, o := range objects {
		data, refs := dataAndRefs(o)
		line := fmt.Sprintf("%s %t %x", o.klass.Name, g.IsReachable(o.addr.Ref()), data)
		for _, r := range refs {
			line += " " + names[r.ref]
		}
		lines = append(lines, line)
	}
	return lines
}

type slot struct {
	ref  layout.Ref
	weak bool
}

// dataAndRefs returns an imported object's bytes after the header, with zeros for
// its references, and those references.
func dataAndRefs(o view) (data []byte, refs []slot) {
	start := o.addr + layout.FieldsOffset
	data = bytes.Clone(o.heap.Memory.Bytes(layout.Span{Start: start, End: o.addr.Add(o.klass.SizeOf(o.length()))}))
	for at, t := range o.klass.Slots(o.addr, o.length()) {
		refs = append(refs, slot{*o.heap.Memory.Slot(at), t == layout.Weak})
		clear(data[at-start:][:layout.RefSize])
	}
	return data, refs
}

func wantSameContents(t *testing.T, before, after *walker.Heap) {
	t.Helper()
	got, want := contents(t, after), contents(t, before)
	equal(t, "objects", len(got), len(want))
	for i := range min(len(got), len(want)) {
		if got[i] != want[i] {
			t.Fatalf("object %d is %.300s, want %.300s", i, got[i], want[i])
		}
	}
}

func TestImportedHeapsSurviveWriting(t *testing.T) {
	before := mustLoad(t, sample(4), Options{}).Heap
	after := roundTrip(t, before)
	wantSameContents(t, before, after)
	class := first(t, after, "class app.Node")
	equal(t, "static", read[int32](after, class.at("app.Node.count")), 2)
	equal(t, "superclass", Describe(class.follow("<super>").klass), "class java.lang.Object")
	if !slices.Contains(after.Roots, walker.Root{Kind: "Java frame", Name: "main at app.Node.run:42", Ref: first(t, after, "app.Plugin").addr.Ref()}) {
		t.Errorf("the frame's root is not in %v", after.Roots)
	}
	for _, name := range []string{"jdk8.hprof.gz", "android.hprof.gz"} {
		t.Run(name, func(t *testing.T) {
			h := mustLoad(t, sharedDump(t, name), Options{}).Heap
			wantSameContents(t, h, roundTrip(t, h))
		})
	}
}

func TestStacksSurviveWriting(t *testing.T) {
	for name, read := range map[string]func(*testing.T) []byte{
		"sample":  func(*testing.T) []byte { return sample(8) },
		"jdk8":    func(t *testing.T) []byte { return sharedDump(t, "jdk8.hprof.gz") },
		"android": func(t *testing.T) []byte { return sharedDump(t, "android.hprof.gz") },
	} {
		t.Run(name, func(t *testing.T) {
			before := mustLoad(t, read(t), Options{})
			var out bytes.Buffer
			if err := Write(&out, before.Heap, before.JVM.Threads()); err != nil {
				t.Fatal(err)
			}
			after := mustLoad(t, out.Bytes(), Options{})
			equal(t, "threads", describeThreads(after.JVM), describeThreads(before.JVM))
			for i, thread := range after.JVM.Threads() {
				equal(t, "has the same files and lines", slices.Equal(thread.Stack(), before.JVM.Threads()[i].Stack()), true)
			}
		})
	}
}

func TestWriteEveryKindOfSlot(t *testing.T) {
	before := heaptest.Sample(t).Heap
	after := roundTrip(t, before)
	summary := func(h *walker.Heap) (s string) {
		g := graphOf(t, h)
		for _, o := range objectsOf(h) {
			if !isMirror(o.klass) {
				s += fmt.Sprintln(o.klass.Name, g.IsReachable(o.addr.Ref()))
			}
		}
		return s
	}
	equal(t, "objects", summary(after), summary(before))
	tail := first(t, after, "Node")
	equal(t, "superclass", tail.klass.Super.Name, "Base")
	equal(t, "tagged integer", read[int64](after, tail.at("value$number")), -7)
	equal(t, "tagged reference", tail.ref("value"), layout.Nil)
	equal(t, "weak slot", read[layout.Addr](after, first(t, after, "Ephemeron").at("key")), first(t, before, "Node").addr)
	equal(t, "ambiguous word", first(t, after, "Stack").follow("words[0]").length(), uint32(len("on the stack")))
}

func TestWriteAnAllocatorsHeap(t *testing.T) {
	const long = segmentSize/4 + 1
	b := heaptest.New(t)
	b.Manual = true
	numbers := b.Array(b.ArrayOf("uint32[]", layout.Uint32), long)
	*(*uint32)(b.Memory.Pointer(numbers.Addr() + 16 + 4*(long-1))) = 0xF0000001
	b.Object(b.Struct("a\x00😀"))

	h := roundTrip(t, b.Heap)
	g := graphOf(t, h)
	for i, name := range []string{"int[]", "a\x00😀"} {
		o, was := first(t, h, name), objectsOf(b.Heap)[i]
		if grew := o.klass.SizeOf(o.length()) - was.klass.SizeOf(was.length()); grew != 0 {
			t.Errorf("%s grew by %d bytes", name, grew)
		}
		equal(t, name+" is reachable", g.IsReachable(o.addr.Ref()), true)
	}
	equal(t, "last number", read[uint32](h, first(t, h, "int[]").addr+16+4*(long-1)), 0xF0000001)
}

func TestWriteFails(t *testing.T) {
	b := heaptest.WideSample(t)
	r, w := io.Pipe()
	_ = r.Close()
	wantError(t, Write(w, b.Heap, nil), io.ErrClosedPipe, "")

	huge := b.Array(b.Klasses.Klass(layout.ByteArray), 1<<31)
	if err := Write(io.Discard, b.Heap, nil); err == nil || !strings.Contains(err.Error(), "too long for HPROF") {
		t.Errorf("a 2 GiB array gave %v", err)
	}
	*b.Memory.Klass(huge.Addr()) = 999
	wantError(t, Write(io.Discard, b.Heap, nil), walker.ErrCorrupt, "")
}
