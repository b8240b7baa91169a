package fit

import (
	"iter"
	"math/bits"
	"unsafe"

	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
)

const (
	fanBits    = 4
	fanOut     = 1 << fanBits // bounds in a group: one cache line
	floorCount = 32
	// maxBound stands for any greater size, so that a bound leaves its top bit clear.
	maxBound = 1<<31 - 1
	leafSpan = 64 * layout.Alignment // bytes that one word of the bitmap covers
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
//  5. For first-fit, each small size has a floor, a leaf before which no hole of that
//     size or more starts. Most searches end in the leaf of their floor.
//  6. The last hole to be added stays out of all this until the next one is, or a
//     search must weigh it. So a run of frees that widen it costs one insertion.
type ordered struct {
	mem     layout.Memory
	base    layout.Addr
	starts  []uint64
	bounds  [][]group // level 0 has a bound for each leaf; the last level is one group
	tables  *vm.Mapping
	highest uint        // no hole has started in a later leaf
	largest granules    // the bound above all the others
	recent  layout.Span // at least MinHole bytes, or the zero span

	roving bool               // next-fit
	rover  layout.Addr        // where the last hole taken began
	floors [floorCount]uint32 // leaves, by granules and never descending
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
	all := unsafe.Slice((*group)(tables.Pointer(layout.Addr(8*widths[0]))), nodes/fanOut)
	for _, n := range widths {
		x.bounds, all = append(x.bounds, all[:n/fanOut]), all[n/fanOut:]
	}
	return x, nil
}

// locate returns the leaf that covers a, and a's bit in it.
func (x *ordered) locate(a layout.Addr) (leaf uint, bit uint64) {
	i := uint(a-x.base) / layout.Alignment
	return i / 64, 1 << (i % 64)
}

func (x *ordered) Add(hole layout.Span) { x.Merge(hole, 0, 0) }

func (x *ordered) Merge(hole layout.Span, head, tail layout.Size) {
	x.mem.Fill(hole)
	if hole.Size() < MinHole {
		return
	}
	if head != 0 {
		x.Remove(layout.SpanOf(hole.Start, head))
	}
	if tail != 0 {
		x.Remove(layout.SpanOf(hole.End-layout.Addr(tail), tail))
	}
	earlier := x.recent
	x.recent = hole
	if earlier.Start != 0 {
		x.insert(earlier)
	}
}

// insert puts a hole of at least MinHole bytes in the bitmap and the tree.
func (x *ordered) insert(hole layout.Span) {
	leaf, bit := x.locate(hole.Start)
	x.starts[leaf] |= bit
	size := granulesIn(hole.Size())
	if !x.roving {
		for n := min(size, floorCount-1); x.floors[n%floorCount] > uint32(leaf); n-- {
			x.floors[n%floorCount] = uint32(leaf)
		}
	}
	x.largest = max(x.largest, size)
	x.raise(leaf, size)
}

// raise makes the bounds above a leaf at least size.
func (x *ordered) raise(leaf uint, size granules) {
	x.highest, size = max(x.highest, leaf), min(size, maxBound)
	for _, level := range x.bounds {
		bound := &level[leaf/fanOut][leaf%fanOut]
		if *bound >= size {
			break
		}
		*bound = size
		leaf /= fanOut
	}
}

func (x *ordered) Remove(hole layout.Span) {
	if hole.Start == x.recent.Start {
		x.recent = layout.Span{}
		return
	}
	leaf, bit := x.locate(hole.Start)
	x.starts[leaf] &^= bit
}

func (x *ordered) Take(size layout.Size) (layout.Span, bool) {
	hole := x.Cut(size, layout.MaxHeap)
	return hole, hole.Start != 0
}

func (x *ordered) Cut(least, most layout.Size) layout.Span {
	need := granulesIn(least)
	leaf, bit := x.floor(need), uint64(1)
	if x.roving {
		leaf, bit = x.locate(x.rover)
	}
	// If none of the other holes fits, or the search would come to the recent one first, it is the choice.
	none := least > layout.Size(x.largest)*layout.Alignment
	if hole := x.recent; hole.Size() >= least {
		x.recent = layout.Span{}
		if none || hole.Start < x.firstIn(leaf, bit) && (!x.roving || hole.Start >= x.rover) {
			x.rover = hole.Start
			if x.leave(hole, most) {
				x.recent = after(hole, most)
			}
			return hole
		}
		x.insert(hole)
	} else if none {
		return layout.Span{}
	}
	r, _ := x.scan(leaf, x.starts[leaf]&-bit, need)
	if r == layout.Nil {
		r = x.search(leaf, need)
	}
	if r == layout.Nil {
		x.largest = need - 1
		return layout.Span{}
	}
	hole := holeAt(x.mem, r)
	x.rover = hole.Start
	leaf, bit = x.locate(hole.Start)
	x.starts[leaf] &^= bit
	// The rest is smaller and higher than the hole was, so the floors still hold, and so do its leaf's bounds.
	if x.leave(hole, most) {
		next, bit := x.locate(hole.Start.Add(most))
		x.starts[next] |= bit
		if next != leaf {
			x.raise(next, granulesIn(hole.Size()-most))
		}
	}
	return hole
}

// floor returns the leaf where first-fit's search for a size begins.
func (x *ordered) floor(need granules) uint { return uint(x.floors[min(uint(need), floorCount-1)]) }

// firstIn returns where the first hole starts in a leaf from a bit on, or else the end of the leaf.
func (x *ordered) firstIn(leaf uint, bit uint64) layout.Addr {
	return x.base + layout.Addr(leaf*64+uint(bits.TrailingZeros64(x.starts[leaf]&-bit)))*layout.Alignment
}

// leave fills what follows the first n bytes of a hole, and reports whether that is large enough to be indexed.
func (x *ordered) leave(hole layout.Span, n layout.Size) bool {
	rest := hole.Size() - n
	if rest > 0 {
		*x.mem.Mark(hole.Start.Add(n)) = layout.FillerMark(rest)
	}
	return rest >= MinHole
}

// search returns the hole that the policy chooses, if it is not in the leaf where searches begin.
func (x *ordered) search(leaf uint, need granules) layout.Ref {
	if x.roving {
		if r := x.findAfter(leaf, need); r != layout.Nil {
			return r
		}
	}
	if x.roving || need >= floorCount {
		return x.descend(x.topLevel(), 0, ^uint(0), need)
	}
	r := x.findAfter(leaf, need)
	if r != layout.Nil {
		leaf, _ = x.locate(r.Addr())
		for n := need; n < floorCount && x.floors[n] < uint32(leaf); n++ {
			x.floors[n] = uint32(leaf)
		}
	}
	return r
}

// topLevel returns the lowest level whose first group covers every hole.
func (x *ordered) topLevel() int { return (bits.Len(x.highest|1) - 1) / fanBits }

// findFrom returns the first hole that fits and starts at or after from.
func (x *ordered) findFrom(from layout.Addr, need granules) layout.Ref {
	leaf, bit := x.locate(from)
	if r, _ := x.scan(leaf, x.starts[leaf]&-bit, need); r != layout.Nil {
		return r
	}
	return x.findAfter(leaf, need)
}

// findAfter returns the first hole that fits and starts in a later leaf than i.
func (x *ordered) findAfter(i uint, need granules) (r layout.Ref) {
	for level, top := 0, x.topLevel(); r == layout.Nil && level <= top; level, i = level+1, i/fanOut {
		r = x.descend(level, i/fanOut, ^uint(1)<<(i%fanOut), need)
	}
	return r
}

// descend returns the first hole that fits under the nodes of a group that are
// in the mask. It corrects the bound of each node that it tries in vain.
func (x *ordered) descend(level int, index, mask uint, need granules) layout.Ref {
	g := &x.bounds[level][index]
	for mask &= g.reaching(need); mask != 0; mask &= mask - 1 {
		j := uint(bits.TrailingZeros(mask)) % fanOut
		i := index*fanOut + j
		if level == 0 {
			r, largest := x.scan(i, x.starts[i], need)
			if r != layout.Nil {
				return r
			}
			g[j] = min(largest, maxBound)
		} else {
			if r := x.descend(level-1, i, ^uint(0), need); r != layout.Nil {
				return r
			}
			g[j] = x.bounds[level-1][i].highest()
		}
	}
	return layout.Nil
}

// group is the bounds of the nodes that have one parent.
type group [fanOut]granules

func (g *group) highest() granules {
	return max(max(g[0], g[1], g[2], g[3]), max(g[4], g[5], g[6], g[7]), max(g[8], g[9], g[10], g[11]), max(g[12], g[13], g[14], g[15]))
}

// reaching returns a mask of the bounds that are at least need. It has no
// branches, since none of them could be predicted. It compares two bounds at once:
// adding the bias sets the top bit of each that is high enough.
func (g *group) reaching(need granules) uint {
	const lanes = 1<<32 | 1
	const signs = lanes << 31
	w, bias := (*[fanOut / 2]uint64)(unsafe.Pointer(g)), (1<<31-uint64(min(need, maxBound)))*lanes
	m := (w[0]+bias)&signs>>14 | (w[1]+bias)&signs>>12 | (w[2]+bias)&signs>>10 | (w[3]+bias)&signs>>8 |
		(w[4]+bias)&signs>>6 | (w[5]+bias)&signs>>4 | (w[6]+bias)&signs>>2 | (w[7]+bias)&signs
	return uint(uint16(m>>17 | m>>48))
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
		if x.recent.Start != 0 && !yield(x.recent.Start.Ref()) {
			return
		}
		r := x.findFrom(x.base, 1)
		for r != layout.Nil && yield(r) {
			r = x.findFrom(r.Addr()+layout.Alignment, 1)
		}
	}
}

func (x *ordered) Reset() {
	x.erase(len(x.bounds)-1, 0)
	x.rover, x.highest, x.largest = x.base, 0, 0
	x.recent = layout.Span{}
	clear(x.floors[:])
}

// erase clears a group and all below it, visiting only the parts in use.
func (x *ordered) erase(level int, index uint) {
	g := &x.bounds[level][index]
	for j := range uint(fanOut) {
		if g[j] == 0 {
			continue
		}
		g[j] = 0
		i := index*fanOut + j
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
