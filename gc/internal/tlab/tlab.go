// Package tlab is the slow path of allocation. Each mutator allocates from a chunk of
// its own, its thread-local allocation buffer, with no lock:
//
//	start          Top        zeroed               end
//	| objects      | zero     | not yet cleared     |
//
// The chunk is cleared a stride ahead of Top, so new objects are born in the cache. Its
// size follows how much the mutator has allocated lately.
package tlab

import (
	"sync"

	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/layout"
)

const (
	// Stride is the most that is cleared ahead of Top.
	Stride = 16 << 10

	smallest = 1 << 10
	largest  = 1 << 20
	// From this size it is cheaper to drop a chunk's pages than to clear them,
	// and an array that is used sparsely stays sparse.
	dropPages = 16 << 20
)

// Largest returns the most that a TLAB takes beyond what it needs, in a heap of the
// given size.
func Largest(heap layout.Size) layout.Size { return max(min(heap/256, largest).Aligned(), smallest) }

// Source is where chunks come from.
type Source interface {
	// Take returns a chunk of at least least bytes, and of want if it can. It is not zeroed.
	Take(least, want layout.Size) (layout.Span, bool)
	// Return takes back the unused end of a chunk.
	Return(rest layout.Span)
}

// batchSource is a Source that takes small holes in less time together than one by one.
type batchSource interface {
	// TakeSmall fills holes with whole ones of at least least bytes each, and at most most
	// in all. It returns those, and may find none although Take would.
	TakeSmall(holes []layout.Span, least, most layout.Size) []layout.Span
}

// Supply is what the TLABs of one heap share.
type Supply struct {
	Arena  *space.Arena
	Source Source
	// Lock guards Source, and the fields from Surplus on.
	Lock *sync.Mutex
	// TakeLarge, if not nil, finds room for an object of LargeSize or more.
	TakeLarge func(size layout.Size) (layout.Span, bool)
	LargeSize layout.Size
	// Moves says that the collector can move objects to join the holes between them.
	Moves bool
	// Audited keeps the inlined path shut, so that every object is seen.
	Audited bool
	// LogChunks asks each TLAB to list what it fills with objects.
	LogChunks bool

	// Surplus is the most that a TLAB may take when it needs less.
	Surplus   layout.Size
	Allocated layout.Size

	holes [holeBatch]layout.Span // those that are being cut into cells
}

// TLAB is one mutator's buffer.
type TLAB struct {
	// The inlined path of allocation bumps Top up to Limit, which is zero to shut it.
	Top, Limit layout.Addr

	start, zeroed, end layout.Addr
	cells              cells
	needed             cellSizes // those that have run out since the cells were last retired
	supply             *Supply
	onTake             func(layout.Size)

	recent layout.Size   // bytes taken, halved at each collection
	taken  layout.Size   // since the last collection
	filled []layout.Span // if the supply asks for it
}

// New returns an empty TLAB. It calls onTake, with the lock held, whenever it has
// taken memory from the source.
func New(s *Supply, onTake func(layout.Size)) TLAB { return TLAB{supply: s, onTake: onTake} }

// TakeOver moves all that another TLAB of the same supply holds to t, which holds nothing.
func (t *TLAB) TakeOver(from *TLAB) {
	t.Top, t.Limit, t.start, t.zeroed, t.end = from.Top, 0, from.start, from.zeroed, from.end
	t.needed, t.recent, t.taken, t.filled = from.needed, from.recent, from.taken, from.filled
	if from.needed != 0 { // or else there is no cell, and their cache lines need not be touched
		t.cells, from.cells = from.cells, cells{}
	}
	from.Top, from.Limit, from.start, from.zeroed, from.end = 0, 0, 0, 0, 0
	from.needed, from.recent, from.taken, from.filled = 0, 0, 0, nil
}

// Open lets the inlined path use what has been cleared.
func (t *TLAB) Open() { t.Limit = t.zeroed }

// Left returns how much can be allocated without taking another chunk.
func (t *TLAB) Left() layout.Size { return layout.Size(t.end - t.Top) }

// Allocate returns zeroed room for an object, or false if the source has none.
func (t *TLAB) Allocate(size layout.Size) (layout.Addr, bool) {
	for {
		if at := t.TakeCell(size); at != 0 {
			return at, true
		}
		if chunk, ok := t.takeApart(size); ok {
			t.zero(chunk)
			return chunk.Start, true
		}
		if size <= t.Left() {
			return t.bump(size), true
		}
		if !t.replenish(size) {
			return 0, false
		}
	}
}

