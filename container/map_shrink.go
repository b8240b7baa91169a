package container

import (
	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/internal/cleanup"
	"github.com/heapkit/heapkit/layout"
)

// A Map shrinks in the collector's pauses. Delete cannot do it: the caller may hold a
// pointer to another key's value, and may be deleting because the heap is full.

// noteSparse asks for the Map to be shrunk if v, one of its segments, is nearly empty.
func (t *table[S, V]) noteSparse(m *gc.Mutator, v *tableView[S, V]) {
	if t.deleted == divided && int(v.count) < len(v.entries)/8 && !cleanup.Requested(m, t.slots.Get().Ref()) {
		cleanup.Request(m, t.slots.Get().Ref(), shrink[S, V])
	}
}

// shrink is a cleanup.Step that rebuilds one segment. It goes through the hashes in order,
// and back to the start of what it has merged, since that may merge again.
func shrink[S, V any](m *gc.Mutator, r layout.Ref, at *cleanup.Progress, reserve func(layout.Size) bool) (done bool) {
	d := gc.Ptr[directory[S, V]](r).In(m)
	if d.segments.Get().IsNil() {
		return true
	}
	for *at < hashCount {
		h := hash(*at)
		next, worthwhile := d.shrunk(m, h)
		if !worthwhile {
			*at = cleanup.Progress(around(h, next.depth).end)
			continue
		}
		if reserve(segmentCost[S, V](m, next)) {
			d.rebuild(m, h, newSegment[S, V](m, next))
			*at = cleanup.Progress(around(h, next.depth).start)
		}
		return false
	}
	var deepest depth
	d.overlapping(m, everyHash, func(s *segment[S, V], _ hashRange) { deepest = max(deepest, s.pieces) })
	if deepest+2 <= d.depth && reserve(arrayCost[directorySlot[S, V]](m, 1<<deepest)) {
		d.resize(m, deepest)
	}
	return true
}

// shrunk returns what h's segment should become: one with its neighbour if both fill no more
// than half a table, or else a smaller one. It keeps the room that Grow has promised.
func (d *directory[S, V]) shrunk(m *gc.Mutator, h hash) (next shape, worthwhile bool) {
	s := d.segmentOf(m, h)
	shapeAt := func(to depth) shape {
		return shapeFor(to, d.contents(m, around(h, to)), share(int(d.promised), to), 0)
	}
	if !s.sealed() && s.depth > 0 {
		if other := d.segmentOf(m, h^1<<(32-s.depth)); other.depth == s.depth && !other.sealed() {
			if both := shapeAt(s.depth - 1); both.slots <= mostSlots[S, V]()/2 && both.cells <= limits.cells {
				return both, true
			}
		}
	}
	next, slots := shapeAt(s.pieces), len(s.view(m).entries)
	return next, s.sealed() || next.slots <= slots/4 && slots > 0
}
