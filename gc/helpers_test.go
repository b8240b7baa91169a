package gc_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/walker"
)

type node struct {
	Left, Right gc.Field[node]
	Key         int64
}

// newHeap returns a heap that is verified and closed when the test ends.
func newHeap(t testing.TB, o gc.Options) *gc.Heap {
	return closeLater(t, must(gc.New(o)))
}

func closeLater(t testing.TB, heap *gc.Heap) *gc.Heap {
	t.Cleanup(func() {
		if err := heap.Verify(); err != nil && !errors.Is(err, gc.ErrClosed) {
			t.Error(err)
		}
		if err := heap.Close(); err != nil {
			t.Error(err)
		}
	})
	return heap
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func do(t testing.TB, heap *gc.Heap, f func(m *gc.Mutator)) {
	t.Helper()
	if err := heap.Do(func(m *gc.Mutator) error { f(m); return nil }); err != nil {
		t.Fatal(err)
	}
}

// eachCollector runs f with a heap of each collector, and its Type of node.
func eachCollector(t *testing.T, o gc.Options, f func(t *testing.T, c gc.Collector, heap *gc.Heap, nodes *gc.Type[node])) {
	for _, o.Collector = range gc.Collectors() {
		t.Run(o.Collector.String(), func(t *testing.T) {
			heap := newHeap(t, o)
			f(t, o.Collector, heap, must(gc.Register[node](heap)))
		})
	}
}

// push puts n nodes at the head of the list in root, with keys that count up.
func push(m *gc.Mutator, nodes *gc.Type[node], root *gc.Root[node], n int) {
	for range n {
		p, head := nodes.New(m), root.Get(m)
		if p.In(m).Left.Set(m, head); !head.IsNil() {
			p.In(m).Key = head.In(m).Key + 1
		}
		root.Set(m, p)
		m.Safepoint()
	}
}

// checkList checks the keys of a list that push made, and returns its length.
func checkList(t testing.TB, m *gc.Mutator, p gc.Ptr[node]) (n int64) {
	t.Helper()
	if !p.IsNil() {
		n = p.In(m).Key + 1
	}
	for want := n - 1; want >= 0 || !p.IsNil(); want-- {
		if p.IsNil() || p.In(m).Key != want {
			t.Fatalf("node %d of a list of %d is lost", want, n)
		}
		p = p.In(m).Left.Get()
	}
	return n
}

// census returns how many objects there are, and the space of each.
func census(t testing.TB, heap *gc.Heap) map[gc.Ref]string {
	t.Helper()
	found := map[gc.Ref]string{}
	err := heap.Inspect(func(view *walker.Heap) error {
		for object, err := range walker.Walk(view) {
			if err != nil {
				return err
			}
			for _, s := range view.Spaces {
				if object.Klass != nil && s.Contains(object.Addr) {
					found[object.Addr.Ref()] = s.Name
				}
			}
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return found
}

func wantError(t testing.TB, err, kind error, parts ...string) {
	t.Helper()
	if !errors.Is(err, kind) {
		t.Fatalf("got %v, want %v", err, kind)
	}
	for _, part := range parts {
		if !strings.Contains(err.Error(), part) {
			t.Errorf("%q does not mention %q", err, part)
		}
	}
}

// wantMisuse checks that f panics with ErrMisuse.
func wantMisuse(t testing.TB, f func(), parts ...string) {
	t.Helper()
	defer func() {
		t.Helper()
		err, _ := recover().(error)
		wantError(t, err, gc.ErrMisuse, parts...)
	}()
	f()
}
