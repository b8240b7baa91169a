package freelist

import (
	"github.com/heapkit/heapkit/internal/manual"
	"github.com/heapkit/heapkit/layout"
)

const (
	// maxCached is the size of the largest block that is cached.
	maxCached  = 8 << 10
	cacheLimit = layout.ArrayHeader + maxCached + layout.Alignment
	// maxRun is the most that a cache takes from the pool at once.
	maxRun = 32 << 10
	// The heap grows only while its cache holds less than minIdle bytes plus
	// one part in idleShare of the footprint.
	minIdle   = 256 << 10
	idleShare = 8
	// minSweep is the footprint below which the order of the lists does not
	// matter, since the processor's cache holds the whole heap.
	minSweep = 1 << 20
)

// cache stands between a user and the pool. For Segregated it defers coalescing:
//
//  1. A small object that is freed goes on the list for its exact size, and
//     stays taken as far as the pool knows. A request pops that list.
//  2. If the list is empty the object is cut from the run, a span that is
//     taken from the pool ahead of need.
//  3. If the pool has no hole that fits and much lies idle here, half of it is
//     given back, and so coalesced, before the heap may grow. The largest
//     objects go first: they yield the most room for the least work.
//  4. When most of the heap has been freed, the lists are dropped and the gaps
//     between the live objects become holes. New objects then lie side by side
//     again, and are not scattered in the order that the old ones died.
//
// For the other policies the limit is zero, and every call goes to the pool.
//
// The link of a listed object takes the place of its klass, so the cache must
// be flushed before the heap is walked.
type cache struct {
	manual.Tally
	limit  layout.Size // the least object size that is not cached
	minRun layout.Size // runs are this long, or longer in a large heap
	held   layout.Size // taken from the pool, less what was given back
	run    layout.Span
	lists  [cacheLimit / layout.Alignment]layout.Ref
}

func limitFor(p Policy) layout.Size {
	if p == Segregated {
		return cacheLimit
	}
	return 0
}

func (c *cache) list(size layout.Size) *layout.Ref {
	return &c.lists[uint64(size)/layout.Alignment]
}

func link(mem layout.Memory, at layout.Addr) *layout.Ref { return mem.Slot(at + layout.KlassOffset) }

// idle returns how many bytes are in the lists and the run.
func (c *cache) idle() layout.Size { return c.held - c.Used }

// push lists an object of a size below the limit.
func (c *cache) push(mem layout.Memory, at layout.Addr, size layout.Size) {
	list := c.list(size)
	*link(mem, at), *list = *list, at.Ref()
}

// pop returns a listed object of a size below the limit, or zero.
func (c *cache) pop(mem layout.Memory, size layout.Size) layout.Addr {
	list := c.list(size)
	at := list.Addr()
	if at != 0 {
		*list = *link(mem, at)
	}
	return at
}

// cut returns an object from the start of the run, or zero. What is left of the
// run gets a mark word, as every taken span has.
func (c *cache) cut(mem layout.Memory, size layout.Size) layout.Addr {
	at := c.run.Start
	end := at.Add(size)
	if end > c.run.End {
		return 0
	}
	if c.run.Start = end; end < c.run.End {
		*mem.Mark(end) = 0
	}
	return at
}

// ready returns room for any object if that needs no call to the pool, or zero.
func (c *cache) ready(mem layout.Memory, size, align layout.Size) layout.Addr {
	if size >= c.limit || align > layout.Alignment {
		return 0
	}
	if at := c.pop(mem, size); at != 0 {
		return at
	}
	return c.cut(mem, size)
}

// take finds room for an object, when none is ready.
func (c *cache) take(p *pool, size, align layout.Size) (layout.Addr, error) {
	if align > layout.Alignment {
		padded := size + align - layout.Alignment
		s, err := c.borrow(p, padded, padded)
		if err != nil {
			return 0, err
		}
		object := layout.SpanOf(s.Start.Add(p.Padding(s.Start, align)), size)
		p.narrow(s, object)
		c.held -= padded - size
		return object.Start, nil
	}
	if size >= c.limit {
		s, err := c.borrow(p, size, size)
		return s.Start, err
	}
	c.endRun(p)
	want := min(max(c.minRun, p.Used().Size()/64), maxRun)
	run, err := c.borrow(p, size, max(1, want/size)*size)
	c.run = run
	return c.cut(p.Memory, size), err
}

// borrow takes from least to most bytes out of the pool.
func (c *cache) borrow(p *pool, least, most layout.Size) (s layout.Span, err error) {
	s, ok := p.reuse(least, most)
	if !ok && c.idle() > minIdle+p.Used().Size()/idleShare {
		c.shed(p, c.idle()/2)
		s, ok = p.reuse(least, most)
	}
	if !ok {
		if s, err = p.grow(least, most); err != nil && c.idle() > 0 {
			c.flush(p)
			return c.borrow(p, least, most)
		}
	}
	c.held += s.Size()
	return s, err
}

// give returns a span to the pool.
func (c *cache) give(p *pool, s layout.Span) {
	c.held -= s.Size()
	p.give(s)
}

// resize makes the object at at hold a block of another size, in place if it
// can. The caller rewrites the header.
func (c *cache) resize(p *pool, at layout.Addr, size layout.Size) bool {
	old, object := p.Object(at), manual.ObjectSize(size)
	switch more := object - old.Size(); {
	case more == 0:
	case more > 0 && old.End == c.run.Start && c.cut(p.Memory, more) != 0:
	case more > 0 && object < c.limit && *c.list(object) != layout.Nil:
		return false // else the lists would fill with sizes that are only ever freed
	case p.resize(old, object):
		c.held += more
	default:
		return false
	}
	c.Remove(p.BlockSize(at))
	c.Add(size)
	return true
}

func (c *cache) endRun(p *pool) {
	if c.run.Size() > 0 {
		c.give(p, c.run)
	}
	c.run = layout.Span{}
}

// shed gives listed objects back, largest first, until at most keep bytes are idle.
func (c *cache) shed(p *pool, keep layout.Size) {
	for size := c.limit - layout.Alignment; size > 0 && c.idle() > keep; size -= layout.Alignment {
		for *c.list(size) != layout.Nil {
			c.give(p, layout.SpanOf(c.pop(p.Memory, size), size))
		}
	}
}

// flush gives everything idle back to the pool.
func (c *cache) flush(p *pool) {
	c.endRun(p)
	c.shed(p, 0)
}

// sweepLevel returns how few blocks must be left, out of crest, for the frees to
// have paid for a sweep. Its cost grows with the live blocks and, for the bitmap,
// with the footprint. An empty heap costs nothing to sweep.
func sweepLevel(crest int64, footprint layout.Size) int64 {
	if footprint < minSweep {
		return -1
	}
	return max(0, min(crest/5, crest-int64(footprint>>10)))
}

// sweep is flush for a pool's only cache. It visits the live objects instead of
// the idle ones.
func (c *cache) sweep(p *pool) {
	clear(c.lists[:])
	c.run, c.held = layout.Span{}, c.Used
	p.rebuild(c.Blocks)
}
