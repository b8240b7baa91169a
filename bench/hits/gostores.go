package main

import (
	"bytes"
	"errors"
	"hash/maphash"
	"runtime"

	"github.com/dgraph-io/ristretto/v2"
	"github.com/hashicorp/golang-lru/v2/simplelru"
	"github.com/maypok86/otter/v2"
)

// The stores here keep values on Go's heap. All values are of one size, so their limit is a
// number of entries.

type lruStore struct{ cache *simplelru.LRU[key, []byte] }

func openLRU(r room) (store, error) {
	c, err := simplelru.NewLRU[key, []byte](r.entries(), nil)
	return lruStore{c}, err
}

func (s lruStore) get(k key, _ []byte) ([]byte, bool) { return s.cache.Get(k) }
func (s lruStore) close() error                       { return nil }

func (s lruStore) set(k key, value []byte) error {
	s.cache.Add(k, bytes.Clone(value))
	return nil
}

type otterStore struct{ cache *otter.Cache[key, []byte] }

func openOtter(r room) (store, error) {
	c, err := otter.New(&otter.Options[key, []byte]{
		MaximumSize: r.entries(),
		// Upkeep on another goroutine would fall behind a replay, and lose reads or overfill the cache.
		Executor: func(upkeep func()) { upkeep() },
	})
	return otterStore{c}, err
}

func (s otterStore) get(k key, _ []byte) ([]byte, bool) { return s.cache.GetIfPresent(k) }

func (s otterStore) set(k key, value []byte) error {
	s.cache.Set(k, bytes.Clone(value))
	return nil
}

func (s otterStore) close() error {
	s.cache.StopAllGoroutines()
	return nil
}

type ristrettoStore struct {
	cache *ristretto.Cache[uint32, []byte]
	reads int
}

// ristrettoBatch is how many reads ristretto sends to its policy at once.
const ristrettoBatch = 64

// openRistretto takes NumCounters and BufferItems from ristretto's documentation.
func openRistretto(r room) (store, error) {
	seed := maphash.MakeSeed()
	c, err := ristretto.NewCache(&ristretto.Config[uint32, []byte]{
		NumCounters: 10 * int64(r.entries()), BufferItems: ristrettoBatch,
		MaxCost: int64(r.entries()), IgnoreInternalCost: true,
		// By default an integer is its own hash, and a trace's small keys would leave most of its bits zero.
		KeyToHash: func(k uint32) (uint64, uint64) { return maphash.Comparable(seed, k), 0 },
	})
	return &ristrettoStore{cache: c}, err
}

// get yields after each batch. Wait does not cover reads, and ristretto drops a batch if its
// policy's goroutine has not had a turn.
func (s *ristrettoStore) get(k key, _ []byte) ([]byte, bool) {
	s.reads++
	if s.reads%ristrettoBatch == 0 {
		runtime.Gosched()
	}
	return s.cache.Get(uint32(k))
}

func (s *ristrettoStore) set(k key, value []byte) error {
	if !s.cache.Set(uint32(k), bytes.Clone(value), 1) {
		return errors.New("a Set was dropped before the policy saw it")
	}
	s.cache.Wait()
	return nil
}

func (s *ristrettoStore) close() error {
	s.cache.Close()
	return nil
}
