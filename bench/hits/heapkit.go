package main

import (
	"github.com/heapkit/heapkit/cache"
	"github.com/heapkit/heapkit/layout"
)

// roundHeapkit returns a MaxSize that package cache accepts, and that holds some values.
func roundHeapkit(r room) layout.Size { return max(r.Limit, 8<<10, 4*r.Value) }

type heapkitStore struct{ cache *cache.Cache[key, []byte] }

func newHeapkit(limit layout.Size) (heapkitStore, error) {
	c, err := cache.New(cache.Options[key, []byte]{MaxSize: limit})
	return heapkitStore{c}, err
}

func openHeapkit(r room) (store, error) { return newHeapkit(r.Limit) }

func (s heapkitStore) get(k key, scratch []byte) ([]byte, bool) {
	return cache.Append(s.cache, scratch, k)
}

func (s heapkitStore) set(k key, value []byte) error { return s.cache.Set(k, value) }
func (s heapkitStore) close() error                  { return s.cache.Close() }

// A lenWatcher notes the most entries that heapkit has held.
type lenWatcher struct {
	heapkitStore
	greatest int
}

func (w *lenWatcher) set(k key, value []byte) error {
	err := w.heapkitStore.set(k, value)
	w.greatest = max(w.greatest, w.cache.Len())
	return err
}
