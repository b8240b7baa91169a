package hprof

import (
	"bytes"
	"slices"
	"strings"
	"testing"
)

func TestCutDumpAssumesRoots(t *testing.T) {
	d := mustLoad(t, fixture(t, "cut-before-roots"), Options{Partial: true})
	equal(t, "retained", retainedBy(t, d.JVM, "class App"), "byte[], class App")
	equal(t, "assumed", d.Warnings.Assumed, 4)

	b := newBuilder(8)
	b.class(8, "Node", 0, 0, field("next", typeObject))
	b.sub(subSystemClass, id(8)) // the cut need not take all roots
	for _, link := range [][2]id{{0x100, 0}, {0x200, 0x100}, {0x300, 0x400}, {0x400, 0x300}} {
		b.instance(link[0], 8, link[1])
	}
	b.segment()
	d = mustLoad(t, b.out, Options{Partial: true})
	equal(t, "objects held", d.JVM.Totals()[Strong].Count, 5)
	equal(t, "assumed for a list and a cycle", d.Warnings.Assumed, 2)
}

func TestSeveralDumpsInOneFile(t *testing.T) {
	segmented := newBuilder(8)
	for _, length := range []int{100, 5000} {
		segmented.array(8, typeByte, make([]byte, length))
		segmented.sub(subUnknownRoot, id(8))
		segmented.finish()
	}
	segmented.segment() // which is empty, and begins nothing
	one := func(idSize, length int) []byte {
		b := newBuilder(idSize)
		b.array(8, typeByte, make([]byte, length))
		return b.finish()
	}
	for name, data := range map[string][]byte{
		"heap records": fixture(t, "two-dumps"), "segments": segmented.out, "gzipped": gzipped(segmented.out, 999),
		"concatenated": slices.Concat(one(8, 100), one(4, 5000)),
	} {
		t.Run(name, func(t *testing.T) {
			for dump, want := range []uint32{5000, 100, 5000} {
				d := mustLoad(t, data, Options{Dump: dump})
				equal(t, "length", first(t, d.Heap, "byte[]").length(), want)
				equal(t, "objects", len(objectsOf(d.Heap)), len(objectsOf(mustLoad(t, data, Options{Dump: 1}).Heap)))
				equal(t, "warned", strings.Contains(strings.Join(d.Warnings.Lines(), ""), "holds 2 dumps"), dump == 0)
			}
			if _, err := tryLoad(data, Options{Dump: 3}); err == nil || err.Error() != "there is no dump 3: the file holds 2" {
				t.Errorf("got %v", err)
			}
		})
	}
	cut := segmented.out[:len(segmented.out)-100]
	_, err := tryLoad(cut, Options{})
	wantError(t, err, ErrTruncated, "in dump 2 of the file")
	equal(t, "warnings of the whole one", mustLoad(t, cut, Options{Dump: 1}).Warnings, Warnings{})
}

func TestSegmentsThatAreCountedShort(t *testing.T) {
	equal(t, "objects", len(objectsOf(mustLoad(t, fixture(t, "split"), Options{}).Heap)), 6)
	for _, add := range []func(*builder){
		func(b *builder) { b.class(8, "A", 0, 0) },
		func(b *builder) { b.array(8, typeByte, make([]byte, bufferSize)) },
		func(b *builder) { b.array(8, typeByte, []byte{}); b.sub(subUnknownRoot, id(8)) },
	} {
		b := newBuilder(8)
		add(b)
		b.out = append(b.out, b.encode(tagHeapSegment, uint32(0), uint32(len(b.pending)-5), b.pending)...)
		b.record(tagHeapEnd)
		equal(t, "objects", len(objectsOf(mustLoad(t, b.out, Options{}).Heap)), 1)
	}
}

func TestOtherFormatsAreNamed(t *testing.T) {
	tar := string(make([]byte, 257)) + "ustar"
	for data, want := range map[string]string{
		"\x00\x12portable heap dump\x00": "PHD", "PK\x03\x04": "zip", "BZh9": "bzip2", tar: "tar",
		string(gzipped([]byte(tar), 999)): "tar", string(gzipped(gzipped(sample(8), 9999), 9999)): "gzipped twice",
	} {
		if got := Identify(strings.NewReader(data)); !strings.Contains(got, want) {
			t.Errorf("%.20q is %q, want %s", data, got, want)
		}
	}
	equal(t, "text", Identify(strings.NewReader("hello")), "")
	_, err := tryStats([]byte("JAVA PROFILE 1.0.1, created Mon Jan  1\n"), Options{})
	wantError(t, err, ErrNotHPROF, "format=b")
}

func TestNoEmptySegmentIsWritten(t *testing.T) {
	b := newBuilder(8)
	b.array(8, typeByte, make([]byte, 2*segmentSize))
	var out bytes.Buffer
	if err := Write(&out, mustLoad(t, b.finish(), Options{}).Heap, nil); err != nil {
		t.Fatal(err)
	}
	if bytes.HasSuffix(out.Bytes(), b.encode(tagHeapSegment, uint64(0), tagHeapEnd, uint64(0))) {
		t.Error("the last segment is empty")
	}
	equal(t, "length", first(t, mustLoad(t, out.Bytes(), Options{}).Heap, "byte[]").length(), 2*segmentSize)
}
