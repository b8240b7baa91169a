package cache_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"net/netip"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
	"weak"

	"github.com/heapkit/heapkit/cache"
	"github.com/heapkit/heapkit/container"
	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/internal/core"
	"github.com/heapkit/heapkit/layout"
)

type user struct {
	Name    string
	Roles   []string
	Born    time.Time
	Address netip.Addr
	Manager *user
	Limits  map[string]int
}

func sampleUser() user {
	return user{"Ada", []string{"admin"}, epoch, netip.MustParseAddr("192.0.2.1"), &user{Name: "Mary"}, map[string]int{"disk": 7}}
}

func TestValuesAreCopies(t *testing.T) {
	users := newCache(t, cache.Options[string, user]{MaxSize: 1 << 20})
	ada := sampleUser()
	check(t, users.Set("ada", ada))
	ada.Roles[0] = "changed"
	first, _ := users.Get("ada")
	first.Limits["disk"]++
	if got, found := users.Get("ada"); !found || !reflect.DeepEqual(got, sampleUser()) || users.Len() != 1 {
		t.Errorf("got %+v and %t, of %d", got, found, users.Len())
	}
	if users.GetInto("nobody", &first) || first.Name != "Ada" {
		t.Errorf("a miss left %+v", first)
	}
	if !users.Delete("ada") || users.Delete("ada") || users.Len() != 0 {
		t.Error("Delete did not find the key just once")
	}
}

func TestKeysAreEqualAsInGo(t *testing.T) {
	type key struct {
		Tenant, Name string
		_            int32
		Weight       float64
		ID           [4]byte
	}
	c := newCache(t, cache.Options[key, int]{MaxSize: 1 << 20})
	keys := []key{{}, {Tenant: "ab"}, {Tenant: "a", Name: "b"}, {Name: "ab"}, {ID: [4]byte{3: 1}}, {Name: strings.Repeat("long", 30_000)}}
	want := map[key]int{}
	for i, k := range keys {
		check(t, c.Set(k, i))
		want[k] = i
	}
	wantValue(t, c, key{Weight: math.Copysign(0, -1)}, 0)
	wantError(t, c.Set(key{Weight: math.NaN()}, 1), cache.ErrBadType)
	wantAbsent(t, c, key{Weight: math.NaN()})
	if got := maps.Collect(c.All()); !maps.Equal(got, want) {
		t.Errorf("got %d keys of %d", len(got), len(want))
	}
}

func refusal[K comparable, V any](opts cache.Options[K, V]) error {
	_, err := cache.New(opts)
	return err
}

func TestNewRefuses(t *testing.T) {
	type numbers = cache.Options[int, int]
	type omitting struct {
		ID int `heapkit:"-"`
	}
	for message, c := range map[string]struct{ got, want error }{
		"MaxSize is 0 bytes":           {refusal(numbers{}), cache.ErrBadOptions},
		"MaxSize is 1000 bytes":        {refusal(numbers{MaxSize: 1000}), cache.ErrBadOptions},
		"between 8 KiB and 32 GiB":     {refusal(numbers{MaxSize: 33 << 30}), cache.ErrBadOptions},
		"must not be negative":         {refusal(numbers{MaxSize: 1 << 20, TTL: -1}), cache.ErrBadOptions},
		"give only one":                {refusal(numbers{MaxSize: 1 << 20, TTL: 1, TTLOf: func(int, int) time.Duration { return 1 }}), cache.ErrBadOptions},
		"Drop for int":                 {refusal(numbers{MaxSize: 1 << 20, Changes: []gc.Change{gc.Drop[int]("A")}}), cache.ErrBadOptions},
		"*int cannot be a key":         {refusal(cache.Options[*int, int]{MaxSize: 1 << 20}), cache.ErrBadType},
		"time.Time cannot be a key":    {refusal(cache.Options[time.Time, int]{MaxSize: 1 << 20}), cache.ErrBadType},
		"interface {} cannot be a key": {refusal(cache.Options[any, int]{MaxSize: 1 << 20}), cache.ErrBadType},
		"omitting cannot be a key":     {refusal(cache.Options[omitting, int]{MaxSize: 1 << 20}), cache.ErrBadType},
		"Done is a chan":               {refusal(cache.Options[int, struct{ Done chan int }]{MaxSize: 1 << 20}), cache.ErrBadType},
	} {
		if !errors.Is(c.got, c.want) || !strings.Contains(c.got.Error(), message) {
			t.Errorf("got %v, want %v with %q", c.got, c.want, message)
		}
	}
}

