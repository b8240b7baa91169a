package hprof

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/internal/testkit"
	"github.com/heapkit/heapkit/layout"
)

func TestLoadKeepsEverything(t *testing.T) {
	for name, data := range map[string][]byte{
		"4-byte IDs": sample(4), "8-byte IDs": sample(8), "gzip members": gzipped(sample(8), 100),
	} {
		t.Run(name, func(t *testing.T) {
			equal(t, "Sniff", Sniff(bytes.NewReader(data)), true)
			d := mustLoad(t, data, Options{})
			h := d.Heap
			equal(t, "warnings", d.Warnings, Warnings{Dangling: 3})
			equal(t, "objects", len(objectsOf(h)), 10+12)

			node, class := first(t, h, "app.Node"), first(t, h, "class app.Node")
			equal(t, "key", read[int64](h, node.at("key")), -2)
			equal(t, "flag", read[int8](h, node.at("flag")), 7)
			equal(t, "weight", read[float64](h, node.at("weight")), 1.5)
			equal(t, "dangling field", node.follow("next").ref("next"), layout.Nil)
			equal(t, "static", read[int32](h, class.at("app.Node.count")), 2)
			equal(t, "klass", read[layout.KlassID](h, class.at("<klass>")), node.klass.ID)
			equal(t, "array class", class.follow("<derived>"), first(t, h, "class app.Node[]"))
			equal(t, "loader", first(t, h, "class app.Plugin").follow("<loader>").klass.Name, "app.Loader")
			equal(t, "references", read[[3]layout.Ref](h, class.follow("app.Node.all").addr+16),
				[3]layout.Ref{node.addr.Ref(), layout.Nil, node.ref("next")})
			equal(t, "chars", read[[2]uint16](h, first(t, h, "char[]").addr+16), [2]uint16{'h', 0x20AC})
			equal(t, "longs", read[[2]int64](h, first(t, h, "long[]").addr+16), [2]int64{1 << 40, -1})
			weak := first(t, h, "java.lang.ref.WeakReference")
			equal(t, "referent", weak.follow("referent").klass.Name, "app.Unused")
			equal(t, "its type", weak.klass.OopMap[0].Type, layout.Weak)

			var roots []string
			for _, r := range h.Roots[:len(d.JVM.Roots())+len(d.JVM.standIns)] {
				roots = append(roots, fmt.Sprintf("%s|%s|%s", r.Kind, r.Name, Describe(viewOf(h, r.Ref).klass)))
			}
			slices.Sort(roots)
			// Unused has only a weakly reachable instance, and so no root.
			equal(t, "roots", strings.Join(roots, "\n"), `JNI global||java.lang.ref.WeakReference
Java frame|main at app.Node.run:42|app.Plugin
class in use|app.Loader|class app.Loader
class in use|app.Plugin|class app.Plugin
class in use|java.lang.String|class java.lang.String
class in use|java.lang.Thread|class java.lang.Thread
class in use|java.lang.ref.WeakReference|class java.lang.ref.WeakReference
system class|app.Node|class app.Node
thread|main|java.lang.Thread`)
		})
	}
}

func TestEveryRootKindIsKept(t *testing.T) {
	b := newBuilder(4)
	b.array(8, typeInt, []int32{})
	// The bytes after each tag's ID, from the JDK's and Android's writers.
	extra := map[int]int{0xFF: 0, 1: 4, 2: 8, 3: 8, 4: 4, 5: 0, 6: 4, 7: 0, 8: 8, 0x89: 0, 0x8A: 0, 0x8B: 0, 0x8C: 0, 0x8D: 0, 0x8E: 8}
	for tag, n := range extra {
		b.sub(tag, id(8), make([]byte, n))
	}
	kinds := map[string]bool{}
	for _, r := range mustLoad(t, b.finish(), Options{}).JVM.Roots() {
		kinds[string(r.Kind)] = true
	}
	equal(t, "kinds", len(kinds), len(extra))
}

func TestOddities(t *testing.T) {
	b := newBuilder(4)
	b.record(0x0B, "a record about something else")
	b.sub(subClass, id(0x80), uint32(0), make([]byte, 6*4+4),
		uint16(2), uint16(3), typeObject, id(0x10), uint16(4), typeShort, int16(-5), uint16(0), uint16(0))
	b.sub(subAbsentArray, id(0x10), uint32(0), uint32(1000), typeInt)
	b.array(0x10, typeShort, []int16{1})
	b.objects(0x20, 0x90, id(0x10))
	b.sub(subUnknownRoot, id(0x20))
	b.record(tagHeap, b.pending)
	d := mustLoad(t, b.out, Options{})
	equal(t, "warnings", strings.Join(d.Warnings.Lines(), "; "), "1 array has no contents in the dump; 1 object repeats the ID of another")
	class := first(t, d.Heap, "class unnamed-0x80")
	equal(t, "constant", class.follow("<constant 3>").length(), 1000)
	equal(t, "constant", read[int16](d.Heap, class.at("<constant 4>")), -5)
	equal(t, "array of an unknown class", first(t, d.Heap, "unnamed-0x90[]").length(), 1)
}

