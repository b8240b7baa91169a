package freelist

import (
	"errors"

	"github.com/heapkit/heapkit/internal/manual"
	"github.com/heapkit/heapkit/layout"
)

const (
	// A refill makes one object for every refillShare that the list has had before,
	// so that a rare size wastes nothing. It makes at most maxRefill bytes.
	refillShare = 4
	maxRefill   = 4 << 10
	// A run is one part in runShare of the footprint, and at most maxRun.
	runShare = 64
	maxRun   = 32 << 10
	// minPrivateRun keeps the objects of different caches out of each other's cache lines.
	minPrivateRun = 4 << 10
)

// errAuditDue says that the heap may not grow until the other caches have been
// asked for what they can spare.
var errAuditDue = errors.New("the other caches may have room")

// obtain finds an object for a well-formed request that the lists could not serve.
func (c *cache) obtain(size, align layout.Size) (*header, error) {
	p := c.pool
	var k class
	cached := p.caching && size <= maxCached && align <= layout.Alignment
	if cached {
		k = classOf(size)
		c.receive()
		if c.lists[k] != layout.Nil {
			return c.pop(k, k.size()), nil
		}
	}
	p.lock()
	defer p.unlock()
	if c.dropped {
		c.flush()
	}
	if !cached || !p.adoptClass(k) {
		return c.obtainExact(size, align)
	}
	s, err := c.roomFor(k)
	if err != nil {
		return nil, err
	}
	c.carve(k, s)
	return c.pop(k, k.size()), nil
}

// The caller of each function below, except resize, holds the pool's lock.

// obtainExact takes an object that nobody owns straight from the pool.
func (c *cache) obtainExact(size, align layout.Size) (*header, error) {
	p := c.pool
	padded := manual.ObjectSize(size) + max(align, layout.Alignment) - layout.Alignment
	s, err := c.borrow(padded, padded)
	if err != nil {
		return nil, err
	}
	object := layout.SpanOf(s.Start.Add(p.Padding(s.Start, align)), manual.ObjectSize(size))
	p.narrow(s, object)
	return p.create(object), nil
}

// roomFor takes a span for one or more objects of a class. The rounded ones are
// not cut from the run, where small objects would keep them from coalescing.
func (c *cache) roomFor(k class) (layout.Span, error) {
	size := k.size()
	if k >= firstRounded {
		return c.borrow(size, size)
	}
	if c.run.Size() < size {
		if err := c.newRun(size); err != nil {
			return layout.Span{}, err
		}
	}
	n := 1 + layout.Size(c.made[k])/refillShare
	if room := min(c.run.Size(), maxRefill); n*size > room {
		n = room / size
	}
	c.made[k] = uint16(min(layout.Size(c.made[k])+n, maxRefill))
	return c.cut(n * size), nil
}

// carve divides a taken span into objects, and puts them on an empty list.
func (c *cache) carve(k class, s layout.Span) {
	mem, size := c.mem, k.size()
	// The first has a mark word already, which records the hole before it.
	h := headerAt(mem, s.Start)
	h.owner, h.klass = c.id, uint32(k)
	model := header{owner: c.id, klass: uint32(k)}
	for at := s.Start.Add(size); at < s.End; at = at.Add(size) {
		h.length = uint32(at.Ref())
		h = headerAt(mem, at)
		*h = model
	}
	h.length = uint32(layout.Nil)
	c.starts.SetEvery(s, size)
	c.lists[k] = s.Start.Ref()
	c.room -= granulesIn(s.Size())
	c.pool.stock[c.id] += s.Size()
	c.planReview()
}

// cut takes a span from the start of the run. What is left of the run gets a mark
// word, as every taken span has.
func (c *cache) cut(size layout.Size) layout.Span {
	s := layout.SpanOf(c.run.Start, size)
	c.run.Start = s.End
	if s.End < c.run.End {
		*c.mem.Mark(s.End) = 0
	}
	return s
}

func (c *cache) endRun() {
	if c.run.Size() > 0 {
		c.pool.give(c.run)
	}
	c.run = layout.Span{}
}

// newRun replaces the run with one that holds an object of the given size.
func (c *cache) newRun(size layout.Size) (err error) {
	p := c.pool
	c.endRun()
	if p.crowded {
		c.run, err = c.borrowApart(size)
	} else {
		c.run, err = c.borrow(size, max(size, min(p.footprint()/runShare, maxRun).Aligned()))
	}
	// Another cache's run may come next, even that of a cache not yet made, and a
	// remainder between the two would be too small ever to serve this size.
	if s := c.run; err == nil && (p.crowded || p.shared && s.End == p.Top) {
		c.run = layout.SpanOf(s.Start, s.Size()-s.Size()%size)
		p.narrow(s, c.run)
	}
	return err
}

// borrowApart takes a span of at least the given size for a run in a crowded heap. A
// small hole is likely to lie among another cache's objects, so it is used only when
// holes are many, or memory has run out.
func (c *cache) borrowApart(size layout.Size) (layout.Span, error) {
	p := c.pool
	most := max(minPrivateRun, min(p.stock[c.id]/2, maxRun).Aligned())
	if p.footprint()-p.taken < p.tolerated() {
		if s, err := c.borrow(minPrivateRun, most); !errors.Is(err, manual.ErrOutOfMemory) {
			return s, err
		}
	}
	return c.borrow(size, most)
}

// borrow takes from least to most bytes out of the pool.
func (c *cache) borrow(least, most layout.Size) (layout.Span, error) {
	p := c.pool
	s, ok := p.reuse(least, most)
	if !ok && c.shedBeforeGrowing(least) {
		s, ok = p.reuse(least, most)
	}
	switch {
	case ok:
		return s, nil
	case p.Top.Add(least) > p.auditAt:
		return layout.Span{}, errAuditDue
	}
	return p.grow(least, most)
}

// resize makes a claimed object hold a block of another size, in place if it
// can. The caller rewrites the length.
func (c *cache) resize(h *header, at layout.Addr, size layout.Size) bool {
	p, object := c.pool, layout.SpanOf(at, h.extent())
	by, extent := nobody, manual.ObjectSize(size)
	var k class
	cached := p.caching && size <= maxCached
	if cached {
		k = classOf(size)
		if h.owner != nobody && k.size() == object.Size() {
			return true
		}
		if extent > object.Size() && c.lists[k] != layout.Nil {
			return false // if it grew in place, the lists would fill with sizes that are freed and never requested
		}
	}
	p.lock()
	defer p.unlock()
	// To round up a block that shrinks might make it too large for its place.
	if cached && (k < firstRounded || extent > object.Size()) && p.adoptClass(k) {
		by, extent = c.id, k.size()
	}
	if more := extent - object.Size(); more > 0 && object.End == c.run.Start && more <= c.run.Size() {
		c.cut(more)
	} else if !p.resize(object, extent) {
		return false
	}
	p.assign(h, object.Size(), by, extent)
	return true
}