func TestARefusedSetLeavesNoStaleValue(t *testing.T) {
	c := newCache(t, cache.Options[int, *user]{MaxSize: 1 << 20})
	cycle := &user{}
	cycle.Manager = cycle
	for want, value := range map[error]*user{cache.ErrBadType: cycle, cache.ErrBadSize: {Name: strings.Repeat("x", 1<<20)}} {
		check(t, errors.Join(c.Set(1, &user{}), c.Set(2, &user{})))
		wantError(t, c.Set(1, value), want)
		wantAbsent(t, c, 1)
		if c.Len() != 1 {
			t.Errorf("after %v there are %d entries", want, c.Len())
		}
	}
}

func TestAnyEntryUpToNineTenthsFitsInAFullCache(t *testing.T) {
	for _, shape := range []struct{ maxSize, shards, percent layout.Size }{
		{8 << 10, 1, 90}, {256 << 10, 1, 90},
		{1 << 20, 4, 85}, // pieces this small have headers that count
	} {
		c := newCache(t, cache.Options[int, string]{MaxSize: shape.maxSize}.Sharded(shape.shards))
		fill := func() int {
			for i := range int(shape.maxSize / 32) {
				check(t, c.Set(i, ""))
			}
			return c.Len()
		}
		held := fill()
		for _, size := range []layout.Size{shape.maxSize / 20, shape.maxSize / 2, shape.maxSize*shape.percent/100 - 48, shape.maxSize / 3} {
			value := strings.Repeat("x", int(size))
			check(t, c.Set(-int(size), value))
			wantValue(t, c, -int(size), value)
			check(t, c.Verify())
		}
		for range 3 {
			fill()
		}
		if c.Len() < held*9/10 {
			t.Errorf("%+v held %d entries, and after some large ones holds %d", shape, held, c.Len())
		}
	}
}

func TestLargeEntriesStayWhileThereIsRoomOrTheyAreUsed(t *testing.T) {
	c := newCache(t, cache.Options[int, string]{MaxSize: 1 << 20}.Sharded(4))
	large := strings.Repeat("x", 70<<10)
	for i := range 10 {
		check(t, c.Set(-1-i, large))
	}
	if c.Len() != 10 {
		t.Fatalf("it holds %d of 10", c.Len())
	}
	for i := range 50_000 {
		check(t, c.Set(i, large[:100]))
		if i%200 == 0 {
			wantValue(t, c, -1, large)
		}
	}
	wantAbsent(t, c, -2)
	check(t, c.Set(-1, "small again"))
	if !c.Delete(-1) {
		t.Error("the small value was not there")
	}
	wantAbsent(t, c, -1)
}

func TestAScanOfLargeEntriesLeavesThePopularOnes(t *testing.T) {
	const popular = 1000
	c := newCache(t, cache.Options[int, string]{MaxSize: 1 << 20}.Sharded(4))
	large := strings.Repeat("x", 40<<10)
	for i := range popular {
		check(t, c.Set(i, large[:300]))
	}
	for round := range 50 {
		for i := range popular {
			wantValue(t, c, i, large[:300])
		}
		check(t, c.Set(-1-round, large))
	}
}

func TestALargeValueMakesRoomForItsSuccessor(t *testing.T) {
	var got []string
	listener := func(_ int, value string, why cache.Cause) {
		got = append(got, fmt.Sprint(strings.Count(value, value[:1]), value[:1], why))
	}
	c := newCache(t, cache.Options[int, string]{MaxSize: 1 << 20, OnRemoval: listener}.Sharded(4))
	for i := range 1000 {
		check(t, c.Set(i, strings.Repeat("x", 300)))
	}
	for _, letter := range []string{"a", "b"} {
		check(t, c.Set(-1, strings.Repeat(letter, 400_000)))
	}
	value, _ := cache.Append(c, []byte("<"), -1)
	c.Delete(-1)
	if !slices.Equal(got, []string{"400000areplaced", "400000bdeleted"}) || string(value) != "<"+strings.Repeat("b", 400_000) || c.Len() != 1000 {
		t.Errorf("the listener was told %.100q, the value has %d bytes, and %d entries are left", got, len(value), c.Len())
	}
	wantError(t, newCache(t, cache.Options[string, int]{MaxSize: 1 << 20}.Sharded(4)).Set(string(value[:10_000]), 0), cache.ErrBadSize)
}

func TestALargeValueThatIsOvertakenEvictsNothing(t *testing.T) {
	winner, loser := strings.Repeat("w", 600_000), strings.Repeat("l", 600_000)
	c := newCache(t, cache.Options[int, string]{MaxSize: 1 << 20}.Sharded(4))
	_, err := c.Load(t.Context(), 0, func(context.Context, int) (string, error) { return loser, c.Set(0, winner) })
	check(t, err)
	wantValue(t, c, 0, winner)
	_, err = c.Update(0, func(string, bool) (string, cache.Op) {
		check(t, c.Set(0, winner))
		return loser, cache.Write
	})
	check(t, err)
	wantValue(t, c, 0, winner)
}

