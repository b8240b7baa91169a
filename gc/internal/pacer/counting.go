package pacer

import "github.com/heapkit/heapkit/layout"

// A pause comes after longestInterval bytes, which stay in the cache, or intervalPart of a small heap.
const longestInterval, intervalPart = 4 << 20, 16

// Counting paces the pauses of reference counting, between its full collections.
type Counting struct {
	interval, allocated layout.Size
	small               layout.Size // in the holes that the last sweep could not merge
	unmarked            layout.Size // allocated since then
}

// NewCounting returns a pacer for a heap of the given size.
func NewCounting(heap layout.Size) *Counting {
	return &Counting{interval: min(heap/intervalPart, longestInterval)}
}

// Took counts a chunk that a mutator has taken.
func (c *Counting) Took(n layout.Size) { c.allocated, c.unmarked = c.allocated+n, c.unmarked+n }

// Due reports whether a pause is due before extra more bytes are allocated.
func (c *Counting) Due(extra layout.Size) bool {
	return c.allocated > 0 && c.allocated+extra > c.interval
}

// Paused is told of each pause.
func (c *Counting) Paused() { c.allocated = 0 }

// Swept is told how much a full collection has left in small holes.
func (c *Counting) Swept(small layout.Size) { c.small, c.unmarked = small, 0 }

// FullDue reports whether a full collection is due. What a program evicts for its budget is freed
// at once, and must not make room for as much again before the next marking.
func (c *Counting) FullDue(full *Pacer) bool { return full.Due(0) || c.unmarked > full.Leeway() }

// Splintered reports whether so much more is now in small holes that they are worth
// merging. Counting frees objects one by one, and merges only what dies together.
func (c *Counting) Splintered(small layout.Size, full *Pacer) bool {
	return small-c.small >= full.trigger/2
}
