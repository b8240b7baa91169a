package container

import (
	"math"
	"math/bits"
	"unsafe"

	"github.com/heapkit/heapkit/gc"
)

// directory divides a large Map's keys among segments by the leading bits of their
// hashes. This is extendible hashing.
//
//  1. The array has 2^depth slots. A segment whose keys share d bits is in the
//     2^(depth-d) adjacent slots that start with those bits.
//  2. A segment is never resized. A new one is built for a range of hashes, from the
//     segments that had them, and takes over their slots.
//  3. When a segment is full and large, only a piece of its range is rebuilt. The rest is
//     sealed: it takes no more keys, and each of its pieces is rebuilt when a key comes.
//     So the work in one Put is bounded, even for a table of any size from a snapshot.
//
// Snapshots hold these fields, a slot's and a segment's, so they can never change.
type directory[S, V any] struct {
	segments gc.Field[gc.Array[directorySlot[S, V]]] // nil once the Map is cleared
	depth    depth
	rebuilds uint32 // tells an iteration that entries have moved
	promised uint32 // how many more keys Grow has made room for
}

// directorySlot leads to a segment. It repeats what a lookup needs of its segment, since the
// segment and the headers of its arrays would each be one more cache miss.
type directorySlot[S, V any] struct {
	segment gc.Field[segment[S, V]]
	entries gc.Field[gc.Array[entry[S, V]]]
	cells   gc.Field[gc.Array[cell]]
	bits    uint8 // of the length of entries, which is a power of two
	depth   depth
}

func (r *directorySlot[S, V]) set(m *gc.Mutator, p gc.Ptr[segment[S, V]]) {
	s := p.In(m)
	r.segment.Set(m, p)
	r.entries.Set(m, s.table.slots.Get())
	r.cells.Set(m, s.table.text.cells.Get())
	r.bits, r.depth = uint8(bits.TrailingZeros(uint(len(s.table.array().in(m))))), s.depth
}

type segment[S, V any] struct {
	table  table[S, V]
	depth  depth
	pieces depth // the depth of its pieces if it is sealed, and otherwise the same as depth
}

// divided is the state.deleted of a Map whose slots lead to a directory. It then has no
// text of its own.
const divided = math.MaxUint32

// directory returns a Map's directory, or nil if it is one table.
func (t *table[S, V]) directory(m *gc.Mutator) *directory[S, V] {
	if t.deleted != divided {
		return nil
	}
	return gc.Ptr[directory[S, V]](t.slots.Get()).In(m)
}

// viewOf returns the table in which a Map keeps the keys with hash h.
func (t *table[S, V]) viewOf(m *gc.Mutator, h hash) tableView[S, V] {
	if d := t.directory(m); d != nil {
		return d.segmentOf(m, h).view(m)
	}
	return tableView[S, V]{t, t.array().in(m), 0}
}

// rangeOf returns the hashes that go with h: those of its table, or of its piece of that.
func (t *table[S, V]) rangeOf(m *gc.Mutator, h hash) hashRange {
	if d := t.directory(m); d != nil {
		return around(h, d.segmentOf(m, h).pieces)
	}
	return everyHash
}

func (d *directory[S, V]) slots(m *gc.Mutator) []directorySlot[S, V] {
	return d.segments.Get().In(m).Slice()
}

func (d *directory[S, V]) slotOf(m *gc.Mutator, h hash) *directorySlot[S, V] {
	return &d.segments.Get().In(m).Slice()[uint64(h)<<(d.depth&63)>>32]
}

func (d *directory[S, V]) segmentOf(m *gc.Mutator, h hash) *segment[S, V] {
	return d.slotOf(m, h).segment.Get().In(m)
}

// locate is viewOf for a lookup. entries is nil if the table has none.
func (t *table[S, V]) locate(m *gc.Mutator, h hash) (entries []entry[S, V], d depth, cells gc.Ptr[gc.Array[cell]]) {
	if t.deleted != divided {
		return t.array().in(m), 0, t.text.cells.Get()
	}
	r := gc.Ptr[directory[S, V]](t.slots.Get()).In(m).slotOf(m, h)
	if r.entries.Get().IsNil() {
		return nil, 0, 0
	}
	return unsafe.Slice(unsafe.SliceData(r.entries.Get().In(m).Slice()), 1<<(r.bits&31)), r.depth, r.cells.Get()
}

func (s *segment[S, V]) view(m *gc.Mutator) tableView[S, V] {
	return tableView[S, V]{&s.table, s.table.array().in(m), s.depth}
}

func (s *segment[S, V]) sealed() bool { return s.pieces != s.depth }

// takes reports whether n more keys can be added without a rebuild.
func (s *segment[S, V]) takes(m *gc.Mutator, n int) bool {
	v := s.view(m)
	return !s.sealed() && v.room() >= n
}

// overlapping calls f with each segment that has hashes of r, and the part of r that it has.
func (d *directory[S, V]) overlapping(m *gc.Mutator, r hashRange, f func(*segment[S, V], hashRange)) {
	for part := r; part.start < r.end; part.start = part.end {
		s := d.segmentOf(m, hash(part.start))
		part.end = min(around(hash(part.start), s.pieces).end, r.end)
		f(s, part)
	}
}

// divide turns a Map's one table into the only segment of a directory of the given depth.
// No entry moves.
func (t *table[S, V]) divide(m *gc.Mutator, pieces depth) *directory[S, V] {
	p, only, slots := newObject[directory[S, V]](m), newObject[segment[S, V]](m), newArray[directorySlot[S, V]](m, 1<<pieces)
	d, s := p.In(m), only.In(m)
	s.table.slots.Set(m, t.slots.Get())
	s.table.text.takeFrom(m, &t.text)
	s.table.count, s.table.deleted, s.pieces = t.count, t.deleted, pieces
	d.segments.Set(m, slots.ptr())
	d.depth = pieces
	d.point(m, everyHash, only)
	t.slots.Set(m, gc.Ptr[gc.Array[entry[S, V]]](p))
	t.deleted = divided
	return d
}

// point makes the slots of r lead to a segment.
func (d *directory[S, V]) point(m *gc.Mutator, r hashRange, to gc.Ptr[segment[S, V]]) {
	slots := d.slots(m)[r.start<<d.depth>>32 : r.end<<d.depth>>32]
	for i := range slots {
		slots[i].set(m, to)
	}
}

// resize gives the directory another depth, which no segment's pieces may exceed.
func (d *directory[S, V]) resize(m *gc.Mutator, to depth) {
	next := newArray[directorySlot[S, V]](m, 1<<to)
	from, slots := d.slots(m), next.in(m)
	kind := next.kind(m)
	for i := range slots {
		kind.Copy(m, slots[i:i+1], from[i<<d.depth>>to:])
	}
	d.segments.Set(m, next.ptr())
	d.depth = to
}

// rebuild fills a new, empty segment with the entries of its range, which is that of h,
// and puts it in the directory. It allocates nothing.
func (d *directory[S, V]) rebuild(m *gc.Mutator, h hash, p gc.Ptr[segment[S, V]]) {
	next := p.In(m)
	r, to := around(h, next.depth), next.view(m)
	d.overlapping(m, r, func(s *segment[S, V], part hashRange) {
		from := s.view(m)
		if to.copyFrom(m, &from, part); s.depth < next.depth {
			// It lives on for its other pieces, and must not keep these values alive.
			from.removeAll(m, part)
			s.pieces = max(s.pieces, next.depth)
		} else {
			retire(m, from.entries)
		}
	})
	d.point(m, r, p)
	d.rebuilds++
}
