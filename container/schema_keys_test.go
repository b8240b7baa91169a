package container_test

import (
	"path/filepath"
	"reflect"
	"testing"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
)

// useKeys checks that the Map in a snapshot has the first n keys, adds n more, and saves it.
func useKeys[K comparable](t *testing.T, path string, n int, withSchema, masked bool, key func(int) K) {
	t.Helper()
	options := gc.Options{MaxSize: 8 << 20}
	if withSchema {
		options.Schema = gc.Schema{"root": reflect.TypeFor[container.Map[K, int64]]()}
	}
	heap := must(gc.Open(path, options))
	defer heap.Close()
	check(t, inRoot(heap, "root", func(m *gc.Mutator, table *container.Map[K, int64]) {
		if masked {
			container.HashAsVersion2(m, table)
		}
		for i := range n + 100 {
			if got := table.Get(m, key(i)); (got != nil) != (i < n) || got != nil && *got != int64(i) {
				t.Fatalf("key %d of %d: got %v", i, n, got)
			}
			table.Cost(m, key(i))
			*table.Put(m, key(i)) = int64(i)
		}
		if !table.Delete(m, key(0)) || table.Len() != n+99 {
			t.Errorf("there are %d keys, want %d", table.Len(), n+99)
		}
		table.Put(m, key(0))
	}))
	check(t, heap.Verify())
	check(t, heap.Save(path))
}

// The two versions of each key have one name and one klass, and so need no Schema.
func TestAKeyGainsOrLosesPaddingAtItsEnd(t *testing.T) {
	type body = [8]struct {
		A int8
		B int32
	}
	type use = func(t *testing.T, path string, n int, withSchema, masked bool)
	var narrow, wide [2]use
	{
		type key struct{ ID int16 }
		narrow[0] = func(t *testing.T, path string, n int, withSchema, masked bool) {
			useKeys(t, path, n, withSchema, masked, func(i int) key { return key{int16(i)} })
		}
		type longKey struct{ Body body }
		wide[0] = func(t *testing.T, path string, n int, withSchema, masked bool) {
			useKeys(t, path, n, withSchema, masked, func(i int) longKey { return longKey{body{7: {B: int32(i)}}} })
		}
	}
	{
		type key struct {
			ID int16
			_  struct{}
		}
		narrow[1] = func(t *testing.T, path string, n int, withSchema, masked bool) {
			useKeys(t, path, n, withSchema, masked, func(i int) key { return key{ID: int16(i)} })
		}
		type longKey struct {
			Body body
			_    struct{}
		}
		wide[1] = func(t *testing.T, path string, n int, withSchema, masked bool) {
			useKeys(t, path, n, withSchema, masked, func(i int) longKey { return longKey{Body: body{7: {B: int32(i)}}} })
		}
	}
	for _, versions := range [][2]use{narrow, wide} {
		for first := range 8 {
			path := filepath.Join(t.TempDir(), "keys.heap")
			check(t, newHeap(t, gc.Options{}).Save(path))
			for i := range 3 {
				versions[(first+i)%2](t, path, 100*i, first&2 != 0, first&4 != 0)
			}
		}
	}
}

func TestKeysWhoseFieldsExchangeNamesAreHashedAgain(t *testing.T) {
	type was struct{ X, Y int32 }
	type now struct {
		X int32 `heapkit:"was=Y"`
		Y int32 `heapkit:"was=X"`
	}
	heap, err := savedAs[container.Map[was, int64], container.Map[now, int64]](t, func(m *gc.Mutator, table *container.Map[was, int64]) {
		for i := range int32(100) {
			*table.Put(m, was{i, -1}) = int64(i)
		}
	})
	check(t, err)
	check(t, inRoot(heap, "root", func(m *gc.Mutator, table *container.Map[now, int64]) {
		for i := range int32(100) {
			if got := table.Get(m, now{-1, i}); got == nil || *got != int64(i) {
				t.Fatalf("key %d is lost", i)
			}
		}
	}))
}
