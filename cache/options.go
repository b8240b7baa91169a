package cache

import (
	"cmp"
	"fmt"
	"math"
	"reflect"
	"runtime"
	"time"

	"github.com/heapkit/heapkit/cache/internal/store"
	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/internal/evolve"
	"github.com/heapkit/heapkit/layout"
)

// Forever is the TTL of an entry that does not expire.
const Forever time.Duration = math.MaxInt64

// Options configures a [Cache]. Only MaxSize is needed.
type Options[K comparable, V any] struct {
	// MaxSize limits all the cache's memory: keys, values, index and policy. It is from 8 KiB to
	// 32 GiB, and is taken as it is used. One entry may take nine tenths of it, up to 2 GiB,
	// and its key 1 MiB.
	MaxSize layout.Size

	// TTL is how long an entry lasts after it is set. The default is for ever.
	TTL time.Duration
	// TTLOf takes the place of TTL, and gives each entry its own. Its result is as for [Cache.SetWithTTL].
	TTLOf func(K, V) time.Duration
	// Now stands in for time.Now, as in a test. Any goroutine may call it.
	Now func() time.Time

	// OnRemoval is told of each value that leaves the cache. It runs on the goroutine that caused
	// that, before its call returns, or on one of the cache's own. So it may run on several at once.
	// It may use the cache.
	OnRemoval func(key K, value V, why Cause)

	// Changes says what becomes of saved values that V has no place for, as it does for gc.Open.
	// Give the same ones to New.
	Changes []gc.Change

	shardSize layout.Size // for tests
}

// Cause is why a value has left the cache.
type Cause uint8

// The causes. A value that had expired is reported as that, whatever then removed it.
const (
	Evicted  = Cause(store.Evicted)
	Expired  = Cause(store.Expired)
	Deleted  = Cause(store.Deleted) // by Delete or Update, or by a Set that stored nothing
	Replaced = Cause(store.Replaced)
)

var causeNames = [...]string{Evicted: "evicted", Expired: "expired", Deleted: "deleted", Replaced: "replaced"}

// String returns "evicted", "expired", "deleted" or "replaced".
func (c Cause) String() string {
	if int(c) >= len(causeNames) {
		return fmt.Sprintf("cause(%d)", uint8(c))
	}
	return causeNames[c]
}

func (o *Options[K, V]) check() error {
	switch {
	case o.MaxSize < store.LeastSize || o.MaxSize > layout.MaxHeap:
		return fmt.Errorf("%w: MaxSize is %d bytes, and must lie between 8 KiB and 32 GiB", ErrBadOptions, o.MaxSize)
	case o.TTL < 0:
		return fmt.Errorf("%w: TTL is %v, and must not be negative", ErrBadOptions, o.TTL)
	case o.TTL != 0 && o.TTLOf != nil:
		return fmt.Errorf("%w: TTLOf takes the place of TTL, so give only one", ErrBadOptions)
	}
	return nil
}

// newCache returns an empty cache that has not been started.
func newCache[K comparable, V any](opts Options[K, V]) (*Cache[K, V], error) {
	if err := opts.check(); err != nil {
		return nil, err
	}
	rules, err := evolve.RulesOf(opts.Changes)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrBadOptions, err)
	}
	types, err := codecsFor(reflect.TypeFor[K](), reflect.TypeFor[V](), reflect.TypeFor[page[K, V]]())
	if err != nil {
		return nil, err
	}
	untyped := &core{codecs: types, rules: rules, clock: newClock(opts.Now)}
	storing := store.Options{MaxSize: opts.MaxSize, Now: untyped.clock.now, ShardSize: opts.shardSize}
	if listener := opts.OnRemoval; listener != nil {
		storing.OnRemoval = func(r store.Removal) {
			if key, value, ok := decodeEntry[K, V](untyped, r.Key, r.Value); ok {
				listener(key, value, Cause(r.Cause))
			}
		}
	}
	untyped.store, err = store.New(storing)
	if err != nil {
		return nil, err
	}
	c := &Cache[K, V]{core: untyped, ttl: cmp.Or(opts.TTL, Forever), ttlOf: opts.TTLOf}
	c.whenLost = runtime.AddCleanup(c, func(lost *core) { _ = lost.close() }, untyped)
	return c, nil
}
