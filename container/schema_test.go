package container_test

import (
	"maps"
	"path/filepath"
	"reflect"
	"testing"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
)

// savedAs saves a heap whose one root fill has set up, and opens it with another type.
func savedAs[Old, New any](t *testing.T, fill func(*gc.Mutator, *Old), changes ...gc.Change) (*gc.Heap, error) {
	path, heap := filepath.Join(t.TempDir(), "old.heap"), newHeap(t, gc.Options{MaxSize: 8 << 20})
	check(t, inRoot(heap, "root", fill))
	check(t, heap.Save(path))
	opened, err := gc.Open(path, gc.Options{MaxSize: 8 << 20, Schema: gc.Schema{"root": reflect.TypeFor[New]()}, Changes: changes})
	if err == nil {
		t.Cleanup(func() { check(t, opened.Verify()); opened.Close() })
	}
	return opened, err
}

func TestAnOrderedMapOfBoxesFollowsItsTypes(t *testing.T) {
	type was struct {
		Name  string
		Stock []uint8
		Gone  map[string]bool
	}
	type now struct {
		Stock []int
		Title string `heapkit:"was=Name"`
		Parts []now
	}
	type prices = container.OrderedMap[float64, container.Box[now]]
	want := map[float64]now{}
	heap, err := savedAs[container.OrderedMap[int16, container.Box[was]], prices](t,
		func(m *gc.Mutator, tree *container.OrderedMap[int16, container.Box[was]]) {
			for i := range 3000 {
				tree.Put(m, int16(i*i)).Set(m, was{longKey(i), []uint8{uint8(i)}, map[string]bool{"x": true}})
				want[float64(int16(i*i))] = now{Title: longKey(i), Stock: []int{i % 256}}
			}
		}, gc.Drop[now]("Gone"))
	check(t, err)
	check(t, inRoot(heap, "root", func(m *gc.Mutator, tree *prices) {
		for i := range 1000 {
			tree.Put(m, float64(i)+0.5)
			want[float64(i)+0.5] = now{}
		}
		got := readOrdered(t, m, tree, func(b *container.Box[now]) now { return b.Get(m) })
		if !maps.EqualFunc(got, want, func(a, b now) bool { return reflect.DeepEqual(a, b) }) {
			t.Error("the contents differ")
		}
	}))
}

func refusal[Old, New any](t *testing.T) error {
	_, err := savedAs[struct{ Field Old }, struct{ Field New }](t, func(*gc.Mutator, *struct{ Field Old }) {})
	return err
}

func TestAContainerRefusesAChangeThatCouldLoseAValue(t *testing.T) {
	for what, err := range map[string]error{
		"string keys to numbers": refusal[container.OrderedMap[string, int], container.OrderedMap[uint64, int]](t),
		"number keys to strings": refusal[container.OrderedMap[uint32, int], container.OrderedMap[string, int]](t),
		"narrower keys":          refusal[container.OrderedMap[uint64, int], container.OrderedMap[uint32, int]](t),
		"narrower values":        refusal[intTree, container.OrderedMap[int, int8]](t),
		"ordered to hashed":      refusal[intTree, container.Map[int, int]](t),
		"hashed to ordered":      refusal[container.Map[int, int], intTree](t),
		"a narrower Box":         refusal[container.Box[[]int], container.Box[[]int32]](t),
		"Box to String":          refusal[container.Box[string], container.String](t),
		"String to Box":          refusal[container.String, container.Box[string]](t),
	} {
		t.Run(what, func(t *testing.T) { wantError(t, err, gc.ErrBadType, "root.Field") })
	}
}
