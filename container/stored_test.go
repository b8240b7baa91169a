package container_test

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/internal/stored"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Package stored reads maps by their klasses alone, and must find what the maps' own methods stored.
func TestStoredFindsEveryKey(t *testing.T) {
	type holder struct {
		Hashed container.Map[string, int]
		Sorted container.OrderedMap[string, int]
	}
	container.LimitTables(t, 64)
	for _, n := range []int{0, 5, 2000} {
		heap, model := newHeap(t, gc.Options{}), map[string]bool{}
		check(t, inRoot(heap, "holder", func(m *gc.Mutator, h *holder) {
			for i := range n {
				key := fmt.Sprint(i, strings.Repeat("k", i%7/6*30))
				*h.Hashed.Put(m, key), *h.Sorted.Put(m, key), model[key] = i, i, true
				if i%3 == 2 && h.Hashed.Delete(m, key) && h.Sorted.Delete(m, key) {
					delete(model, key)
				}
			}
		}))
		check(t, heap.Inspect(func(view *walker.Heap) error {
			h, root := stored.Heap{Memory: view.Memory, Klasses: view.Klasses}, view.Object(view.Roots[0].Ref)
			keysOf := func(field string) (keys []string) {
				for pair, err := range h.Pairs(h.Follow(root.Klass, root.Addr, field), h.Follow(root.Klass, root.Addr, stored.CellsBeside(field))) {
					check(t, err)
					key, _, err := h.Text(pair, stored.StorageOf(view.Object(pair.Array).Class()).Key)
					check(t, err)
					keys = append(keys, string(key))
				}
				return keys
			}
			want := slices.Sorted(maps.Keys(model))
			if got := keysOf("Hashed.slots"); !slices.Equal(slices.Sorted(slices.Values(got)), want) {
				t.Errorf("the Map of %d has %q", n, got)
			}
			if got := keysOf("Sorted.root"); !slices.Equal(got, want) {
				t.Errorf("the OrderedMap of %d has %q", n, got)
			}
			var refusal error
			for _, err := range h.Pairs(root.Addr.Ref(), layout.Nil) {
				refusal = err
			}
			if !errors.Is(refusal, stored.ErrDamaged) {
				t.Errorf("storage of another klass gives %v", refusal)
			}
			return nil
		}))
		check(t, heap.Verify())
	}
}
