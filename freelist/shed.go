package freelist

import (
	"github.com/heapkit/heapkit/internal/manual"
	"github.com/heapkit/heapkit/layout"
)

const (
	// A cache sheds before the top rises if it holds more than one part in idleShare of the
	// memory in use, plus scantIdle, or plus ampleIdle if others would then come to share its
	// cache lines. This holds below the highest top too, and however much has been shed
	// before, or a program that repeats its work would take more memory each time.
	idleShare = 8
	scantIdle = 256 << 10
	ampleIdle = 1 << 20
	// Such a shed leaves sparedObjects on the list of each exact class, since the next request for
	// an emptied class would only make an object again. Together they are about half of scantIdle.
	sparedObjects = 2
	// Before it takes new memory, a heap's only cache is thrifty, and sheds at one part in
	// tightShare. Each bytesPerShed of memory that the heap has taken pays for one object of
	// that. Without the limit, steady churn would shed and make the same objects for ever.
	tightShare   = 32
	bytesPerShed = 32
	// Below minReview the order of the lists does not matter, since the
	// processor's cache holds them.
	minReview = 1 << 20
	// maxIdle bounds the lists, and so the time that it takes to flush them.
	maxIdle = 64 << 20
	// maxShed bounds the work of one call, where the rest can wait for a later one.
	maxShed = 8 << 20
)

// The caller of each function below, except review and reviewIfDue, holds the pool's lock.

// tolerated returns how much may lie idle in one place while the heap grows.
func (p *pool) tolerated() layout.Size {
	if p.crowded {
		return ampleIdle + layout.Size(p.touched)/idleShare
	}
	return scantIdle + layout.Size(p.touched)/idleShare
}

// shedBeforeGrowing sheds half of what is idle, if that is much, and reports whether it did.
func (c *cache) shedBeforeGrowing(growth layout.Size) bool {
	const overhead = 4 // to look through the lists costs about as much as this many objects
	p, half := c.pool, min(c.idle()/2, maxShed+growth)
	switch {
	case c.idle() > p.tolerated():
		c.shedSparing(half, sparedObjects)
	case !p.crowded && p.Top.Add(growth) > p.touched && c.idle() > p.footprint()/tightShare &&
		c.thriftSpent <= int64(p.touched/bytesPerShed):
		c.thriftSpent += overhead + c.shed(half)
	default:
		return false
	}
	return true
}

// planReview sets the next review for when four fifths of the cache's objects are
// free. If the lists have been dropped, it is four fifths of those that were left.
func (c *cache) planReview() {
	stock := c.pool.stock[c.id]
	if c.dropped {
		c.reviewAbove(min(max(stock-1-(stock-c.idle())/5, 0), maxIdle))
	} else {
		c.reviewAbove(min(max(stock/5*4, minReview), maxIdle))
	}
}

// reviewAbove sets the idle bytes at which the next review is due.
func (c *cache) reviewAbove(idle layout.Size) {
	at := granulesIn(idle)
	c.room, c.reviewAt = c.room+at-c.reviewAt, at
}

func (c *cache) reviewIfDue() {
	if c.room < 0 {
		c.review()
	}
}

// review is called when much has been freed. It empties the lists, so that new
// objects lie side by side again, and not in the order that the old ones died.
//
// More is likely to be freed yet, so it drops the lists and leaves the sweep to the
// next refill, which does in one pass what would take several. In a heap too large for a sweep, each
// review sheds a little.
func (c *cache) review() {
	c.pool.lock()
	defer c.pool.unlock()
	switch {
	case !c.worthSweeping():
		c.shed(minReview)
	case c.idle() > maxIdle:
		c.flush()
	default:
		clear(c.lists[:])
		c.dropped = true
		c.planReview()
	}
}

// relieve is flush with a bound on its work, so it may leave some objects listed.
func (c *cache) relieve() {
	if c.worthSweeping() {
		c.flush()
	} else {
		c.endRun()
		c.shed(maxShed)
	}
}

// flush gives everything idle back to the pool.
func (c *cache) flush() {
	c.endRun()
	if c.worthSweeping() {
		c.sweep()
	} else {
		c.shed(c.idle())
	}
}

// shed gives back listed objects of at least the given bytes, and returns how many.
// The largest go first: they yield the most room for the least work.
func (c *cache) shed(bytes layout.Size) int64 { return c.shedSparing(bytes, 0) }

// shedSparing is shed, but leaves so many objects at the head of each exact class's list.
func (c *cache) shedSparing(bytes layout.Size, spared int) (n int64) {
	keep := max(c.idle()-bytes, 0)
	for k := class(classes - 1); c.idle() > keep && k > 0; k-- {
		link := &c.lists[k]
		for i := 0; i < spared && k < firstRounded && *link != layout.Nil; i++ {
			link = headerAt(c.mem, link.Addr()).next()
		}
		if *link == layout.Nil {
			continue
		}
		var gap layout.Span
		for size := k.size(); c.idle() > keep && *link != layout.Nil; n++ {
			object := layout.SpanOf(link.Addr(), size)
			c.unlink(link, size)
			gap = c.widen(gap, object)
		}
		c.release(gap)
		if k < firstRounded {
			c.made[k] /= 2
		}
	}
	c.planReview()
	return n
}

// worthSweeping reports whether to read every header in order, and not follow the
// lists. That is quicker if much of the heap is idle here.
func (c *cache) worthSweeping() bool { return c.dropped || c.idle() > c.pool.footprint()/8 }

// sweep sheds everything, in address order. Other caches may be changing the states of
// their objects meanwhile, but none can list or unlist one of ours.
func (c *cache) sweep() {
	if p := c.pool; c.idle() == p.taken {
		p.reset()
	} else {
		var gap layout.Span
		for at := range p.Headers(manual.Start) {
			if h := headerAt(c.mem, at); h.owner == c.id && h.isListed() {
				gap = c.widen(gap, layout.SpanOf(at, class(h.klass).size()))
			}
		}
		c.release(gap)
	}
	c.room, c.dropped = c.reviewAt, false
	clear(c.lists[:])
	c.planReview()
}

// widen adds an object to a gap, which is objects side by side on their way to
// the pool. If the two do not touch, the object starts a new gap.
func (c *cache) widen(gap, object layout.Span) layout.Span {
	c.starts.Clear(object.Start)
	switch {
	case object.Start == gap.End:
		return layout.Span{Start: gap.Start, End: object.End}
	case object.End == gap.Start:
		return layout.Span{Start: object.Start, End: gap.End}
	}
	c.release(gap)
	return object
}

func (c *cache) release(gap layout.Span) {
	if gap.Size() > 0 {
		c.pool.stock[c.id] -= gap.Size()
		c.pool.give(gap)
	}
}
