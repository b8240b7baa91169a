package cache_test

import (
	"errors"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/heapkit/heapkit/cache"
)

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// verified returns a cache that is verified and closed when the test ends.
func verified[K comparable, V any](tb testing.TB, c *cache.Cache[K, V], err error) *cache.Cache[K, V] {
	tb.Helper()
	check(tb, err)
	tb.Cleanup(func() { check(tb, errors.Join(c.Verify(), c.Close())) })
	return c
}

func newCache[K comparable, V any](tb testing.TB, opts cache.Options[K, V]) *cache.Cache[K, V] {
	tb.Helper()
	c, err := cache.New(opts)
	return verified(tb, c, err)
}

func openCache[K comparable, V any](tb testing.TB, path string, opts cache.Options[K, V]) *cache.Cache[K, V] {
	tb.Helper()
	c, err := cache.Open(path, opts)
	return verified(tb, c, err)
}

func save[K comparable, V any](tb testing.TB, c *cache.Cache[K, V]) (path string) {
	tb.Helper()
	path = filepath.Join(tb.TempDir(), "saved.heap")
	check(tb, c.Save(path))
	return path
}

func wantValue[K, V comparable](tb testing.TB, c *cache.Cache[K, V], key K, want V) {
	tb.Helper()
	if got, found := c.Get(key); !found || got != want {
		tb.Errorf("%v has %.80v (%t), want %.80v", key, got, found, want)
	}
}

func wantAbsent[K comparable, V any](tb testing.TB, c *cache.Cache[K, V], key K) {
	tb.Helper()
	if got, found := c.Get(key); found {
		tb.Errorf("%v has %.80v, want nothing", key, got)
	}
}

func wantError(tb testing.TB, got, want error) {
	tb.Helper()
	if !errors.Is(got, want) {
		tb.Errorf("got %v, want %v", got, want)
	}
}

// fakeClock moves only when it is told to.
type fakeClock struct{ elapsed atomic.Int64 }

var epoch = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

func (c *fakeClock) now() time.Time          { return epoch.Add(time.Duration(c.elapsed.Load())) }
func (c *fakeClock) advance(d time.Duration) { c.elapsed.Add(int64(d)) }
