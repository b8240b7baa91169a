package freelist

import (
	"errors"
	"fmt"
	"sync"

	"github.com/heapkit/heapkit/internal/fit"
	"github.com/heapkit/heapkit/internal/manual"
	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
)

// pool divides a heap into taken spans and holes.
//
//  1. A hole is a filler, and the index holds it. A taken span starts with
//     an object's mark word, and the pool touches nothing else in it.
//  2. One byte of that mark word gives the size of the hole just before it, or
//     zero. A size too great for the byte is in the hole's last word.
//  3. A span that is given back merges with the holes on both sides, so no two
//     holes are adjacent. If it ends at the top, the top is lowered instead.
type pool struct {
	host    vm.Host
	policy  Policy
	caching bool // objects may have owners
	shared  bool // the lock is needed
	manual.Heap

	mu      sync.Mutex // guards the rest, and the heap's top and bitmap
	index   fit.Index
	taken   layout.Size // the sum of the taken spans
	touched layout.Addr // the highest top since the last trim
	auditAt layout.Addr // the top rises above this only after errAuditDue
	crowded bool        // several caches are in use
	objects
}

// inFooter, in place of a size, says that it is in the hole's last word.
const inFooter = 1<<7 - 1

// never is an address that the top cannot reach, even with a request added to it.
const never layout.Addr = 1 << 62

func (p *pool) open(host vm.Host, opts Options) (err error) {
	if _, err := opts.Policy.MarshalText(); err != nil {
		return err
	}
	if p.Heap, err = manual.Open(host, opts.MaxSize); err != nil {
		return err
	}
	p.host, p.policy, p.caching = host, opts.Policy, opts.Policy == Segregated && !opts.Debug
	p.touched, p.auditAt, p.stock = p.Top, never, []layout.Size{nobody: 0}
	if p.index, err = p.newIndex(); err != nil {
		p.Close()
		return fmt.Errorf("%w: %w", manual.ErrOutOfMemory, err)
	}
	return nil
}

// newIndex returns an empty index. Behind the caches it is first-fit's, which on
// real programs' traces has the best worst case: it leaves high holes to coalesce.
func (p *pool) newIndex() (fit.Index, error) {
	policy := fit.Policy(p.policy)
	if p.caching {
		policy = fit.FirstFit
	}
	return fit.NewOn(p.host, policy, p.Memory, p.Extent())
}

func (p *pool) close() error { return errors.Join(p.index.Close(), p.Close()) }

func (p *pool) lock() {
	if p.shared {
		p.mu.Lock()
	}
}

func (p *pool) unlock() {
	if p.shared {
		p.mu.Unlock()
	}
}

func (p *pool) footprint() layout.Size { return p.Used().Size() }

// refuse explains why b cannot be freed. It takes the lock.
func (p *pool) refuse(b []byte) error {
	p.lock()
	defer p.unlock()
	return p.Refuse(b)
}

// freeBefore returns the size of the hole that ends where a taken span starts.
func (p *pool) freeBefore(at layout.Addr) layout.Size {
	if granules := headerAt(p.Memory, at).hole >> 1; granules != inFooter {
		return layout.Size(granules) * layout.Alignment
	}
	return p.Mark(at - 8).FillerSize()
}

// record tells the taken span that starts at end the size of the hole before it, which may be zero.
func (p *pool) record(end layout.Addr, size layout.Size) {
	granules := uint64(size) / layout.Alignment
	if granules >= inFooter {
		granules, *p.Mark(end - 8) = inFooter, layout.FillerMark(size)
	}
	headerAt(p.Memory, end).hole = uint8(granules << 1)
}

// reuse takes from least to most bytes at the start of the hole that the
// policy chooses for least.
func (p *pool) reuse(least, most layout.Size) (layout.Span, bool) {
	hole := p.index.Cut(least, most)
	if hole.Start == 0 {
		return layout.Span{}, false
	}
	size := min(hole.Size(), most)
	*p.Mark(hole.Start) = 0
	p.record(hole.End, hole.Size()-size)
	p.taken += size
	return layout.SpanOf(hole.Start, size), true
}

