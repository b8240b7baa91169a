package container

import (
	"testing"
	"unsafe"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/internal/core"
	"github.com/heapkit/heapkit/internal/stored"
)

const RaceEnabled = core.RaceEnabled

// BeginWrite is a goroutine that stops in the middle of a write to a Vec or a Box.
func BeginWrite[C any](m *gc.Mutator, c *C) (finish func()) {
	return writing(m, unsafe.Pointer(c), stored.Vec).done
}

// LimitTables makes maps divide at tables of so many slots, until the test ends.
func LimitTables(t testing.TB, slots int) {
	usual := limits
	t.Cleanup(func() { limits = usual })
	limits.slots, limits.leastSlots, limits.bytes, limits.cells = slots, min(slots, usual.leastSlots), 16*slots, 4*slots
}

// Census counts a map's tables, their slots, and the keys that lie in their entries.
type Census struct{ Tables, Slots, Inline, DirectorySlots int }

func CensusOf[K comparable, V any](m *gc.Mutator, t *Map[K, V]) (c Census) {
	x := t.in(m)
	count := func(v tableView) {
		c.Tables, c.Slots = c.Tables+1, c.Slots+v.length
		for i := range v.length {
			c.Inline += one(x.typ.keys == textKeys && *v.hashAt(i) > tombstone && !v.isSpilled(v.entry(i)))
		}
	}
	d := x.directory()
	if d == nil {
		count(x.view(x.t, 0, 0))
		return c
	}
	seen := map[*segment]bool{}
	x.overlapping(d, everyHash, func(s *segment, _ hashRange) {
		if !seen[s] {
			seen[s] = true
			count(x.viewOfSegment(s))
		}
	})
	c.DirectorySlots = len(x.slotsOf(d))
	return c
}

// HashOf returns the hash of a key in a map that has had one.
func HashOf[K comparable, V any](m *gc.Mutator, t *Map[K, V], key K) uint32 {
	return uint32(t.in(m).seek(unsafe.Pointer(&key)).hash)
}

// HashAsVersion2 makes an empty map hash its keys as the maps in snapshots of that version do.
func HashAsVersion2[K comparable, V any](m *gc.Mutator, t *Map[K, V]) {
	if t.state.seed == 0 {
		t.state.seed, t.state.unhashed = 0x9d2c5680f00dfeed, t.in(m).typ.masks[0].unhashed
	}
}
