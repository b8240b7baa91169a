package container

import (
	"math"
	"math/bits"
	"unsafe"

	"github.com/heapkit/heapkit/gc"
	"github.com/heapkit/heapkit/layout"
)

// limits bound a table, and so the work of rebuilding one.
var limits = struct{ slots, leastSlots, bytes, cells int }{
	slots:      8192,
	leastSlots: 256,
	bytes:      128 << 10, // of the entries
	cells:      32 << 10,
}

// mostSlots returns the length from which a table is divided, and not doubled.
func mostSlots[S, V any]() int {
	fitting := limits.bytes / int(unsafe.Sizeof(entry[S, V]{}))
	return min(1<<(bits.Len(uint(max(fitting, limits.leastSlots)))-1), limits.slots)
}

// contents is the size of some keys.
type contents struct{ count, cells int }

func (v *tableView[S, V]) contents(m *gc.Mutator, r hashRange) (c contents) {
	if r == around(hash(r.start), v.depth) {
		return contents{int(v.count), int(v.text.used - v.text.dead)}
	}
	cells := v.text.all(m)
	v.within(r, func(i int) bool {
		if c.count++; cells != nil {
			c.cells += cellsAt(cells, *textOf(&v.entries[i].key))
		}
		return true
	})
	return c
}

func (t *table[S, V]) contents(m *gc.Mutator, r hashRange) contents {
	if d := t.directory(m); d != nil {
		return d.contents(m, r)
	}
	v := t.viewOf(m, 0)
	return v.contents(m, r)
}

func (d *directory[S, V]) contents(m *gc.Mutator, r hashRange) (all contents) {
	d.overlapping(m, r, func(s *segment[S, V], part hashRange) {
		v := s.view(m)
		c := v.contents(m, part)
		all = contents{all.count + c.count, all.cells + c.cells}
	})
	return all
}

// share returns the most of n random keys that a range of depth d is likely to get. The
// chance of more is below one in 10^14.
func share(n int, d depth) int {
	mean := float64(n) / float64(uint64(1)<<d)
	return min(n, int(mean+8*math.Sqrt(mean))+24)
}

// halvings returns how often a range must be halved, so that each part of its contents
// fits in a table with a part of n more keys.
func halvings[S, V any](c contents, n int) (d depth) {
	for slotsFor(c.count>>d, n>>d) > mostSlots[S, V]() || c.cells>>d > limits.cells && c.count>>d > limits.leastSlots/8 {
		d++
	}
	return d
}

// shape is the size of a segment that is to be built.
type shape struct {
	depth        depth
	slots, cells int
}

// shapeFor leaves room for n more keys, and for the cells of the first.
func shapeFor(d depth, c contents, n, cells int) shape {
	return shape{d, slotsFor(c.count, n), spareCells(c.cells + cells)}
}

func segmentCost[S, V any](m *gc.Mutator, s shape) layout.Size {
	return objectType[segment[S, V]](m).Size() + arrayCost[entry[S, V]](m, s.slots) + arrayCost[cell](m, s.cells)
}

func newSegment[S, V any](m *gc.Mutator, of shape) gc.Ptr[segment[S, V]] {
	p := newObject[segment[S, V]](m)
	s := p.In(m)
	if of.slots > 0 {
		s.table.slots.Set(m, newArray[entry[S, V]](m, of.slots).ptr())
	}
	if of.cells > 0 {
		s.table.text.reset(m, newArray[cell](m, of.cells))
	}
	s.depth, s.pieces = of.depth, of.depth
	return p
}

// takes reports whether a key can be added to v, a table of this Map, with no entry moved.
// A snapshot may hold one table of any size, whose text would take too long to grow.
func (t *table[S, V]) takes(m *gc.Mutator, v *tableView[S, V], h hash) bool {
	if d := t.directory(m); d != nil {
		return d.segmentOf(m, h).takes(m, 1)
	}
	return v.room() > 0 && len(v.entries) <= mostSlots[S, V]()
}

