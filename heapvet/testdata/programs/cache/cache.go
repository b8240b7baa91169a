// Package cache is a generic cache whose entries expire.
package cache

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"iter"
	"log"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
)

type entry[V any] struct {
	next    gc.Field[entry[V]]
	key     container.String
	expires int64
	value   V
}

type table[V any] struct {
	byKey container.Map[string, gc.Field[entry[V]]]
	first gc.Field[entry[V]]
	soft  gc.Weak[entry[V]]
}

type Cache[V any] struct {
	heap    *gc.Heap
	entries *gc.Type[entry[V]]
	root    *gc.Root[table[V]]
	onEvict func(key string)
	load    func(key string) (V, error)
	now     func() time.Time
	once    sync.Once
	recent  struct {
		key   string
		entry *entry[V]
	}
}

func (c *Cache[V]) table(m *gc.Mutator) *table[V] { return c.root.Get(m).In(m) }

func (c *Cache[V]) Get(key string) (value V, err error) {
	err = c.heap.Do(func(m *gc.Mutator) (err error) {
		t := c.table(m)
		if slot := t.byKey.Get(m, key); slot != nil && slot.Get().In(m).expires > c.now().Unix() {
			value = slot.Get().In(m).value
			return nil
		}
		if m.Blocking(func() { value, err = c.load(key) }); err != nil {
			return err
		}
		p := c.entries.New(m)
		t.byKey.Put(m, key).Set(m, p) // want "safepoint"
		return nil
	})
	return value, err
}

func (c *Cache[V]) Peek(key string) (value *V) {
	c.heap.Do(func(m *gc.Mutator) error {
		e := c.table(m).byKey.Get(m, key).Get().In(m)
		c.recent.key, c.recent.entry = key, e // want "outlives"
		value = &e.value                      // want "outlives"
		return nil
	})
	return value
}

func (c *Cache[V]) Sweep() error {
	return c.heap.Do(func(m *gc.Mutator) error {
		for cursor := new(container.Cursor); !cursor.Done(); m.Safepoint() {
			t := c.table(m)
			for key, slot := range t.byKey.Scan(m, cursor) {
				if slot.Get().In(m).expires < c.now().Unix() {
					t.byKey.Delete(m, key)
					c.onEvict(key)
				}
			}
		}
		return nil
	})
}

func (c *Cache[V]) SweepOnce(m *gc.Mutator) {
	var cursor container.Cursor
	for t := c.table(m); !cursor.Done(); m.Safepoint() {
		for range t.byKey.Scan(m, &cursor) { // want "safepoint"
		}
	}
}

func (c *Cache[V]) Fill(keys iter.Seq[string]) error {
	return c.heap.Do(func(m *gc.Mutator) error {
		t, n := c.table(m), 0
		for key := range keys {
			t.byKey.Put(m, key).Set(m, c.entries.New(m))
			if n++; n%100 == 0 {
				m.Safepoint()
				t = c.table(m)
			}
		}
		t.first.Set(m, 0)
		return nil
	})
}

func (c *Cache[V]) FillAll(m *gc.Mutator, keys map[string]int) {
	t := c.table(m)
	for key := range maps.Keys(keys) {
		if t.byKey.Cost(m, key) > 0 {
			if m.Reserve(t.byKey.Cost(m, key)) != nil {
				return
			}
			t = c.table(m)
		}
		t.byKey.Put(m, key)
	}
	t.first.Set(m, 0)
}

type walker[V any] struct {
	m     *gc.Mutator
	at    *entry[V]
	saved gc.Handle[entry[V]]
	steps int
}

func (w *walker[V]) next() bool {
	p := w.at.next.Get()
	if p.IsNil() {
		return false
	}
	w.at = p.In(w.m)
	w.saved.Set(w.m, p)
	return true
}

func (w *walker[V]) poll() {
	if w.steps++; w.steps%64 == 0 {
		w.m.Safepoint()
		w.at = w.saved.Get(w.m).In(w.m)
	}
}

