package fit

import (
	"iter"
	"math/bits"
	"slices"
	"unsafe"

	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
)

const (
	fanBits    = 4
	fanOut     = 1 << fanBits // bounds in a group: one cache line
	floorCount = 32
	leafSpan   = 64 * layout.Alignment // bytes that one word of the bitmap covers
)

// ordered finds the lowest hole that fits, from a given address on.
//
//  1. A bitmap marks where holes start. Each of its words is a leaf.
//  2. A tree above the leaves bounds the size of the largest hole under each
//     node. Adding a hole raises the bounds above it.
//  3. Removing a hole only clears its bit, and leaves the bounds too high.
//  4. A search descends wherever a bound is high enough, from left to right. If
//     the bound turns out to be stale, the search corrects it and goes on. A
//     removal spoils at most one bound on each level, so the amortized cost is
//     logarithmic.
//  5. For first-fit, each small size has a floor, below which no hole of that
//     size or more starts. Most searches end in the leaf of their floor.
type ordered struct {
	mem     layout.Memory
	base    layout.Addr
	starts  []uint64
	bounds  [][]granules // level 0 has one for each leaf; the last level is one group
	tables  *vm.Mapping
	highest uint     // no hole has started in a later leaf
	largest granules // the bound above all the others

	roving bool                   // next-fit
	rover  layout.Addr            // where the last hole taken began
	floors [floorCount]layout.Ref // by granules, never descending; Nil is no floor
}

func newOrdered(host vm.Host, mem layout.Memory, span layout.Span, roving bool) (Index, error) {
	// Each level is whole groups, with room for the address at the span's end.
	var widths []int
	nodes := 0
	for n := int(span.Size() / leafSpan); len(widths) == 0 || n > 0; n /= fanOut {
		widths = append(widths, (n+1)/fanOut*fanOut+fanOut)
		nodes += widths[len(widths)-1]
	}
	size := layout.Size(8*widths[0] + 4*nodes)
	tables, err := host.Reserve(size)
	if err != nil {
		return nil, err
	}
	if err := tables.Commit(layout.SpanOf(0, size)); err != nil {
		tables.Close()
		return nil, err
	}
	x := &ordered{mem: mem, base: span.Start, tables: tables, roving: roving, rover: span.Start}
	// The two slices divide the committed size bytes between them.
	x.starts = unsafe.Slice((*uint64)(tables.Pointer(0)), widths[0])
	all := unsafe.Slice((*granules)(tables.Pointer(layout.Addr(8*widths[0]))), nodes)
	for _, n := range widths {
		x.bounds, all = append(x.bounds, all[:n]), all[n:]
	}
	return x, nil
}

// locate returns the leaf that covers a, and a's bit in it.
func (x *ordered) locate(a layout.Addr) (leaf uint, bit uint64) {
	i := uint(a-x.base) / layout.Alignment
	return i / 64, 1 << (i % 64)
}

func (x *ordered) Add(hole layout.Span) {
	x.mem.Fill(hole)
	if hole.Size() < MinHole {
		return
	}
	i, bit := x.locate(hole.Start)
	x.starts[i] |= bit
	size := granulesIn(hole.Size())
	for n, r := min(size, floorCount-1), hole.Start.Ref(); x.floors[n] > r; n-- {
		x.floors[n] = r
	}
	x.highest, x.largest = max(x.highest, i), max(x.largest, size)
	for _, level := range x.bounds {
		if level[i] >= size {
			break
		}
		level[i] = size
		i /= fanOut
	}
}

func (x *ordered) Remove(hole layout.Span) {
	leaf, bit := x.locate(hole.Start)
	x.starts[leaf] &^= bit
}

func (x *ordered) Take(size layout.Size) (layout.Span, bool) {
	if size > layout.Size(x.largest)*layout.Alignment {
		return layout.Span{}, false
	}
	need := granulesIn(size)
	r := x.choose(need)
	if r == layout.Nil {
		x.largest = need - 1
		return layout.Span{}, false
	}
	hole := holeAt(x.mem, r)
	x.Remove(hole)
	if x.roving {
		x.rover = hole.Start
	} else {
		for n := need; n < floorCount && x.floors[n] < r; n++ {
			x.floors[n] = r
		}
	}
	return hole, true
}

