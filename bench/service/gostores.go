package main

import (
	"sync"

	"github.com/maypok86/otter/v2"
)

// A mapStore keeps records on Go's heap, in locked maps.
type mapStore [shards]struct {
	sync.Mutex
	records map[key]*record
}

func openMap(settings) (store, error) {
	s := new(mapStore)
	for i := range s {
		s[i].records = map[key]*record{}
	}
	return s, nil
}

func (s *mapStore) get(k key, out *reply) error {
	shard := &s[k.shard()]
	shard.Lock()
	r := shard.records[k]
	shard.Unlock()
	if r == nil {
		return errLost
	}
	r.copyTo(out)
	return nil
}

func (s *mapStore) put(k key, r *record) error {
	shard, own := &s[k.shard()], r.clone()
	shard.Lock()
	shard.records[k] = own
	shard.Unlock()
	return nil
}

// An otterStore keeps records on Go's heap, in a cache with room for them all.
type otterStore struct{ cache *otter.Cache[key, *record] }

func openOtter(s settings) (store, error) {
	cache, err := otter.New(&otter.Options[key, *record]{MaximumSize: s.Records})
	return otterStore{cache}, err
}

func (s otterStore) get(k key, out *reply) error {
	r, ok := s.cache.GetIfPresent(k)
	if !ok {
		return errMiss
	}
	r.copyTo(out)
	return nil
}

func (s otterStore) put(k key, r *record) error {
	s.cache.Set(k, r.clone())
	return nil
}
