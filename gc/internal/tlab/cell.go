package tlab

import "github.com/heapkit/heapkit/layout"

// In a swept heap a chunk is often one small hole, and taking it as a TLAB would mean
// the lock and the whole slow path for each object. So a mutator takes small holes a
// batch at a time, and cuts them into cells: zeroed fillers of exactly an object's size.
type cells [largestCell/layout.Alignment + 1]struct {
	n    uint32
	refs [cellBatch]layout.Ref
}

const (
	largestCell = 256
	cellBatch   = 31
	// cutBelow is the size below which a chunk is cut up, and not used as a TLAB.
	cutBelow = 2 * largestCell
)

// TakeCell returns zeroed room for an object if there is a cell of its size, or else zero.
func (t *TLAB) TakeCell(size layout.Size) layout.Addr {
	if t.cells == nil || uint64(size) > largestCell {
		return 0
	}
	class := &t.cells[uint64(size)/layout.Alignment]
	if class.n == 0 {
		return 0
	}
	class.n--
	at := class.refs[class.n].Addr()
	if *t.supply.Arena.Mark(at) = 0; t.supply.LogChunks {
		t.log(layout.SpanOf(at, size))
	}
	return at
}

// The methods below need the lock.

// stock makes cells of the given size, from hole and from the next ones that the source
// chooses. It returns the size of all that it took.
func (t *TLAB) stock(hole layout.Span, size layout.Size) (taken layout.Size) {
	if t.cells == nil {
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
	if s.Size() < layout.ArrayHeader || s.Size() > largestCell || t.cells[s.Size()/layout.Alignment].n == cellBatch {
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
	for i := 0; t.cells != nil && i < len(t.cells); i++ {
		class := &t.cells[i]
		for _, r := range class.refs[:class.n] {
			t.giveBack(layout.SpanOf(r.Addr(), layout.Size(i)*layout.Alignment))
		}
		class.n = 0
	}
}
