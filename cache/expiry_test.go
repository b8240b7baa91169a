package cache_test

import (
	"errors"
	"maps"
	"testing"
	"testing/synctest"
	"time"

	"github.com/heapkit/heapkit/cache"
)

func TestExpiry(t *testing.T) {
	var clock fakeClock
	c := newCache(t, cache.Options[string, int]{MaxSize: 1 << 20, TTL: time.Minute, Now: clock.now})
	check(t, errors.Join(
		c.Set("usual", 1), c.Set("renewed", 1), c.Set("updated", 1), c.Set("past", 1),
		c.SetWithTTL("short", 1, time.Second), c.SetWithTTL("past", 1, -time.Second),
		c.SetWithTTL("lasting", 1, cache.Forever), c.SetWithTTL("centuries", 1, cache.Forever-1),
	))
	wantAbsent(t, c, "past")
	clock.advance(time.Second - 1)
	wantValue(t, c, "short", 1)
	clock.advance(1)
	wantAbsent(t, c, "short")
	_, err := c.Update("updated", func(n int, _ bool) (int, cache.Op) { return n + 1, cache.Write })
	check(t, errors.Join(err, c.Set("renewed", 2)))
	clock.advance(time.Minute - time.Second)
	if got, want := maps.Collect(c.All()), map[string]int{"renewed": 2, "lasting": 1, "centuries": 1}; !maps.Equal(got, want) {
		t.Errorf("got %v", got)
	}
	if c.Delete("usual") {
		t.Error("Delete found an expired value")
	}
	c.CleanUp()
	if s := c.Stats(); s.Entries != 3 || s.Expirations != 3 {
		t.Errorf("got %+v", s)
	}
}

func TestTTLOf(t *testing.T) {
	var clock fakeClock
	c := newCache(t, cache.Options[int, time.Duration]{MaxSize: 1 << 20, Now: clock.now, TTLOf: func(_ int, ttl time.Duration) time.Duration { return ttl }})
	check(t, errors.Join(c.Set(1, time.Second), c.Set(2, time.Second)))
	_, err := c.Update(2, func(time.Duration, bool) (time.Duration, cache.Op) { return time.Hour, cache.Write })
	check(t, err)
	clock.advance(time.Minute)
	wantAbsent(t, c, 1)
	wantValue(t, c, 2, time.Hour)
}

func TestExpiredEntriesGoUnasked(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const entries = 20_000
		c := newCache(t, cache.Options[int, [100]byte]{MaxSize: 8 << 20}.Sharded(2))
		empty := c.Stats().Used
		for i := range entries {
			check(t, c.SetWithTTL(i, [100]byte{}, time.Duration(1+i%2)*time.Minute))
		}
		for _, want := range []int{entries / 2, 0} {
			time.Sleep(time.Minute + 2*time.Second)
			if c.Len() != want {
				t.Errorf("%d entries are left, want %d", c.Len(), want)
			}
		}
		if used := c.Stats().Used; used > 2*empty {
			t.Errorf("it uses %d bytes, and did %d when new", used, empty)
		}
	})
}

func TestExpiredEntriesGoBeforeLiveOnes(t *testing.T) {
	var clock fakeClock
	c := newCache(t, cache.Options[int, [100]byte]{MaxSize: 1 << 20, Now: clock.now})
	for i := range 5000 {
		check(t, c.SetWithTTL(i, [100]byte{}, time.Duration(1+i%2)*time.Minute))
	}
	clock.advance(time.Minute)
	for i := range 3000 {
		check(t, c.Set(-1-i, [100]byte{}))
	}
	if s := c.Stats(); s.Evictions > 0 || s.Expirations == 0 {
		t.Errorf("got %+v", s)
	}
}
