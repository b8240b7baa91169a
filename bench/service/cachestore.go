package main

import (
	"sync"

	"github.com/heapkit/heapkit/cache"
)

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

// A byteCacheStore keeps the byte caches' encoding in package cache.
type byteCacheStore struct{ cache *cache.Cache[key, []byte] }

// buffers saves an allocation, since the compiler moves what a value refers to from the stack.
var buffers = sync.Pool{New: func() any { return new(buffer) }}

func openByteCache(s settings) (store, error) {
	c, err := cache.New(cache.Options[key, []byte]{MaxSize: s.limit()})
	return byteCacheStore{c}, err
}

func (s byteCacheStore) get(k key, out *reply) error {
	var b buffer
	data, ok := cache.Append(s.cache, b[:0], k)
	if !ok {
		return errMiss
	}
	return decode(data, out)
}

func (s byteCacheStore) put(k key, r *record) error {
	b := buffers.Get().(*buffer)
	defer buffers.Put(b)
	return s.cache.Set(k, encode(b[:0], r))
}
