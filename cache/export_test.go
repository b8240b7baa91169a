package cache

import "github.com/heapkit/heapkit/layout"

// Sharded returns options for a small cache that has several shards, and so spreads its large values.
func (o Options[K, V]) Sharded(shards layout.Size) Options[K, V] {
	o.shardSize = o.MaxSize / shards
	return o
}

// Verify checks the cache's heaps, tables and queues.
func (c *Cache[K, V]) Verify() error { return c.store.Verify() }
