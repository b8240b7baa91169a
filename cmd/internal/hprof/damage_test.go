package hprof

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
)

func wantError(t *testing.T, err, kind error, text string) {
	t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), text) {
		t.Errorf("error %q, want %q and %q", err, kind, text)
	}
}

func TestEveryCutIsReported(t *testing.T) {
	const header = 31
	data, objects := sample(4), 0
	for n := 1; n < len(data); n++ {
		_, err := tryLoad(data[:n], Options{})
		wantError(t, err, ErrTruncated, fmt.Sprintf("at offset %d:", n))
		if n < header || testing.Short() && n%7 != 0 {
			continue
		}
		d := mustLoad(t, data[:n], Options{Partial: true})
		wantError(t, d.Warnings.Damage, ErrTruncated, err.Error())
		got := len(objectsOf(d.Heap))
		if got < objects {
			t.Fatalf("%d bytes hold %d objects, but fewer held %d", n, got, objects)
		}
		objects = got
	}
	equal(t, "objects in all but the end", objects, 22)
}

func TestDamagedGzip(t *testing.T) {
	data := gzipped(sample(8), 500)
	for n := 2; n < len(data); n += 13 {
		_, err := tryStats(data[:n], Options{})
		wantError(t, err, ErrTruncated, "offset")
	}
	data[len(data)-6]++
	_, err := tryLoad(data, Options{})
	wantError(t, err, ErrMalformed, "checksum")
	equal(t, "objects", len(objectsOf(mustLoad(t, data, Options{Partial: true}).Heap)), 22)
}

func TestSegmentWhoseLengthWasNeverFilledIn(t *testing.T) {
	b := newBuilder(8)
	b.segment()
	b.array(8, typeInt, []int32{1})
	data := slices.Concat(b.out, b.pending)
	_, err := tryLoad(data, Options{})
	wantError(t, err, ErrTruncated, "inside a heap record")
	equal(t, "objects", len(objectsOf(mustLoad(t, data, Options{Partial: true}).Heap)), 1)
}

func TestOtherFilesAreRefused(t *testing.T) {
	for _, data := range [][]byte{nil, []byte("hello"), gzipped([]byte("some text that is gzipped"), 99)} {
		equal(t, "Sniff", Sniff(bytes.NewReader(data)), false)
		_, err := tryLoad(data, Options{Partial: true})
		wantError(t, err, ErrNotHPROF, "")
	}
	_, err := tryStats(bytes.Replace(sample(8), []byte("1.0.2"), []byte("2.0\x1b["), 1), Options{})
	wantError(t, err, ErrNotHPROF, `"2.0\x1b["`)
	_, err = tryStats(newBuilder(2).finish(), Options{})
	wantError(t, err, ErrMalformed, "4 or 8 bytes, not 2")
}