func TestLargeValuesOfOneKeyMakeRoomForEachOtherWhenSetAtOnce(t *testing.T) {
	c, large := newCache(t, cache.Options[int, string]{MaxSize: 1 << 20}.Sharded(4)), strings.Repeat("x", 600_000)
	var writers sync.WaitGroup
	for range 8 {
		writers.Go(func() {
			for range 30 {
				_ = c.Set(0, large)
			}
		})
	}
	writers.Wait()
	wantValue(t, c, 0, large)
	if s := c.Stats(); s.Evictions != 0 {
		t.Errorf("got %+v", s)
	}
}

func TestAKeyThatAlwaysHasAValueIsAlwaysFoundWhole(t *testing.T) {
	c := newCache(t, cache.Options[int, string]{MaxSize: 1 << 20}.Sharded(4))
	check(t, c.Set(0, "a"))
	var writer sync.WaitGroup
	var isDone atomic.Bool
	writer.Go(func() {
		defer isDone.Store(true)
		for i := range 3000 {
			_ = c.Set(0, strings.Repeat(letters[i%26:][:1], []int{10, 5000, 5000, 5000, 20_000, 20_000}[i%6]))
		}
	})
	for reads := 0; !isDone.Load() && !t.Failed(); reads++ {
		if value, found := c.Get(0); !found || strings.Trim(value, value[:1]) != "" {
			t.Errorf("got %d bytes and %t", len(value), found)
		}
		if reads%100 == 0 && len(maps.Collect(c.All())) != 1 {
			t.Error("All missed it")
		}
	}
	writer.Wait()
}

func TestTheListenerIsToldEachRemovalOnce(t *testing.T) {
	var clock fakeClock
	var mu sync.Mutex
	var got []string
	c := newCache(t, cache.Options[string, string]{MaxSize: 8 << 10, Now: clock.now, OnRemoval: func(key, value string, why cache.Cause) {
		mu.Lock()
		defer mu.Unlock()
		got = append(got, fmt.Sprintf("%s=%.3s %v", key, value, why))
	}})
	check(t, errors.Join(c.Set("a", "one"), c.Set("a", "two"), c.Set("a", "three"), c.SetWithTTL("b", "old", time.Hour)))
	c.Delete("a")
	clock.advance(time.Hour)
	check(t, errors.Join(c.Set("b", strings.Repeat("b", 5000)), c.Set("c", strings.Repeat("c", 5000)), c.Verify(), c.Close()))
	want := []string{"a=one replaced", "a=two replaced", "a=thr deleted", "b=old expired", "b=bbb evicted"}
	if s := c.Stats(); !slices.Equal(got, want) || s.Evictions != 1 || s.Expirations != 1 {
		t.Errorf("got %q, and %+v", got, s)
	}
}

func TestTheListenerMayUseTheCacheOrPanic(t *testing.T) {
	var c *cache.Cache[int, int]
	c = newCache(t, cache.Options[int, int]{MaxSize: 1 << 20, OnRemoval: func(key, value int, _ cache.Cause) {
		switch value {
		case 1:
			_, err := c.Update(key, func(int, bool) (int, cache.Op) { return c.Len() + 10, cache.Write })
			check(t, err)
		case 3:
			panic("listener")
		}
	}})
	check(t, c.Set(0, 1))
	_, err := c.Update(0, func(int, bool) (int, cache.Op) { return 2, cache.Write })
	check(t, errors.Join(err, c.Set(1, 3)))
	wantValue(t, c, 0, 11)
	if got := panicOf(func() { _ = c.Set(1, 4) }); got != "listener" {
		t.Errorf("recovered %v", got)
	}
	wantValue(t, c, 1, 4)
}

func panicOf(f func()) (message string) {
	defer func() { message = fmt.Sprint(recover()) }()
	f()
	return ""
}

func TestAllYieldsEachLastingKeyOnceWhileTheTableGrows(t *testing.T) {
	const lasting = 5000
	c := newCache(t, cache.Options[int, int]{MaxSize: 16 << 20}.Sharded(2))
	for i := range lasting {
		check(t, c.Set(i, i))
	}
	seen := map[int]int{}
	for key, value := range c.All() {
		if key >= lasting {
			continue
		}
		seen[value]++
		for i := range 10 {
			check(t, c.Set(lasting+10*key+i, 0))
		}
	}
	if len(seen) != lasting || slices.Max(slices.Collect(maps.Values(seen))) != 1 {
		t.Errorf("%d of %d keys came, or one came twice", len(seen), lasting)
	}
}

// shouted is stored by an encoder, so its bytes in the cache are not its own.
type shouted string

func init() {
	container.RegisterEncoder(
		func(s shouted) ([]byte, error) { return []byte(s + "!"), nil },
		func(data []byte) (shouted, error) {
			if string(data) == "bad!" {
				return "", errors.New("refused")
			}
			return shouted(data[:len(data)-1]), nil
		})
}

