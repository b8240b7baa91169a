package trace

import (
	"fmt"
	"time"
	"unsafe"

	"github.com/heapkit/heapkit/alloc"
	"github.com/heapkit/heapkit/internal/clock"
	"github.com/heapkit/heapkit/layout"
)

// Player applies a trace to an allocator.
type Player struct {
	trace  *Trace
	heap   alloc.Allocator
	blocks []*byte // by slot
}

// On returns a player of t on an allocator.
func (t *Trace) On(a alloc.Allocator) *Player { return &Player{t, a, make([]*byte, t.Slots)} }

// Play makes the trace's first n calls, and writes the first byte of each block.
// No block from an earlier Play may be live.
func (p *Player) Play(n int) error {
	heap, blocks := p.heap, p.blocks
	for i, op := range p.trace.Ops[:n] {
		var b []byte
		var err error
		switch slot, size := blocks[op.Slot], layout.Size(op.Size); op.Kind {
		case Alloc:
			b, err = heap.Alloc(size)
		case Free:
			err = heap.Free(unsafe.Slice(slot, 0))
		case Realloc:
			b, err = heap.Realloc(unsafe.Slice(slot, 0), size)
		case AllocAligned:
			b, err = heap.AllocAligned(size, 1<<op.LogAlign)
		}
		if err != nil {
			return fmt.Errorf("line %d: %w", p.trace.lines[i], err)
		}
		blocks[op.Slot] = unsafe.SliceData(b)
		if len(b) > 0 {
			b[0] = 1
		}
	}
	return nil
}

// FreeAll frees the blocks that Play left live, and resets a bump allocator.
func (p *Player) FreeAll() error {
	defer clear(p.blocks)
	if bump, ok := p.heap.(*alloc.Bump); ok {
		return bump.Reset()
	}
	for _, b := range p.blocks {
		if err := p.heap.Free(unsafe.Slice(b, 0)); err != nil {
			return err
		}
	}
	return nil
}

// Result is what a replay measured.
type Result struct {
	Best      time.Duration // of the fastest round
	Footprint layout.Size   // the high-water mark of the first round
}

// Replay plays the whole trace on an empty allocator, rounds times over, and
// verifies the heap as the last round leaves it. It frees what each round left
// live, which is not timed.
func (t *Trace) Replay(a alloc.Allocator, rounds int) (r Result, err error) {
	p := t.On(a)
	for round := range rounds {
		start := clock.Now()
		if err := p.Play(len(t.Ops)); err != nil {
			return Result{}, err
		}
		elapsed := clock.Since(start)
		if round == 0 {
			r = Result{elapsed, a.Stats().PeakFootprint}
		}
		r.Best = min(r.Best, elapsed)
		if round == rounds-1 {
			if err := a.Verify(); err != nil {
				return Result{}, err
			}
		}
		if err := p.FreeAll(); err != nil {
			return Result{}, err
		}
	}
	return r, nil
}
