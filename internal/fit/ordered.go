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
	fanOut   = 16                    // bounds in a group: one cache line
	leafSpan = 64 * layout.Alignment // bytes that one word of the bitmap covers
)

// ordered finds the lowest chunk that fits, from a given address on.
//
//  1. A bitmap marks where chunks start. Each of its words is a leaf.
//  2. A tree above the leaves bounds the size of the largest chunk under each
//     node. Adding a chunk raises the bounds above it.
//  3. Removing a chunk only clears its bit, and leaves the bounds too high.
//  4. A search moves right, and up at the end of each group, until it meets a
//     bound that is high enough, and descends there. If the bound turns out to
//     be stale, the search corrects it and goes on. A removal spoils at most
//     one bound on each level, so the amortized cost is logarithmic.
type ordered struct {
	mem    layout.Memory
	base   layout.Addr
	starts []uint64
	bounds [][]granules // level 0 has one for each leaf; the last level is one group
	tables *vm.Mapping
	roving bool        // next-fit
	rover  layout.Addr // where the last chunk taken began
}

func newOrdered(host vm.Host, mem layout.Memory, span layout.Span, roving bool) (Index, error) {
	// Every level ends with an unused node, so that a search can always step right.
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

func (x *ordered) Add(chunk layout.Span) {
	x.mem.Fill(chunk)
	if chunk.Size() < MinChunk {
		return
	}
	i, bit := x.locate(chunk.Start)
	x.starts[i] |= bit
	size := granulesIn(chunk.Size())
	for _, level := range x.bounds {
		if level[i] >= size {
			break
		}
		level[i] = size
		i /= fanOut
	}
}

func (x *ordered) Remove(chunk layout.Span) {
	leaf, bit := x.locate(chunk.Start)
	x.starts[leaf] &^= bit
}

func (x *ordered) Take(size layout.Size) (layout.Span, bool) {
	if size >= layout.MaxHeap {
		return layout.Span{}, false
	}
	need := granulesIn(size)
	r := x.find(x.rover, need)
	if r == layout.Nil && x.rover != x.base {
		r = x.find(x.base, need)
	}
	if r == layout.Nil {
		return layout.Span{}, false
	}
	chunk := chunkAt(x.mem, r)
	x.Remove(chunk)
	if x.roving {
		x.rover = chunk.Start
	}
	return chunk, true
}

// find returns the first chunk that fits and starts at or after from.
func (x *ordered) find(from layout.Addr, need granules) layout.Ref {
	i, bit := x.locate(from)
	if r, _ := x.scan(i, x.starts[i]&-bit, need); r != layout.Nil {
		return r
	}
	for level, bounds := range x.bounds {
		for i++; i%fanOut != 0; i++ {
			if bounds[i] < need {
				continue
			}
			if r := x.descend(level, i, need); r != layout.Nil {
				return r
			}
		}
		i = i/fanOut - 1
	}
	return layout.Nil
}

// descend returns the first chunk under a node that fits. If there is none it
// corrects the node's bound.
func (x *ordered) descend(level int, i uint, need granules) layout.Ref {
	var largest granules
	if level == 0 {
		var r layout.Ref
		if r, largest = x.scan(i, x.starts[i], need); r != layout.Nil {
			return r
		}
	} else {
		group := x.bounds[level-1][i*fanOut:][:fanOut]
		for j, bound := range group {
			if bound < need {
				continue
			}
			if r := x.descend(level-1, i*fanOut+uint(j), need); r != layout.Nil {
				return r
			}
		}
		largest = slices.Max(group)
	}
	x.bounds[level][i] = largest
	return layout.Nil
}

// scan returns the first of a leaf's given chunks that fits, or else the size
// of the largest.
func (x *ordered) scan(leaf uint, starts uint64, need granules) (r layout.Ref, largest granules) {
	first := x.base.Ref() + layout.Ref(leaf*64)
	for ; starts != 0; starts &= starts - 1 {
		r = first + layout.Ref(bits.TrailingZeros64(starts))
		size := granulesIn(chunkAt(x.mem, r).Size())
		if size >= need {
			return r, 0
		}
		largest = max(largest, size)
	}
	return layout.Nil, largest
}

func (x *ordered) Chunks() iter.Seq[layout.Ref] {
	return func(yield func(layout.Ref) bool) {
		r := x.find(x.base, 1)
		for r != layout.Nil && yield(r) {
			r = x.find(r.Addr()+layout.Alignment, 1)
		}
	}
}

func (x *ordered) Reset() {
	x.erase(len(x.bounds)-1, 0)
	x.rover = x.base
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
