package hprof

import (
	"fmt"
	"testing"

	"github.com/heapkit/heapkit/layout"
)

func sizeOfFirst(t *testing.T, j *JVM, name string) layout.Size {
	t.Helper()
	return j.Size(j.Heap.Object(first(t, j.Heap, name).addr.Ref()))
}

// packedDump has objects of the given sizes side by side: a Pair of two references,
// a long[1], a byte[300], an Object[3] and an Empty.
func packedDump(sizes [5]layout.Size, constants ...decl) []byte {
	b := newBuilder(8)
	b.class(8, "Pair", 0, 0, field("a", typeObject), field("b", typeObject))
	b.class(16, "[Ljava/lang/Object;", 0, 0)
	b.class(24, "Empty", 0, 0)
	b.class(32, "jdk/internal/misc/Unsafe", 0, 0, constants...)
	next := id(0x10000)
	place := func(i int) id {
		next += id(sizes[i])
		return next - id(sizes[i])
	}
	for range 3 {
		b.instance(place(0), 8, id(0), id(0))
		b.array(place(1), typeLong, []int64{1})
		b.array(place(2), typeByte, make([]byte, 300))
		b.objects(place(3), 16, id(0), id(0), id(0))
		b.instance(place(4), 24)
	}
	b.sub(subUnknownRoot, id(0x10000))
	return b.finish()
}

func unsafeConstants(reference, arrayHeader layout.Size) []decl {
	return []decl{{"ARRAY_OBJECT_INDEX_SCALE", typeInt, int32(reference)}, {"ARRAY_BYTE_BASE_OFFSET", typeLong, int64(arrayHeader)}}
}

func TestSizesAreWorkedOut(t *testing.T) {
	for name, c := range map[string]struct {
		want    Sizes
		objects [5]layout.Size
	}{
		"default":                 {Sizes{4, 12, 16, 8, ""}, [5]layout.Size{24, 24, 320, 32, 16}},
		"uncompressed, or ZGC":    {Sizes{8, 12, 16, 8, ""}, [5]layout.Size{32, 24, 320, 40, 16}},
		"nothing compressed":      {Sizes{8, 16, 24, 8, ""}, [5]layout.Size{32, 32, 328, 48, 16}},
		"the same, closer":        {Sizes{8, 16, 20, 8, ""}, [5]layout.Size{32, 32, 320, 48, 16}},
		"compact headers":         {Sizes{4, 8, 12, 8, ""}, [5]layout.Size{16, 24, 312, 24, 8}},
		"compact headers and ZGC": {Sizes{8, 8, 12, 8, ""}, [5]layout.Size{24, 24, 312, 40, 8}},
		"16-byte alignment":       {Sizes{4, 12, 16, 16, ""}, [5]layout.Size{32, 32, 320, 32, 16}},
	} {
		for evidence, constants := range map[string][]decl{
			"constants": unsafeConstants(c.want.Reference, c.want.ArrayHeader), "addresses": unsafeConstants(0, 0),
		} {
			t.Run(name+", by "+evidence, func(t *testing.T) {
				d := mustLoad(t, packedDump(c.objects, constants...), Options{})
				if !d.JVM.Sizes.sameAs(c.want) {
					t.Errorf("got %#v", d.JVM.Sizes)
				}
				for i, class := range []string{"Pair", "long[]", "byte[]", "java.lang.Object[]", "Empty"} {
					equal(t, class, sizeOfFirst(t, d.JVM, class), c.objects[i])
				}
				equal(t, "the sizes of a snapshot", View(d.Heap).Sizes, d.JVM.Sizes)
			})
		}
	}
}

func TestAlignmentShowsOnlyLateInADump(t *testing.T) {
	b := newBuilder(8)
	b.class(8, "Pair", 0, 0, field("a", typeObject), field("b", typeObject))
	b.class(24, "Empty", 0, 0)
	b.class(32, "jdk/internal/misc/Unsafe", 0, 0, unsafeConstants(4, 16)...)
	next := id(0x10000)
	for range 2 * sampledFirst {
		b.instance(next, 24)
		next += 16
	}
	b.instance(next, 8, id(0), id(0))
	b.instance(next+32, 24)
	b.sub(subUnknownRoot, next)
	equal(t, "alignment", mustLoad(t, b.finish(), Options{}).JVM.Sizes.Alignment, 16)
}

func TestSerialNumbersSayNothingAboutSizes(t *testing.T) {
	for _, step := range []layout.Size{1, 8, 16, 32, 256, 4096} {
		data := packedDump([5]layout.Size{step, step, step, step, step})
		equal(t, fmt.Sprint("sizes with a step of ", step), mustLoad(t, data, Options{}).JVM.Sizes, heapSizes)
	}
}

func TestFourByteIDs(t *testing.T) {
	equal(t, "32 bits", sizeOfFirst(t, mustLoad(t, fixture(t, "32bit"), Options{}).JVM, "Pair"), 16)
	art := mustLoad(t, fixture(t, "art"), Options{})
	equal(t, "ART", sizeOfFirst(t, art.JVM, "java.lang.Integer"), 16)
	equal(t, "its value", read[int32](art.Heap, first(t, art.Heap, "java.lang.Integer").at("value")), 7)
}

func TestSizesAreOverridden(t *testing.T) {
	d := mustLoad(t, sample(8), Options{Sizes: Sizes{Reference: 8, Header: 16}})
	equal(t, "sizes", d.JVM.Sizes.String(), "8-byte references, 16-byte headers, 8-byte alignment (overridden)")
	equal(t, "array", sizeOfFirst(t, d.JVM, "app.Node[]"), 48)
	d.JVM.Override(Sizes{Alignment: 64})
	equal(t, "array", sizeOfFirst(t, View(d.JVM.Standalone()), "app.Node[]"), 64)
	for _, bad := range []Sizes{{Reference: 2}, {Header: 10}, {ArrayHeader: 8}, {Alignment: 24}} {
		if bad.Check() == nil {
			t.Errorf("%#v passes", bad)
		}
		d.Heap.Roots = bad.record(d.JVM.Roots())
		equal(t, "the sizes of a snapshot with a bad record", View(d.Heap).Sizes, heapSizes)
	}
}
