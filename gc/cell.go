package gc

import "github.com/heapkit/heapkit/layout"

// In a swept heap a chunk is often one small hole, and taking it as a TLAB would mean
// the lock and the whole slow path for each object. So a mutator takes small holes a
// batch at a time, and cuts them into cells: zeroed fillers of exactly an object's size.
type cells [largestCell/layout.Alignment + 1]struct {
	n    uint32
	refs [cellBatch]Ref
}

const (
	largestCell = 256
	cellBatch   = 31
	// smallHole is the size below which a chunk is cut up, and not used as a TLAB.
	smallHole = 2 * largestCell
)

// take makes an object of a cell, if there is one of that size.
func (c *cells) take(mem layout.Memory, size layout.Size, k layout.KlassID, length uint32) Ref {
	class := &c[size>>3]
	if class.n == 0 {
		return layout.Nil
	}
	class.n--
	r := class.refs[class.n]
	*(*[2]uint64)(mem.Pointer(r.Addr())) = [2]uint64{1: uint64(k) | uint64(length)<<32}
	return r
}

// allocate returns a zeroed object when the inlined path has no room.
func (m *Mutator) allocate(k *Klass, length uint32) Ref {
	if size := k.shape.Size(length); m.cells != nil && size <= largestCell && k.heap == m.heap && m.running {
		if r := m.cells.take(m.memory(), size, k.id, length); r != layout.Nil {
			m.filled(layout.SpanOf(r.Addr(), size))
			return r
		}
	}
	return m.allocateInChunk(k, length)
}

// The methods below need the heap's lock.

// stock makes cells of the given size, from hole and from the next ones that the free
// list's policy chooses. It returns the size of all that it took.
func (m *Mutator) stock(hole layout.Span, size layout.Size) (taken layout.Size) {
	if m.cells == nil {
		m.cells = new(cells)
	}
	class := &m.cells[size/layout.Alignment]
	for ok := true; ok; {
		taken += hole.Size()
		for ; hole.Size() >= size && class.n < cellBatch; hole.Start = hole.Start.Add(size) {
			m.addCell(layout.SpanOf(hole.Start, size))
		}
		m.addCell(hole)
		if ok = class.n < cellBatch && taken < m.tlabSize(); ok {
			hole, ok = m.heap.plan.Take(size, size*layout.Size(cellBatch-class.n))
		}
	}
	return taken
}

// addCell keeps s, or gives it back if there is no use for it.
func (m *Mutator) addCell(s layout.Span) {
	if s.Size() < layout.ArrayHeader || s.Size() > largestCell || m.cells[s.Size()/layout.Alignment].n == cellBatch {
		m.giveBack(s)
		return
	}
	clear(m.heap.arena.Bytes(s))
	m.heap.arena.Fill(s)
	class := &m.cells[s.Size()/layout.Alignment]
	class.refs[class.n] = s.Start.Ref()
	class.n++
}

func (m *Mutator) retireCells() {
	for i := 0; m.cells != nil && i < len(m.cells); i++ {
		class := &m.cells[i]
		for _, r := range class.refs[:class.n] {
			m.giveBack(layout.SpanOf(r.Addr(), layout.Size(i)*layout.Alignment))
		}
		class.n = 0
	}
}
