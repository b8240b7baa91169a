package container_test

import (
	"reflect"
	"testing"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
)

// testdata/v1-lengths.heap.gz and v2-lengths.heap.gz have the roots of spelledOut and inArguments, and
// "apart". In each, G is wide and holds wideCells. Only the second has the root "ordered".

type (
	wide   = [2][3]int32
	tall   = [3][2]int32
	triple [3]int32

	inline[G any] = struct {
		Before bool `note:"a; G [6]int32 } ] \" x/y"`
		G      G
	}
	nested[G any] = struct {
		triple //nolint:unused // the klass's name has a field with no name of its own
		_      int8
		rows   [2]struct{ g G }
	}
	embedding[G any] = struct{ Holder[G] }

	// Holder has an array of its own, as long as its argument.
	Holder[G any] struct {
		G   G
		Own tall
	}
	// apart has no field of its argument's type.
	apart[G any] struct {
		List container.Vec[G]
		Own  tall
	}
	twice[G any] [2]G
)

var (
	wideCells = wide{{1, 2, 3}, {4, 5, 6}}
	tallCells = tall{{1, 4}, {2, 5}, {3, 6}}
)

// spelledRoot is the type of a root, and the way to its G.
type spelledRoot[G any] struct {
	of   reflect.Type
	read func(heap *gc.Heap, name string) (G, error)
}

func spelled[T, G any](find func(*gc.Mutator, *T) G) spelledRoot[G] {
	return spelledRoot[G]{reflect.TypeFor[T](), func(heap *gc.Heap, name string) (g G, err error) {
		err = inRoot(heap, name, func(m *gc.Mutator, root *T) { g = find(m, root) })
		return g, err
	}}
}

// spelledOut has the roots whose klasses' names say which field is a G.
func spelledOut[G comparable]() map[string]spelledRoot[G] {
	return map[string]spelledRoot[G]{
		"inline":  spelled(func(_ *gc.Mutator, r *inline[G]) G { return r.G }),
		"nested":  spelled(func(_ *gc.Mutator, r *nested[G]) G { return r.rows[1].g }),
		"vec":     spelled(func(m *gc.Mutator, r *container.Vec[nested[G]]) G { return r.Slice(m)[0].rows[1].g }),
		"value":   spelled(func(m *gc.Mutator, r *container.Map[int8, nested[G]]) G { return r.Get(m, 7).rows[1].g }),
		"ordered": spelled(func(m *gc.Mutator, r *container.OrderedMap[int8, inline[G]]) G { return r.Get(m, 7).G }),
		"key": spelled(func(m *gc.Mutator, r *container.Map[struct{ g G }, bool]) (g G) {
			for key := range r.All(m) {
				if r.Get(m, key) != nil {
					g = key.g
				}
			}
			return g
		}),
	}
}

// inArguments has the roots whose klasses' names have G only in a type argument.
func inArguments[G any]() map[string]spelledRoot[G] {
	return map[string]spelledRoot[G]{
		"generic":   spelled(func(_ *gc.Mutator, r *Holder[G]) G { return r.G }),
		"deep":      spelled(func(_ *gc.Mutator, r *Holder[Holder[inline[G]]]) G { return r.G.G.G }),
		"embedding": spelled(func(_ *gc.Mutator, r *embedding[G]) G { return r.G }),
		"twice":     spelled(func(_ *gc.Mutator, r *twice[G]) G { return r[1] }),
		"generics":  spelled(func(m *gc.Mutator, r *container.Map[int8, embedding[G]]) G { return r.Get(m, 7).G }),
	}
}

func eachOldRoot[G any](t *testing.T, roots map[string]spelledRoot[G], changes []gc.Change, f func(*testing.T, G, error)) {
	for _, file := range []string{"v1-lengths.heap", "v2-lengths.heap"} {
		path := unpack(t, file)
		for name, root := range roots {
			if name == "ordered" && file == "v1-lengths.heap" {
				continue
			}
			t.Run(file+"/"+name, func(t *testing.T) {
				var got G
				heap, err := gc.Open(path, gc.Options{Schema: gc.Schema{name: root.of}, Changes: changes})
				if err == nil {
					defer heap.Close()
					got, err = root.read(heap, name)
				}
				f(t, got, err)
			})
		}
	}
}

func wantOldRoots[G comparable](t *testing.T, roots map[string]spelledRoot[G], want G, changes ...gc.Change) {
	eachOldRoot(t, roots, changes, func(t *testing.T, got G, err error) {
		if got != want || err != nil {
			t.Errorf("got %v and %v, want %v", got, err, want)
		}
	})
}

