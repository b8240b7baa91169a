package main

import (
	"errors"
	"fmt"
	"hash/maphash"
	"sync"

	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
)

// entry and lru live in the heap.
type entry struct {
	key, value   container.String
	newer, older gc.Field[entry]
}

// lru is a map whose entries are also in a list, by when they were last used.
type lru struct {
	byKey          container.Map[string, gc.Field[entry]]
	newest, oldest gc.Field[entry]
	used           layout.Size
}

// cost is about what an entry takes, with its headers and its share of the map,
// which has its own copy of the key.
func cost(key, value int) layout.Size { return layout.Size(96 + 2*key + value) }

func (e *entry) cost(m *gc.Mutator) layout.Size { return cost(e.key.Len(m), e.value.Len(m)) }

func (l *lru) pushNewest(m *gc.Mutator, p gc.Ptr[entry]) {
	e, older := p.In(m), l.newest.Get()
	e.newer.Set(m, 0)
	e.older.Set(m, older)
	if older.IsNil() {
		l.oldest.Set(m, p)
	} else {
		older.In(m).newer.Set(m, p)
	}
	l.newest.Set(m, p)
	l.used += e.cost(m)
}

func (l *lru) unlink(m *gc.Mutator, p gc.Ptr[entry]) {
	e := p.In(m)
	newer, older := e.newer.Get(), e.older.Get()
	if newer.IsNil() {
		l.newest.Set(m, older)
	} else {
		newer.In(m).older.Set(m, older)
	}
	if older.IsNil() {
		l.oldest.Set(m, newer)
	} else {
		older.In(m).newer.Set(m, newer)
	}
	l.used -= e.cost(m)
}

// cache is safe for concurrent use. Go's collector sees only its shards, however
// many entries there are.
type cache struct {
	heap    *gc.Heap
	entries *gc.Type[entry]
	seed    maphash.Seed
	shards  []shard
	limit   layout.Size // of each shard
}

type shard struct {
	mu   sync.Mutex
	root *gc.Root[lru]
}

var errTooLarge = errors.New("entry is larger than a shard")

// newCache makes a cache of about capacity bytes. The heap needs room beyond that
// for the garbage between two collections.
func newCache(heap *gc.Heap, capacity layout.Size, shards int) (*cache, error) {
	entries, err1 := gc.Register[entry](heap)
	lrus, err2 := gc.Register[lru](heap)
	if err := errors.Join(err1, err2); err != nil {
		return nil, err
	}
	c := &cache{heap, entries, maphash.MakeSeed(), make([]shard, shards), capacity / layout.Size(shards)}
	return c, heap.Do(func(m *gc.Mutator) error {
		for i := range c.shards {
			c.shards[i].root = gc.NewRoot(m, lrus.New(m))
		}
		return nil
	})
}

// with calls f on the key's shard.
//
// It takes the lock outside Do. A goroutine that waited for it inside would be at no
// safepoint, and would hold up every pause. If the lock's holder then stopped for
// that pause, neither could ever go on.
func (c *cache) with(key string, f func(*gc.Mutator, *lru)) error {
	s := &c.shards[maphash.String(c.seed, key)%uint64(len(c.shards))]
	s.mu.Lock()
	defer s.mu.Unlock()
	return c.heap.Do(func(m *gc.Mutator) error {
		f(m, s.root.Get(m).In(m))
		return nil
	})
}

// get returns a copy of the key's value, for nothing in the heap may leave Do.
func (c *cache) get(key string) (value string, ok bool, err error) {
	err = c.with(key, func(m *gc.Mutator, l *lru) {
		if slot := l.byKey.Get(m, key); slot != nil {
			p := slot.Get()
			l.unlink(m, p)
			l.pushNewest(m, p)
			value, ok = p.In(m).value.Get(m), true
		}
	})
	return value, ok, err
}

// put stores a value, and evicts the entries that were used longest ago. If it
// returns an error, the cache is as it was.
func (c *cache) put(key, value string) error {
	if cost(len(key), len(value)) > c.limit {
		return fmt.Errorf("%q: %w", key, errTooLarge)
	}
	store := func(m *gc.Mutator, l *lru) {
		// Any allocation may end Do, which undoes nothing. So all of them come first.
		p := c.entries.New(m)
		p.In(m).key.Set(m, key)
		p.In(m).value.Set(m, value)
		slot := l.byKey.Put(m, key)

		if old := slot.Get(); !old.IsNil() {
			l.unlink(m, old)
		}
		slot.Set(m, p)
		l.pushNewest(m, p)
		for l.used > c.limit {
			oldest := l.oldest.Get()
			l.unlink(m, oldest)
			l.byKey.Delete(m, oldest.In(m).key.Get(m))
		}
	}
	err := c.with(key, store)
	if errors.Is(err, gc.ErrOutOfMemory) {
		err = c.with(key, store) // the next Do begins with a full collection
	}
	return err
}
