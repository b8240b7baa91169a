package tlab

import (
	"math/bits"
	"unsafe"

	"github.com/heapkit/heapkit/layout"
)

// In a swept heap a chunk is often one small hole, and taking it as a TLAB would mean
// the lock and the whole slow path for each object. So a mutator takes small holes a
// batch at a time, and cuts them into cells of exactly an object's size. It has a list of
// cells for each number of words.
type cells [LargestCell/layout.Alignment + 1]link

// link leads to a list of cells. A cell is all zero but for the link to the rest of its
// list, which lies where an object's klass and length will.
type link struct {
	first  layout.Ref
	length uint32
}

const (
	// LargestCell is the size of the largest cell.
	LargestCell = 256
	// A list is short while it has fewer than cellBatch cells.
	cellBatch = 64
	// holeBatch is the most holes that are taken together.
	holeBatch = 16
)

// cutBelow returns the size below which a chunk is cut up. A larger one is used as a TLAB, since
// objects that are born together are read together, and cells would scatter them. But small objects
// in a TLAB split the holes that larger ones need, and only a collector that moves can undo that.
func (s *Supply) cutBelow() layout.Size {
	if s.Moves {
		return LargestCell / 2
	}
	return 2 * LargestCell
}

func linkIn(base unsafe.Pointer, cell layout.Ref) *link {
	return (*link)(unsafe.Add(base, uintptr(cell)*layout.Alignment+layout.KlassOffset))
}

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

// HasCell reports whether there is a cell of so many words.
func (t *TLAB) HasCell(words uint) bool { return t.cells[words].first != layout.Nil }

// PopCell returns one of those, from the heap at base. The caller must write its klass and
// its length, and nothing is logged.
func (t *TLAB) PopCell(base unsafe.Pointer, words uint) layout.Ref {
	cell := t.cells[words].first
	t.cells[words] = *linkIn(base, cell)
	return cell
}

// TakeCell returns zeroed room for an object if there is a cell of its size, or else zero.
func (t *TLAB) TakeCell(size layout.Size) layout.Addr {
	words := uint(size) / layout.Alignment
	if size > LargestCell || !t.HasCell(words) {
		return 0
	}
	base := t.supply.Arena.Pointer(0)
	cell := t.PopCell(base, words)
	*linkIn(base, cell) = link{}
	t.log(layout.SpanOf(cell.Addr(), size))
	return cell.Addr()
}

// The methods below need the lock.

// stock makes cells of the given size, from hole and from the next ones that the source
// chooses. It makes the other sizes that the mutator has needed too, since a hole that is
// passed over stays unused until the next sweep. It stops early if the holes are on average
// large enough for TLABs, so its first batches are short. It returns the size of all that it took.
func (t *TLAB) stock(hole layout.Span, size layout.Size) (taken layout.Size) {
	t.needed |= only(size)
	list, most := &t.cells[size/layout.Alignment], t.usualSize()
	short := t.cut(hole, size, t.shortSizes())
	taken = hole.Size()
	for count := 1; list.length < cellBatch && most-taken >= size && taken < t.supply.cutBelow()*layout.Size(count); {
		holes := t.nextHoles(count, short.smallest(), size*layout.Size(cellBatch-list.length), most-taken)
		if count += len(holes); len(holes) == 0 {
			break
		}
		for _, hole := range holes {
			// The size in demand stays short to the end of the batch, so that no hole is wasted.
			short |= only(size)
			short, taken = t.cut(hole, short.firstCut(hole.Size()), short), taken+hole.Size()
		}
	}
	return taken
}

// nextHoles takes holes of at least least bytes: up to n small ones, or else one of about want.
func (t *TLAB) nextHoles(n int, least, want, most layout.Size) []layout.Span {
	s := t.supply
	if source, ok := s.Source.(batchSource); ok {
		if holes := source.TakeSmall(s.holes[:min(n, holeBatch)], least, most); len(holes) > 0 {
			return holes
		}
	}
	hole, ok := s.Source.Take(least, min(max(want, LargestCell), most))
	if !ok {
		return nil
	}
	return append(s.holes[:0], hole)
}

// shortSizes returns the sizes that the mutator has needed, and whose lists are short.
func (t *TLAB) shortSizes() (short cellSizes) {
	for rest := t.needed; rest != 0; rest &= rest - 1 {
		if size := rest.smallest(); t.cells[size/layout.Alignment].length < cellBatch {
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
		list, cell := &t.cells[size/layout.Alignment], hole.Start.Ref()
		*linkIn(a.Pointer(0), cell), *list = *list, link{cell, list.length + 1}
		if list.length >= cellBatch {
			short &^= only(size)
		}
		if hole.Start = hole.Start.Add(size); hole.Size() == 0 {
			return short
		}
	}
	t.giveBack(hole)
	return short
}

// salvage makes cells of a small rest of a chunk, which would be of no use to the source.
func (t *TLAB) salvage(rest layout.Span) {
	if rest.Size() < t.supply.cutBelow() {
		short := t.shortSizes()
		if first := short.firstCut(rest.Size()); first > 0 {
			t.cut(rest, first, short)
			return
		}
	}
	t.giveBack(rest)
}

func (t *TLAB) retireCells() {
	base := t.supply.Arena.Pointer(0)
	for ; t.needed != 0; t.needed &= t.needed - 1 {
		size := t.needed.smallest()
		for words := uint(size) / layout.Alignment; t.HasCell(words); {
			t.giveBack(layout.SpanOf(t.PopCell(base, words).Addr(), size))
		}
	}
}