// expansion returns the table that a new key calls for, if its own does not take it. A
// Map that is one table stays so if the depth is zero.
func (t *table[S, V]) expansion(m *gc.Mutator, h hash, cells int) shape {
	var to depth
	sealed := false
	if d := t.directory(m); d != nil {
		s := d.segmentOf(m, h)
		to, sealed = s.pieces, s.sealed()
	}
	c := t.contents(m, around(h, to))
	// No halving parts keys of one hash, such as NaNs, so the depth is tied to the count.
	deepest := depth(bits.Len32(t.count / 8))
	deeper := min(to+halvings[S, V](c, 1), deepest)
	if t.deleted != divided { // however few keys it has left, a long array takes long to read
		deeper = max(deeper, depth(bits.Len(uint(len(t.array().in(m))/mostSlots[S, V]()/2))))
	}
	if !sealed && deeper > to {
		to, c = deeper, t.contents(m, around(h, deeper))
	}
	return shapeFor(to, c, 1, cells)
}

// deepen makes sure that the Map has a directory of at least the given depth.
func (t *table[S, V]) deepen(m *gc.Mutator, to depth) *directory[S, V] {
	d := t.directory(m)
	if d == nil {
		return t.divide(m, to)
	}
	if to > d.depth {
		d.resize(m, to)
	}
	return d
}

func (t *table[S, V]) deepenCost(m *gc.Mutator, to depth) layout.Size {
	slots := arrayCost[directorySlot[S, V]](m, 1<<to)
	switch d := t.directory(m); {
	case d == nil:
		return slots + objectType[directory[S, V]](m).Size() + segmentCost[S, V](m, shape{})
	case to > d.depth:
		return slots
	}
	return 0
}

// expand moves entries, so that the Map takes a key with hash h and so many cells of text.
func (t *table[S, V]) expand(m *gc.Mutator, h hash, cells int) {
	next := t.expansion(m, h, cells)
	if next.depth == 0 && t.deleted != divided {
		v := t.viewOf(m, h)
		v.rehash(m, next.slots)
		return
	}
	p := newSegment[S, V](m, next)
	t.deepen(m, next.depth).rebuild(m, h, p)
}

// cost returns what adding a key would allocate. text is the key if it is a string.
func (t *table[S, V]) cost(m *gc.Mutator, h hash, text *string) (size layout.Size) {
	v := t.viewOf(m, h)
	if !t.takes(m, &v, h) {
		next := t.expansion(m, h, cellsOf(text))
		if next.depth > 0 || t.deleted == divided {
			return segmentCost[S, V](m, next) + t.deepenCost(m, next.depth)
		}
		size = arrayCost[entry[S, V]](m, next.slots)
	}
	if text != nil {
		cells, _ := v.text.grown(m, *text)
		size += arrayCost[cell](m, cells)
	}
	return size
}

// grow makes room for n more keys.
func (t *table[S, V]) grow(m *gc.Mutator, n int) {
	if d := t.directory(m); d != nil {
		if n <= int(d.promised) {
			return
		}
		n = max(n, 4<<d.depth) // or a Grow before each Put would look at every segment each time
	}
	n = min(n, hashCount)
	count, to := int(t.count), halvings[S, V](contents{count: int(t.count)}, n)
	if v := t.viewOf(m, 0); n == 0 || t.deleted != divided && n <= v.room() && t.takes(m, &v, 0) {
		return
	} else if t.deleted != divided && to == 0 {
		v.rehash(m, slotsFor(count, n))
		return
	}
	if n > limits.slots && arrayCost[entry[S, V]](m, 1024)/1024*layout.Size(count+n) > m.Heap().Stats().MaxSize {
		newArray[entry[S, V]](m, slotsFor(count, n)) // which fails, with the error that it could never fit
	}
	// Every table is allocated before any is used, so that a refusal leaves none behind.
	rebuilt := map[hash]gc.Ptr[segment[S, V]]{}
	deepest := to
	for r := (hashRange{}); r.end < hashCount; {
		h, d := hash(r.end), to
		if dir := t.directory(m); dir != nil {
			s := dir.segmentOf(m, h)
			if r = around(h, s.pieces); s.takes(m, share(n, s.depth)) {
				continue
			}
			d = max(d, s.pieces)
		}
		r, deepest = around(h, d), max(deepest, d)
		rebuilt[h] = newSegment[S, V](m, shapeFor(d, t.contents(m, r), share(n, d), 0))
	}
	d := t.deepen(m, deepest)
	for h, p := range rebuilt {
		d.rebuild(m, h, p)
	}
	d.promised = max(d.promised, uint32(n))
}
