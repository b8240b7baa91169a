package hprof

import (
	"bytes"
	"testing"

	"github.com/heapkit/heapkit/layout"
)

const (
	virtualID id = 0x2000 + 8*iota
	chunkID
	unsafeID
)

// virtualDump describes the classes of virtual threads, with the fields that matter here.
func virtualDump(sizes Sizes) *builder {
	b := newBuilder(8)
	b.class(threadID, "java/lang/Thread", 0, 0, field("name", typeObject), field("tid", typeLong), field("holder", typeObject))
	b.class(virtualID, "java/lang/VirtualThread", threadID, 0, field("state", typeInt), field("carrierThread", typeObject), field("cont", typeObject))
	b.class(chunkID, "jdk/internal/vm/StackChunk", 0, 0, field("parent", typeObject), field("size", typeInt), field("sp", typeInt), field("bottom", typeInt))
	b.class(unsafeID, "jdk/internal/misc/Unsafe", 0, 0, unsafeConstants(sizes.Reference, sizes.ArrayHeader)...)
	for _, class := range []id{threadID, virtualID, chunkID, unsafeID} {
		b.sub(subSystemClass, class)
	}
	return b
}

func (b *builder) virtualThread(key id, tid int64, state virtualState, carrier, chunk id) {
	b.instance(key, virtualID, state, carrier, chunk, id(0), tid, id(0))
}

func (b *builder) chunk(key id, size, used stackWords) {
	b.instance(key, chunkID, id(0), size, size-used, size)
}

const virtualRunning, virtualParked virtualState = 2, 4

func TestStackChunkSizes(t *testing.T) {
	// A stack of 520 words takes 4,160 bytes, and its bitmap 17 words, or 9 for wide references.
	for sizes, want := range map[Sizes]layout.Size{
		{4, 12, 16, 8, "default"}:          48 + 4160 + 136,
		{8, 12, 16, 8, "uncompressed"}:     56 + 4160 + 72,
		{4, 8, 12, 8, "compact headers"}:   48 + 4160 + 136,
		{4, 12, 16, 64, "64-byte aligned"}: 64 + 4160 + 136 + 56,
	} {
		b := virtualDump(sizes)
		b.chunk(0x10000, 520, 0)
		b.chunk(0x20000, 520, 0)
		b.chunk(0x30000, -1, 0)
		d := mustLoad(t, b.finish(), Options{Sizes: Sizes{Alignment: sizes.Alignment}})
		equal(t, sizes.Source, sizeOfFirst(t, d.JVM, stackChunkName), want)
		equal(t, sizes.Source+", in a snapshot", sizeOfFirst(t, View(d.Heap), stackChunkName), want)
	}
}

func TestThreadsThatJDK21DoesNotList(t *testing.T) {
	b := virtualDump(heapSizes)
	b.class(nodeID, "jdk/internal/vm/Continuation", 0, 0)
	b.instance(0x100, threadID, id(0), int64(30), id(0))
	b.virtualThread(0x200, 780, virtualParked, 0, 0)
	b.virtualThread(0x300, 781, virtualRunning, 0x100, 0)
	b.virtualThread(0x400, 782, virtualNew, 0, 0)
	b.virtualThread(0x500, 783, virtualTerminated, 0, 0)
	b.virtualThread(0x600, 784, virtualParked, 0, 0)
	b.array(0x700, typeShort, []int16{})
	b.array(0x800, typeLong, []int64{})
	for i, method := range []string{"enter", "enterSpecial", "run"} {
		b.record(tagFrame, id(i+1), b.str(method), id(0), id(0), b.serial, uint32(0))
	}
	b.record(tagTrace, uint32(1), uint32(1), uint32(3), id(1), id(2), id(3))
	b.sub(subThread, id(0x100), uint32(1), uint32(1))
	b.sub(0x03, id(0x700), uint32(1), uint32(0))
	b.sub(0x03, id(0x800), uint32(1), uint32(2))
	b.sub(subThread, id(0x600), uint32(2), uint32(2)) // as JDK 25 lists one
	d := mustLoad(t, b.finish(), Options{})
	equal(t, "threads", describeThreads(d.JVM), `#30 false [jdk.internal.vm.Continuation.enterSpecial jdk.internal.vm.Continuation.run] 1:long[]
#784 true []
#780 true []
#781 true [jdk.internal.vm.Continuation.enter] 0:short[]
`)
	equal(t, "threads of a snapshot", describeThreads(View(d.Heap)), `#780 true []
#781 true [jdk.internal.vm.Continuation.enter] 0:short[]
#30 false [jdk.internal.vm.Continuation.run] 0:long[]
#784 true []
`)
}

