package store

import (
	"bytes"
	"math"
	"unsafe"

	"github.com/heapkit/heapkit/alloc"
	"github.com/heapkit/heapkit/internal/codec"
	"github.com/heapkit/heapkit/layout"
)

// Call is one goroutine's use of a store, from Begin until End. Calls are used again, so that their
// buffers cost no allocation.
type Call struct {
	// Key is the one that was last sought.
	Key []byte
	// Buffer is for the caller to read a value into.
	Buffer []byte

	store *Store
	hash  hash
	home  *shard
	now   Time

	held    holding
	removed []Removal   // for the listener, once no lock is held
	evicted layout.Size // to make room for this call's entry
}

// Begin must be followed by End.
func (st *Store) Begin() *Call { return st.calls.Get().(*Call) }

// End gives up any claim, and tells the listener what the call has removed.
func (c *Call) End() {
	if c.held.claim != nil {
		c.release()
	}
	if c.removed != nil {
		c.deliver()
	}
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

func (v Value) encode(dst []byte) error { return v.Codec.Encode(dst, v.Pointer, v.Prepared) }

// Set gives the key a value. If that is refused, or has expired already, the key is left with none.
// A call that holds a claim does nothing if the claim has been overtaken.
func (c *Call) Set(value Value, expires Time) error {
	st := c.store
	if expires != Never && !st.expiring.Load() {
		st.expiring.Store(true)
	}
	extent, err := st.admit(c.Key, value, expires)
	if err != nil {
		c.Delete()
		return err
	}
	c.readClock()
	if expires <= c.now {
		_, err := c.delete()
		return err
	}
	c.evicted = 0
	isLarge, err := c.setAtHome(value, extent, expires)
	switch {
	case isLarge:
		return st.annex.add(c, value, extent, expires)
	case c.evicted > 0 && st.annex.isUsed.Load():
		st.annex.charge(c)
	}
	return err
}

// setAtHome does nothing if the entry is one for the annex.
func (c *Call) setAtHome(value Value, extent layout.Size, expires Time) (isLarge bool, err error) {
	defer c.home.unlock()
	switch {
	case !c.home.lock(c):
		return false, alloc.ErrClosed
	case c.home.isCrowdedBy(extent):
		return true, nil
	case !c.mayWrite():
		return false, nil
	}
	err = c.home.set(c.hash, c.Key, value, expires)
	c.store.annex.forget(c, Replaced)
	return false, err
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
	return c.mayWrite() && (c.home.delete(c.hash, c.Key, Deleted) || c.store.annex.forget(c, Deleted)), nil
}

// Cause is why an entry has gone.
type Cause uint8

// The causes.
const (
	Evicted Cause = iota
	Expired
	Deleted
	Replaced
)

// Removals counts the entries that have gone, by cause.
type Removals [Replaced + 1]uint64

// Removal is a copy of an entry that has gone.
type Removal struct {
	Key, Value []byte
	Cause      Cause
}

// report notes that an entry is about to go, and returns why. That it had expired comes first.
func (s *shard) report(e entry, why Cause) Cause {
	key, value, expires := e.parts()
	if expires <= s.call.now {
		why = Expired
	}
	s.Removals[why]++
	if s.store.OnRemoval != nil {
		s.call.removed = append(s.call.removed, Removal{bytes.Clone(key), bytes.Clone(value), why})
	}
	return why
}

func (c *Call) deliver() {
	removed := c.removed
	c.removed = nil
	for _, r := range removed {
		c.store.OnRemoval(r)
	}
}
