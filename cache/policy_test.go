package cache_test

import (
	"compress/gzip"
	"container/list"
	"encoding/binary"
	"io"
	"math/rand/v2"
	"os"
	"testing"

	"github.com/heapkit/heapkit/cache"
	"github.com/heapkit/heapkit/internal/testkit"
	"github.com/heapkit/heapkit/layout"
)

// replay sets each key that misses, and returns the hit ratio and how many entries the cache holds.
func replay(t *testing.T, keys []uint32, maxSize layout.Size) (ratio float64, entries int) {
	if testing.Short() {
		t.Skip("the ratios are the same on every platform")
	}
	c := newCache(t, cache.Options[uint32, [64]byte]{MaxSize: maxSize})
	for _, key := range keys {
		if _, found := c.Get(key); !found {
			check(t, c.Set(key, [64]byte{}))
		}
	}
	return c.Stats().HitRatio(), c.Len()
}

func replayLRU(keys []uint32, entries int) float64 {
	order, places, hits := list.New(), map[uint32]*list.Element{}, 0
	for _, key := range keys {
		if place := places[key]; place != nil {
			hits++
			order.MoveToBack(place)
			continue
		}
		places[key] = order.PushBack(key)
		if order.Len() > entries {
			delete(places, order.Remove(order.Front()).(uint32))
		}
	}
	return float64(hits) / float64(len(keys))
}

func TestHitRatiosBesideLRU(t *testing.T) {
	const maxSize, requests = 64 << 10, 150_000 // for about 500 entries
	random := rand.New(rand.NewPCG(1, 1))
	zipf := rand.NewZipf(random, 1.01, 1, 20_000)
	for name, c := range map[string]struct {
		gain float64
		key  func(i uint32) uint32
	}{
		"skewed":    {0.06, func(uint32) uint32 { return uint32(zipf.Uint64()) }},
		"loop":      {0.40, func(i uint32) uint32 { return i % 1000 }},
		"long loop": {0.04, func(i uint32) uint32 { return i % 5000 }},
		"scans": {0.08, func(i uint32) uint32 {
			return map[bool]uint32{true: random.Uint32N(400), false: 1000 + i}[i/1000%2 == 0]
		}},
		"shifts": {0, func(i uint32) uint32 { return i/15_000<<16 + uint32(zipf.Uint64()) }},
		"recent": {-0.01, func(i uint32) uint32 { return 1<<20 + i/10 - uint32(250*random.ExpFloat64()) }},
	} {
		keys := make([]uint32, requests)
		for i := range keys {
			keys[i] = c.key(uint32(i))
		}
		got, entries := replay(t, keys, maxSize)
		if lru := replayLRU(keys, entries); got < lru+c.gain {
			t.Errorf("%s: %.3f with %d entries, and LRU has %.3f", name, got, entries, lru)
		}
	}
}

func TestRealTracesBesideLRU(t *testing.T) {
	for _, name := range []string{"web07", "web12"} {
		packed, err := os.Open(testkit.SharedFile(t, "requests/"+name+".trace.gz"))
		check(t, err)
		defer packed.Close()
		unpacked, err := gzip.NewReader(packed)
		check(t, err)
		data, err := io.ReadAll(unpacked)
		check(t, err)
		keys := make([]uint32, len(data)/4)
		_, err = binary.Decode(data, binary.BigEndian, keys)
		check(t, err)
		for _, maxSize := range []layout.Size{64 << 10, 256 << 10, 1 << 20} {
			got, entries := replay(t, keys, maxSize)
			if lru := replayLRU(keys, entries); got < lru-0.005 {
				t.Errorf("%s: %.3f with %d entries, and LRU has %.3f", name, got, entries, lru)
			}
		}
	}
}

func TestOfEquallyPopularEntriesTheSmallOnesStay(t *testing.T) {
	c := newCache(t, cache.Options[int, []byte]{MaxSize: 256 << 10})
	random, large := rand.New(rand.NewPCG(1, 1)), make([]byte, 4000)
	for range 150_000 {
		key := random.IntN(2000)
		if _, found := c.Get(key); !found {
			check(t, c.Set(key, large[:50+key%2*3950]))
		}
	}
	// The small half would fit twice over, and a policy that ignored size would hold one key in sixteen.
	if ratio := c.Stats().HitRatio(); ratio < 0.4 {
		t.Errorf("the hit ratio is %.3f", ratio)
	}
}

func TestEntriesThatAreNeverReadDoNotStayForEver(t *testing.T) {
	// Each cache has its own hash seed, so who stays is a matter of chance. About one run in a
	// hundred has a key that outlasts 20,000 others, and each further 20,000 make that far rarer.
	const keys = 160_000
	c := newCache(t, cache.Options[int, [64]byte]{MaxSize: 32 << 10})
	for i := range keys {
		check(t, c.Set(i, [64]byte{}))
	}
	for key := range c.All() {
		if key < keys/2 {
			t.Fatalf("key %d is still among the %d", key, c.Len())
		}
	}
}

// A session is written once and read later, and nobody sets it again after a miss.
func TestTheWindowGrowsForKeysThatAreNotSetAfterAMiss(t *testing.T) {
	const sessions, delay = 10_000, 60 // of about 500 entries
	c, random := newCache(t, cache.Options[int, [64]byte]{MaxSize: 64 << 10}), rand.New(rand.NewPCG(1, 1))
	for range 20_000 { // which shrinks the window
		key := -1 - random.IntN(1+random.IntN(5000))
		if _, found := c.Get(key); !found {
			check(t, c.Set(key, [64]byte{}))
		}
	}
	before := c.Stats().Hits
	for i := range sessions {
		check(t, c.Set(delay+i, [64]byte{}))
		c.Get(i)
	}
	if hits := c.Stats().Hits - before; hits < sessions*9/10 {
		t.Errorf("%d sessions of %d were found", hits, sessions)
	}
}

func TestThreeQuartersOfTheLimitHoldData(t *testing.T) {
	const maxSize, keySize = 2 << 20, 16
	for name, c := range map[string]struct{ before, spread int }{
		"from the start": {300, 0}, "after smaller ones": {48, 0}, "after larger ones": {20_000, 0}, "of many sizes": {300, 200},
	} {
		values, random := newCache(t, cache.Options[[keySize]byte, []byte]{MaxSize: maxSize, TTL: cache.Forever / 2}), rand.New(rand.NewPCG(1, 1))
		data := make([]byte, 20_000)
		for _, size := range []int{c.before, 300} {
			for range 3 * maxSize / size {
				var key [keySize]byte
				binary.LittleEndian.PutUint64(key[:], random.Uint64())
				check(t, values.Set(key, data[:size-keySize-c.spread+random.IntN(2*c.spread+1)]))
				if size != c.before { // so that it is worth more than the earlier ones
					values.Get(key)
				}
			}
		}
		held := 0
		for _, value := range values.All() {
			held += keySize + len(value)
		}
		if share := float64(held) / maxSize; share < 0.75 {
			t.Errorf("%s, entries of 300 bytes come to %.3f of MaxSize", name, share)
		} else {
			t.Logf("%s: %.3f", name, share)
		}
	}
}
