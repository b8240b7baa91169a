package hprof

import (
	"errors"
	"path/filepath"
	"slices"
	"testing"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/snapshot"
	"github.com/heapkit/heapkit/walker"
)

func TestStacksSurviveACollection(t *testing.T) {
	for _, name := range []string{"jdk8.hprof.gz", "android.hprof.gz"} {
		t.Run(name, func(t *testing.T) {
			before := mustLoad(t, sharedDump(t, name), Options{}).JVM
			heap, err := gc.Load(before.Standalone(), gc.Options{Collector: gc.Compact})
			if err != nil {
				t.Fatal(err)
			}
			defer heap.Close()
			err = errors.Join(heap.Collect(), heap.Inspect(func(h *walker.Heap) error {
				equal(t, "threads", describeThreads(View(h)), describeThreads(before))
				return nil
			}))
			if err != nil {
				t.Fatal(err)
			}
		})
	}
}

// The record is far longer than a name that a program may give to a root.
func TestTheStacksOfManyThreadsSurviveOpenAndSave(t *testing.T) {
	b := newBuilder(8)
	b.class(threadID, "java/lang/Thread", 0, 0)
	b.record(tagFrame, id(1), b.str("run"), id(0), b.str("T.java"), uint32(1), int32(7))
	b.record(tagTrace, uint32(1), uint32(1), uint32(2), id(1), id(1))
	for serial := uint32(1); serial <= 5000; serial++ {
		thread := 0x10000 + 0x40*id(serial)
		b.instance(thread, threadID)
		b.array(thread+0x20, typeInt, []int32{})
		b.sub(subThread, thread, serial, uint32(1))
		b.sub(0x03, thread+0x20, serial, serial%2)
	}
	before, path := mustLoad(t, b.finish(), Options{}).JVM, filepath.Join(t.TempDir(), "jvm.heap")
	if err := snapshot.Save(path, before.Standalone()); err != nil {
		t.Fatal(err)
	}
	for range 2 { // the second round opens what the first has saved
		heap, err := gc.Open(path, gc.Options{})
		if err != nil {
			t.Fatal(err)
		}
		err = heap.Inspect(func(h *walker.Heap) error {
			equal(t, "threads", describeThreads(View(h)), describeThreads(before))
			return nil
		})
		if err := errors.Join(err, heap.Save(path), heap.Close()); err != nil {
			t.Fatal(err)
		}
	}
}

// A file of version 2 has no record of stacks, and its roots may have been saved in reverse.
func TestReorderedRootsGiveNoThreadAnothersLocals(t *testing.T) {
	j := mustLoad(t, sharedDump(t, "jdk8.hprof.gz"), Options{}).JVM
	owners := map[layout.Ref]*Thread{}
	for _, thread := range j.Threads() {
		owners[thread.Object] = thread
	}
	h := j.withStandIns()
	slices.Reverse(h.Roots[:len(j.Roots())])
	threads, locals := View(h).Threads(), 0
	equal(t, "threads", len(threads), len(owners))
	for _, got := range threads {
		want := owners[got.Object]
		if want == nil || want.Name != got.Name {
			t.Fatalf("thread %q has the object %v, which is not its own", got.Name, got.Object)
		}
		for _, l := range got.Locals {
			locals++
			if !slices.ContainsFunc(want.Locals, func(w Local) bool {
				return w.Ref == l.Ref && want.rootName(w.Depth) == got.rootName(l.Depth)
			}) {
				t.Errorf("%s never held %v", got.rootName(l.Depth), l.Ref)
			}
		}
	}
	equal(t, "locals", locals, len(slices.DeleteFunc(slices.Clone(j.Roots()), func(r walker.Root) bool { return !OnStack(r.Kind) })))
}

// The record is spelled out as docs/file-format.md has it, since snapshots keep it.
func TestTheFormatOfTheRecordOfStacks(t *testing.T) {
	b := newBuilder(8)
	b.class(threadID, "java/lang/Thread", 0, 0)
	b.instance(0x200, threadID)
	b.array(0x108, typeInt, []int32{})
	b.record(tagFrame, id(1), b.str("run"), id(0), b.str("T.java"), uint32(1), int32(-3))
	b.record(tagTrace, uint32(1), uint32(1), uint32(2), id(1), id(1))
	b.sub(subUnknownRoot, id(0x108))
	b.sub(subThread, id(0x200), uint32(1), uint32(1))
	b.sub(0x03, id(0x108), uint32(1), uint32(1))
	roots := mustLoad(t, b.finish(), Options{}).JVM.Standalone().Roots

	const frames = "\x01" + "\x14java.lang.Thread.run\x06T.java\xfd\xff\xff\xff\x0f"
	const thread = "\x08thread 1\x01" + "\x02\x00\x00" + "\x01\x02\x02"
	equal(t, "root", roots[len(roots)-1], walker.Root{Kind: "thread stacks", Name: frames + thread, Ref: roots[0].Ref})
}

func TestADamagedRecordOfStacksGivesWayToTheRoots(t *testing.T) {
	d := mustLoad(t, sample(8), Options{})
	h, want := d.JVM.Standalone(), describeThreads(View(d.Heap))
	root := &h.Roots[slices.IndexFunc(h.Roots, func(r walker.Root) bool { return r.Kind == rootStacks })]
	record := root.Name
	for _, root.Name = range []string{"", "\xff", "\x05abc", record[:len(record)-1], record[:len(record)-1] + "\x7f", record + "\x80"} {
		equal(t, "threads", describeThreads(View(h)), want)
	}
}
