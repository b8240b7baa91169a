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
// cache. Its size follows how much the mutator has allocated lately. In a swept
// heap a chunk may be one small hole, so those are taken a batch at a time.
type tlab struct {
	start, zeroed, end layout.Addr
	recent             layout.Size // bytes taken, halved at each collection
	active             bool        // it has allocated since the last collection
	holes              *holes
}

// holes are small chunks, each a filler, by the size of object that they were taken for.
type holes [smallObject/layout.Alignment + 1][]layout.Span

const (
	stride      = 16 << 10
	minTLAB     = 1 << 10
	maxTLAB     = 1 << 20
	smallObject = 256
	holeBatch   = 16
	// From this size it is cheaper to drop a chunk's pages than to clear them,
	// and an array that is used sparsely stays sparse.
	dropPages = 16 << 20
)

// decay reports whether the mutator has been allocating.
func (t *tlab) decay() (active bool) {
	active, t.active, t.recent = t.active, false, t.recent/2
	return active
}

// allocate is the slow path of every allocation. It returns a zeroed object whose
// header is complete.
func (m *Mutator) allocate(k *Klass, length uint32) Ref {
	m.mustRun()
	h, size := m.heap, k.shape.Size(length)
	if k.heap != h {
		panic(misuse("the klass %s belongs to another heap", k.Name()))
	}
	var at layout.Addr
	if chunk, ok := m.takeApart(size); ok {
		at = chunk.Start
		m.zero(chunk)
	} else {
		at = m.bump(size)
	}
	*h.arena.Klass(at), *h.arena.Length(at) = k.id, length
	if h.audit != nil {
		h.audit.Allocated(layout.SpanOf(at, size), k.id)
	}
	return at.Ref()
}

// takeApart finds an object a chunk of its own if it is large, or if it does not
// fit in a TLAB that has too much left to give up.
func (m *Mutator) takeApart(size layout.Size) (chunk layout.Span, ok bool) {
	h, left := m.heap, layout.Size(m.tlab.end-m.top)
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
	if size > layout.Size(t.end-m.top) && !m.nextHole(size) {
		h.mu.Lock()
		ok := m.refill(size)
		h.mu.Unlock()
		if !ok {
			m.flags.Or(flagExhausted)
			m.fail(h.outOfMemory(size))
		}
	}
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
	return fmt.Errorf("%w: no room for %d bytes in a heap of %d", ErrOutOfMemory, size, h.options.MaxSize)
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

// nextHole moves on to a hole that was set aside for this size, with no lock.
func (m *Mutator) nextHole(size layout.Size) bool {
	holes := m.tlab.holes
	if holes == nil || size > smallObject || len(holes[size/layout.Alignment]) == 0 {
		return false
	}
	list := &holes[size/layout.Alignment]
	hole := (*list)[len(*list)-1]
	*list = (*list)[:len(*list)-1]
	rest := m.use(hole) // which is smaller than size
	m.setAside(rest, rest.Size())
	return true
}

// setAside keeps a hole for an object of the given size. If there are many such
// already, it is left for the next sweep to find.
func (m *Mutator) setAside(hole layout.Span, size layout.Size) {
	m.heap.arena.Fill(hole)
	if list := &m.tlab.holes[size/layout.Alignment]; size >= layout.ArrayHeader && len(*list) < 4*holeBatch {
		*list = append(*list, hole)
	}
}

func (m *Mutator) refillUnlessDue(size layout.Size) bool {
	h := m.heap
	if m.nextHole(size) {
		return true
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	return !h.plan.Due(size) && m.refill(size)
}

// The methods below need the heap's lock.

// refill replaces the TLAB with one of at least size bytes.
func (m *Mutator) refill(size layout.Size) bool {
	h, t := m.heap, &m.tlab
	m.giveBack(m.use(layout.Span{}))
	want := max(size, min(max(t.recent/4, minTLAB), maxTLAB, max(h.options.MaxSize/256, minTLAB)).Aligned())
	chunk, ok := h.plan.Take(size, want)
	if !ok {
		m.retire()
		if chunk, ok = h.plan.Take(size, want); !ok {
			return false
		}
	}
	m.use(chunk)
	taken := chunk.Size()
	for n := 1; n < holeBatch && size <= smallObject && chunk.Size() < minTLAB/2 && taken < want; n++ {
		if chunk, ok = h.plan.Take(size, minTLAB); !ok {
			break
		}
		if t.holes == nil {
			t.holes = new(holes)
		}
		m.setAside(chunk, size)
		taken += chunk.Size()
	}
	m.took(taken)
	return true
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
	if m.tlab.holes == nil {
		return
	}
	for i, list := range m.tlab.holes {
		for _, hole := range list {
			m.giveBack(hole)
		}
		m.tlab.holes[i] = list[:0]
	}
}
