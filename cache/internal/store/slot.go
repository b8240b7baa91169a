package store

import (
	"math/bits"
	"runtime"
	"sync/atomic"

	"github.com/heapkit/heapkit/layout"
)

// hash is a key's hash. Its parts are independent of each other.
//
//	| tag 27 | unused 1 | lot 4 | fingerprint 12 | shard 20 |
type hash uint64

// tag places a key in a table and tells it from its neighbours. It is never zero.
type tag uint32

const (
	tagBits   = 27
	tagCount  = 1 << tagBits
	shardBits = 20
)

func (h hash) tag() tag { return max(tag(h>>(64-tagBits)), 1) }

func (h hash) shard(of int) int { return int(uint64(h) % (1 << shardBits) * uint64(of) >> shardBits) }

// isLucky is true of one key in sixteen.
func (h hash) isLucky() bool { return h>>32%16 == 0 }

// scale spreads tags over n places, in order.
func (t tag) scale(n int) int { return int(uint64(t) * uint64(n) >> tagBits) }

// Uses counts how often a key has been used again, up to MaxUses. The counts are halved now and then.
type Uses uint8

// MaxUses is low so that a popular key soon reaches it, and its readers then write nothing.
const MaxUses Uses = 7

// slot is what a table knows of an entry. Zero is an empty slot. One with a tag and a nil
// reference is withdrawn: the lock's holder is changing that entry.
//
//	| tag 27 | newcomer 1 | referenced 1 | uses 3 | reference 32 |
type slot uint64

const (
	usesShift = 32
	// referenced says that the entry has been used since the policy last looked at it.
	referenced slot = 1 << 35
	// newcomer says that the policy has not looked at it since it left the window.
	newcomer slot = 1 << 36
)

func newSlot(t tag, uses Uses) slot { return slot(t)<<(64-tagBits) | slot(uses)<<usesShift }

func (s slot) tag() tag        { return tag(s >> (64 - tagBits)) }
func (s slot) ref() layout.Ref { return layout.Ref(s) }
func (s slot) uses() Uses      { return Uses(s>>usesShift) & MaxUses }

func (s slot) isWithdrawn() bool { return s.ref() == layout.Nil }

func (s slot) withRef(r layout.Ref) slot { return s&^slot(s.ref()) | slot(r) }

func (s slot) withUses(n Uses) slot { return s&^(slot(MaxUses)<<usesShift) | slot(n)<<usesShift }

// used returns the slot after one more use.
func (s slot) used() slot { return s.withUses(min(s.uses()+1, MaxUses)) | referenced }

// cell is the place of a slot. Readers change it only to count a use, and only if it is as they
// found it. So a store by the lock's holder can lose a use, and nothing else.
type cell struct{ word atomic.Uint64 }

func (c *cell) load() slot   { return slot(c.word.Load()) }
func (c *cell) store(s slot) { c.word.Store(uint64(s)) }

func (c *cell) set(flags slot)   { c.store(c.load() | flags) }
func (c *cell) clear(flags slot) { c.store(c.load() &^ flags) }

func (c *cell) countUse(found slot) {
	if used := found.used(); used != found {
		c.word.CompareAndSwap(uint64(found), uint64(used))
	}
}

const (
	cacheLine   = 64
	bucketSlots = 7
)

// bucket fills one cache line.
type bucket struct {
	// version rises before the block of any entry here is changed, moved or freed.
	version atomic.Uint32
	// overflow counts the keys that found this bucket full and went on to the next.
	overflow atomic.Uint32
	cells    [bucketSlots]cell
}

// cellSet has a bit for each cell of a bucket.
type cellSet uint8

func (s cellSet) first() int    { return bits.TrailingZeros8(uint8(s)) }
func (s cellSet) rest() cellSet { return s & (s - 1) }

// matching returns the cells that have a tag. It has no branch, since one could not be predicted.
func (b *bucket) matching(wanted tag) cellSet {
	has := func(i int) (one cellSet) {
		if b.cells[i].load().tag() == wanted {
			one = 1
		}
		return one << i
	}
	return has(0) | has(1) | has(2) | has(3) | has(4) | has(5) | has(6)
}

// withdraw must come before any change to the block that one of the bucket's cells leads to. A
// reader that finds the cell afterwards takes the lock. One that found it before had read the
// version before that, and so will see that it has changed.
func (b *bucket) withdraw(c *cell) {
	c.store(c.load().withRef(layout.Nil))
	b.version.Add(1)
	b.version.Load() // on ARMv8.0 a later store may pass the addition, but not this
}

// isStill reports whether all that the caller has read since it loaded the version was sound.
func (b *bucket) isStill(version uint32) bool {
	if runtime.GOARCH != "amd64" {
		// Here a plain load may be put off past an atomic load, but not past an atomic store.
		var fence atomic.Uint32
		fence.Store(0)
	}
	return b.version.Load() == version
}
