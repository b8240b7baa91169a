// Package cache is a typed cache that lies outside Go's heap, so that Go's collector never scans it.
//
// A [Cache] keeps copies of ordinary Go values within a limit of memory that covers everything,
// and evicts by frequency, recency and size. It is safe for any number of goroutines, and no use
// of it can corrupt memory. docs/cache.md is its manual.
package cache

import (
	"iter"
	"runtime"
	"time"
	"unsafe"

	"github.com/heapkit/heapkit/cache/internal/store"
	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/internal/codec"
)

// The errors that this package returns wrap one of these, which package gc has too, or one of
// package snapshot or of the operating system.
var (
	// ErrBadOptions says that options are out of range or do not go together.
	ErrBadOptions = gc.ErrBadOptions
	// ErrBadType says that a type or a value cannot be copied, or that Open would lose stored values.
	ErrBadType = gc.ErrBadType
	// ErrBadSize says that an entry could not fit even in the empty cache.
	ErrBadSize = gc.ErrBadSize
	// ErrClosed says that the cache has been closed.
	ErrClosed = gc.ErrClosed
)

// Cache maps keys to copies of values.
//
// K is a string, a boolean or a number, or an array or a struct of those. V is whatever a
// container.Box holds: most Go values, but for channels, functions and interfaces other than any.
type Cache[K comparable, V any] struct {
	*core
	ttl      time.Duration
	ttlOf    func(K, V) time.Duration
	whenLost runtime.Cleanup
}

// New returns an empty cache.
func New[K comparable, V any](opts Options[K, V]) (*Cache[K, V], error) {
	c, err := newCache(opts)
	if err == nil {
		c.start()
	}
	return c, err
}

// seek begins a call on a key. The caller must pass it to end.
func (c *Cache[K, V]) seek(key K) (_ *store.Call, isNaN bool) {
	return c.seekEncoded(unsafe.Pointer(&key))
}

// end keeps the cache reachable until here, since one that is not is closed.
func (c *Cache[K, V]) end(call *store.Call) {
	call.End()
	runtime.KeepAlive(c)
}

// Get returns a copy of a key's value, and whether it has one.
func (c *Cache[K, V]) Get(key K) (value V, found bool) {
	found = c.GetInto(key, &value)
	return value, found
}

// GetInto is Get, but it uses the arrays of value's own slices again if they have room. So no two of
// those may overlap. A key that is absent leaves value as it was.
func (c *Cache[K, V]) GetInto(key K, value *V) (found bool) {
	var short [shortValue]byte
	if length, found, isDone := c.quickGet(unsafe.Pointer(&key), short[:], false); isDone {
		runtime.KeepAlive(c)
		return found && decode(c.values, value, short[:length]) == nil
	}
	call, _ := c.seek(key)
	call.Buffer, found = call.Get(call.Buffer[:0])
	found = found && decode(c.values, value, call.Buffer) == nil
	c.end(call)
	return found
}

// Append appends a key's value to dst, and reports whether it has one. It allocates nothing if dst
// has room. It may write to dst's spare capacity after a miss too.
func Append[K comparable, V ~string | ~[]byte](c *Cache[K, V], dst []byte, key K) (_ []byte, found bool) {
	if c.values.Marshals { // the stored bytes are an encoder's, and not the value's own
		value, found := c.Get(key)
		return append(dst, value...), found
	}
	if length, found, isDone := c.quickGet(unsafe.Pointer(&key), dst[len(dst):cap(dst)], true); isDone {
		runtime.KeepAlive(c)
		return dst[:len(dst)+length], found
	}
	call, _ := c.seek(key)
	defer c.end(call)
	return call.GetAfterLength(dst)
}

// Set gives a key a copy of a value, which expires as the options say, and evicts what it must to
// make room. If it returns an error, the key has no value.
func (c *Cache[K, V]) Set(key K, value V) error {
	return c.SetWithTTL(key, value, c.lifetime(key, value))
}

// SetWithTTL is Set for a value that expires after ttl, which may be [Forever]. If ttl is not
// positive, the value has expired already and the key is left with none.
func (c *Cache[K, V]) SetWithTTL(key K, value V, ttl time.Duration) error {
	call, isNaN := c.seek(key)
	defer c.end(call)
	if isNaN {
		return errNaN
	}
	return c.set(call, codec.PointerFor(c.values, &value), c.clock.after(ttl))
}

func (c *Cache[K, V]) lifetime(key K, value V) time.Duration {
	if c.ttlOf != nil {
		return c.ttlOf(key, value)
	}
	return c.ttl
}

// Delete removes a key, and reports whether it had a value.
func (c *Cache[K, V]) Delete(key K) bool {
	call, _ := c.seek(key)
	defer c.end(call)
	return call.Delete()
}

// Op is what [Cache.Update] does with the value that its function returns.
type Op uint8

// The ops.
const (
	Cancel Op = iota // the key stays as it is
	Write            // the key gets the value
	Remove           // the key is deleted
)

// Update changes a key's value atomically. It calls f once, with the value if there is one, and
// returns what the key is left with. Only other updates of that key wait for f. A Set or a Delete that
// comes while f runs counts as later than the update, and so takes the place of its result.
//
// f may use the cache, but neither it nor a listener that it sets off may call Update: two
// updates could wait for each other.
//
// A value that replaces another keeps its expiry, unless the options have TTLOf. If it cannot be
// stored, the key is left with no value, as by Set.
func (c *Cache[K, V]) Update(key K, f func(old V, found bool) (V, Op)) (value V, err error) {
	call, isNaN := c.seek(key)
	defer c.end(call)
	if isNaN {
		return value, errNaN
	}
	if err := call.BeginUpdate(); err != nil {
		return value, err
	}
	encoded, expires, found := call.Peek(call.Buffer[:0])
	call.Buffer, found = encoded, found && decode(c.values, &value, encoded) == nil
	value, op := f(value, found)
	switch op {
	case Write:
		if !found || c.ttlOf != nil {
			expires = c.clock.after(c.lifetime(key, value))
		}
		return value, c.set(call, codec.PointerFor(c.values, &value), expires)
	case Remove:
		call.Delete()
		found = false
	}
	value = *new(V)
	if found {
		err = decode(c.values, &value, encoded) // again, since f may have changed its copy
	}
	return value, err
}

// All yields a copy of each entry, in no order, without counting as a use of it. The loop may use
// the cache. A key that has a value throughout is yielded, and one that is set or deleted meanwhile may be.
func (c *Cache[K, V]) All() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		_ = c.store.Scan(func(e store.Entry) bool { // a closed cache has no entries
			key, value, ok := decodeEntry[K, V](c.core, e.Key, e.Value)
			return !ok || yield(key, value)
		})
		runtime.KeepAlive(c)
	}
}

// Len returns the number of entries. One that has expired counts until it is removed, within about a second.
func (c *Cache[K, V]) Len() int { return c.Stats().Entries }

// CleanUp removes the entries that have expired now, as the cache does by itself each second.
func (c *Cache[K, V]) CleanUp() {
	c.store.CleanUp()
	runtime.KeepAlive(c)
}

// Close frees the cache's memory, without telling the listener. Other goroutines may be using it:
// from then on reads miss, and writes return ErrClosed. A second Close does nothing. A cache that
// becomes unreachable is closed by Go's collector, unless its own listener or clock refers to it.
func (c *Cache[K, V]) Close() error {
	c.whenLost.Stop()
	return c.close()
}
