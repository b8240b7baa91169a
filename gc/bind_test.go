package gc_test

import (
	"errors"
	"testing"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
	a "github.com/heapkit/heapkit/gc/testdata/a/model"
	b "github.com/heapkit/heapkit/gc/testdata/b/model"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/snapshot"
	"github.com/heapkit/heapkit/walker"
)

// withoutGoTypes writes a snapshot again as the first release would have: with no Go types,
// and no numbers in its fields' Targets.
func withoutGoTypes(t *testing.T, path string) string {
	heap := closeLater(t, must(gc.Open(path, gc.Options{})))
	err := heap.Inspect(func(view *walker.Heap) error {
		stored := view.Klasses.All()[1:]
		view.Klasses = layout.NewTable()
		for _, k := range stored {
			plain := layout.Klass{Name: k.Name, Size: k.Size, Element: k.Element}
			for _, f := range k.Fields {
				if n := len(f.Target); n > 2 && f.Target[n-2] == '#' {
					f.Target = f.Target[:n-2]
				}
				plain.Fields = append(plain.Fields, f)
			}
			must(view.Klasses.Define(plain))
		}
		return snapshot.Save(path+".1", view)
	})
	if err != nil {
		t.Fatal(err)
	}
	return path + ".1"
}

func TestTypesOfOneNameBindInAnyOrder(t *testing.T) {
	path := saved(t, func(m *gc.Mutator) {
		newRoot[a.User](m, "a").ID, newRoot[b.User](m, "b").ID = 1, 2
		newRoot[a.Item](m, "a item").Price, newRoot[b.Item](m, "b item").Price = 3, 4
	})
	for i, path := range []string{path, withoutGoTypes(t, path)} {
		do(t, opened(t, path, nil), func(m *gc.Mutator) {
			if rootOf[b.User](m, "b").ID != 2 || rootOf[a.User](m, "a").ID != 1 || rootOf[b.Item](m, "b item").Price != 4 || rootOf[a.Item](m, "a item").Price != 3 {
				t.Error("a value is wrong")
			}
			if _, err := gc.NamedRoot[b.User](m, "a"); i == 0 && !errors.Is(err, gc.ErrBadType) {
				t.Errorf("one package's type passes for the other's: %v", err)
			}
		})
	}
}

func TestANewTypeOfAStoredName(t *testing.T) {
	path := saved(t, func(m *gc.Mutator) { newRoot[a.User](m, "user").ID, newRoot[a.Item](m, "item").Price = 1, 2 })
	do(t, opened(t, path, nil), func(m *gc.Mutator) {
		newRoot[b.User](m, "new user").ID, newRoot[b.Item](m, "new item").Price = 3, 4
		m.Collect()
		if rootOf[a.User](m, "user").ID != 1 || rootOf[a.Item](m, "item").Price != 2 || rootOf[b.User](m, "new user").ID != 3 {
			t.Error("a value is wrong")
		}
	})
	do(t, opened(t, path, nil), func(m *gc.Mutator) { // the package has moved
		if rootOf[b.User](m, "user").ID != 1 {
			t.Error("a value is wrong")
		}
		_, err := gc.NamedRoot[b.Item](m, "item")
		wantError(t, err, gc.ErrBadType, "Stock", "Options.Schema")
	})
}

func TestAHeapThatHeldTwoVersionsOpensWithEither(t *testing.T) {
	type shelf[T any] = container.Map[string, gc.Field[T]]
	path := saved(t, func(m *gc.Mutator) {
		old, now := must(gc.Register[a.Item](m.Heap())).New(m), must(gc.Register[b.Item](m.Heap())).New(m)
		old.In(m).Price, now.In(m).Price = 1, 2
		newRoot[shelf[a.Item]](m, "old").Put(m, "k").Set(m, old)
		newRoot[shelf[b.Item]](m, "new").Put(m, "k").Set(m, now)
	})
	for _, path := range []string{path, withoutGoTypes(t, path)} {
		do(t, opened(t, path, nil), func(m *gc.Mutator) {
			if rootOf[shelf[b.Item]](m, "new").Get(m, "k").Get().In(m).Price != 2 {
				t.Error("the new price is wrong")
			}
			// The two maps differ only in what their values lead to.
			_, err := gc.NamedRoot[shelf[b.Item]](m, "old")
			wantError(t, err, gc.ErrBadType, "Stock", "Options.Schema")
			if rootOf[shelf[a.Item]](m, "old").Get(m, "k").Get().In(m).Price != 1 {
				t.Error("the old price is wrong")
			}
		})
	}
}
