package cache_test

import (
	"math"
	"math/rand/v2"
	"path/filepath"
	"testing"
	"time"

	"github.com/heapkit/heapkit/cache"
)

const benchSize = 256 << 20

// fullCache has evicted some of its entries, whose values are of the sizes that size gives.
func fullCache(b *testing.B, size func() int) (_ *cache.Cache[int, []byte], keys int) {
	c, data := newCache(b, cache.Options[int, []byte]{MaxSize: benchSize}), make([]byte, 1<<20)
	for written := 0; written < 2*benchSize; keys++ {
		n := size()
		check(b, c.Set(keys, data[:n]))
		written += n + 50
	}
	return c, keys
}

// BenchmarkAppend reads values of 300 bytes, of a few keys or of any in the cache.
func BenchmarkAppend(b *testing.B) {
	c, keys := fullCache(b, func() int { return 300 })
	for name, among := range map[string]int{"few": 1000, "any": c.Len() * 9 / 10} {
		b.Run(name, func(b *testing.B) {
			b.RunParallel(func(pb *testing.PB) {
				buffer := make([]byte, 300)
				for pb.Next() {
					cache.Append(c, buffer[:0], keys-1-rand.IntN(among))
				}
			})
		})
	}
}

// BenchmarkSetAndEvict adds keys to a full cache, whose sizes were of one kind and now are of another.
func BenchmarkSetAndEvict(b *testing.B) {
	between := func(least, most float64) func() int {
		return func() int { return int(least * math.Pow(most/least, rand.Float64())) }
	}
	for _, c := range []struct {
		name        string
		before, now func() int
	}{
		{"300", between(300, 300), between(300, 300)},
		{"48-4K", between(48, 4<<10), between(48, 4<<10)},
		{"48-1M", between(48, 1<<20), between(48, 1<<20)},
		{"48,then-1M", between(48, 48), between(1<<20, 1<<20)},
		{"1M,then-48", between(1<<20, 1<<20), between(48, 48)},
	} {
		b.Run(c.name, func(b *testing.B) {
			values, key := fullCache(b, c.before)
			data := make([]byte, 1<<20)
			var longest time.Duration
			for ; b.Loop(); key++ {
				size, began := c.now(), time.Now()
				check(b, values.Set(key, data[:size]))
				longest = max(longest, time.Since(began))
			}
			b.ReportMetric(longest.Seconds()*1000, "longest-ms")
		})
	}
}

// BenchmarkFile saves and opens a full cache of values of 300 bytes.
func BenchmarkFile(b *testing.B) {
	c, _ := fullCache(b, func() int { return 300 })
	path := filepath.Join(b.TempDir(), "saved.heap")
	b.Run("Save", func(b *testing.B) {
		for b.Loop() {
			check(b, c.Save(path))
		}
	})
	b.Run("Open", func(b *testing.B) {
		check(b, c.Save(path))
		for b.Loop() {
			opened, err := cache.Open(path, cache.Options[int, []byte]{MaxSize: benchSize})
			check(b, err)
			check(b, opened.Close())
		}
	})
}