func wantOldRootsRefused[G any](t *testing.T, roots map[string]spelledRoot[G], reason string, changes ...gc.Change) {
	eachOldRoot(t, roots, changes, func(t *testing.T, _ G, err error) { wantError(t, err, gc.ErrBadType, reason) })
}

func transposed(w wide) (t tall, _ error) {
	for i, row := range w {
		for j, cell := range row {
			t[j][i] = cell
		}
	}
	return t, nil
}

func TestLengthsInAnAnonymousStructAreKept(t *testing.T) {
	wantOldRoots(t, spelledOut[wide](), wideCells)
	wantOldRoots(t, spelledOut[[2]triple](), [2]triple{{1, 2, 3}, {4, 5, 6}})
	wantOldRoots(t, spelledOut[[3][4]int64](), [3][4]int64{{1, 2, 3}, {4, 5, 6}})
	wantOldRootsRefused(t, spelledOut[tall](), "could lose a value")
	wantOldRootsRefused(t, spelledOut[[6]int32](), "could lose a value")

	values := spelledOut[tall]()
	delete(values, "key") // which no function may convert
	wantOldRoots(t, values, tallCells, gc.Convert(transposed))
}

func TestLengthsInATypeArgumentAreKept(t *testing.T) {
	type named tall
	const reason = "had [2][3]int32 in a type argument"
	wantOldRoots(t, inArguments[wide](), wideCells)
	wantOldRoots(t, inArguments[[2]triple](), [2]triple{{1, 2, 3}, {4, 5, 6}})
	wantOldRoots(t, inArguments[[2][3]int64](), [2][3]int64{{1, 2, 3}, {4, 5, 6}})
	wantOldRootsRefused(t, inArguments[tall](), reason)
	wantOldRootsRefused(t, inArguments[named](), reason)
	wantOldRootsRefused(t, inArguments[[6]int64](), reason)
	wantOldRootsRefused(t, inArguments[tall](), reason, gc.Convert(transposed)) // which would take Own too

	whole := gc.Convert(func(old Holder[wide]) (Holder[tall], error) {
		return Holder[tall]{must(transposed(old.G)), old.Own}, nil
	})
	roots := inArguments[tall]()
	delete(roots, "deep")
	delete(roots, "twice")
	wantOldRoots(t, roots, tallCells, whole)
}

func TestAnArgumentThatNoFieldHasMayGrow(t *testing.T) {
	type grown = [3][3]int32
	root := spelled(func(m *gc.Mutator, r *apart[grown]) grown { return r.List.Slice(m)[0] })
	wantOldRoots(t, map[string]spelledRoot[grown]{"apart": root}, grown{{1, 2, 3}, {4, 5, 6}})
}

func TestTheLengthBeforeADeclaredRowIsKept(t *testing.T) {
	path := saveWithoutForms(t, func(_ *gc.Mutator, h *Holder[[2]triple]) { h.G[1][0] = 4 })
	check(t, openAs(path, func(_ *gc.Mutator, h *Holder[wide]) {
		if h.G != (wide{1: {4}}) {
			t.Errorf("got %v", h.G)
		}
	}))
	wantError(t, openAs(path, func(*gc.Mutator, *Holder[tall]) {}), gc.ErrBadType, "in a type argument")
}

// A declared struct's klass is the same for both shapes, so only a rename can make a function due.
func TestARenamedArrayOfADeclaredStructIsConverted(t *testing.T) {
	type (
		board struct{ G wide }
		later struct {
			Columns tall `heapkit:"was=G"`
		}
	)
	path := saveWithoutForms(t, func(_ *gc.Mutator, b *board) { b.G = wideCells })
	heap := must(gc.Open(path, gc.Options{
		Schema: gc.Schema{"root": reflect.TypeFor[later]()}, Changes: []gc.Change{gc.ConvertField[later]("G", transposed)},
	}))
	defer heap.Close()
	check(t, inRoot(heap, "root", func(_ *gc.Mutator, l *later) {
		if l.Columns != tallCells {
			t.Errorf("got %v", l.Columns)
		}
	}))
}

func TestAnArrayOfUnknownRowsCannotGrow(t *testing.T) {
	wantRefusedAs[Holder[[3][3]int32]](t, saveWithoutForms(t, func(*gc.Mutator, *Holder[wide]) {}))
}
