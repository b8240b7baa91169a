package hprof

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/internal/testkit/heaptest"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

func fixture(t *testing.T, name string) []byte {
	t.Helper()
	data, err := os.ReadFile("testdata/" + name + ".hprof")
	if err != nil {
		t.Fatal(err)
	}
	return data
}

// heldWithout returns what the roots hold, by way of anything but the given object.
func heldWithout(j *JVM, without layout.Ref) map[layout.Ref]bool {
	held := map[layout.Ref]bool{}
	var hold func(layout.Addr, layout.Ref)
	hold = func(_ layout.Addr, r layout.Ref) {
		if !held[r] && r != without {
			held[r] = true
			j.Holds(r, hold)
		}
	}
	for _, r := range j.Roots() {
		hold(0, r.Ref)
	}
	return held
}

// retainedBy names what would be freed with the first object of a name.
func retainedBy(t *testing.T, j *JVM, name string) string {
	t.Helper()
	var names []string
	rest := heldWithout(j, first(t, j.Heap, name).addr.Ref())
	for r := range heldWithout(j, layout.Nil) {
		if !rest[r] {
			names = append(names, Describe(j.Heap.Object(r).Klass))
		}
	}
	slices.Sort(names)
	return strings.Join(names, ", ")
}

// wantOneReachability checks that Reach, Holds, Totals and the stand-in roots agree.
func wantOneReachability(t *testing.T, j *JVM) {
	t.Helper()
	held, graph := heldWithout(j, layout.Nil), graphOf(t, j.Standalone())
	for _, o := range objectsOf(j.Heap) {
		r := o.addr.Ref()
		if want := j.Reach(r) <= Final; held[r] != want || graph.IsReachable(r) != want {
			t.Fatalf("the %s at %v is %v, but held: %t, and kept: %t", Describe(o.klass), r, j.Reach(r), held[r], graph.IsReachable(r))
		}
	}
	totals := j.Totals()
	equal(t, "objects held", totals[Strong].Count+totals[Soft].Count+totals[Final].Count, int64(len(held)))
}

func TestInstanceHoldsItsClassAndLoader(t *testing.T) {
	j := mustLoad(t, fixture(t, "loader"), Options{}).JVM
	wantOneReachability(t, j)
	equal(t, "retained", retainedBy(t, j, "class App"), "Plugin, byte[], class App, class Plugin, java.lang.ClassLoader")

	plugin, app := j.Heap.Object(first(t, j.Heap, "Plugin").addr.Ref()), first(t, j.Heap, "class App")
	equal(t, "loader", j.ClassAt(first(t, j.Heap, "class Plugin").addr.Ref()).Loader, first(t, j.Heap, "java.lang.ClassLoader").addr.Ref())
	equal(t, "classes", len(j.Classes()), 6)
	if got := j.Statics(j.ClassAt(app.addr.Ref())); !slices.Equal(got, []Static{{"LEAK", app.at("App.LEAK"), plugin.Addr.Ref()}}) {
		t.Errorf("the statics are %v", got)
	}
}

func TestClassValuesRetainOnlyWhatNothingElseDoes(t *testing.T) {
	b := newBuilder(8)
	b.class(8, "java/lang/ClassValue$ClassValueMap", 0, 0, field("own", typeObject), field("shared", typeObject))
	b.class(16, "Holder", 0, 0, field("shared", typeObject))
	b.instance(0x100, 8, id(0x200), id(0x300))
	b.array(0x200, typeInt, []int32{1})
	b.array(0x300, typeLong, []int64{1})
	b.instance(0x400, 16, id(0x300))
	b.sub(subSystemClass, id(8))
	b.sub(subSystemClass, id(16))
	b.sub(subUnknownRoot, id(0x400))
	j := mustLoad(t, b.finish(), Options{}).JVM
	wantOneReachability(t, j)
	equal(t, "retained by the map", retainedBy(t, j, classValueMap), "int[], "+classValueMap)
	equal(t, "retained by the holder", retainedBy(t, j, "Holder"), "Holder, long[]")
}

