package space

import (
	"math/bits"
	"sync/atomic"

	"github.com/heapkit/heapkit/gc/internal/work"
	"github.com/heapkit/heapkit/layout"
)

// PartSize is how much of the heap a Capture copies at a time, at most. A mutator waits for
// one part at its first access to it.
const PartSize = 64 << 10

// stepParts is how many parts one Step covers.
const stepParts = 4

// Capture copies the objects of a heap to a file as they were at one instant, while the heap
// is in use. It leaves out the holes.
//
//  1. It begins in a pause, with every part of the given spans still to be copied.
//  2. Whoever is about to change an object that was live then calls Preserve first.
//  3. Step copies the other parts, in address order.
//
// Nothing guards the memory that was free or dead, so the copy is sound only where the
// roots lead. Any goroutine may call the methods. A nil *Capture has nothing left to copy.
type Capture struct {
	*Packed
	arena *Arena
	holes vacancy

	// These have a bit for each part. Whoever clears it in unclaimed copies the part, and
	// then clears it in uncopied.
	unclaimed, uncopied []atomic.Uint64
	total               int64
	left, steps         atomic.Int64
	err                 atomic.Pointer[error]
}

// BeginCapture begins to copy the spans to an empty file, in parts that are a power of two from
// bitmap.BlockSize to PartSize. walkable keeps the holes, whose fillers a walk needs. It needs the
// world stopped, as EndCapture does.
func (a *Arena) BeginCapture(spans []layout.Span, file File, part layout.Size, walkable bool) *Capture {
	var end layout.Addr
	for _, s := range spans {
		end = max(end, s.End)
	}
	c := &Capture{Packed: newPacked(file, layout.Addr(part), end), arena: a}
	if !walkable {
		c.holes = a.vacancy
	}
	words := a.Bounds.End/c.part/64 + 1
	c.unclaimed, c.uncopied = make([]atomic.Uint64, words), make([]atomic.Uint64, words)
	for _, s := range spans {
		c.eachWord(s, func(word int, parts uint64) {
			c.total += int64(bits.OnesCount64(parts &^ c.unclaimed[word].Or(parts)))
			c.uncopied[word].Or(parts)
		})
	}
	c.left.Store(c.total)
	a.capture.Store(c)
	return c
}

// EndCapture forgets a capture that is no longer active.
func (a *Arena) EndCapture() { a.capture.Store(nil) }

// Capture returns the arena's capture, or nil.
func (a *Arena) Capture() *Capture { return a.capture.Load() }

// eachWord visits the bits of the parts that s touches.
func (c *Capture) eachWord(s layout.Span, visit func(word int, parts uint64)) {
	if s.End <= s.Start {
		return
	}
	for first, last := s.Start/c.part, (s.End-1)/c.part; first <= last; first = first | 63 + 1 {
		visit(int(first/64), ^uint64(0)<<(first%64)&(^uint64(0)>>(63-min(last, first|63)%64)))
	}
}

// Active reports whether any part is still to be copied. Once false it stays so.
func (c *Capture) Active() bool { return c != nil && c.left.Load() > 0 }

// Progress returns the share of the parts that have been copied.
func (c *Capture) Progress() float64 { return 1 - float64(c.left.Load())/float64(max(c.total, 1)) }

// Preserved reports whether s may be changed.
func (c *Capture) Preserved(s layout.Span) bool {
	var waiting uint64
	if c.Active() {
		c.eachWord(s, func(word int, parts uint64) { waiting |= c.uncopied[word].Load() & parts })
	}
	return waiting == 0
}

// Preserve returns once s may be changed.
func (c *Capture) Preserve(s layout.Span) {
	if c.Preserved(s) {
		return
	}
	c.eachWord(s, c.copyUnclaimed)
	for wait := work.Backoff(0); !c.Preserved(s); {
		wait.Pause()
	}
}

// Step copies a few parts, and reports false if none was left to begin on.
func (c *Capture) Step() bool {
	for c.Active() {
		first := (c.steps.Add(1) - 1) * stepParts
		if int(first/64) >= len(c.unclaimed) {
			break
		}
		if word, parts := int(first/64), uint64(1<<stepParts-1)<<(first%64); c.unclaimed[word].Load()&parts != 0 {
			c.copyUnclaimed(word, parts)
			return true
		}
	}
	return false
}

// Finish returns once the capture is no longer active.
func (c *Capture) Finish() {
	for wait := work.Backoff(0); c.Active(); {
		if !c.Step() {
			wait.Pause()
		}
	}
}

// Fail makes every copy from now on do nothing. The first error is kept.
func (c *Capture) Fail(err error) { c.err.CompareAndSwap(nil, &err) }

// Err returns why the file is incomplete, or nil.
func (c *Capture) Err() error {
	if err := c.err.Load(); err != nil {
		return *err
	}
	return nil
}

// copyUnclaimed claims one part at a time, so that nobody waits for more than one copy.
func (c *Capture) copyUnclaimed(word int, parts uint64) {
	for parts &= c.unclaimed[word].Load(); parts != 0; parts &= parts - 1 {
		if bit := parts & -parts; c.unclaimed[word].And(^bit)&bit != 0 {
			c.copyPart(layout.Addr(64*word+bits.TrailingZeros64(bit)) * c.part)
			c.uncopied[word].And(^bit)
			c.left.Add(-1)
		}
	}
}

func (c *Capture) copyPart(start layout.Addr) {
	if c.Err() != nil {
		return
	}
	if err := c.add(start, c.arena.Bytes(layout.Span{Start: start, End: min(start+c.part, c.arena.Bounds.End)}), &c.holes); err != nil {
		c.Fail(err)
	}
}
