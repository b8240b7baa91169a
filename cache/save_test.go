package cache_test

import (
	"bytes"
	"compress/gzip"
	"errors"
	"flag"
	"io"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/heapkit/heapkit/cache"
	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/snapshot"
)

func TestOpenOfAMissingOrEmptyCache(t *testing.T) {
	opts := cache.Options[int, int]{MaxSize: 1 << 20}
	missing := openCache(t, filepath.Join(t.TempDir(), "missing.heap"), opts)
	if n := openCache(t, save(t, missing), opts).Len(); n != 0 {
		t.Errorf("it has %d entries", n)
	}
}

func TestAFullCacheOpensWholeAndIsASoundSnapshot(t *testing.T) {
	opts := cache.Options[int, string]{MaxSize: 4 << 20}
	c := newCache(t, opts.Sharded(4))
	for i := range 30_000 {
		check(t, c.Set(i, strings.Repeat("x", i%300)))
	}
	check(t, c.Set(-1, strings.Repeat("large", 100<<10)))
	path, want := save(t, c), maps.Collect(c.All())
	s, err := snapshot.Open(path, snapshot.Options{})
	check(t, err)
	check(t, s.Close())

	if got := openCache(t, path, opts.Sharded(4)).Len(); got < len(want)*98/100 {
		t.Errorf("at the same size it has %d entries of %d", got, len(want))
	}
	opts.MaxSize += opts.MaxSize / 8
	for _, shards := range []layout.Size{1, 4} {
		if got := maps.Collect(openCache(t, path, opts.Sharded(shards)).All()); !maps.Equal(got, want) {
			t.Errorf("in %d shards it has %d entries of %d, or other values", shards, len(got), len(want))
		}
	}
}

func TestExpiriesGoOnWhileTheCacheIsSaved(t *testing.T) {
	var clock fakeClock
	opts := cache.Options[string, int]{MaxSize: 1 << 20, Now: clock.now}
	c := newCache(t, opts)
	clock.advance(time.Hour)
	check(t, errors.Join(c.SetWithTTL("short", 1, time.Minute), c.SetWithTTL("long", 2, time.Hour), c.Set("lasting", 3)))
	path := save(t, c)
	clock.advance(time.Hour - 1)
	opts.TTL = time.Second
	c = openCache(t, path, opts)
	if c.Len() != 2 {
		t.Errorf("it has %d entries", c.Len())
	}
	wantValue(t, c, "long", 2)
	clock.advance(1)
	wantAbsent(t, c, "long")
	clock.advance(time.Hour)
	wantValue(t, c, "lasting", 3)
}

func TestASmallerCacheKeepsTheBestAndTheirPopularity(t *testing.T) {
	const entries, every = 20_000, 10
	opts := cache.Options[int, [200]byte]{MaxSize: 8 << 20}
	c := newCache(t, opts)
	for i := range entries {
		check(t, c.Set(i, [200]byte{}))
		for range map[int]int{0: 5, 1: 1, 2: 1}[i%every] {
			c.Get(i)
		}
	}
	opts.MaxSize, opts.OnRemoval = 1<<20, func(key int, _ [200]byte, _ cache.Cause) {
		if key >= 0 && key%every == 0 {
			t.Errorf("popular key %d has gone", key)
		}
	}
	c = openCache(t, save(t, c), opts.Sharded(4))
	byUses := map[int]int{}
	for key := range c.All() {
		byUses[key%every]++
	}
	if s := c.Stats(); byUses[0] != entries/every || len(byUses) != 3 || s.Used < s.MaxSize*9/10 || s.Evictions > 0 {
		t.Errorf("it has %v, and %+v", byUses, s)
	}
	for i := range 3000 {
		check(t, c.Set(-1-i, [200]byte{}))
	}
}

func TestASmallerCacheKeepsAPopularLargeEntry(t *testing.T) {
	opts, large := cache.Options[int, string]{MaxSize: 4 << 20}, strings.Repeat("x", 100<<10)
	c := newCache(t, opts.Sharded(4))
	for i := range 8000 {
		check(t, c.Set(i, large[:200]))
	}
	check(t, c.Set(-1, large))
	wantValue(t, c, -1, large)
	opts.MaxSize = 1 << 20
	wantValue(t, openCache(t, save(t, c), opts.Sharded(4)), -1, large)
}

func TestAValueOfTheGreatestDepthOpens(t *testing.T) {
	if testing.Short() {
		t.Skip("needs a stack of some hundred MB")
	}
	type node struct{ Next *node }
	var list *node
	for range 250_000 {
		list = &node{list}
	}
	opts := cache.Options[int, *node]{MaxSize: 1 << 20}
	c := newCache(t, opts)
	wantError(t, c.Set(0, &node{list}), cache.ErrBadSize)
	check(t, c.Set(0, list))
	if n := openCache(t, save(t, c), opts).Len(); n != 1 {
		t.Errorf("it has %d entries", n)
	}
}