// replenish gives the TLAB a new chunk or new cells, for an object of the given size.
func (t *TLAB) replenish(size layout.Size) bool {
	s := t.supply
	s.Lock.Lock()
	defer s.Lock.Unlock()
	chunk, ok := t.nextChunk(size)
	switch {
	case !ok:
	case size <= LargestCell && chunk.Size() < s.cutBelow() && !s.Audited:
		t.took(t.stock(chunk, size))
	default:
		t.use(chunk)
		t.took(chunk.Size())
	}
	return ok
}

// takeApart finds an object a chunk of its own if it is large, or if it does not
// fit in a TLAB that has too much left to give up.
func (t *TLAB) takeApart(size layout.Size) (chunk layout.Span, ok bool) {
	s, left := t.supply, t.Left()
	large := size >= s.LargeSize && s.TakeLarge != nil
	wasteful := size > left && left > max(smallest, t.recent/64)
	if !large && !wasteful {
		return chunk, false
	}
	s.Lock.Lock()
	defer s.Lock.Unlock()
	if large {
		chunk, ok = s.TakeLarge(size)
	}
	if !ok && wasteful {
		chunk, ok = s.Source.Take(size, size)
	}
	if ok {
		t.took(size)
		t.log(chunk)
	}
	return chunk, ok
}

func (t *TLAB) bump(size layout.Size) layout.Addr {
	s, at := t.supply, t.Top
	if t.Top = at.Add(size); s.Audited {
		t.zero(layout.SpanOf(at, size))
	} else if t.Top > t.zeroed {
		// A stride is shorter than a large object, which therefore never takes the inlined path.
		zeroed := min(t.end, t.Top.Add(min(Stride, s.LargeSize/2&^(layout.Alignment-1))))
		t.zero(layout.Span{Start: t.zeroed, End: zeroed})
		t.zeroed, t.Limit = zeroed, zeroed
	}
	return at
}

func (t *TLAB) zero(s layout.Span) {
	if a := t.supply.Arena; s.Size() >= dropPages {
		a.Mapping.Zero(s)
	} else {
		clear(a.Bytes(s))
	}
}

// use makes chunk the TLAB, and returns what was left of the last one.
func (t *TLAB) use(chunk layout.Span) (rest layout.Span) {
	t.log(layout.Span{Start: t.start, End: t.Top})
	rest = layout.Span{Start: t.Top, End: t.end}
	t.start, t.Top, t.Limit, t.zeroed, t.end = chunk.Start, chunk.Start, 0, chunk.Start, chunk.End
	return rest
}

func (t *TLAB) log(filled layout.Span) {
	switch n := len(t.filled); {
	case !t.supply.LogChunks || filled.Size() == 0:
	case n > 0 && t.filled[n-1].End == filled.Start:
		t.filled[n-1].End = filled.End
	default:
		t.filled = append(t.filled, filled)
	}
}

// The methods below need the lock.

// Refill replaces the TLAB's chunk with one of at least size bytes.
func (t *TLAB) Refill(size layout.Size) bool {
	chunk, ok := t.nextChunk(size)
	if ok {
		t.use(chunk)
		t.took(chunk.Size())
	}
	return ok
}

func (t *TLAB) usualSize() layout.Size {
	return min(max((t.recent/4).Aligned(), smallest), t.supply.Surplus)
}

// nextChunk gives up the TLAB's chunk for one of at least size bytes.
func (t *TLAB) nextChunk(size layout.Size) (layout.Span, bool) {
	t.salvage(t.use(layout.Span{}))
	want := max(size, t.usualSize())
	if chunk, ok := t.supply.Source.Take(size, want); ok {
		return chunk, true
	}
	t.retireCells()
	return t.supply.Source.Take(size, want)
}

func (t *TLAB) took(size layout.Size) {
	t.recent, t.taken = t.recent+size, t.taken+size
	t.supply.Allocated += size
	t.supply.Arena.Allocating(size)
	t.onTake(size)
}

func (t *TLAB) giveBack(rest layout.Span) {
	if rest.Size() > 0 {
		t.supply.Allocated -= rest.Size()
		t.supply.Source.Return(rest)
	}
}

// Retire gives back all that the TLAB holds and has not used. What the source cannot
// use again at once it covers with a filler, so the heap is walkable.
func (t *TLAB) Retire() {
	if t.end != 0 {
		t.giveBack(t.use(layout.Span{}))
	}
	t.retireCells()
}

// Taken returns how much the TLAB has taken since the last collection.
func (t *TLAB) Taken() layout.Size { return t.taken }

// Collecting tells a retired TLAB that a collection begins. It appends to filled the
// ranges that it has logged since the last one.
func (t *TLAB) Collecting(filled []layout.Span) []layout.Span {
	filled = append(filled, t.filled...)
	t.recent, t.taken, t.filled = t.recent/2, 0, t.filled[:0]
	return filled
}
