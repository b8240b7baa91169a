package alloc

import (
	"errors"
	"fmt"
	"sort"

	"github.com/heapkit/heapkit/internal/manual"
	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Options configures a [Bump]. The zero value is the default.
type Options struct {
	// MaxSize limits the footprint, and is at most 32 GiB. It is reserved as
	// address space and backed as it is used. The default is 4 GiB.
	MaxSize layout.Size
	// Debug turns on debug mode, as HEAPKIT_DEBUG=1 does.
	Debug bool
}

// Bump is an [Allocator] that puts each block after the one before. Free leaves
// a filler; memory is used again only after [Bump.Rewind] or [Bump.Reset].
// It is not safe for concurrent use.
type Bump struct {
	heap  manual.Heap
	debug *manual.Checker // nil outside debug mode
	// Checkpoints divide the heap into frames. The last is still open.
	open   frame
	closed []frame
	serial uint64 // of the newest frame
}

// frame is the part of the heap from one checkpoint to the next.
type frame struct {
	manual.Tally
	start  layout.Addr
	serial uint64
}

// Checkpoint is a state of a [Bump] that it can be rewound to.
type Checkpoint struct {
	owner  *Bump
	depth  int
	serial uint64
}

var _ Allocator = (*Bump)(nil)

// NewBump returns an empty bump allocator.
func NewBump(opts Options) (*Bump, error) { return newBump(vm.Host{}, opts) }

func newBump(host vm.Host, opts Options) (*Bump, error) {
	h, err := manual.Open(host, opts.MaxSize)
	if err != nil {
		return nil, err
	}
	b := &Bump{heap: h, open: frame{start: manual.Start}}
	if manual.Debugging(opts.Debug) {
		b.debug = manual.NewChecker(&b.heap, manual.Unchecked{
			Alloc: b.alloc, Free: b.free,
			MarkIntact: func(at layout.Addr) bool { return *b.heap.Mark(at) == 0 },
		})
	}
	return b, nil
}

// Alloc implements [Allocator].
func (b *Bump) Alloc(size layout.Size) ([]byte, error) {
	if n := manual.ObjectSize(size); uint64(size) <= layout.MaxLength && n <= b.heap.Ready() && b.debug == nil {
		at := b.heap.ExtendReady(n)
		*b.heap.Mark(at) = 0
		b.heap.Starts.Set(at)
		b.open.Add(size)
		return manual.Format(b.heap.Memory, at, size), nil
	}
	return b.AllocAligned(size, layout.Alignment)
}

// AllocAligned implements [Allocator].
func (b *Bump) AllocAligned(size, align layout.Size) ([]byte, error) {
	if b.debug != nil {
		return b.debug.Alloc(size, align)
	}
	return b.alloc(size, align)
}

func (b *Bump) alloc(size, align layout.Size) ([]byte, error) {
	if err := b.heap.Admit(size, align); err != nil {
		return nil, err
	}
	padding := b.heap.Padding(b.heap.Top, align)
	start, err := b.heap.Extend(padding + manual.ObjectSize(size))
	if err != nil {
		return nil, err
	}
	at := start.Add(padding)
	b.heap.Fill(layout.Span{Start: start, End: at})
	*b.heap.Mark(at) = 0
	b.heap.Starts.Set(at)
	b.open.Add(size)
	return manual.Format(b.heap.Memory, at, size), nil
}

// Realloc implements [Allocator]. Any block shrinks in place. Only the last
// one grows in place, and only if no checkpoint was taken after it.
func (b *Bump) Realloc(block []byte, size layout.Size) ([]byte, error) {
	at := manual.Header(b.heap.Memory, block)
	switch {
	case block == nil:
		return b.Alloc(size)
	case b.debug != nil:
		return b.debug.Realloc(block, size)
	case !b.heap.Starts.Has(at):
		return nil, b.heap.Refuse(block)
	}
	if err := b.heap.Admit(size, layout.Alignment); err != nil {
		return nil, err
	}
	old, end := b.heap.Object(at), at.Add(manual.ObjectSize(size))
	switch {
	case end <= old.End:
		b.heap.Fill(layout.Span{Start: end, End: old.End})
	case old.End == b.heap.Top && at >= b.open.start:
		if _, err := b.heap.Extend(layout.Size(end - old.End)); err != nil {
			return nil, err
		}
	default:
		moved, err := b.Alloc(size)
		if err != nil {
			return nil, err
		}
		copy(moved, b.heap.Block(at))
		return moved, b.free(block)
	}
	f := b.frameOf(at)
	f.Remove(b.heap.BlockSize(at))
	f.Add(size)
	return manual.Format(b.heap.Memory, at, size), nil
}

// Free implements [Allocator].
func (b *Bump) Free(block []byte) error {
	if block == nil {
		return nil
	}
	if b.debug != nil {
		return b.debug.Free(block)
	}
	return b.free(block)
}

func (b *Bump) free(block []byte) error {
	at := manual.Header(b.heap.Memory, block)
	if !b.heap.Starts.Has(at) {
		return b.heap.Refuse(block)
	}
	b.heap.Starts.Clear(at)
	b.frameOf(at).Remove(b.heap.BlockSize(at))
	b.heap.Fill(b.heap.Object(at))
	return nil
}

func (b *Bump) frameOf(at layout.Addr) *frame {
	if at >= b.open.start {
		return &b.open
	}
	return &b.closed[sort.Search(len(b.closed), func(i int) bool { return b.closed[i].start > at })-1]
}

// Checkpoint returns the present state. It stays valid until the allocator is
// reset, or rewound to an earlier state.
func (b *Bump) Checkpoint() Checkpoint {
	if b.heap.Top > b.open.start {
		b.serial++
		b.closed = append(b.closed, b.open)
		b.open = frame{start: b.heap.Top, serial: b.serial}
	}
	return Checkpoint{b, len(b.closed), b.open.serial}
}

// Rewind frees every block that was allocated, or moved by Realloc, since c.
func (b *Bump) Rewind(c Checkpoint) error {
	f := b.open
	if c.depth < len(b.closed) {
		f = b.closed[c.depth]
	}
	switch {
	case b.heap.Closed():
		return ErrClosed
	case c.owner != b:
		return fmt.Errorf("%w: it is not from this allocator", ErrBadCheckpoint)
	case c.serial != f.serial:
		return fmt.Errorf("%w: the allocator has been rewound past it", ErrBadCheckpoint)
	}
	if b.debug != nil {
		if err := b.debug.DropFrom(f.start); err != nil {
			return err
		}
	}
	b.heap.DropFrom(f.start)
	b.open, b.closed = frame{start: f.start, serial: f.serial}, b.closed[:c.depth]
	return nil
}

// Reset frees every block. The pages stay resident until [Bump.Trim].
func (b *Bump) Reset() error { return b.Rewind(Checkpoint{owner: b}) }

// Trim gives back to the system the pages that Rewind and Reset have freed.
func (b *Bump) Trim() error {
	if b.heap.Closed() {
		return ErrClosed
	}
	b.heap.ReleaseAboveTop()
	return nil
}

func (b *Bump) tally() manual.Tally {
	t := b.open.Tally
	for _, f := range b.closed {
		t = t.Plus(f.Tally)
	}
	return t
}

// Stats implements [Allocator].
func (b *Bump) Stats() Stats {
	return Stats(b.debug.Stats(func() manual.Stats { return b.heap.Stats(b.tally()) }))
}

// Inspect implements [Allocator].
func (b *Bump) Inspect(f func(*walker.Heap) error) error {
	if b.heap.Closed() {
		return ErrClosed
	}
	return b.debug.Drained(func() error { return f(b.heap.View("bump")) })
}

// Verify implements [Allocator].
func (b *Bump) Verify() error {
	if b.heap.Closed() {
		return ErrClosed
	}
	if err := b.debug.Verify(); err != nil {
		return err
	}
	return b.heap.Verify(b.tally())
}

// Close implements [Allocator]. In debug mode, call Reset first if blocks are
// left live on purpose.
func (b *Bump) Close() error { return errors.Join(b.debug.Close(), b.heap.Close()) }
