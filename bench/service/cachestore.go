package main

import "github.com/heapkit/heapkit/cache"

// A cacheStore keeps records in package cache, with the byte caches' limit.
type cacheStore struct{ cache *cache.Cache[key, record] }

func openCache(s settings) (store, error) {
	c, err := cache.New(cache.Options[key, record]{MaxSize: s.limit()})
	return cacheStore{c}, err
}

func (s cacheStore) get(k key, out *reply) error {
	if !s.cache.GetInto(k, &out.decoded) {
		return errMiss
	}
	out.decoded.copyTo(out)
	return nil
}

func (s cacheStore) put(k key, r *record) error { return s.cache.Set(k, *r) }
