package tlab

import "github.com/heapkit/heapkit/layout"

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
// chooses. It returns the size of all that it took.
func (t *TLAB) stock(hole layout.Span, size layout.Size) (taken layout.Size) {
	if t.cells == &noCells {
		t.cells = new(cells)
	}
	class, most := &t.cells[size/layout.Alignment], t.usualSize()
	for ok := true; ok; {
		taken += hole.Size()
		for ; hole.Size() >= size && class.n < cellBatch; hole.Start = hole.Start.Add(size) {
			t.addCell(layout.SpanOf(hole.Start, size))
		}
		t.addCell(hole)
		wanted := min(layout.Size(cellBatch-class.n), (most-taken)/size)
		if ok = wanted > 0; ok {
			hole, ok = t.supply.Source.Take(size, size*wanted)
		}
	}
	return taken
}

// addCell keeps s, or gives it back if there is no use for it.
func (t *TLAB) addCell(s layout.Span) {
	if s.Size() < layout.ArrayHeader || s.Size() > LargestCell || t.cells[s.Size()/layout.Alignment].n == cellBatch {
		t.giveBack(s)
		return
	}
	a := t.supply.Arena
	clear(a.Bytes(s))
	a.Fill(s)
	class := &t.cells[s.Size()/layout.Alignment]
	class.refs[class.n] = s.Start.Ref()
	class.n++
}

func (t *TLAB) retireCells() {
	for i := 0; t.cells != &noCells && i < len(t.cells); i++ {
		class := &t.cells[i]
		for _, r := range class.refs[:class.n] {
			t.giveBack(layout.SpanOf(r.Addr(), layout.Size(i)*layout.Alignment))
		}
		class.n = 0
	}
}