func TestTypesChangeByTheRulesOfABox(t *testing.T) {
	type oldKey struct{ ID int32 }
	type oldProduct struct {
		Cents     int32
		Fax, Name string
		Status    int8
	}
	type key struct {
		ID     int64
		Tenant string
	}
	type product struct {
		Name   *string
		Price  int64 `heapkit:"was=Cents"`
		Status string
		Tags   []string
	}
	old := newCache(t, cache.Options[oldKey, oldProduct]{MaxSize: 1 << 20})
	check(t, old.Set(oldKey{-7}, oldProduct{2499, "555", "kettle", 3}))
	path, opts := save(t, old), cache.Options[key, product]{MaxSize: 1 << 20}

	_, err := cache.Open(path, opts)
	if !errors.Is(err, cache.ErrBadType) || !strings.Contains(err.Error(), "value.Fax") || !strings.Contains(err.Error(), "value.Status") {
		t.Errorf("got %v", err)
	}
	opts.Changes = []gc.Change{gc.Drop[product]("Fax"), gc.ConvertField[product]("Status", func(int8) (string, error) { return "", io.EOF })}
	_, err = cache.Open(path, opts)
	wantError(t, err, io.EOF)

	opts.Changes[1] = gc.ConvertField[product]("Status", func(n int8) (string, error) { return strconv.Itoa(int(n)), nil })
	for range 2 { // the second time, the file is converted already
		c := openCache(t, path, opts)
		if got, _ := c.Get(key{ID: -7}); !reflect.DeepEqual(got, product{new("kettle"), 2499, "3", nil}) {
			t.Errorf("got %+v", got)
		}
		path = save(t, c)
	}
}

func TestOpenRefusesOtherFiles(t *testing.T) {
	opts := cache.Options[int, string]{MaxSize: 1 << 20}
	c := newCache(t, opts)
	check(t, c.Set(1, "the one value"))
	path := save(t, c)
	whole, err := os.ReadFile(path)
	check(t, err)
	heap, err := gc.New(gc.Options{MaxSize: 1 << 20})
	check(t, err)
	check(t, errors.Join(heap.Save(path), heap.Close()))
	other, err := os.ReadFile(path)
	check(t, err)
	for want, file := range map[error][]byte{
		snapshot.ErrNotSnapshot: []byte("a text"),
		snapshot.ErrTruncated:   whole[:len(whole)-1],
		snapshot.ErrDamaged:     bytes.Replace(whole, []byte("one"), []byte("two"), 1),
		cache.ErrBadType:        other,
	} {
		check(t, os.WriteFile(path, file, 0o600))
		if _, err := cache.Open(path, opts); !errors.Is(err, want) || !strings.Contains(err.Error(), path) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
}

// Save reads the clock for the file's dates, and again between finding a large value's head and gathering its pieces.
func TestACloseDuringSaveLeavesTheEarlierFile(t *testing.T) {
	for range 12 { // since a key's shard is random, and only the last has no other after it to find closed
		var c *cache.Cache[int, string]
		var readings atomic.Int64 // that are left until the Close
		opts := cache.Options[int, string]{MaxSize: 1 << 20, TTL: time.Hour}.Sharded(2)
		closing := opts
		closing.Now = func() time.Time {
			if readings.Add(-1) == 0 {
				_ = c.Close()
			}
			return time.Now()
		}
		c = newCache(t, closing)
		check(t, c.Set(0, letters[:100_000]))
		path := save(t, c)
		readings.Store(2)
		wantError(t, c.Save(path), cache.ErrClosed)
		wantValue(t, openCache(t, path, opts), 0, letters[:100_000])
	}
}

var record = flag.String("record", "", "write the file that TestEveryVersionOpensWhole reads to this `path`")

func TestEveryVersionOpensWhole(t *testing.T) {
	var clock fakeClock
	opts, want := cache.Options[string, user]{MaxSize: 1 << 20, Now: clock.now}, map[string]user{"ada": sampleUser()}
	for i := range 100 {
		want[strconv.Itoa(i)] = user{Name: strings.Repeat("x", 1000)}
	}
	if *record != "" {
		c := newCache(t, opts)
		for key, value := range want {
			check(t, c.Set(key, value))
		}
		check(t, errors.Join(c.SetWithTTL("ada", want["ada"], time.Hour), c.Save(*record)))
	}
	packed, err := os.Open("testdata/v3.heap.gz")
	check(t, err)
	defer packed.Close()
	unpacked, err := gzip.NewReader(packed)
	check(t, err)
	file, err := io.ReadAll(unpacked)
	check(t, err)
	path := filepath.Join(t.TempDir(), "v3.heap")
	check(t, os.WriteFile(path, file, 0o600))
	c := openCache(t, path, opts)
	if got := maps.Collect(c.All()); !reflect.DeepEqual(got, want) {
		t.Errorf("got %d entries of %d, or other values", len(got), len(want))
	}
	clock.advance(time.Hour)
	wantAbsent(t, c, "ada")
}
