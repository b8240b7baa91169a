package container

import (
	"testing"

	"github.com/heapkit/heapkit/gc"
)

// LimitTables makes maps divide at tables of so many slots, until the test ends.
func LimitTables(t testing.TB, slots int) {
	usual := limits
	t.Cleanup(func() { limits = usual })
	limits.slots, limits.leastSlots, limits.bytes, limits.cells = slots, min(slots, usual.leastSlots), 16*slots, 4*slots
}

// Segments returns how many tables a map with numbers for keys has.
func Segments[K comparable, V any](m *gc.Mutator, t *Map[K, V]) (n int) {
	d := t.values().directory(m)
	if d == nil {
		return 1
	}
	d.overlapping(m, everyHash, func(*segment[K, V], hashRange) { n++ })
	return n
}