// grow takes from least to most bytes at the top.
func (p *pool) grow(least, most layout.Size) (layout.Span, error) {
	size := max(least, min(most, p.Ready()))
	if p.Top.Add(least) <= p.touched { // new memory is not taken ahead of need
		size = min(size, layout.Size(p.touched-p.Top))
	}
	at, err := p.extend(size)
	if err != nil {
		return layout.Span{}, err
	}
	*p.Mark(at) = 0
	return layout.SpanOf(at, size), nil
}

func (p *pool) extend(size layout.Size) (layout.Addr, error) {
	at, err := p.Extend(size)
	if err != nil {
		return 0, err
	}
	p.taken += size
	if p.Top > p.touched {
		p.touched = p.Top
		// Small objects leave no page untouched, so huge pages cost them no memory.
		if p.caching && p.taken-p.stock[nobody]-size > p.footprint()/2 {
			p.UseHugePages()
		}
	}
	return at, nil
}

// give frees a taken span.
func (p *pool) give(s layout.Span) {
	p.taken -= s.Size()
	head, tail := p.freeBefore(s.Start), layout.Size(0)
	s.Start -= layout.Addr(head)
	if s.End == p.Top {
		if head != 0 {
			p.index.Remove(layout.SpanOf(s.Start, head))
		}
		p.Retract(s.Start)
		return
	}
	if mark := *p.Mark(s.End); mark.IsFiller() {
		tail = mark.FillerSize()
		s.End = s.End.Add(tail)
	}
	p.index.Merge(s, head, tail)
	p.record(s.End, s.Size()) // not before, since the footer may lie on the links of the tail
}

// narrow frees the parts of a taken span that lie on either side of keep.
func (p *pool) narrow(s, keep layout.Span) {
	if keep.End < s.End {
		*p.Mark(keep.End) = 0
		p.give(layout.Span{Start: keep.End, End: s.End})
	}
	if s.Start < keep.Start {
		*p.Mark(keep.Start) = 0
		p.give(layout.Span{Start: s.Start, End: keep.Start})
	}
}

// resize changes a taken span's size, if that can be done in place.
func (p *pool) resize(s layout.Span, size layout.Size) bool {
	switch more := size - s.Size(); {
	case more <= 0:
		p.narrow(s, layout.SpanOf(s.Start, size))
		return true
	case s.End == p.Top:
		_, err := p.extend(more)
		return err == nil
	case p.Mark(s.End).IsFiller() && p.Mark(s.End).FillerSize() >= more:
		next := layout.SpanOf(s.End, p.Mark(s.End).FillerSize())
		p.index.Remove(next)
		next.Start = next.Start.Add(more)
		p.record(next.End, next.Size())
		p.index.Add(next)
		p.taken += more
		return true
	}
	return false
}

// reset frees everything.
func (p *pool) reset() {
	p.index.Reset()
	p.DropFrom(manual.Start)
	p.taken = 0
	clear(p.stock)
}

// trim gives back every whole page that is free, except those with a hole's
// header or footer.
func (p *pool) trim() error {
	p.ForbidHugePages()
	for r := range p.index.Holes() {
		at := r.Addr()
		p.Release(layout.Span{Start: at.Add(fit.MinHole), End: at.Add(p.Mark(at).FillerSize() - 8)})
	}
	p.ReleaseAboveTop()
	p.touched = p.Top
	if !p.caching {
		return nil
	}
	// The index has tables as long as the heap ever was. A new one takes no more
	// than it needs, and if there is no room for it the old one serves.
	if fresh, err := p.newIndex(); err == nil {
		for r := range p.index.Holes() {
			fresh.Add(layout.SpanOf(r.Addr(), p.Mark(r.Addr()).FillerSize()))
		}
		old := p.index
		p.index = fresh
		return old.Close()
	}
	return nil
}
