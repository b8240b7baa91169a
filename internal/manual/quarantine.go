package manual

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/heapkit/heapkit/layout"
)

// A freed block waits until this many others have been freed after it, or this
// many bytes, or an eighth of the heap's limit.
const (
	maxWaiting      = 1 << 16
	maxWaitingBytes = 64 << 20
)

// quarantine holds freed blocks, poisoned, before the allocator hears of them.
// Nothing else has a reason to write there, so any change is a use after free.
type quarantine struct {
	waiting []freed // oldest first
	held    Tally   // the same, with their canaries
	written []error // about the blocks that have left, for Verify and Close to repeat
}

type freed struct {
	record
	at      layout.Addr
	freedBy site
}

// contents returns the block and its canary, without believing its header.
func (f *freed) contents(h *Heap) []byte {
	return h.Bytes(layout.SpanOf(f.at+layout.ArrayHeader, f.size+canarySize))
}

// detain moves a live, undamaged block into quarantine.
func (c *Checker) detain(at layout.Addr) {
	f := freed{c.blocks[at], at, here()}
	delete(c.blocks, at)
	paint(f.contents(c.heap), freedByte)
	c.waiting = append(c.waiting, f)
	c.held.Add(f.size + canarySize)
}

// makeRoom releases the blocks that have waited long enough, and stops at one
// that has been written to.
func (c *Checker) makeRoom() error {
	for len(c.waiting) >= maxWaiting || c.held.Used > min(maxWaitingBytes, c.heap.Extent().Size()/8) {
		if err := c.releaseOldest(); err != nil {
			return err
		}
	}
	return nil
}

// drain releases every block. Verify and Close report those that were written to.
func (c *Checker) drain() {
	for len(c.waiting) > 0 {
		_ = c.releaseOldest()
	}
}

func (c *Checker) releaseOldest() error {
	f := &c.waiting[0]
	c.waiting = c.waiting[1:]
	c.held.Remove(f.size + canarySize)
	err := c.checkPoison(f)
	if !c.headerIntact(f.at, f.record) {
		return c.remember(err) // the allocator would be misled, so it never gets this one back
	}
	return c.remember(errors.Join(err, c.unchecked.Free(f.contents(c.heap))))
}

func (c *Checker) remember(err error) error {
	if err != nil && len(c.written) < maxListed {
		c.written = append(c.written, err)
	}
	return err
}

func (c *Checker) checkPoison(f *freed) error {
	b := f.contents(c.heap)
	b = b[:min(len(b), maxPaint)]
	var where string
	switch {
	case !c.headerIntact(f.at, f.record):
		where = "in the header"
	case bytes.Count(b, []byte{freedByte}) != len(b):
		where = fmt.Sprintf("at offset %d", slices.IndexFunc(b, func(x byte) bool { return x != freedByte }))
	default:
		return nil
	}
	return fmt.Errorf("%w: %s of the %d-byte block at %v, allocated at%v\nand freed at%v",
		ErrUseAfterFree, where, f.size, f.at, f.site, f.freedBy)
}

// checkFreed reports the writes to freed blocks so far.
func (c *Checker) checkFreed() error {
	errs := slices.Clone(c.written)
	for i := 0; i < len(c.waiting) && len(errs) < maxListed; i++ {
		if err := c.checkPoison(&c.waiting[i]); err != nil {
			errs = append(errs, err)
		}
	}
	return errors.Join(errs...)
}

// refuseFreed returns an error if p points into a block in quarantine, which
// the allocator would take for a live one.
func (c *Checker) refuseFreed(p layout.Addr) error {
	for i := range c.waiting {
		if f := &c.waiting[i]; layout.SpanOf(f.at, ObjectSize(f.size+canarySize)).Contains(p) {
			return fmt.Errorf("%w: the %d-byte block at %v was freed at%v", ErrDoubleFree, f.size, f.at, f.freedBy)
		}
	}
	return nil
}

// Drained calls f while the quarantine is empty, so that the allocator holds
// only live blocks. A nil Checker just calls f.
func (c *Checker) Drained(f func() error) error {
	if c != nil {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.drain()
	}
	return f()
}
