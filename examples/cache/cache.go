package main

import (
	"errors"
	"io/fs"
	"reflect"
	"sync"
	"sync/atomic"
	"time"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
)

// Product is an ordinary Go type. The cache's first version had no Tags, and an int32 of Cents.
type Product struct {
	Name  string
	Price int64 `heapkit:"was=Cents"`
	Tags  []string
}

// entry and catalog live in the heap.
type entry struct {
	Product container.Box[Product]
	Expires int64 // in Unix nanoseconds
}

type catalog struct {
	BySKU    container.OrderedMap[string, entry]
	ByExpiry container.OrderedMap[int64, container.String] // the SKUs
	Latest   int64                                         // of the expiries, which are all different
}

// cache is safe for concurrent use. Its heap's Save writes it to a file.
type cache struct {
	heap   *gc.Heap
	ttl    time.Duration
	over   atomic.Int64 // the thousandths of the live data that are over the budget
	mu     sync.Mutex   // taken outside Do, so that no pause waits for a goroutine that waits for it
	root   *gc.Root[catalog]
	evicts int // how many entries have yet to be evicted
}

// open opens the cache that was saved at path, or a new one. It keeps about budget bytes.
func open(path string, budget layout.Size, ttl time.Duration) (c *cache, err error) {
	c = &cache{ttl: ttl}
	options := gc.Options{MaxSize: 2 * budget, Budget: 50, Schema: gc.Schema{"catalog": reflect.TypeFor[catalog]()}}
	options.OnBudget = func(excess layout.Size) { c.over.Store(int64(1000 * excess / (budget + excess))) }
	if c.heap, err = gc.Open(path, options); errors.Is(err, fs.ErrNotExist) {
		c.heap, err = gc.New(options)
	}
	if err != nil {
		return nil, err
	}
	return c, c.heap.Do(func(m *gc.Mutator) (err error) {
		if c.root, err = gc.NamedRoot[catalog](m, "catalog"); err == nil && c.root.Get(m).IsNil() {
			catalogs, _ := gc.Register[catalog](c.heap) // NamedRoot has registered it already
			c.root.Set(m, catalogs.New(m))
		}
		return err
	})
}

func (c *cache) with(f func(m *gc.Mutator, all *catalog, now int64)) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.heap.Do(func(m *gc.Mutator) error { f(m, c.root.Get(m).In(m), time.Now().UnixNano()); return nil })
}

func (c *cache) get(sku string) (p Product, ok bool, err error) {
	err = c.with(func(m *gc.Mutator, all *catalog, now int64) {
		if e := all.BySKU.Get(m, sku); e != nil && e.Expires > now {
			p, ok = e.Product.Get(m), true
		}
	})
	return p, ok, err
}

// between returns the products whose SKUs are at least from and below to, in order.
func (c *cache) between(from, to string) (found []Product, err error) {
	err = c.with(func(m *gc.Mutator, all *catalog, now int64) {
		for sku, e := range all.BySKU.Ascend(m, from) {
			if sku >= to {
				break
			} else if e.Expires > now {
				found = append(found, e.Product.Get(m))
			}
		}
	})
	return found, err
}

// put stores a product, after it has evicted a few that have expired or are over the budget.
func (c *cache) put(sku string, p Product) error {
	return c.with(func(m *gc.Mutator, all *catalog, now int64) {
		if over := int(c.over.Swap(0)); over > 0 {
			c.evicts = all.BySKU.Len() * over / 1000
		}
		evicted := 0
		for expires, oldest := range all.ByExpiry.All(m) {
			if evicted++; evicted > 8 || expires > now && c.evicts <= 0 {
				break
			}
			all.BySKU.Delete(m, oldest.Get(m))
			all.ByExpiry.Delete(m, expires)
			c.evicts--
		}
		// Whichever allocation is refused, every entry can still be found by its expiry.
		all.Latest = max(now+int64(c.ttl), all.Latest+1)
		all.ByExpiry.Store(m, all.Latest, func(s *container.String) { s.Set(m, sku) })
		var replaced int64
		if old := all.BySKU.Get(m, sku); old != nil {
			replaced = old.Expires
		}
		all.BySKU.Store(m, sku, func(e *entry) {
			e.Expires = all.Latest
			e.Product.Set(m, p)
		})
		all.ByExpiry.Delete(m, replaced)
	})
}
