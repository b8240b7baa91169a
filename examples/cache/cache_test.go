package main

import (
	"errors"
	"path/filepath"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// openCache opens a cache whose heap is verified when the test ends.
func openCache(t *testing.T, path string, budget layout.Size, ttl time.Duration) *cache {
	t.Helper()
	c, err := open(path, budget, ttl)
	check(t, err)
	t.Cleanup(func() { check(t, errors.Join(c.heap.Verify(), c.heap.Close())) })
	return c
}

func newPath(t *testing.T) string { return filepath.Join(t.TempDir(), "products.heap") }

func (c *cache) lengths(t *testing.T) (bySKU, byExpiry int) {
	check(t, c.with(func(_ *gc.Mutator, all *catalog, _ int64) { bySKU, byExpiry = all.BySKU.Len(), all.ByExpiry.Len() }))
	return bySKU, byExpiry
}

func TestRangesAndReplacing(t *testing.T) {
	c := openCache(t, newPath(t), 1<<20, time.Hour)
	for i, sku := range []string{"b", "d", "a", "c", "b"} {
		check(t, c.put(sku, fetch(i)))
	}
	got, err := c.between("b", "d")
	if bySKU, byExpiry := c.lengths(t); err != nil || !reflect.DeepEqual(got, []Product{fetch(4), fetch(3)}) || bySKU != 4 || byExpiry != 4 {
		t.Errorf("got %v and %v, with %d SKUs and %d expiries", got, err, bySKU, byExpiry)
	}
}

func TestExpiry(t *testing.T) {
	c := openCache(t, newPath(t), 1<<20, -time.Second)
	check(t, errors.Join(c.put("a", fetch(1)), c.put("b", fetch(2))))
	_, ok, err := c.get("b")
	found, _ := c.between("a", "z")
	if n, _ := c.lengths(t); err != nil || ok || len(found) > 0 || n != 1 {
		t.Errorf("found: %t and %v, of %d: %v", ok, found, n, err)
	}
}

func TestStaysAtItsBudgetWithNoRefusal(t *testing.T) {
	const budget, goroutines = 2 << 20, 4
	stores := map[bool]int{false: 200_000, true: 50_000}[testing.Short()]
	c := openCache(t, newPath(t), budget, time.Hour)
	var group sync.WaitGroup
	for first := range goroutines {
		group.Go(func() {
			for n := first; n < stores; n += goroutines {
				if err := c.put(skuOf(n), fetch(n)); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	group.Wait()
	check(t, c.heap.Collect())
	if _, ok, _ := c.get(skuOf(0)); ok || c.heap.Stats().Live < budget*3/4 || c.heap.Stats().Live > budget*3/2 {
		t.Errorf("%d bytes are live, and the first product is kept: %t", c.heap.Stats().Live, ok)
	}
}

func TestOpensAFileOfItsFirstVersion(t *testing.T) {
	type Product struct {
		Cents int32
		Name  string
	}
	type entry struct {
		Expires int64
		Product container.Box[Product]
	}
	type catalog struct {
		BySKU    container.OrderedMap[string, entry]
		ByExpiry container.OrderedMap[int64, container.String]
	}
	path, expires := newPath(t), time.Now().Add(time.Minute).UnixNano()
	heap, err := gc.New(gc.Options{})
	check(t, err)
	check(t, heap.Do(func(m *gc.Mutator) error {
		root, err := gc.NamedRoot[catalog](m, "catalog")
		catalogs, _ := gc.Register[catalog](heap)
		root.Set(m, catalogs.New(m))
		all := root.Get(m).In(m)
		all.ByExpiry.Put(m, expires).Set(m, "kettle")
		e := all.BySKU.Put(m, "kettle")
		e.Product.Set(m, Product{2499, "A kettle"})
		e.Expires = expires
		return err
	}))
	check(t, errors.Join(heap.Save(path), heap.Verify(), heap.Close()))

	if p, ok, err := openCache(t, path, 1<<20, time.Hour).get("kettle"); !ok || p.Name != "A kettle" || p.Price != 2499 || p.Tags != nil {
		t.Errorf("got %v, %t, %v", p, ok, err)
	}
}

func TestASecondRunFindsWhatTheFirstSaved(t *testing.T) {
	path := newPath(t)
	for _, want := range []string{"last run: false\n5 products", "last run: true\n5 products"} {
		var out strings.Builder
		if check(t, run(&out, path, 1<<20, 1000)); !strings.Contains(out.String(), want) {
			t.Errorf("got %q, want %q", &out, want)
		}
	}
}