func TestLoaderHoldsItsClasses(t *testing.T) {
	b := newBuilder(8)
	b.class(8, "Loader", 0, 0)
	b.class(16, "Unused", 0, 0x100, decl{"TABLE", typeObject, id(0x200)})
	b.class(24, "[LUnused;", 0, 0x100)
	b.instance(0x100, 8)
	b.array(0x200, typeInt, []int32{1})
	b.objects(0x300, 24)
	b.sub(subSystemClass, id(8))
	b.sub(subUnknownRoot, id(0x300))
	j := mustLoad(t, b.finish(), Options{}).JVM
	wantOneReachability(t, j)
	equal(t, "retained by an empty array", retainedBy(t, j, "Unused[]"), "Loader, Unused[], class Unused, class Unused[], int[]")

	var edges []string
	loader := j.Heap.Object(first(t, j.Heap, "Loader").addr.Ref())
	j.Edges(loader.Addr.Ref(), func(slot layout.Addr, to layout.Ref) {
		edges = append(edges, fmt.Sprint(j.FieldAt(loader, slot), " ", j.Link(loader, slot), " ", j.ClassAt(to).Name))
	})
	equal(t, "edges", strings.Join(edges, ", "), ".<class> strong Loader, .<classes> strong Unused, .<classes> strong Unused[]")
}

func TestSoftReferenceHoldsItsReferent(t *testing.T) {
	j := mustLoad(t, fixture(t, "soft"), Options{}).JVM
	equal(t, "retained", retainedBy(t, j, "class App"), "byte[], class App, java.lang.ref.SoftReference")
	equal(t, "soft", j.Totals()[Soft], walker.Tally{Count: 1, Bytes: 1016})
	soft := first(t, j.Heap, "java.lang.ref.SoftReference")
	o := j.Heap.Object(soft.addr.Ref())
	equal(t, "link", j.Link(o, soft.at("referent")), Soft)
	equal(t, "field", j.FieldAt(o, soft.at("referent")), ".referent")
}

func TestTheStrongestPathHolds(t *testing.T) {
	const plain, reference, soft, cache, final, weak = 8, 16, 24, 32, 40, 48
	b := newBuilder(8)
	b.class(plain, "Plain", 0, 0, field("next", typeObject))
	b.class(reference, "java/lang/ref/Reference", 0, 0, field("referent", typeObject))
	b.class(soft, "java/lang/ref/SoftReference", reference, 0)
	b.class(cache, "CacheEntry", soft, 0)
	b.class(final, "java/lang/ref/FinalReference", reference, 0)
	b.class(weak, "java/lang/ref/WeakReference", reference, 0)
	objects := []struct {
		class, to id
		isRoot    bool
		want      Strength
	}{
		1: {plain, 2, true, Strong}, 2: {plain, 0, false, Strong},
		3: {soft, 2, true, Strong}, 4: {final, 2, true, Strong},
		5: {cache, 6, true, Strong}, 6: {plain, 2, false, Soft},
		7: {final, 6, true, Strong}, 8: {final, 9, true, Strong},
		9: {soft, 10, false, Final}, 10: {plain, 6, false, Final},
		11: {weak, 12, true, Strong}, 12: {soft, 13, false, Weak}, 13: {plain, 0, false, Weak},
		14: {final, 15, false, Unreachable}, 15: {plain, 0, false, Unreachable},
	}[1:]
	for i, o := range objects {
		if b.instance(id(i+1)<<8, o.class, o.to<<8); o.isRoot {
			b.sub(subUnknownRoot, id(i+1)<<8)
		}
	}
	d := mustLoad(t, b.finish(), Options{})
	for _, j := range []*JVM{d.JVM, View(d.Heap)} {
		wantOneReachability(t, j)
		loaded := objectsOf(j.Heap)[len(j.Classes()):]
		var holders []int
		for i, o := range loaded {
			equal(t, fmt.Sprint("reach of object ", i+1), j.Reach(o.addr.Ref()), objects[i].want)
			j.Holds(o.addr.Ref(), func(_ layout.Addr, to layout.Ref) {
				if j.ClassAt(to) == nil {
					holders = append(holders, i+1)
				}
			})
		}
		equal(t, "objects whose slot holds its target", fmt.Sprint(holders), "[1 5 8 9]")
	}
	collectWithEach(t, d.Heap)
}

func TestRealDumpsHaveOneReachability(t *testing.T) {
	for _, name := range []string{"jdk8.hprof.gz", "android.hprof.gz"} {
		wantOneReachability(t, mustLoad(t, sharedDump(t, name), Options{}).JVM)
	}
}

func TestOtherHeapsHaveNoJVM(t *testing.T) {
	b := heaptest.New(t)
	b.Bytes("text")
	equal(t, "a plain heap's", View(b.Heap), nil)
	tagged := heaptest.Sample(t).Heap
	tagged.Origin = origin
	equal(t, "that of a heap with tagged values", View(tagged), nil)
}
