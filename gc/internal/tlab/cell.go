package tlab

import (
	"math/bits"

	"github.com/heapkit/heapkit/layout"
)

// In a swept heap a chunk is often one small hole, and taking it as a TLAB would mean
// the lock and the whole slow path for each object. So a mutator takes small holes a
// batch at a time, and cuts them into cells: zeroed fillers of exactly an object's size.
type cells [LargestCell/layout.Alignment + 1]struct {
	n    uint32
	refs [cellBatch]layout.Ref
}

// noCells is shared by the TLABs that have never had one, and is never written.
var noCells cells

const (
	// LargestCell is the size of the largest cell.
	LargestCell = 256
	cellBatch   = 32
	// cutBelow is the size below which a chunk is cut up, and not used as a TLAB.
	cutBelow = 2 * LargestCell
)

// cellSizes is a set of the sizes of cells, with a bit for each number of words.
type cellSizes uint64

func only(size layout.Size) cellSizes { return 1 << (uint(size) / layout.Alignment % 64) }

func (s cellSizes) smallest() layout.Size {
	return layout.Size(bits.TrailingZeros64(uint64(s))) * layout.Alignment
}

// firstCut returns the size to cut from a hole, which is negative if none fits. It prefers
// one that leaves nothing, or exactly another cell. To take the largest every time would
// leave a remainder of most holes that is too small for any object.
func (s cellSizes) firstCut(hole layout.Size) layout.Size {
	words := min(uint(hole)/layout.Alignment, 63)
	fitting := uint64(s) & (2<<words - 1)
	// Bit n of the reversed set says that the rest would be used if n words were cut.
	if exact := fitting & (bits.Reverse64(uint64(s|only(0))) >> (63 - words)); exact != 0 {
		fitting = exact
	}
	return layout.Size(bits.Len64(fitting)-1) * layout.Alignment
}

// PopCell returns a cell of so many words, or Nil if there is none. The caller must clear
// its mark word, and nothing is logged.
func (t *TLAB) PopCell(words uint) layout.Ref {
	if class := &t.cells[words]; class.n > 0 {
		class.n--
		return class.refs[class.n%uint32(len(class.refs))]
	}
	return layout.Nil
}

// TakeCell returns zeroed room for an object if there is a cell of its size, or else zero.
func (t *TLAB) TakeCell(size layout.Size) layout.Addr {
	if size > LargestCell {
		return 0
	}
	at := t.PopCell(uint(size) / layout.Alignment).Addr()
	if at != 0 {
		*t.supply.Arena.Mark(at) = 0
		t.log(layout.SpanOf(at, size))
	}
	return at
}

// The methods below need the lock.

// stock makes cells of the given size, from hole and from the next ones that the source
// chooses. It makes the other sizes that the mutator has needed too, since a hole that is
// passed over stays unused until the next sweep. It returns the size of all that it took.
func (t *TLAB) stock(hole layout.Span, size layout.Size) (taken layout.Size) {
	if t.cells == &noCells {
		t.cells = new(cells)
	}
	t.needed |= only(size)
	class, most, short := &t.cells[size/layout.Alignment], t.usualSize(), t.shortSizes()
	for first, ok := size, true; ok; first = short.firstCut(hole.Size()) {
		taken += hole.Size()
		short = t.cut(hole, first, short)
		if ok = class.n < cellBatch && most-taken >= size; ok {
			want := min(max(size*layout.Size(cellBatch-class.n), LargestCell), most-taken)
			hole, ok = t.supply.Source.Take(short.smallest(), want)
		}
	}
	return taken
}

// shortSizes returns the sizes that the mutator has needed, and has room for more cells of.
func (t *TLAB) shortSizes() (short cellSizes) {
	for rest := t.needed; rest != 0; rest &= rest - 1 {
		if size := rest.smallest(); t.cells[size/layout.Alignment].n < cellBatch {
			short |= only(size)
		}
	}
	return short
}

// cut divides a hole into a cell of the first size and others of the short ones, and gives
// back the rest. It returns the sizes that are still short.
func (t *TLAB) cut(hole layout.Span, first layout.Size, short cellSizes) cellSizes {
	a := t.supply.Arena
	clear(a.Bytes(hole))
	for size := first; size > 0; size = short.firstCut(hole.Size()) {
		a.Fill(layout.SpanOf(hole.Start, size))
		class := &t.cells[size/layout.Alignment]
		class.refs[class.n] = hole.Start.Ref()
		if class.n++; class.n == cellBatch {
			short &^= only(size)
		}
		hole.Start = hole.Start.Add(size)
	}
	t.giveBack(hole)
	return short
}

func (t *TLAB) retireCells() {
	for ; t.needed != 0; t.needed &= t.needed - 1 {
		size := t.needed.smallest()
		class := &t.cells[size/layout.Alignment]
		for _, r := range class.refs[:class.n] {
			t.giveBack(layout.SpanOf(r.Addr(), size))
		}
		class.n = 0
	}
}
