package cache

import (
	"context"
	"errors"

	"github.com/heapkit/heapkit/cache/internal/store"
	"github.com/heapkit/heapkit/internal/codec"
)

var errAbandoned = errors.New("the loader that this call was waiting for has panicked or ended its goroutine")

// Load is Get, but after a miss it calls load and sets the key to the result. It returns a value that
// is too large for the cache all the same. An error from load is returned and not kept.
//
// Concurrent misses of a key share one call of load, which runs on the first one's goroutine and
// with its context. The others wait until their own contexts are done. If load fails once the first
// context is done, one of them loads in its turn.
//
// If the key is set, updated or deleted meanwhile, that wins: the result goes only to those who were
// waiting already. load may use the cache, except to load the same key.
func (c *Cache[K, V]) Load(ctx context.Context, key K, load func(context.Context, K) (V, error)) (value V, err error) {
	if c.GetInto(key, &value) {
		return value, nil
	}
	call, isNaN := c.seek(key)
	defer c.end(call)
	if isNaN {
		return value, errNaN
	}
	for ctx.Err() == nil {
		shared, leads, err := call.BeginLoad()
		switch {
		case err != nil:
			return value, err
		case leads:
			return c.lead(ctx, call, shared, key, load)
		}
		select {
		case <-ctx.Done():
		case <-shared.Done:
			if shared.Err != nil {
				return value, shared.Err
			}
			if shared.Value != nil {
				err := decode(c.values, &value, shared.Value)
				return value, err
			}
		}
	}
	return value, ctx.Err()
}

// lead loads a key for the caller and for all who wait.
func (c *Cache[K, V]) lead(ctx context.Context, call *store.Call, shared *store.Load, key K, load func(context.Context, K) (V, error)) (value V, err error) {
	// A load may have ended since the miss.
	if encoded, _, found := call.Peek(nil); found && decode(c.values, &value, encoded) == nil {
		return value, nil
	}
	c.loads.Add(1)
	defer func() {
		if shared.Value == nil {
			c.loadErrors.Add(1)
		}
	}()
	shared.Err = errAbandoned
	value, err = load(ctx, key)
	if err == nil {
		shared.Value, err = c.encode(call, codec.PointerFor(c.values, &value))
	}
	if err != nil {
		shared.Err = err
		if ctx.Err() != nil {
			shared.Err = nil
		}
		return value, err
	}
	shared.Err = nil
	_ = call.Set(store.Encoded(shared.Value), c.clock.after(c.lifetime(key, value))) // the caller wants the value, cached or not
	return value, nil
}
