package container_test

import (
	"math"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
)

func TestEveryByteOfAWideKeyIsHashed(t *testing.T) {
	check(t, within(newHeap(t, gc.Options{}), func(m *gc.Mutator, table *container.Map[wideKey, int]) {
		table.Put(m, wideKey{})
		keys := []wideKey{{}, {Kind: 1}}
		for i := range 8 {
			keys = append(keys, wideKey{Serial: 1 << (8 * i)})
		}
		for i := range len(wideKey{}.Name) {
			keys = append(keys, wideKey{})
			keys[len(keys)-1].Name[i] = 1
		}
		hashes := map[uint32]bool{}
		for _, key := range keys {
			hashes[container.HashOf(m, table, key)] = true
		}
		if len(hashes) < len(keys)-1 { // two of them share a hash once in two million runs
			t.Errorf("%d keys have %d hashes", len(keys), len(hashes))
		}
	}))
}

// tryNaNs adds one key many times, as Go's map does if it is not equal to itself.
func tryNaNs[K comparable](t *testing.T, key K) {
	const n = 1000
	check(t, within(newHeap(t, gc.Options{}), func(m *gc.Mutator, table *container.Map[K, int]) {
		hashes, sum := map[uint32]bool{}, 0
		for i := range n {
			*table.Put(m, key) += i
			hashes[container.HashOf(m, table, key)] = true
		}
		for _, value := range table.All(m) {
			sum += *value
		}
		if len(hashes) < n*9/10 || table.Len() != n || sum != n*(n-1)/2 || table.Get(m, key) != nil || table.Delete(m, key) {
			t.Errorf("%v: %d hashes, %d keys and a sum of %d", key, len(hashes), table.Len(), sum)
		}
	}))
}

func TestNaNsAreSpreadOut(t *testing.T) {
	tryNaNs(t, math.NaN())
	tryNaNs(t, point{Z: complex(0, float32(math.NaN()))})
	tryNaNs(t, tenantKey{Share: float32(math.NaN())})
}

// A cache that drops the first key that a loop yields must not drop the newest keys.
func TestAllStartsAtARandomPlace(t *testing.T) {
	const limit, total, newest = 20_000, 100_000, 400
	check(t, within(newHeap(t, gc.Options{}), func(m *gc.Mutator, cache *intMap) {
		for i := range total {
			for victim := range cache.All(m) {
				if cache.Len() == limit {
					cache.Delete(m, victim)
				}
				break
			}
			cache.Put(m, i)
		}
		kept := 0
		for i := total - newest; i < total; i++ {
			if cache.Get(m, i) != nil {
				kept++
			}
		}
		if kept < newest*9/10 {
			t.Errorf("%d of the newest %d keys are kept", kept, newest)
		}
	}))
}

func keyError[K comparable](heap *gc.Heap) error {
	_, err := gc.Register[struct{ Index container.Map[K, int] }](heap)
	return err
}

func TestRegisterRefusesAKeyThatCannotWork(t *testing.T) {
	type in[T comparable] struct{ Parts [2]T }
	type omitting struct {
		Name string
		Seen int `heapkit:"-"`
	}
	heap := newHeap(t, gc.Options{})
	_, badValue := gc.Register[container.Map[string, struct{ Tags []string }]](heap)
	_, badItem := gc.Register[container.OrderedMap[int, *int]](heap)
	for want, err := range map[string]error{
		"field Index: a container_test.in[container.String] cannot be a Map's key: Parts[] is a container.String": keyError[in[container.String]](heap),
		"it is a gc.Field[container_test.box], which would change when objects move":                              keyError[gc.Field[box]](heap),
		"Parts[] is a gc.Ptr[int], which would change":                                                            keyError[in[gc.Ptr[int]]](heap),
		"it is a layout.Ref, which would change":                                                                  keyError[gc.Ref](heap),
		"Parts[] is a time.Time, which holds a Go pointer":                                                        keyError[in[time.Time]](heap),
		"it is a interface {}":            keyError[any](heap),
		"a field that is left out":        keyError[omitting](heap),
		"field value.Tags is a []string":  badValue,
		"OrderedMap[int, *int]: field va": badItem,
	} {
		wantError(t, err, gc.ErrBadType, want)
		for _, own := range []string{"entry", "textRef", "storage", "item[", "slots", "numberKey"} {
			if strings.Contains(err.Error(), own) {
				t.Errorf("%q names %s", err, own)
			}
		}
	}
	err := heap.Do(func(m *gc.Mutator) error { new(container.Map[*int, int]).Put(m, nil); return nil })
	wantError(t, err, gc.ErrBadType, "cannot be a Map's key")
}

func TestShortKeysLieInTheirEntries(t *testing.T) {
	const n = 30_000
	for length, inline := range map[int]bool{6: true, 17: true, 27: true, 40: false} {
		key := func(i int) string { // one in a hundred is long
			return (strconv.Itoa(i) + strings.Repeat("-", 200))[:length+i%100/99*100]
		}
		heap, err := savedAs[container.Map[string, int32], container.Map[string, int]](t, func(m *gc.Mutator, table *container.Map[string, int32]) {
			for i := range n {
				*table.Put(m, key(i)) = int32(i)
			}
		})
		check(t, err)
		check(t, inRoot(heap, "root", func(m *gc.Mutator, table *container.Map[string, int]) {
			for i := range n {
				if got := table.Get(m, key(i)); got == nil || *got != i {
					t.Fatalf("key %q is lost", key(i))
				}
			}
			if got := container.CensusOf(m, table).Inline; inline && got < n*9/10 || !inline && got > 0 {
				t.Errorf("%d keys of %d bytes are inline", got, length)
			}
		}))
	}
}

func TestAKeyWithAStringFollowsItsType(t *testing.T) {
	type later struct {
		Region string
		Owner  string `heapkit:"was=Tenant"`
		ID     int64
		Share  float64
	}
	fill := func(m *gc.Mutator, table *container.Map[tenantKey, int]) {
		for i := range 9000 {
			*table.Put(m, tenantKey{Tenant: strconv.Itoa(i), ID: -1}) = i
		}
	}
	heap, err := savedAs[container.Map[tenantKey, int], container.Map[later, int]](t, fill)
	check(t, err)
	check(t, inRoot(heap, "root", func(m *gc.Mutator, table *container.Map[later, int]) {
		for i := range table.Len() {
			if got := table.Get(m, later{Owner: strconv.Itoa(i), ID: -1}); got == nil || *got != i || table.Len() != 9000 {
				t.Fatalf("key %d is lost", i)
			}
		}
	}))
	type lesser struct{ Tenant string }
	_, err = savedAs[container.Map[tenantKey, int], container.Map[lesser, int]](t, fill, gc.Drop[lesser]("ID", "Share"))
	wantError(t, err, gc.ErrBadType, "root[].key.ID is gone from a map's key")
	_, err = savedAs[container.Map[tenantKey, int], container.Map[string, int]](t, fill)
	wantError(t, err, gc.ErrBadType, "has keys that were strings or held one")
}
