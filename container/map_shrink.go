package container

import (
	"math/bits"
	"unsafe"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/internal/core"
	"github.com/heapkit/heapkit/layout"
)

// A Map shrinks in the heap's pauses, a table at a time, as package core describes. Delete asks
// for that when it leaves a table sparse. A segment that has shrunk is then merged with its
// neighbour for as long as both fit in half a table, and the directory is halved when it can be.

// leastShrinking is the length below which a table is not worth shrinking.
const leastShrinking = 16

// isSparse reports whether a table would be shorter if it were built now,
// with the room that Grow has promised.
func (x hashMap) isSparse(v *tableView, promised uint32) bool {
	return v.length >= leastShrinking && x.slotsFor(v.form, v.count.get(), share(int(promised), v.depth)) < v.length
}

// noteSparse asks for one of the Map's tables, which has the hash h, to be shrunk if it is sparse.
func (x hashMap) noteSparse(v *tableView, h hash) {
	d, requests := x.directory(), core.ShrinksOf(x.m)
	switch {
	case !x.isSparse(v, *x.promise(d)) || requests.Has(unsafe.Pointer(v.table)):
	case d == nil:
		requests.Add(coreOf(x.m), unsafe.Pointer(x.t), core.Shrink[gc.Mutator]{By: x.typ, Map: unsafe.Pointer(x.t), Work: x.workOf(v)})
	default:
		x.requestPart(x.t.slots.Get(), h)
	}
}

// workOf returns about how many bytes could be read in the time that it takes to shrink a table.
func (x hashMap) workOf(v *tableView) layout.Size {
	const overhead = 2 << 10
	return overhead + layout.Size(min(v.length, x.mostSlots(v.form)))*layout.Size(v.size)
}

// requestPart asks for the segment with the hash h to be looked at.
func (x hashMap) requestPart(of object, h hash) {
	s := x.segmentOf(instance[directory](x.m, of), h)
	v := x.viewOfSegment(s)
	part := core.Part(around(h, s.pieces).start)
	core.ShrinksOf(x.m).Add(coreOf(x.m), unsafe.Pointer(v.table), core.Shrink[gc.Mutator]{By: x.typ, Directory: of.Ref(), Part: part, Work: x.workOf(&v)})
}

// ShrinkMap shrinks a Map that was one sparse table, if it still is.
func (d *mapType) ShrinkMap(m *gc.Mutator, at unsafe.Pointer, room core.Room) {
	x := hashMap{m, d, (*table)(at)}
	if x.directory() != nil {
		return
	}
	v, promised := x.view(x.t, 0, 0), *x.promise(nil)
	size, pieces := x.resized(&v, int(promised), nil), depth(bits.Len(uint(v.length/x.mostSlots(0)/2)))
	switch {
	case !x.isSparse(&v, promised):
	case pieces > 0 && room(x.deepenCost(nil, pieces)): // it is too long for one step
		x.divide(pieces)
		x.requestPart(x.t.slots.Get(), 0)
	case pieces == 0 && room(x.arraysCost(size)):
		x.moveEntries(newElements(m, v.array, size.slots), newElements(m, cellArray, size.cells))
	}
}

// ShrinkPart takes one step for a segment, and asks for the next.
func (d *mapType) ShrinkPart(m *gc.Mutator, r layout.Ref, part core.Part, room core.Room) {
	x, dir, h := hashMap{m: m, typ: d}, instance[directory](m, object(r)), hash(part)
	if dir.segments.Get().IsNil() {
		return
	}
	s := x.segmentOf(dir, h)
	size, worthwhile := x.shrunk(dir, s, h)
	if !worthwhile {
		x.halveDirectory(dir, room)
		return
	}
	if !room(x.segmentCost(size) + x.deepenCost(dir, size.depth)) {
		return
	}
	if size.depth > dir.depth {
		x.resize(dir, size.depth)
	}
	x.rebuild(dir, h, x.newSegment(size))
	x.requestPart(object(r), h)
	// A sealed segment is freed only when all its pieces have left it.
	whole := around(h, s.depth)
	for piece := whole.start; s.sealed() && piece < whole.end; piece = around(hash(piece), s.pieces).end {
		if x.segmentOf(dir, hash(piece)) == s {
			x.requestPart(object(r), hash(piece))
			break
		}
	}
}

// shrunk returns what a segment should become: one with its neighbour if both fill no more than
// half a table, or else a smaller one.
func (x hashMap) shrunk(d *directory, s *segment, h hash) (size tableSize, worthwhile bool) {
	v := x.viewOfSegment(s)
	if s.sealed() {
		return x.sizeFor(d, h, s.pieces, share(int(d.promised), s.pieces), nil), true
	}
	if s.depth > 0 {
		other, more := x.segmentOf(d, h^1<<(32-s.depth)), share(int(d.promised), s.depth-1)
		w := x.viewOfSegment(other)
		if other.depth == s.depth && !other.sealed() && v.liveCells(x)+w.liveCells(x) <= limits.cells/2 &&
			x.slotsFor(v.form, v.count.get()+w.count.get(), more) <= x.mostSlots(v.form)/2 {
			return x.sizeFor(d, h, s.depth-1, more, nil), true
		}
	}
	return x.resized(&v, share(int(d.promised), s.depth), nil), x.isSparse(&v, d.promised)
}

// halveDirectory makes a directory smaller if a quarter of its slots would do. It stops at the
// first slots that show otherwise, so it seldom reads many.
func (x hashMap) halveDirectory(d *directory, room core.Room) {
	slots := x.slotsOf(d)
	shared := len(slots) // every aligned run of so many slots has one segment
	for i := 1; i < len(slots) && shared >= 4; i++ {
		if slots[i].segment.Get() != slots[i-1].segment.Get() {
			shared = min(shared, i&-i)
		}
	}
	if to := d.depth - depth(bits.TrailingZeros(uint(shared))); shared >= 4 && room(elementsCost(x.m, x.typ.slots, 1<<to)) {
		x.resize(d, to)
	}
}