// parkedDump has a thread with the given words of frames, and three objects that only
// those could hold: an array, the head of a cycle, and the referent of a weak reference.
func parkedDump(frames stackWords) []byte {
	b := virtualDump(heapSizes)
	b.class(nodeID, "Node", 0, 0, field("next", typeObject))
	b.class(referenceID, "java/lang/ref/Reference", 0, 0, field("referent", typeObject))
	b.sub(subSystemClass, nodeID)
	b.virtualThread(0x100, 1, virtualParked, 0, 0x10000)
	b.chunk(0x10000, 100, frames)
	b.array(0x200, typeByte, make([]byte, 8))
	b.instance(0x300, nodeID, id(0x310))
	b.instance(0x310, nodeID, id(0x300))
	b.array(0x400, typeLong, []int64{1})
	b.instance(0x500, referenceID, id(0x400))
	b.sub(subUnknownRoot, id(0x500))
	return b.finish()
}

func TestOmittedLocals(t *testing.T) {
	for name, c := range map[string]struct {
		frames   stackWords
		warnings Warnings
		reach    [3]Strength
	}{
		"room for all":     {3, Warnings{Presumed: 3}, [3]Strength{Strong, Strong, Strong}},
		"too much garbage": {2, Warnings{LocalsLost: true}, [3]Strength{Unreachable, Unreachable, Weak}},
		"no frames":        {0, Warnings{}, [3]Strength{Unreachable, Unreachable, Weak}},
	} {
		d := mustLoad(t, parkedDump(c.frames), Options{})
		equal(t, name, d.Warnings, c.warnings)
		equal(t, name+": lines of warning", len(d.Warnings.Lines()), min(int(c.frames), 1))
		for i, class := range []string{"byte[]", "Node", "long[]"} {
			equal(t, name+": "+class, View(d.Heap).Reach(first(t, d.Heap, class).addr.Ref()), c.reach[i])
		}
	}
}

func TestFillers(t *testing.T) {
	const mib = 1 << 20
	for name, c := range map[string]struct {
		sizes          Sizes
		start          id          // of a byte[], after which an int[] lies
		size, intsSize layout.Size // of the two
		fillers        int64
	}{
		"a humongous array":   {heapSizes, 8 * mib, 530_016, mib - 530_016, 1},
		"a larger region":     {heapSizes, 8 * mib, 3 * mib, mib, 1},
		"compact headers":     {Sizes{4, 8, 12, 8, ""}, 8 * mib, 530_016, mib - 530_016, 1},
		"just half a region":  {heapSizes, 8 * mib, mib / 2, mib / 2, 0},
		"short of the end":    {heapSizes, 8 * mib, 530_016, mib - 530_024, 0},
		"not a region's head": {heapSizes, 9 * mib, 3 * mib, mib, 0},
	} {
		b := virtualDump(c.sizes)
		b.array(c.start+id(c.size), typeInt, make([]int32, (c.intsSize-c.sizes.ArrayHeader)/4)) // in either order
		b.array(c.start, typeByte, make([]byte, c.size-c.sizes.ArrayHeader))
		b.sub(subUnknownRoot, c.start)
		d := mustLoad(t, b.finish(), Options{})
		fillers := View(d.Heap).Fillers()
		equal(t, name, fillers.Count, c.fillers)
		equal(t, name+": bytes", fillers.Bytes, layout.Size(c.fillers)*c.intsSize)

		var written bytes.Buffer
		if err := Write(&written, d.Heap, d.JVM.Threads()); err != nil {
			t.Fatal(err)
		}
		again := mustLoad(t, written.Bytes(), Options{}).JVM.Census()
		var ints int64
		for _, class := range again.Classes {
			if class.Name == "int[]" || class.Name == fillerArrayName {
				ints += class.Count
			}
		}
		equal(t, name+": int[] that are written", ints, 1-c.fillers)
	}
}

func TestFillersAreNoLocals(t *testing.T) {
	const mib = 1 << 20
	b := virtualDump(heapSizes)
	b.virtualThread(0x100, 1, virtualParked, 0, 0x10000)
	b.chunk(0x10000, 100, 100)
	b.array(mib, typeByte, make([]byte, 600_000))
	b.sub(subUnknownRoot, id(mib))
	b.array(mib+600_016, typeInt, make([]int32, (mib-600_032)/4))
	b.array(3*mib-56, typeInt, make([]int32, 10)) // the tail of an ordinary region
	b.array(3*mib+800, typeInt, make([]int32, 7))
	d := mustLoad(t, b.finish(), Options{})
	equal(t, "presumed roots", d.Warnings.Presumed, 1)
	roots := d.JVM.Roots()
	equal(t, "the local's length", d.Heap.Object(roots[len(roots)-1].Ref).Length, 7)
}