func (c *Cache[V]) Oldest(m *gc.Mutator) (oldest int64) {
	first := c.table(m).first.Get()
	w := walker[V]{m: m, at: first.In(m), saved: gc.NewHandle(m, first)}
	for w.next() {
		w.poll()
		oldest = min(oldest, w.at.expires)
	}
	for e := w.at; w.next(); w.poll() {
		oldest = min(oldest, e.expires) // want "safepoint"
	}
	return oldest
}

func (c *Cache[V]) Soft(m *gc.Mutator) bool {
	p := c.table(m).soft.Get(m)
	m.Collect()
	if c.table(m).soft.Get(m).IsNil() {
		return false
	}
	return c.table(m).soft.Get(m) == p // want "safepoint"
}

func (c *Cache[V]) Init(m *gc.Mutator) {
	t := c.table(m)
	c.once.Do(func() { m.Collect() })
	t.first.Set(m, 0) // want "safepoint"
}

func (c *Cache[V]) Keys() iter.Seq[string] {
	return func(yield func(string) bool) {
		c.heap.Do(func(m *gc.Mutator) error {
			for key := range c.table(m).byKey.All(m) {
				if !yield(key) {
					break
				}
			}
			return nil
		})
	}
}

func Publish(c *Cache[int], out chan string) {
	for key := range c.Keys() {
		out <- key // want "waits"
	}
	for _, key := range slices.Sorted(c.Keys()) {
		out <- key
	}
}

func (c *Cache[V]) Reset(m *gc.Mutator) {
	*c.table(m) = table[V]{} // want "barrier"
}

func (c *Cache[V]) TwoSteps(key string) {
	var e *entry[V]
	c.heap.Do(func(m *gc.Mutator) error {
		e = c.table(m).first.Get().In(m) // want "outlives"
		return nil
	})
	c.heap.Do(func(m *gc.Mutator) error {
		e.key.Set(m, key)
		return nil
	})
}

func (c *Cache[V]) Reused(keys []string) {
	var batch []gc.Ptr[entry[V]]
	var e *entry[V]
	for range keys {
		c.heap.Do(func(m *gc.Mutator) error {
			batch = append(batch[:0], c.entries.New(m), c.entries.New(m))
			e = batch[0].In(m)
			e.next.Set(m, batch[1])
			return nil
		})
	}
}

func must[T any](v T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return v
}

func (c *Cache[V]) find(m *gc.Mutator) (gc.Ptr[entry[V]], error) { return c.table(m).first.Get(), nil }

func (c *Cache[V]) Must(m *gc.Mutator, broken bool) {
	p := must(c.find(m))
	if broken {
		m.Collect()
		log.Fatal("broken")
	}
	p.In(m).expires = 0
	m.Safepoint()
	p.In(m).expires = 1 // want "safepoint"
}

func (c *Cache[V]) Either(m *gc.Mutator) {
	p := cmp.Or(c.table(m).first.Get(), c.entries.New(m))
	m.Safepoint()
	c.table(m).first.Set(m, p) // want "safepoint"
}

func (c *Cache[V]) Copy(m *gc.Mutator, w io.Writer) {
	key := c.table(m).first.Get().In(m).key.Bytes(m)
	own := make([]byte, len(key))
	copy(own, key)
	line := append(c.table(m).first.Get().In(m).key.Bytes(m), '\n')
	capped := append(key[:0:0], key...)
	m.Blocking(func() { w.Write(own); w.Write(line); w.Write(capped) })
	fmt.Fprintln(w, len(key)) // want "fmt.Fprintln waits"
}

func (c *Cache[V]) Fields(m *gc.Mutator) {
	for _, word := range bytes.Fields(c.table(m).first.Get().In(m).key.Bytes(m)) {
		c.table(m).byKey.Put(m, string(word)) // want "safepoint"
		m.Safepoint()
	}
}

func (c *Cache[V]) Later(m *gc.Mutator) {
	var undo []func()
	for range 3 {
		e := c.entries.New(m).In(m)
		undo = append(undo, func() { e.expires = 0 }) // want "safepoint"
		m.Safepoint()
	}
	for _, f := range undo {
		f()
	}
}

func (c *Cache[V]) Method(m *gc.Mutator) {
	set := c.table(m).first.Set
	m.Safepoint()
	set(m, 0) // want "safepoint"
}
