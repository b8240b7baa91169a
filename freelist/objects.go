package freelist

import (
	"github.com/heapkit/heapkit/internal/manual"
	"github.com/heapkit/heapkit/layout"
)

const (
	// proven is how many blocks of a class must be freed before others are rounded up to it.
	proven = 4
	// An object of more than bulky bytes is not cached while it is more than one part
	// in tightShare of a heap with one cache. It would lie idle in a large part of the
	// heap, to save a time that is small beside that of filling it.
	bulky = 16 << 10
)

// objects is what a pool knows of the objects in its taken spans.
type objects struct {
	stock     []layout.Size                 // for each owner, the sum of its objects
	freed     [classes - firstRounded]uint8 // for each rounded class, up to proven
	rounded   bool                          // some object may have slack
	tightened layout.Size                   // the slack that the caches have counted, and that is gone
}

// adoptClass reports whether a new object may have an owner, and so the size of
// its class. To round blocks up pays only if they come and go, and must not use
// up a heap that is nearing its limit.
func (p *pool) adoptClass(k class) bool {
	if k < firstRounded {
		return true
	}
	size := k.size()
	if p.freed[k-firstRounded] < proven || p.footprint()+size > p.Extent().Size()/2 ||
		!p.crowded && size > max(bulky, p.footprint()/tightShare) {
		return false
	}
	p.rounded = true
	return true
}

// create makes a taken span a claimed object that nobody owns.
func (p *pool) create(object layout.Span) *header {
	h := headerAt(p.Memory, object.Start)
	h.owner, h.klass = nobody, claimed
	p.Starts.Set(object.Start)
	p.stock[nobody] += object.Size()
	return h
}

// assign records that an object has a new owner and extent.
func (p *pool) assign(h *header, old layout.Size, to owner, extent layout.Size) {
	p.stock[h.owner] -= old
	p.stock[to] += extent
	h.owner = to
}

// destroy frees a claimed object.
func (p *pool) destroy(at layout.Addr) {
	h := headerAt(p.Memory, at)
	if size := layout.Size(h.length); p.caching && size > maxExact && size <= maxCached {
		n := &p.freed[classOf(size)-firstRounded]
		*n = min(*n+1, proven)
	}
	p.remove(layout.SpanOf(at, h.extent()), h.owner)
}

// remove makes an object part of a hole.
func (p *pool) remove(object layout.Span, by owner) {
	p.stock[by] -= object.Size()
	p.Starts.Clear(object.Start)
	p.give(object)
}

// tighten frees every object's slack, so that the heap can be
// walked. Every object must be live.
func (p *pool) tighten() {
	if !p.rounded {
		return
	}
	p.rounded = false
	// Only a header that is far from the next one need be read.
	var last layout.Addr
	for at := range p.Headers(manual.Start) {
		if last != 0 && at-last > maxExact {
			p.tightenObject(last)
		}
		last = at
	}
	if last != 0 {
		p.tightenObject(last)
	}
}

func (p *pool) tightenObject(at layout.Addr) {
	if h := headerAt(p.Memory, at); h.owner != nobody && h.length > maxExact {
		object, exact := layout.SpanOf(at, h.extent()), p.Object(at)
		p.tightened += h.slack()
		p.narrow(object, exact)
		p.assign(h, object.Size(), nobody, exact.Size())
	}
}