func (x *ordered) choose(need granules) layout.Ref {
	if x.roving {
		if r := x.findFrom(x.rover, need); r != layout.Nil {
			return r
		}
	} else if need < floorCount && x.floors[need] != layout.Nil {
		return x.findFrom(x.floors[need].Addr(), need)
	}
	return x.descend(x.topLevel(), 0, ^uint(0), need)
}

// topLevel returns the lowest level whose first group covers every hole.
func (x *ordered) topLevel() int { return (bits.Len(x.highest|1) - 1) / fanBits }

// findFrom returns the first hole that fits and starts at or after from.
func (x *ordered) findFrom(from layout.Addr, need granules) layout.Ref {
	i, bit := x.locate(from)
	r, _ := x.scan(i, x.starts[i]&-bit, need)
	for level := 0; r == layout.Nil && level <= x.topLevel(); level, i = level+1, i/fanOut {
		r = x.descend(level, i/fanOut, ^uint(1)<<(i%fanOut), need)
	}
	return r
}

// descend returns the first hole that fits under the nodes of a group that are
// in the mask. It corrects the bound of each node that it tries in vain.
func (x *ordered) descend(level int, index, mask uint, need granules) layout.Ref {
	g := x.group(level, index)
	for mask &= g.reaching(need); mask != 0; mask &= mask - 1 {
		j := uint(bits.TrailingZeros(mask)) % fanOut
		i := index*fanOut + j
		if level == 0 {
			r, largest := x.scan(i, x.starts[i], need)
			if r != layout.Nil {
				return r
			}
			g[j] = largest
		} else {
			if r := x.descend(level-1, i, ^uint(0), need); r != layout.Nil {
				return r
			}
			g[j] = slices.Max(x.group(level-1, i)[:])
		}
	}
	return layout.Nil
}

// group is the bounds of the nodes that have one parent.
type group [fanOut]granules

func (x *ordered) group(level int, index uint) *group {
	return (*group)(x.bounds[level][index*fanOut:])
}

// reaching returns a mask of the bounds that are at least need. It has no
// branches, since none of them could be predicted.
func (g *group) reaching(need granules) uint {
	below := uint(need) - 1
	four := func(a, b, c, d granules) uint {
		return (below-uint(a))>>63 + (below-uint(b))>>63*2 + (below-uint(c))>>63*4 + (below-uint(d))>>63*8
	}
	return four(g[0], g[1], g[2], g[3]) | four(g[4], g[5], g[6], g[7])<<4 |
		four(g[8], g[9], g[10], g[11])<<8 | four(g[12], g[13], g[14], g[15])<<12
}

// scan returns the first of a leaf's given holes that fits, or else the size
// of the largest.
func (x *ordered) scan(leaf uint, starts uint64, need granules) (r layout.Ref, largest granules) {
	first := x.base.Ref() + layout.Ref(leaf*64)
	for ; starts != 0; starts &= starts - 1 {
		r = first + layout.Ref(bits.TrailingZeros64(starts))
		size := granulesIn(holeAt(x.mem, r).Size())
		if size >= need {
			return r, 0
		}
		largest = max(largest, size)
	}
	return layout.Nil, largest
}

func (x *ordered) Holes() iter.Seq[layout.Ref] {
	return func(yield func(layout.Ref) bool) {
		r := x.findFrom(x.base, 1)
		for r != layout.Nil && yield(r) {
			r = x.findFrom(r.Addr()+layout.Alignment, 1)
		}
	}
}

func (x *ordered) Reset() {
	x.erase(len(x.bounds)-1, 0)
	x.rover, x.highest, x.largest = x.base, 0, 0
	clear(x.floors[:])
}

// erase clears a group and all below it, visiting only the parts in use.
func (x *ordered) erase(level int, group uint) {
	for i := group * fanOut; i < (group+1)*fanOut; i++ {
		if x.bounds[level][i] == 0 {
			continue
		}
		x.bounds[level][i] = 0
		if level == 0 {
			x.starts[i] = 0
		} else {
			x.erase(level-1, i)
		}
	}
}

func (x *ordered) Close() error {
	x.starts, x.bounds = nil, nil
	return x.tables.Close()
}
