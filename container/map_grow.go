package container

import (
	"math/bits"
	"unsafe"

	"github.com/heapkit/heapkit/layout"
)

// takes reports whether n keys can be added to one of the Map's tables with no entry moved.
// A snapshot may hold one table of any size, whose text would take too long to grow.
func (x hashMap) takes(v *tableView, n int) bool {
	return !v.sealed && v.room() >= n && (v.table != x.t || v.length <= limits.leastSlots || v.length <= x.mostSlots(0))
}

// expansion returns the table that a new key calls for, if its own does not take it. A
// Map that is one table stays so if the depth is zero.
func (x hashMap) expansion(k *soughtKey) tableSize {
	var v tableView
	x.viewOf(k.hash, &v)
	d := x.directory()
	if v.sealed {
		return x.sizeFor(d, k.hash, x.segmentOf(d, k.hash).pieces, 1, k)
	}
	// No halving parts keys of one hash, so the depth is tied to the count.
	deepest := depth(bits.Len(uint(x.t.count.get() / 8)))
	deeper := min(v.depth+x.halvings(v.form, v.count.get(), v.liveCells(x), 1), deepest)
	if d == nil { // however few keys it has left, a long array takes long to read
		deeper = max(deeper, depth(bits.Len(uint(v.length/x.mostSlots(0)/2))))
	}
	if deeper > v.depth {
		return x.sizeFor(d, k.hash, deeper, 1, k)
	}
	return x.resized(&v, 1, k)
}

// expand moves entries, so that the Map takes a new key.
func (x hashMap) expand(k *soughtKey) {
	next := x.expansion(k)
	if next.depth == 0 && x.t.deleted != divided {
		x.moveEntries(newElements(x.m, x.typ.forms[0].array, next.slots), object(x.t.text.cells.Get()))
		return
	}
	p := x.newSegment(next)
	x.rebuild(x.deepen(next.depth), k.hash, p)
}

// moveEntries gives a Map of one table new entries, and cells that may be new.
func (x hashMap) moveEntries(entries, cells object) {
	from := x.view(x.t, 0, 0)
	if cells != from.cells {
		x.t.text.reset(x.m, cells)
	}
	x.t.slots.Set(x.m, entries)
	x.t.count, x.t.deleted = x.t.count&beingWritten, 0
	to := x.view(x.t, 0, 0)
	x.copyEntries(&to, &from, everyHash)
	x.retireEntries(&from)
}

// deepen makes sure that the Map has a directory of at least the given depth.
func (x hashMap) deepen(to depth) *directory {
	d := x.directory()
	if d == nil {
		return x.divide(to)
	}
	if to > d.depth {
		x.resize(d, to)
	}
	return d
}

// deepenCost is given nil for a Map of one table.
func (x hashMap) deepenCost(d *directory, to depth) layout.Size {
	slots := elementsCost(x.m, x.typ.slots, 1<<to)
	switch {
	case d == nil:
		return slots + klassOf(x.m, x.typ.directory).Size + x.segmentCost(tableSize{})
	case to > d.depth:
		return slots
	}
	return 0
}

// cost returns what adding a key would allocate.
func (x hashMap) cost(key unsafe.Pointer) (size layout.Size) {
	x.beginRead()
	x.checkType()
	k := x.seek(key)
	if x.typ.keys == boxedKeys {
		size = elementsCost(x.m, x.typ.keyBytes, len(k.text))
	}
	var v tableView
	x.viewOf(k.hash, &v)
	if !x.takes(&v, 1) {
		next, d := x.expansion(&k), x.directory()
		if next.depth > 0 || d != nil {
			return size + x.segmentCost(next) + x.deepenCost(d, next.depth)
		}
		size += elementsCost(x.m, v.array, next.slots)
	}
	if x.typ.keys == textKeys {
		cells, _ := v.grownText(x.m, len(k.text))
		size += elementsCost(x.m, cellArray, cells)
	}
	return size
}

// grow makes room for n more keys.
func (x hashMap) grow(n int) {
	x.beginWrite()
	defer x.endWrite()
	if n < 0 {
		panic("container: Grow by a negative count")
	}
	x.checkType()
	d := x.directory()
	if n <= int(*x.promise(d)) {
		return
	}
	if d != nil {
		n = max(n, 4<<d.depth) // or a Grow before each Put would look at every segment each time
	}
	n = min(n, hashCount-1)
	count := x.t.count.get()
	switch to := x.halvings(0, count, 0, n); {
	case d != nil:
		x.growSegments(to, n)
	case x.takesAll(n):
	case to == 0:
		x.moveEntries(newElements(x.m, x.typ.forms[0].array, x.slotsFor(0, count, n)), object(x.t.text.cells.Get()))
	default:
		x.growSegments(to, n)
	}
	*x.promise(x.directory()) = uint32(n)
}

// takesAll is takes for a Map of one table.
func (x hashMap) takesAll(n int) bool {
	v := x.view(x.t, 0, 0)
	return x.takes(&v, n)
}

// growSegments rebuilds each segment that may lack room for its share of n more keys, at a depth
// of at least to.
func (x hashMap) growSegments(to depth, n int) {
	if total := x.t.count.get() + n; n > limits.slots && layout.Size(total)*layout.Size(x.typ.forms[0].size) > x.m.Heap().Stats().MaxSize {
		newElements(x.m, x.typ.forms[0].array, total) // which fails, with the error that it could never fit
	}
	type replacement struct {
		hash    hash
		segment object
	}
	// Every table is allocated before any is used, so that a refusal leaves none behind.
	var replacements []replacement
	dir, deepest := x.directory(), to
	for r := (hashRange{}); r.end < hashCount; {
		h, d := hash(r.end), to
		if dir != nil {
			s := x.segmentOf(dir, h)
			r, d = around(h, s.pieces), max(d, s.pieces)
			if v := x.viewOfSegment(s); x.takes(&v, share(n, s.depth)) {
				continue
			}
		}
		r, deepest = around(h, d), max(deepest, d)
		replacements = append(replacements, replacement{h, x.newSegment(x.sizeFor(dir, h, d, share(n, d), nil))})
	}
	dir = x.deepen(deepest)
	for _, r := range replacements {
		x.rebuild(dir, r.hash, r.segment)
	}
}
