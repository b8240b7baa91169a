package main

import (
	"math"

	"github.com/VictoriaMetrics/fastcache"
	"github.com/allegro/bigcache"
	"github.com/coocood/freecache"

	"github.com/heapkit/heapkit/layout"
)

// The stores here copy values into rings of bytes.

const (
	// bigShards is few, since one goroutine needs no more and each shard wastes the end of its ring.
	bigShards = 16
	// bigOverhead is what bigcache adds to a value: a length, a header and the key.
	bigOverhead = 4 + 18 + keySize
	// bigLeastEntries is how many entries a shard has room for, whatever the limit.
	bigLeastEntries = 10
)

func roundBigcache(r room) layout.Size {
	return roundUp(max(r.Limit, bigShards*bigLeastEntries*(r.Value+bigOverhead)), mebibyte)
}

type bigStore struct{ cache *bigcache.BigCache }

func openBigcache(r room) (store, error) {
	c, err := bigcache.NewBigCache(bigcache.Config{
		Shards:           bigShards,
		LifeWindow:       math.MaxInt64,
		HardMaxCacheSize: int(r.Limit / mebibyte),
		// These two make the rings start at their full size, so that growing leaves no garbage.
		MaxEntriesInWindow: int(r.Limit / (r.Value + bigOverhead)),
		MaxEntrySize:       int(r.Value + bigOverhead),
	})
	return bigStore{c}, err
}

func (s bigStore) get(k key, _ []byte) ([]byte, bool) {
	name := k.bytes()
	value, err := s.cache.Get(string(name[:]))
	return value, err == nil
}

func (s bigStore) set(k key, value []byte) error {
	name := k.bytes()
	return s.cache.Set(string(name[:]), value)
}

func (s bigStore) close() error { return s.cache.Close() }

// roundFreecache allows for freecache's least size, and for its refusal of any entry that takes
// over 1/1024 of the cache.
func roundFreecache(r room) layout.Size {
	return max(r.Limit, 512<<10, 1024*(freecache.ENTRY_HDR_SIZE+keySize+r.Value))
}

type freeStore struct {
	cache *freecache.Cache
	reads uint32
}

func openFreecache(r room) (store, error) {
	s := new(freeStore)
	s.cache = freecache.NewCacheCustomTimer(int(r.Limit), s)
	return s, nil
}

// Now makes each request a second. freecache tells recent entries by the second of their last
// use, so on a real clock a replay would be over before it could tell any apart.
func (s *freeStore) Now() uint32 { return s.reads }

func (s *freeStore) get(k key, scratch []byte) ([]byte, bool) {
	s.reads++
	name := k.bytes()
	value, err := s.cache.GetWithBuf(name[:], scratch)
	return value, err == nil
}

func (s *freeStore) set(k key, value []byte) error {
	name := k.bytes()
	return s.cache.Set(name[:], value, 0)
}

func (s *freeStore) close() error { return nil }

const (
	// fastUnit is a chunk of 64 KiB in each of 512 buckets. fastcache rounds its limit up to that.
	fastUnit = 32 * mebibyte
	// largestValue fits a chunk. fastcache's Set drops what does not, and says nothing.
	largestValue layout.Size = 64_000
)

func roundFastcache(r room) layout.Size { return roundUp(r.Limit, fastUnit) }

type fastStore struct{ cache *fastcache.Cache }

func openFastcache(r room) (store, error) { return fastStore{fastcache.New(int(r.Limit))}, nil }

func (s fastStore) get(k key, scratch []byte) ([]byte, bool) {
	name := k.bytes()
	return s.cache.HasGet(scratch, name[:])
}

func (s fastStore) set(k key, value []byte) error {
	name := k.bytes()
	s.cache.Set(name[:], value)
	return nil
}

func (s fastStore) close() error {
	s.cache.Reset()
	return nil
}
