package manual

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/heapkit/heapkit/internal/debugenv"
	"github.com/heapkit/heapkit/layout"
)

const (
	canarySize = 16
	canary     = "\xfd\xfd\xfd\xfd\xfd\xfd\xfd\xfd\xfd\xfd\xfd\xfd\xfd\xfd\xfd\xfd"
	freshByte  = 0xcd
	freedByte  = 0xdd
	// maxPaint bounds the part of a block that is painted, so that a huge,
	// sparsely used one does not become resident.
	maxPaint = 1 << 20
)

// Debugging reports whether debug mode is on, by option or by environment.
func Debugging(option bool) bool { return option || debugenv.On() }

// Checker is debug mode. It stands before an allocator, asks it for blocks
// with room for a canary behind, and remembers each one's size and origin. The
// header serves as the canary in front. It is safe for concurrent use.
type Checker struct {
	heap      *Heap
	unchecked Unchecked

	mu     sync.Mutex
	blocks map[layout.Addr]record // the live ones; nil once closed
	quarantine
}

// Unchecked is the allocator behind a Checker.
type Unchecked struct {
	Alloc func(size, align layout.Size) ([]byte, error)
	Free  func(b []byte) error
	// MarkIntact reports whether the allocator can have written an object's mark word.
	MarkIntact func(at layout.Addr) bool
}

type record struct {
	size layout.Size
	site site
}

// NewChecker returns a checker for an allocator that lives in h.
func NewChecker(h *Heap, a Unchecked) *Checker {
	return &Checker{heap: h, unchecked: a, blocks: map[layout.Addr]record{}}
}

func paint(b []byte, with byte) {
	for i := range min(len(b), maxPaint) {
		b[i] = with
	}
}

// Alloc returns a painted block with a canary behind it.
func (c *Checker) Alloc(size, align layout.Size) ([]byte, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.create(size, align)
}

func (c *Checker) create(size, align layout.Size) ([]byte, error) {
	if c.blocks == nil {
		return nil, ErrClosed
	}
	if err := checkRequest(size, align, layout.MaxLength-canarySize); err != nil {
		return nil, err
	}
	b, err := c.unchecked.Alloc(size+canarySize, align)
	if errors.Is(err, ErrOutOfMemory) && len(c.waiting) > 0 {
		c.drain()
		b, err = c.unchecked.Alloc(size+canarySize, align)
	}
	if err != nil {
		return nil, err
	}
	paint(b[:size], freshByte)
	copy(b[size:], canary)
	c.blocks[Header(c.heap.Memory, b)] = record{size, here()}
	return b[:size:size], nil
}

// Free checks b's canaries and puts it in quarantine. A damaged block stays allocated.
func (c *Checker) Free(b []byte) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	b, err := c.whole(b)
	if err != nil {
		return err
	}
	if err := c.makeRoom(); err != nil {
		return err
	}
	c.detain(Header(c.heap.Memory, b))
	return nil
}

// Realloc always moves the block, so that a stale pointer reads poison.
func (c *Checker) Realloc(b []byte, size layout.Size) ([]byte, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	b, err := c.whole(b)
	if err != nil {
		return nil, err
	}
	if err := c.makeRoom(); err != nil {
		return nil, err
	}
	moved, err := c.create(size, layout.Alignment)
	if err != nil {
		return nil, err
	}
	copy(moved, b)
	c.detain(Header(c.heap.Memory, b))
	return moved, nil
}

// whole returns all of the block that b starts, if it is live and undamaged.
func (c *Checker) whole(b []byte) ([]byte, error) {
	if c.blocks == nil {
		return nil, ErrClosed
	}
	at := Header(c.heap.Memory, b)
	r, ok := c.blocks[at]
	if !ok {
		if err := c.refuseFreed(at + layout.ArrayHeader); err != nil {
			return nil, err
		}
		return nil, c.heap.Refuse(b)
	}
	if err := c.check(at); err != nil {
		return nil, err
	}
	return c.heap.Block(at)[:r.size], nil
}

func (c *Checker) check(at layout.Addr) error {
	r := c.blocks[at]
	var side string
	switch {
	case !c.headerIntact(at, r):
		side = "before the start"
	case !bytes.HasSuffix(c.heap.Block(at), []byte(canary)):
		side = "past the end"
	default:
		return nil
	}
	return fmt.Errorf("%w: %s of the %d-byte block at %v, allocated at%v", ErrOverrun, side, r.size, at, r.site)
}

func (c *Checker) headerIntact(at layout.Addr, r record) bool {
	h := c.heap
	return *h.Klass(at) == layout.ByteArray && h.BlockSize(at) == r.size+canarySize && c.unchecked.MarkIntact(at)
}

// DropFrom checks, poisons and forgets every block from at on. If one is
// damaged it forgets none.
func (c *Checker) DropFrom(at layout.Addr) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.drain()
	dropped := slices.DeleteFunc(slices.Collect(c.heap.Headers(at)), func(at layout.Addr) bool {
		_, live := c.blocks[at]
		return !live
	})
	if err := c.checkAll(dropped); err != nil {
		return err
	}
	for _, at := range dropped {
		paint(c.heap.Block(at), freedByte)
		delete(c.blocks, at)
	}
	return nil
}

// Stats corrects what read returns: nobody requested the canaries, and the
// blocks in quarantine are not live. A nil Checker changes nothing.
func (c *Checker) Stats(read func() Stats) Stats {
	if c == nil {
		return read()
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.blocks == nil {
		return Stats{}
	}
	s := read()
	s.Blocks -= c.held.Blocks
	s.Used -= c.held.Used
	s.Requested -= c.held.Requested + layout.Size(s.Blocks)*canarySize
	return s
}

// Verify checks every live block's canaries, and every freed one's poison. A nil
// Checker finds nothing.
func (c *Checker) Verify() error {
	if c == nil {
		return nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.verify()
}

func (c *Checker) verify() error {
	return errors.Join(c.checkAll(slices.Sorted(maps.Keys(c.blocks))), c.checkFreed())
}

func (c *Checker) checkAll(blocks []layout.Addr) error {
	var errs []error
	for _, at := range blocks {
		if err := c.check(at); err != nil {
			if errs = append(errs, err); len(errs) == maxListed {
				break
			}
		}
	}
	return errors.Join(errs...)
}

// Close reports damaged and leaked blocks, and refuses all later operations.
// It must come before the heap's Close. A nil Checker finds nothing.
func (c *Checker) Close() error {
	if c == nil {
		return nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	err := errors.Join(c.verify(), leaks(c.blocks))
	c.blocks, c.quarantine = nil, quarantine{}
	return err
}