func TestArraysLargerThanTheBuffer(t *testing.T) {
	values := make([]int32, bufferSize/2+3)
	for i := range values {
		values[i] = int32(i)
	}
	b := newBuilder(8)
	b.array(8, typeInt, values)
	b.array(16, typeByte, []byte{42})
	for _, data := range [][]byte{b.finish(), gzipped(b.out, 1<<16)} {
		var done, total int64
		d, err := tryLoad(data, Options{Progress: func(d, n int64) {
			if d < done || d > n {
				t.Errorf("progress went from %d to %d of %d", done, d, n)
			}
			done, total = d, n
		}})
		if err != nil {
			t.Fatal(err)
		}
		equal(t, "progress in tenths", (done*10+total/2)/total, 10)
		ints := first(t, d.Heap, "int[]").addr + 16
		if i := slices.IndexFunc(values, func(v int32) bool { return read[int32](d.Heap, ints+4*layout.Addr(v)) != v }); i >= 0 {
			t.Errorf("element %d is wrong", i)
		}
		equal(t, "next array", read[byte](d.Heap, first(t, d.Heap, "byte[]").addr+16), 42)
		equal(t, "Close", d.Close(), nil)
	}
}

func TestFieldsReuseInheritedHoles(t *testing.T) {
	b := newBuilder(8)
	b.class(8, "A", 0, 0, field("a", typeLong))
	b.class(16, "B", 8, 0, field("b", typeByte))
	b.class(24, "C", 16, 0, field("r", typeObject), field("c", typeByte), field("s", typeShort), field("i", typeInt))
	k := mustLoad(t, b.finish(), Options{}).Heap.Klasses.Lookup("C")
	for name, want := range map[string]layout.Size{"b": 12, "c": 13, "s": 14, "a": 16, "i": 24, "r": 28} {
		f, _ := k.Field(name)
		equal(t, "offset of "+name, f.Offset, want)
	}
	equal(t, "size", k.Size, 32)
}

func TestNames(t *testing.T) {
	for raw, want := range map[string]string{
		"[Ljava/lang/String;": "java.lang.String[]", "java.lang.String[]": "java.lang.String[]",
		"[[I": "int[][]", "[Z": "boolean[]", "[[La/Outer$Inner;": "a.Outer$Inner[][]", "B": "B",
		"a/B$$Lambda$1+0x0800": "a.B$$Lambda$1+0x0800", "[": "[", "[L;": "[L;", "[Q": "[Q",
		"a\xc0\x80é\xed\xa0\xbd\xed\xb8\x80": "a\x00é😀", "\xff\xed\xa0\xbd\xed": "\uFFFD\uFFFD\uFFFD",
	} {
		equal(t, fmt.Sprintf("name of %q", raw), sourceName(decodeText([]byte(raw))), want)
	}
	equal(t, "clip", clip("aé", 2), "a")
}

func TestIndexTakesAnyIDs(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, shift := range []int{0, 3, 20, 40} {
		want := map[id]layout.Ref{}
		for i := range 5000 {
			want[id(random.Uint64N(10000)<<shift)] = layout.Ref(i + 1)
		}
		x, duplicates := newIndex(int64(len(want)), func(yield func(id, layout.Ref) bool) {
			for key, ref := range want {
				yield(key, ref)
			}
		})
		equal(t, "duplicates", duplicates, 0)
		for i := range id(10001) {
			equal(t, "find", x.find(i<<shift), want[i<<shift])
		}
	}
}

// sharedDump reads one of the real dumps that lie beside the repository.
func sharedDump(t *testing.T, name string) []byte {
	t.Helper()
	if testing.Short() {
		t.Skip("reads a real dump")
	}
	data, err := os.ReadFile(testkit.SharedFile(t, "hprof/"+name))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestRealDumps(t *testing.T) {
	type counts struct{ classes, instances, objectArrays, primitiveArrays, rooted int }
	for name, want := range map[string]counts{
		"jdk8.hprof.gz":    {474, 4149, 748, 2891, 429},
		"android.hprof.gz": {3645, 25183, 1980, 13610, 11129},
	} {
		t.Run(name, func(t *testing.T) {
			h := mustLoad(t, sharedDump(t, name), Options{}).Heap
			var got counts
			for _, o := range objectsOf(h) {
				switch k := o.klass; {
				case isMirror(k):
					got.classes++
				case !k.IsArray():
					got.instances++
				case len(k.OopMap) > 0:
					got.objectArrays++
				default:
					got.primitiveArrays++
				}
			}
			rooted := map[layout.Ref]bool{}
			for _, r := range h.Roots {
				if !isStandIn(r.Kind) && r.Kind != RootArrayClass {
					rooted[r.Ref] = true
				}
			}
			got.rooted = len(rooted)
			equal(t, "counts", got, want)
		})
	}
}
