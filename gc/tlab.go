package gc

import (
	"fmt"

	"github.com/heapkit/heapkit/layout"
)

// A mutator allocates from a chunk of its own, its TLAB, with no lock:
//
//	start          top        zeroed               end
//	| objects      | zero     | not yet cleared     |
//
// The chunk is cleared a stride ahead of top, so new objects are born in the
// cache. Its size follows how much the mutator has allocated lately.
type tlab struct {
	start, zeroed, end layout.Addr
	recent             layout.Size // bytes taken, halved at each collection
	active             bool        // it has allocated since the last collection
}

const (
	stride  = 16 << 10
	minTLAB = 1 << 10
	maxTLAB = 1 << 20
	// From this size it is cheaper to drop a chunk's pages than to clear them,
	// and an array that is used sparsely stays sparse.
	dropPages = 16 << 20
)

// decay reports whether the mutator has been allocating.
func (t *tlab) decay() (active bool) {
	active, t.active, t.recent = t.active, false, t.recent/2
	return active
}

// allocateInChunk is the slow path of every allocation.
func (m *Mutator) allocateInChunk(k *Klass, length uint32) Ref {
	m.mustRun()
	h, size := m.heap, k.shape.Size(length)
	if k.heap != h {
		panic(misuse("the klass %s belongs to another heap", k.Name()))
	}
	var at layout.Addr
	if chunk, ok := m.takeApart(size); ok {
		at = chunk.Start
		m.zero(chunk)
	} else if size <= m.left() || m.replenish(size) {
		at = m.bump(size)
	} else {
		return m.allocate(k, length)
	}
	*h.arena.Klass(at), *h.arena.Length(at) = k.id, length
	if h.audit != nil {
		h.audit.Allocated(layout.SpanOf(at, size), k.id)
	}
	return at.Ref()
}

func (m *Mutator) left() layout.Size { return layout.Size(m.tlab.end - m.top) }

// replenish finds room for an object, and reports whether that is a new TLAB. If not,
// it is a cell.
func (m *Mutator) replenish(size layout.Size) bool {
	h := m.heap
	h.mu.Lock()
	defer h.mu.Unlock()
	chunk, ok := m.nextChunk(size)
	switch {
	case !ok:
		m.flags.Or(flagExhausted)
		m.fail(h.outOfMemory(size))
	case size <= largestCell && chunk.Size() < smallHole && h.audit == nil:
		m.took(m.stock(chunk, size))
		return false
	}
	m.use(chunk)
	m.took(chunk.Size())
	return true
}

// takeApart finds an object a chunk of its own if it is large, or if it does not
// fit in a TLAB that has too much left to give up.
func (m *Mutator) takeApart(size layout.Size) (chunk layout.Span, ok bool) {
	h, left := m.heap, m.left()
	large, wasteful := size >= h.options.LargeObjectSize, size > left && left > max(minTLAB, m.tlab.recent/64)
	if !large && !wasteful {
		return chunk, false
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if large {
		chunk, ok = h.plan.TakeLarge(size)
	}
	if !ok && wasteful {
		chunk, ok = h.plan.Take(size, size)
	}
	if ok {
		m.took(size)
		m.filled(chunk)
	}
	return chunk, ok
}

func (m *Mutator) bump(size layout.Size) layout.Addr {
	h, t := m.heap, &m.tlab
	at := m.top
	if m.top = at.Add(size); h.audit != nil {
		m.zero(layout.SpanOf(at, size)) // and keep the inlined path shut
	} else if m.top > t.zeroed {
		// A stride is shorter than a large object, which therefore never takes the inlined path.
		zeroed := min(t.end, m.top.Add(min(stride, h.options.LargeObjectSize/2&^(layout.Alignment-1))))
		m.zero(layout.Span{Start: t.zeroed, End: zeroed})
		t.zeroed, m.limit = zeroed, zeroed
	}
	return at
}

func (m *Mutator) zero(s layout.Span) {
	if s.Size() >= dropPages {
		m.heap.arena.Mapping.Zero(s)
	} else {
		clear(m.heap.arena.Bytes(s))
	}
}

func (h *Heap) outOfMemory(size layout.Size) error {
	err := fmt.Errorf("%w: no room for %d bytes in a heap of %d", ErrOutOfMemory, size, h.options.MaxSize)
	if h.options.Collector == Copy {
		return fmt.Errorf("%w, half of which is kept for copying", err)
	}
	return err
}

// use makes chunk the TLAB, and returns what was left of the last one.
func (m *Mutator) use(chunk layout.Span) (rest layout.Span) {
	t := &m.tlab
	m.filled(layout.Span{Start: t.start, End: m.top})
	rest = layout.Span{Start: m.top, End: t.end}
	t.start, m.top, m.limit, t.zeroed, t.end = chunk.Start, chunk.Start, 0, chunk.Start, chunk.End
	return rest
}

func (m *Mutator) filled(s layout.Span) {
	if m.heap.access.LogChunks {
		m.log.AddChunk(s)
	}
}

func (m *Mutator) refillUnlessDue(size layout.Size) bool {
	h := m.heap
	h.mu.Lock()
	defer h.mu.Unlock()
	return !h.plan.Due(size) && m.refill(size)
}

// The methods below need the heap's lock.

// refill replaces the TLAB with one of at least size bytes.
func (m *Mutator) refill(size layout.Size) bool {
	chunk, ok := m.nextChunk(size)
	if ok {
		m.use(chunk)
		m.took(chunk.Size())
	}
	return ok
}

func (m *Mutator) tlabSize() layout.Size {
	return max(min(m.tlab.recent/4, maxTLAB, m.heap.options.MaxSize/256).Aligned(), minTLAB)
}

// nextChunk gives up the TLAB for a chunk of at least size bytes.
func (m *Mutator) nextChunk(size layout.Size) (layout.Span, bool) {
	m.giveBack(m.use(layout.Span{}))
	want := max(size, m.tlabSize())
	if chunk, ok := m.heap.plan.Take(size, want); ok {
		return chunk, true
	}
	m.retireCells()
	return m.heap.plan.Take(size, want)
}

func (m *Mutator) took(size layout.Size) {
	h := m.heap
	m.tlab.recent, m.tlab.active = m.tlab.recent+size, true
	if h.stats.Allocated += size; h.plan.Due(0) && m.flags.Load()&flagDue == 0 {
		m.flags.Or(flagDue)
	}
}

func (m *Mutator) giveBack(rest layout.Span) {
	if rest.Size() > 0 {
		m.heap.stats.Allocated -= rest.Size()
		m.heap.plan.Return(rest)
	}
}

// retire gives back all that the mutator holds and has not used. What the plan
// cannot use again at once it covers with a filler, so the heap is walkable.
func (m *Mutator) retire() {
	if m.tlab.end != 0 {
		m.giveBack(m.use(layout.Span{}))
	}
	m.retireCells()
}
