package container_test

import (
	"path/filepath"
	"reflect"
	"testing"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/snapshot"
	"github.com/heapkit/heapkit/walker"
)

// saveWithoutForms saves a root whose types are recorded as versions 1 and 2 record them.
func saveWithoutForms[T any](t *testing.T, fill func(*gc.Mutator, *T)) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "formless.heap")
	heap := must(gc.New(gc.Options{}))
	defer heap.Close()
	check(t, inRoot(heap, "root", fill))
	check(t, heap.Inspect(func(h *walker.Heap) error {
		for _, k := range h.Klasses.All()[1:] {
			h.Klasses.SetForm(k.ID, "")
		}
		return snapshot.Save(path, h)
	}))
	return path
}

func openAs[T any](path string, use func(*gc.Mutator, *T)) error {
	heap, err := gc.Open(path, gc.Options{Schema: gc.Schema{"root": reflect.TypeFor[T]()}})
	if err != nil {
		return err
	}
	defer heap.Close()
	return inRoot(heap, "root", use)
}

func wantRefusedAs[T any](t *testing.T, path string) {
	t.Helper()
	wantError(t, openAs(path, func(*gc.Mutator, *T) {}), gc.ErrBadType, "could lose a value")
}

func TestLengthsInAKlassNameAreKept(t *testing.T) {
	type (
		row             [3]int32
		grids[V, E any] struct {
			List  container.Vec[E]
			ByID  container.Map[int32, V]
			Waves container.Vec[[2][1]complex64]
		}
	)
	grid, waves := [2][3]int32{{1, 2, 3}, {4, 5, 6}}, [2][1]complex64{{1i}, {2}}
	path := saveWithoutForms(t, func(m *gc.Mutator, g *grids[[2][3]int32, [2]row]) {
		g.List.Append(m, [2]row{grid[0], grid[1]})
		*g.ByID.Put(m, 7) = grid
		g.Waves.Append(m, waves)
	})
	check(t, openAs(path, func(m *gc.Mutator, g *grids[[2][3]int32, [2]row]) {
		if g.List.Slice(m)[0][1] != grid[1] || *g.ByID.Get(m, 7) != grid || g.Waves.Slice(m)[0] != waves {
			t.Error("a value of an unchanged type is wrong")
		}
	}))
	check(t, openAs(path, func(m *gc.Mutator, g *grids[[2][4]int64, [3]row]) {
		if g.List.Slice(m)[0] != [3]row{grid[0], grid[1]} || *g.ByID.Get(m, 7) != [2][4]int64{{1, 2, 3}, {4, 5, 6}} {
			t.Error("a value of an array that has grown is wrong")
		}
	}))
	wantRefusedAs[grids[[3][2]int32, [2]row]](t, path)
	wantRefusedAs[grids[[2][3]int32, [3][2]int32]](t, path)
}

func TestLengthsOfAKeyAndOfAnObjectAreKept(t *testing.T) {
	keyed := saveWithoutForms(t, func(m *gc.Mutator, set *container.Map[[2][3]int8, bool]) { *set.Put(m, [2][3]int8{{1}}) = true })
	check(t, openAs(keyed, func(m *gc.Mutator, set *container.Map[[2][3]int8, bool]) {
		if set.Get(m, [2][3]int8{{1}}) == nil {
			t.Error("the key is lost")
		}
	}))
	wantRefusedAs[container.Map[[3][2]int8, bool]](t, keyed)
	wantRefusedAs[[3][2]int32](t, saveWithoutForms(t, func(_ *gc.Mutator, grid *[2][3]int32) { grid[1][0] = 4 }))
}