func TestAppend(t *testing.T) {
	texts := newCache(t, cache.Options[int, string]{MaxSize: 1 << 20})
	blobs := newCache(t, cache.Options[int, []byte]{MaxSize: 1 << 20})
	encoded := newCache(t, cache.Options[int, shouted]{MaxSize: 1 << 20})
	for _, n := range []int{0, 1, 126, 127, 128, 70_000} {
		want := strings.Repeat("x", n)
		check(t, errors.Join(texts.Set(n, want), blobs.Set(n, []byte(want)), encoded.Set(n, shouted(want))))
		got, _ := cache.Append(texts, []byte("<"), n)
		got, _ = cache.Append(blobs, got, n)
		got, _ = cache.Append(encoded, got, n)
		got, found := cache.Append(texts, got, -1)
		if found || string(got) != "<"+want+want+want {
			t.Errorf("for %d bytes it gave %d, and found a key that is not there: %t", n, len(got), found)
		}
	}
	check(t, encoded.Set(-1, "bad"))
	wantAbsent(t, encoded, -1)
}

func TestBytesAndStringsCostNoAllocation(t *testing.T) {
	if core.RaceEnabled {
		t.Skip("sync.Pool drops what it is given")
	}
	texts := newCache(t, cache.Options[string, string]{MaxSize: 1 << 20, TTL: time.Hour})
	blobs := newCache(t, cache.Options[string, []byte]{MaxSize: 1 << 20})
	key, value, into := strings.Repeat("k", 300), strings.Repeat("v", 500), make([]byte, 500)
	blob := []byte(value)
	allocations := testing.AllocsPerRun(100, func() {
		var onStack [500]byte
		_, _ = texts.Set(key, value), blobs.Set(key, blob)
		got, _ := cache.Append(texts, onStack[:0], key)
		if !blobs.GetInto(key, &into) || !bytes.Equal(got, blob) || !bytes.Equal(into, blob) {
			t.Error("the values differ")
		}
	})
	if allocations > 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func TestAClosedCache(t *testing.T) {
	c := newCache(t, cache.Options[int, int]{MaxSize: 1 << 20}.Sharded(2))
	check(t, c.Set(1, 1))
	path := save(t, c)
	check(t, errors.Join(c.Verify(), c.Close(), c.Close()))
	wantAbsent(t, c, 1)
	_, updateErr := c.Update(1, nil)
	_, loadErr := c.Load(t.Context(), 1, nil)
	for _, err := range []error{c.Set(1, 1), c.SetWithTTL(1, 1, 0), c.Save(path), updateErr, loadErr} {
		wantError(t, err, cache.ErrClosed)
	}
	c.CleanUp()
	if c.Delete(1) || c.Len() != 0 || len(maps.Collect(c.All())) != 0 {
		t.Error("it still has an entry")
	}
	wantValue(t, openCache(t, path, cache.Options[int, int]{MaxSize: 1 << 20}), 1, 1)
}

func awaitCollection[T any](t *testing.T, p weak.Pointer[T]) {
	t.Helper()
	for tries := 0; p.Value() != nil; tries++ {
		if tries == 1000 {
			t.Fatal("it is still reachable")
		}
		runtime.GC()
		time.Sleep(10 * time.Millisecond)
	}
}

func TestALostCacheIsClosed(t *testing.T) {
	clock := new(fakeClock) // which the cache's timer holds until it is stopped
	_, err := cache.New(cache.Options[int, int]{MaxSize: 1 << 20, Now: clock.now})
	check(t, err)
	awaitCollection(t, weak.Make(clock))
}

func TestAClosedCacheIsCollectedThoughItsListenerRefersToIt(t *testing.T) {
	var c *cache.Cache[int, int]
	c, err := cache.New(cache.Options[int, int]{MaxSize: 1 << 20, OnRemoval: func(int, int, cache.Cause) { c.Len() }})
	check(t, errors.Join(err, c.Close()))
	awaitCollection(t, weak.Make(c))
}

// A short write that blocked or made a system call would end the program, if Go's collector wanted its processor then.
func TestShortWritesWhileGoCollects(t *testing.T) {
	if testing.Short() {
		t.Skip("fills several huge pages")
	}
	var collector sync.WaitGroup
	var isDone atomic.Bool
	collector.Go(func() {
		for !isDone.Load() {
			runtime.GC()
		}
	})
	c := newCache(t, cache.Options[int, string]{MaxSize: 128 << 20}.Sharded(12))
	for i := range 100_000 {
		check(t, c.Set(i, letters[:i%3000]))
	}
	isDone.Store(true)
	collector.Wait()
	if s := c.Stats(); s.Evictions == 0 || s.Used < s.MaxSize*9/10 {
		t.Errorf("got %+v", s)
	}
}
