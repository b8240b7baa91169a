package store

import (
	"fmt"
	"math"
	"unsafe"

	"github.com/heapkit/heapkit/alloc"
	"github.com/heapkit/heapkit/internal/codec"
)

// Call is one goroutine's use of a store, from Begin until End. Calls are used again, so that their
// buffers cost no allocation.
type Call struct {
	// Key is the one that was last sought.
	Key []byte
	// Buffer is for the caller to read or encode a value into.
	Buffer []byte

	store *Store
	hash  hash
	home  *shard
	now   Time

	held holding
	// What is left to do once no lock is held:
	broken   []*spread // values that have lost a piece, whose heads must go
	orphaned []*spread // values that have lost their heads, whose pieces must go
	removed  []Removal // for the listener
}

// Begin must be followed by End.
func (st *Store) Begin() *Call { return st.calls.Get().(*Call) }

// End gives up any claim, and tells the listener what the call has removed.
func (c *Call) End() {
	if c.held.claim != nil {
		c.release()
	}
	c.deliver()
	if cap(c.Key)+cap(c.Buffer) > batchSize {
		c.Key, c.Buffer = nil, nil
	}
	c.store.calls.Put(c)
}

// Seek sets the key that the other methods act on.
func (c *Call) Seek(key []byte) {
	c.Key, c.hash = key, c.store.hash(key)
	c.home = c.store.home(c.hash)
	if t := c.home.published.Load(); t != nil {
		t.prefetch(c.hash.tag())
	}
	c.home.prefetch()
}

func (c *Call) readClock() {
	c.now = math.MinInt64
	if c.store.expiring.Load() {
		c.now = c.store.Now()
	}
}

// Value is a value that can be encoded straight into its entry, by none of the program's own code.
type Value struct {
	Codec    *codec.Codec
	Pointer  unsafe.Pointer
	Prepared codec.Prepared
}

// Encoded returns a value that has been encoded already.
func Encoded(data []byte) Value { return Value{Prepared: codec.Verbatim(data)} }

func (v Value) encode(dst []byte) error {
	if err := v.Codec.Encode(dst, v.Pointer, v.Prepared); err != nil {
		return fmt.Errorf("%w: the value %w", alloc.ErrBadType, err)
	}
	return nil
}

// Bytes returns the encoding, on Go's heap.
func (v Value) Bytes() ([]byte, error) {
	if encoded := v.Prepared.Bytes(); encoded != nil {
		return encoded, nil
	}
	encoded := make([]byte, v.Prepared.Size)
	if err := v.encode(encoded); err != nil {
		return nil, err
	}
	return encoded, nil
}

// Set gives the key a value. If that is refused, or has expired already, the key is left with none.
// A call that holds a claim does nothing if the claim has been overtaken.
func (c *Call) Set(value Value, expires Time) error {
	st := c.store
	if expires != Never && !st.expiring.Load() {
		st.expiring.Store(true)
	}
	r := record{hash: c.hash, key: c.Key, value: value, expires: expires}
	size, err := st.admit(&r)
	if err != nil {
		c.Delete()
		return err
	}
	c.readClock()
	switch {
	case expires <= c.now:
		_, err = c.delete()
	case st.isCrowding(value.Prepared.Size):
		err = c.setSpread(&r, size)
	default:
		_, _, err = c.setAtHome(&r)
	}
	return err
}

func (c *Call) setAtHome(r *record) (_ Uses, isSet bool, _ error) {
	defer c.home.unlock()
	switch {
	case !c.home.lockToWrite(c, r):
		return 0, false, alloc.ErrClosed
	case !c.mayWrite():
		return 0, false, nil
	}
	uses, err := c.home.set(r)
	return uses, err == nil, err
}

// Delete removes the key, and reports whether it had a value. It treats a claim as Set does.
func (c *Call) Delete() bool {
	c.readClock()
	found, _ := c.delete()
	return found
}

func (c *Call) delete() (found bool, err error) {
	defer c.home.unlock()
	if !c.home.lock(c) {
		return false, alloc.ErrClosed
	}
	if !c.mayWrite() {
		return false, nil
	}
	r, found := c.home.find(c.hash, c.Key)
	return found && c.home.remove(r, Deleted, 0) != Expired, nil
}