func TestBadDumps(t *testing.T) {
	const huge = uint32(1<<32 - 1)
	ints := func(n int) []decl { return slices.Repeat([]decl{field("f", typeInt)}, n) }
	chain := func(b *builder, subclassesFirst bool) {
		const n = maxSuperclass + 2
		for i := range id(n) {
			if subclassesFirst {
				i = n - 1 - i
			}
			b.class(i+1, "C", i, 0)
		}
	}
	for _, test := range []struct {
		kind  error
		text  string
		build func(*builder)
	}{
		{ErrMalformed, "unknown tag 0x42", func(b *builder) { b.sub(0x42) }},
		{ErrMalformed, "tag 0", func(b *builder) { b.record(0) }},
		{ErrMalformed, "unknown element type 3", func(b *builder) { b.sub(subArray, id(8), uint32(0), uint32(0), 3) }},
		{ErrMalformed, "unknown type 12", func(b *builder) { b.class(8, "A", 0, 0, field("f", 12)) }},
		{ErrMalformed, "null ID", func(b *builder) { b.class(0, "A", 0, 0) }},
		{ErrMalformed, "an array runs past", func(b *builder) { b.sub(subArray, id(8), uint32(0), huge, typeLong) }},
		{ErrMalformed, "an array runs past", func(b *builder) { b.sub(subObjectArray, id(8), uint32(0), huge, id(8)) }},
		{ErrMalformed, "an instance runs past", func(b *builder) { b.sub(subInstance, id(8), uint32(0), id(8), huge) }},
		{ErrMalformed, "a root runs past", func(b *builder) { b.sub(subUnknownRoot, uint32(1)) }},
		{ErrMalformed, "a record runs past", func(b *builder) { b.record(tagString, uint32(1)) }},
		{ErrMalformed, "a record runs past", func(b *builder) { b.record(tagTrace, uint32(1), uint32(1), huge) }},
		{ErrMalformed, "does not describe", func(b *builder) { b.instance(8, 16) }},
		{ErrMalformed, `"A\x1b" extends 0x10`, func(b *builder) { b.class(8, "A\x1b", 16, 0); b.instance(24, 8) }},
		{ErrMalformed, "its own superclass", func(b *builder) { b.class(8, "A", 16, 0); b.class(16, "B", 8, 0) }},
		{ErrMalformed, "has 1 bytes of fields, but its class describes 4", func(b *builder) { b.class(8, "A", 0, 0, ints(1)...); b.instance(16, 8, 1) }},
		{ErrMalformed, "differs in shape", func(b *builder) { b.class(8, "A", 0, 0); b.instance(16, 8); b.objects(24, 8) }},
		{ErrTruncated, "inside an array", func(b *builder) {
			b.out = append(b.out, b.encode(tagHeap, uint32(0), huge, subArray, id(8), uint32(0), huge-99, typeByte)...)
		}},
		{ErrTooLarge, "a name has 65536 bytes", func(b *builder) { b.str(strings.Repeat("x", maxName+1)) }},
		{ErrTooLarge, "without contents", func(b *builder) { b.sub(subAbsentArray, id(8), uint32(0), huge, typeByte) }},
		{ErrTooLarge, "superclasses", func(b *builder) { chain(b, true) }},
		{ErrTooLarge, "superclasses", func(b *builder) { chain(b, false) }},
		{ErrTooLarge, "65535 fields", func(b *builder) { b.class(8, "A", 0, 0, ints(1)...); b.class(16, "B", 8, 0, ints(maxFields)...) }},
		{ErrTooLarge, "static fields", func(b *builder) { b.class(8, "A", 0, 0, slices.Repeat([]decl{{"s", typeByte, 1}}, maxFields)...) }},
	} {
		t.Run(test.text, func(t *testing.T) {
			b := newBuilder(8)
			test.build(b)
			data := b.finish()
			var before, after runtime.MemStats
			runtime.ReadMemStats(&before)
			_, err := tryLoad(data, Options{})
			runtime.ReadMemStats(&after)
			wantError(t, err, test.kind, test.text)
			if used := after.TotalAlloc - before.TotalAlloc; used > 64<<20 {
				t.Errorf("refusing %d bytes allocated %d", len(data), used)
			}
			if _, err = tryStats(data, Options{Partial: true}); errors.Is(test.kind, ErrTooLarge) {
				wantError(t, err, test.kind, test.text)
			} else {
				wantError(t, mustLoad(t, data, Options{Partial: true}).Warnings.Damage, test.kind, test.text)
			}
		})
	}
}

func TestPartialLeavesOutObjectsWithoutAClass(t *testing.T) {
	b := newBuilder(8)
	b.instance(8, 99)
	b.instance(16, 99)
	b.objects(24, 98, id(8), id(24))
	b.sub(subUnknownRoot, id(24))
	d := mustLoad(t, b.finish(), Options{Partial: true})
	equal(t, "warnings", strings.Join(d.Warnings.Lines()[1:], "; "),
		"2 objects without a usable class were left out; 1 dangling reference became nil")
}

// sparse is a huge file: a head, and then records of zeros with a head each.
type sparse struct {
	head, each []byte
	stride     int64
	read       int64
}

func (s *sparse) ReadAt(p []byte, offset int64) (int, error) {
	clear(p)
	s.read += int64(len(p))
	put := func(at int64, b []byte) {
		if at -= offset; at >= 0 && at < int64(len(p)) {
			copy(p[at:], b)
		} else if at < 0 && -at < int64(len(b)) {
			copy(p, b[-at:])
		}
	}
	put(0, s.head)
	start := int64(len(s.head))
	n := max(offset-start, 0) / s.stride
	put(start+n*s.stride, s.each)
	put(start+(n+1)*s.stride, s.each)
	return len(p), nil
}

