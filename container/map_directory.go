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
type directory struct {
	segments slot // nil once the Map is cleared
	depth    depth
	rebuilds uint32 // tells an iteration that entries have moved
	promised uint32 // how many more keys Grow has made room for
}

// directorySlot leads to a segment. It repeats what a lookup needs of its segment, since the
// segment and the headers of its arrays would each be one more cache miss.
type directorySlot struct {
	segment slot
	entries slot
	cells   gc.Field[gc.Array[cell]]
	bits    sizeClass
	depth   depth // and above formShift, the form
}

const formShift = 5

// sizeClass is the length of a segment's table. Its low five bits give a power of two, and the
// next two how many quarters of that are added.
type sizeClass uint8

func (c sizeClass) slots() int { return (4 + int(c>>5&3)) << (c & 31) >> 2 }

// classFor returns the least class of at least so many slots, which must be four or more.
func classFor(slots int) sizeClass {
	power := bits.Len(uint(slots)) - 1
	quarters := (slots-1)>>(power-2) + 1 - 4
	return sizeClass(power + quarters/4 | quarters%4<<5)
}

type segment struct {
	table  table
	depth  depth
	pieces depth // the depth of its pieces if it is sealed, and otherwise the same as depth
}

func (s *segment) sealed() bool { return s.pieces != s.depth }

func (s *segment) form() form { return form(s.table.unhashed) }

// divided is the state.deleted of a Map whose slots lead to a directory. It then has no
// text of its own.
const divided = math.MaxUint32

// directory returns a Map's directory, or nil if it is one table.
func (x hashMap) directory() *directory {
	if x.t.deleted != divided {
		return nil
	}
	return instance[directory](x.m, x.t.slots.Get())
}

func (x hashMap) slotsOf(d *directory) []directorySlot {
	return unsafe.Slice((*directorySlot)(elementsOf(x.m, d.segments.Get())), 1<<d.depth)
}

func (x hashMap) slotOf(d *directory, h hash) *directorySlot {
	return d.slotIn(elementsOf(x.m, d.segments.Get()), h)
}

// slotIn is slotOf, given the directory's first slot.
func (d *directory) slotIn(first unsafe.Pointer, h hash) *directorySlot {
	return (*directorySlot)(unsafe.Add(first, uintptr(uint64(h)<<(d.depth&63)>>32)*unsafe.Sizeof(directorySlot{})))
}

func (x hashMap) segmentOf(d *directory, h hash) *segment {
	return instance[segment](x.m, x.slotOf(d, h).segment.Get())
}

// locate sets the parts of v that a lookup needs, for the table that has the keys with hash h. It
// returns the table's slot in the directory, or nil if the Map is that table.
func (x hashMap) locate(h hash, v *tableView) *directorySlot {
	if x.t.deleted != divided {
		v.pairType, v.cells, v.length = &x.typ.forms[0], object(x.t.text.cells.Get()), 0
		if entries := x.t.slots.Get(); !entries.IsNil() {
			v.first = elementsOf(x.m, entries)
			v.length = lengthBefore(v.first)
		}
		return nil
	}
	d := instance[directory](x.m, x.t.slots.Get())
	s := d.slotIn(elementsOf(x.m, d.segments.Get()), h)
	v.form, v.depth, v.cells = form(s.depth>>formShift), s.depth&(1<<formShift-1), object(s.cells.Get())
	v.pairType, v.length = &x.typ.forms[v.form], 0
	if entries := s.entries.Get(); !entries.IsNil() {
		v.first, v.length = elementsOf(x.m, entries), s.bits.slots()
	}
	return s
}

// viewOf sets all of v, for the same table.
func (x hashMap) viewOf(h hash, v *tableView) {
	v.table = x.t
	if slot := x.locate(h, v); slot != nil {
		s := instance[segment](x.m, slot.segment.Get())
		v.table, v.sealed = &s.table, s.sealed()
	}
}

