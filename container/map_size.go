package container

import (
	"math"
	"math/bits"
	"unsafe"

	"github.com/heapkit/heapkit/internal/stored"
	"github.com/heapkit/heapkit/layout"
)

// This file decides the size and the form of a table that is to be built.

// limits bound a table, and so the work of rebuilding one.
var limits = struct{ slots, leastSlots, bytes, cells int }{
	slots:      8192,
	leastSlots: 256,
	bytes:      128 << 10, // of the entries
	cells:      32 << 10,
}

// mostSlots returns the length from which a table is divided, and not made longer.
func (x hashMap) mostSlots(f form) int {
	fitting := limits.bytes / int(x.typ.forms[f].size)
	return min(1<<(bits.Len(uint(max(fitting, limits.leastSlots)))-1), limits.slots)
}

// slotsFor returns the length of a table for count entries and n more.
//
// It is usually a power of two with room for half as many again, so a table doubles, and each
// entry is moved about twice. Where spare slots cost more, it is the least size class with room
// for a quarter more: if they have room for a key's text, or the heap is near its budget.
func (x hashMap) slotsFor(f form, count, n int) int {
	if count+n == 0 {
		return 0
	}
	holding := func(entries int) int { return max(4, (4*entries+2)/3) }
	if f > 0 || coreOf(x.m).Tight {
		return classFor(min(holding(count+max(n, count/4)), math.MaxInt32)).slots()
	}
	return 1 << bits.Len(uint(holding(count+max(n, count/2))-1))
}

// contents is the size of some keys.
type contents struct {
	count int
	// For strings, and for each form: how many would spill, and into how many cells.
	spilled, cells [len(stored.TextForms)]int
}

func (c *contents) addText(x hashMap, length int) {
	for f := range x.typ.forms {
		if cells := x.typ.forms[f].cellsFor(length); cells > 0 {
			c.spilled[f]++
			c.cells[f] += cells
		}
	}
}

// add counts the entries of a table whose hashes are in r.
func (c *contents) add(x hashMap, v *tableView, r hashRange) {
	isText := x.typ.keys == textKeys
	if !isText && r == around(hash(r.start), v.depth) {
		c.count += v.count.get()
		return
	}
	for e := range v.within(r) {
		c.count++
		if isText {
			c.addText(x, len(v.textOf(x.m, e)))
		}
	}
}

// missCost is how many bytes of memory it is worth to spare the lookups of a key one cache miss.
const missCost = 16

// cheapestForm weighs the room that each form keeps in every slot, of which there are about 5 for
// 3 keys, against the cells and the cache misses of the keys that it has no room for.
func (x hashMap) cheapestForm(c *contents) (cheapest form) {
	cost := func(f form) int {
		return c.count*int(x.typ.forms[f].size)*5/3 + spareCells(c.cells[f])*stored.CellSize + c.spilled[f]*missCost
	}
	for f := range form(len(x.typ.forms)) {
		if cost(f) < cost(cheapest) {
			cheapest = f
		}
	}
	return cheapest
}

// tableSize is the size of a table that is to be built.
type tableSize struct {
	depth        depth
	form         form
	slots, cells int
}

// sizeFor returns the size of a segment for the keys that share d bits with h, and n more, of
// which k, if it is not nil, is the first. dir is nil for a Map that is still one table.
func (x hashMap) sizeFor(dir *directory, h hash, d depth, n int, k *soughtKey) tableSize {
	var c contents
	if r := around(h, d); dir == nil {
		v := x.view(x.t, 0, 0)
		c.add(x, &v, r)
	} else {
		x.overlapping(dir, r, func(s *segment, part hashRange) {
			v := x.viewOfSegment(s)
			c.add(x, &v, part)
		})
	}
	if k != nil && x.typ.keys == textKeys {
		c.addText(x, len(k.text))
	}
	f := x.cheapestForm(&c)
	return tableSize{d, f, x.slotsFor(f, c.count, n), spareCells(c.cells[f])}
}

// resized is sizeFor for the keys of one whole table, which keeps its form and so need not be read.
func (x hashMap) resized(v *tableView, n int, k *soughtKey) tableSize {
	size := tableSize{v.depth, v.form, x.slotsFor(v.form, v.count.get(), n), v.liveCells(x)}
	if k != nil && x.typ.keys == textKeys {
		size.cells += v.cellsFor(len(k.text))
	}
	size.cells = spareCells(size.cells)
	return size
}

func (v *tableView) liveCells(x hashMap) int {
	if x.typ.keys != textKeys {
		return 0
	}
	return int(v.text.used - v.text.dead)
}

// halvings returns how often a table's range must be halved, so that each part of so many keys
// and cells fits in a table with a part of n more keys.
func (x hashMap) halvings(f form, count, cells, n int) (d depth) {
	for x.slotsFor(f, count>>d, n>>d) > x.mostSlots(f) || cells>>d > limits.cells && count>>d > limits.leastSlots/8 {
		d++
	}
	return d
}

// share returns the most of n random keys that a range of depth d is likely to get. The
// chance of more is below one in 10^14.
func share(n int, d depth) int {
	if n == 0 {
		return 0
	}
	mean := float64(n) / float64(uint64(1)<<d)
	return min(n, int(mean+8*math.Sqrt(mean))+24)
}

// promise returns how many more keys Grow has made room for. d is nil for a Map of one table,
// which has no field for that, and keeps it in one that its kind of key has no use for.
func (x hashMap) promise(d *directory) *uint32 {
	switch {
	case d != nil:
		return &d.promised
	case x.typ.keys == plainKeys:
		return &x.t.text.dead
	}
	return (*uint32)(unsafe.Pointer(&x.t.unhashed))
}

func (x hashMap) arraysCost(s tableSize) layout.Size {
	return elementsCost(x.m, x.typ.forms[s.form].array, s.slots) + elementsCost(x.m, cellArray, s.cells)
}

func (x hashMap) segmentCost(s tableSize) layout.Size {
	return klassOf(x.m, x.typ.segment).Size + x.arraysCost(s)
}

func (x hashMap) newSegment(size tableSize) object {
	p := newInstance(x.m, x.typ.segment)
	s := instance[segment](x.m, p)
	s.table.slots.Set(x.m, newElements(x.m, x.typ.forms[size.form].array, size.slots))
	s.table.text.reset(x.m, newElements(x.m, cellArray, size.cells))
	s.depth, s.pieces, s.table.unhashed = size.depth, size.depth, byteSet(size.form)
	return p
}
