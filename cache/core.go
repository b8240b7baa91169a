package cache

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/heapkit/heapkit/cache/internal/store"
	"github.com/heapkit/heapkit/internal/codec"
	"github.com/heapkit/heapkit/internal/evolve"
	"github.com/heapkit/heapkit/internal/shape"
)

// core is the part of a cache that needs no type arguments. Its timer keeps it reachable, so it
// lies apart from the Cache, whose loss Go's collector is to notice.
type core struct {
	store *store.Store
	codecs
	clock clock
	rules evolve.Rules

	loads, loadErrors atomic.Uint64

	mu      sync.Mutex  // guards janitor
	janitor *time.Timer // nil before start and after close
}

const cleanUpEvery = time.Second

func (c *core) start() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.janitor = time.AfterFunc(cleanUpEvery, func() {
		c.store.CleanUp()
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.janitor != nil {
			c.janitor.Reset(cleanUpEvery)
		}
	})
}

// close does not wait for a clean-up in progress, since the listener that it runs may be the caller.
func (c *core) close() error {
	c.mu.Lock()
	if c.janitor != nil {
		c.janitor.Stop()
		c.janitor = nil
	}
	c.mu.Unlock()
	return c.store.Close()
}

var errNaN = fmt.Errorf("%w: a key with a NaN in it could never be found", ErrBadType)

func (c *core) seekEncoded(key unsafe.Pointer) (call *store.Call, isNaN bool) {
	call = c.store.Begin()
	call.Seek(codec.AppendKey(call.Key[:0], c.keys.Shape, key, &isNaN))
	return call, isNaN
}

// A key and a value of up to these lengths are read on the stack.
const (
	shortKey   = 128
	shortValue = 512
)

func (c *core) quickGet(key unsafe.Pointer, dst []byte, afterLength bool) (length int, found, isDone bool) {
	if c.keys.Shape.Kind == shape.String && len(*(*string)(key)) >= shortKey {
		return 0, false, false
	}
	var short [shortKey]byte
	var isNaN bool // no such key is ever stored
	return c.store.QuickGet(codec.AppendKey(short[:0], c.keys.Shape, key, &isNaN), dst, afterLength)
}

// prepare leaves the key with no value if this one has no encoding.
func (c *core) prepare(call *store.Call, value unsafe.Pointer) (store.Value, error) {
	prepared, err := c.values.Prepare(value)
	if err == nil {
		return store.Value{Codec: c.values, Pointer: value, Prepared: prepared}, nil
	}
	call.Delete()
	kind := ErrBadType
	if errors.Is(err, codec.ErrTooLarge) || errors.Is(err, codec.ErrTooDeep) {
		kind = ErrBadSize
	}
	return store.Value{}, fmt.Errorf("%w: a %v: %w", kind, c.values.Shape, err)
}

// set encodes a short value before it takes the lock, while the key's bucket is on its way. A long one
// is encoded straight into its entry.
func (c *core) set(call *store.Call, value unsafe.Pointer, expires store.Time) error {
	var isShort bool
	call.Buffer, isShort = c.values.EncodeShort(call.Buffer, value, store.ShortWrite)
	if isShort {
		return call.Set(store.Encoded(call.Buffer), expires)
	}
	prepared, err := c.prepare(call, value)
	if err != nil {
		return err
	}
	return call.Set(prepared, expires)
}

func (c *core) encode(call *store.Call, value unsafe.Pointer) ([]byte, error) {
	prepared, err := c.prepare(call, value)
	if err != nil {
		return nil, err
	}
	return prepared.Bytes()
}