func TestHeapPast32GiB(t *testing.T) {
	const length, arrays = 3 << 30, 100 // each in a record of more than 2 GiB
	b := newBuilder(8)
	each := b.encode(tagHeapSegment, uint32(0), uint32(length+18), subArray, id(8), uint32(0), uint32(length), typeByte)
	file := &sparse{head: b.out, each: each, stride: int64(len(each)) + length}
	size := int64(len(b.out)) + arrays*file.stride

	_, err := Load(file, size, Options{Partial: true})
	wantError(t, err, ErrTooLarge, "32 GiB")
	if file.read > 12*bufferSize {
		t.Errorf("read %d bytes before refusing", file.read)
	}
	census, err := Stats(file, size, Options{Partial: true}) // it has no end record
	if err != nil {
		t.Fatal(err)
	}
	equal(t, "bytes", census.Objects.Bytes, layout.Size(arrays*(length+16)))

	file.each[0] = 0x0B
	_, err = Stats(file, size, Options{})
	wantError(t, err, ErrTooLarge, "not about the heap")
}

func TestLimitsOnMemoryAndExpansion(t *testing.T) {
	data := gzipped(sample(8), 1<<20)
	for text, nearLimit := range map[string]func(*survey){
		"names, classes, stacks and roots": func(s *survey) { s.used = maxMetadata - 4*classCost },
		"expands to more":                  func(s *survey) { s.end += maxExpanded },
	} {
		s, err := newSurvey(bytes.NewReader(data), int64(len(data)), Options{Partial: true}, 1)
		if err != nil {
			t.Fatal(err)
		}
		nearLimit(s)
		wantError(t, s.run(), ErrTooLarge, text)
	}
}

type readerFunc func([]byte, int64) (int, error)

func (f readerFunc) ReadAt(p []byte, offset int64) (int, error) { return f(p, offset) }

func TestFaultsOutsideTheDump(t *testing.T) {
	data := sample(8)
	size := int64(len(data))
	failing := readerFunc(func([]byte, int64) (int, error) { return 0, io.ErrClosedPipe })
	_, err := Load(failing, size, Options{Partial: true})
	wantError(t, err, io.ErrClosedPipe, "")

	for _, op := range []string{"reserve", "commit"} {
		host := vm.Host{Refuse: func(asked string) error {
			if asked == op {
				return errors.ErrUnsupported
			}
			return nil
		}}
		_, err = load(host, bytes.NewReader(data), size, Options{})
		wantError(t, err, errors.ErrUnsupported, op)
	}

	_, err = tryLoad(data, Options{Progress: func(int64, int64) {
		copy(data, bytes.Replace(data, []byte("\x00\x04\x08main"), []byte("\x00\x01\x0amain"), 1))
	}})
	wantError(t, err, errChanged, "offset")
}

func FuzzLoad(f *testing.F) {
	f.Add(sample(4), false)
	f.Add(sample(8), true)
	f.Add(gzipped(sample(4), 400), true)
	f.Add(parkedDump(3), true)
	f.Fuzz(func(t *testing.T, data []byte, partial bool) {
		opts := Options{Partial: partial}
		census, err := tryStats(data, opts)
		if err != nil {
			if !isDamage(err) && !errors.Is(err, ErrNotHPROF) && !errors.Is(err, ErrTooLarge) {
				t.Fatalf("unclassified error: %v", err)
			}
			if _, again := tryLoad(data, opts); again == nil {
				t.Fatalf("Load accepts what Stats refuses: %v", err)
			}
			return
		}
		if census.Objects.Bytes > 1<<20 {
			return // arrays without contents, which would only slow the search
		}
		d := mustLoad(t, data, opts)
		wantOneReachability(t, d.JVM)
		describeThreads(View(d.Heap))
		if d.Warnings.Damage == nil {
			roundTrip(t, d.Heap)
		}
	})
}