func (x hashMap) viewOfSegment(s *segment) tableView {
	v := x.view(&s.table, s.form(), s.depth)
	v.sealed = s.sealed()
	return v
}

// rangeOf returns the hashes that go with h: those of its table, or of its piece of that.
func (x hashMap) rangeOf(h hash) hashRange {
	if d := x.directory(); d != nil {
		return around(h, x.segmentOf(d, h).pieces)
	}
	return everyHash
}

// overlapping calls f with each segment that has hashes of r, and the part of r that it has.
func (x hashMap) overlapping(d *directory, r hashRange, f func(*segment, hashRange)) {
	for part := r; part.start < r.end; part.start = part.end {
		s := x.segmentOf(d, hash(part.start))
		part.end = min(around(hash(part.start), s.pieces).end, r.end)
		f(s, part)
	}
}

// divide turns a Map's one table into the only segment of a directory of the given depth.
// No entry moves.
func (x hashMap) divide(pieces depth) *directory {
	m, t := x.m, x.t
	p, only, slots := newInstance(m, x.typ.directory), newInstance(m, x.typ.segment), newElements(m, x.typ.slots, 1<<pieces)
	d, s := instance[directory](m, p), instance[segment](m, only)
	d.promised, *x.promise(nil) = *x.promise(nil), 0
	s.table.slots.Set(m, t.slots.Get())
	s.table.text.reset(m, object(t.text.cells.Get()))
	s.table.text.used, s.table.text.dead = t.text.used, t.text.dead
	s.table.count, s.table.deleted, s.pieces = keyCount(t.count.get()), t.deleted, pieces
	d.segments.Set(m, slots)
	d.depth = pieces
	x.point(d, everyHash, only)
	t.slots.Set(m, p)
	t.text.reset(m, 0)
	t.deleted = divided
	return d
}

// point makes the slots of r lead to a segment.
func (x hashMap) point(d *directory, r hashRange, to object) {
	s := instance[segment](x.m, to)
	class := classFor(max(lengthOf(x.m, s.table.slots.Get()), 4))
	slots := x.slotsOf(d)[r.start<<d.depth>>32 : r.end<<d.depth>>32]
	for i := range slots {
		slots[i].segment.Set(x.m, to)
		slots[i].entries.Set(x.m, s.table.slots.Get())
		slots[i].cells.Set(x.m, s.table.text.cells.Get())
		slots[i].bits, slots[i].depth = class, s.depth|depth(s.form())<<formShift
	}
}

// resize gives the directory another depth, at which no two segments may share a slot.
func (x hashMap) resize(d *directory, to depth) {
	from, next := x.slotsOf(d), newElements(x.m, x.typ.slots, 1<<to)
	slots, klass := unsafe.Slice((*directorySlot)(elementsOf(x.m, next)), 1<<to), klassOf(x.m, x.typ.slots)
	for i := range slots {
		coreOf(x.m).Copy(klass, unsafe.Pointer(&slots[i]), unsafe.Pointer(&from[i<<d.depth>>to]), 1)
	}
	d.segments.Set(x.m, next)
	d.depth = to
}

// rebuild fills a new, empty segment with the entries of its range, which is that of h,
// and puts it in the directory. It allocates nothing.
func (x hashMap) rebuild(d *directory, h hash, p object) {
	next := instance[segment](x.m, p)
	r, to := around(h, next.depth), x.viewOfSegment(next)
	x.overlapping(d, r, func(s *segment, part hashRange) {
		from := x.viewOfSegment(s)
		x.copyEntries(&to, &from, part)
		if s.depth < next.depth {
			// It lives on for its other pieces, and must not keep these values alive.
			x.removeEntries(&from, part)
			s.pieces = max(s.pieces, next.depth)
		} else {
			x.retireEntries(&from)
		}
	})
	x.point(d, r, p)
	d.rebuilds++
}
