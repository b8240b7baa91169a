package gc

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/heapkit/heapkit/gc/internal/audit"
	"github.com/heapkit/heapkit/gc/internal/plan"
	"github.com/heapkit/heapkit/gc/internal/safepoint"
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/walker"
)

// The world's flags, besides safepoint.Stop. Any of them sends a safepoint to
// its slow path.
const (
	flagDue       = safepoint.Stop << (iota + 1) // the collector wants a pause
	flagExhausted                                // an allocation failed
	flagStress                                   // every safepoint collects
	flagEnded                                    // the heap is closed or corrupt
)

// Heap is a garbage-collected heap. It is safe for concurrent use.
type Heap struct {
	world   safepoint.World[Mutator]
	options Options
	arena   *space.Arena
	audit   *audit.Audit // nil unless debugging
	access  access       // changes only in a pause
	pauses  atomic.Uint64
	ended   atomic.Pointer[error]
	unmap   sync.Once

	mu    sync.Mutex // guards plan and stats
	plan  plan.Plan
	stats Stats

	pause       plan.Pause // this and toSafepoint are the pause leader's
	toSafepoint time.Duration

	klasses    klassTable
	roots      rootSet
	finalizers finalizers
}

// New creates a heap. It reserves address space for MaxSize bytes.
func New(opts Options) (*Heap, error) {
	if err := opts.check(); err != nil {
		return nil, err
	}
	opts.fillDefaults()
	arena, err := space.NewArena(opts.host, opts.MaxSize)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrOutOfMemory, err)
	}
	h := &Heap{options: opts, arena: arena}
	h.world.Init(h.prepare)
	h.klasses.init(h)
	config := opts.planConfig()
	config.MarkingEnd = func() { h.world.Flags.Or(flagDue) }
	if opts.Debug {
		h.plan, err = plan.NewRestless(arena, config, opts.Collector.Capabilities().Moves)
		if err == nil {
			h.audit, err = audit.New(arena, h.klasses.table)
		}
	} else {
		h.plan, err = collectors[opts.Collector].plan(arena, config)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("%w: %w", ErrOutOfMemory, err), h.Close())
	}
	if opts.Stress {
		h.world.Flags.Or(flagStress)
	}
	h.updateAccess()
	return h, nil
}

// Do calls f with a mutator, which is valid only until f returns and only on this
// goroutine. It returns f's error, or the one that ended f early, such as
// [ErrOutOfMemory]. It is no transaction: stores that were made stay made.
//
// Any number of goroutines may be inside Do. One that is outside delays no
// collection, and a panic or runtime.Goexit leaves as a return does. Inside Do,
// but for [Mutator.Blocking], another Do on the same heap returns [ErrNested].
//
// While f waits for a lock or a channel, every pause waits for f. If what it waits for
// is held by a mutator that has stopped for that pause, that is a deadlock. So wait
// outside Do, or inside Blocking.
func (h *Heap) Do(f func(*Mutator) error) (err error) {
	seat := h.world.Enter()
	if seat == nil {
		return ErrNested
	}
	m := &seat.Mutator
	defer m.leave(&err)
	if h.world.Flags.Load() != 0 {
		m.poll()
	}
	m.arm()
	return f(m)
}

// Collect runs a full collection: see [Mutator.Collect].
func (h *Heap) Collect() error {
	return h.lead(func(m *Mutator) error {
		m.collect(request{cause: CauseExplicit}, always)
		return nil
	})
}

// lead is Do for an f that begins by stopping the world. It runs no collection of
// its own first.
func (h *Heap) lead(f func(*Mutator) error) (err error) {
	seat := h.world.Enter()
	if seat == nil {
		return ErrNested
	}
	defer seat.Mutator.leave(&err)
	return f(&seat.Mutator)
}

// Inspect stops the world and calls f with a view of the heap, which f must not
// keep. The view includes dead objects that have not been collected yet.
func (h *Heap) Inspect(f func(*walker.Heap) error) error {
	return h.lead(func(m *Mutator) (err error) {
		m.stopTheWorld(always, func() { err = h.inspect(f) })
		return err
	})
}

// Verify checks every invariant of the heap. Its error lists each fault.
func (h *Heap) Verify() error { return h.Inspect(walker.Verify) }

// Close ends the heap, and does not wait for its mutators. Each goes on until its
// next safepoint, where its Do returns [ErrClosed], and the last one out unmaps
// the memory. A second Close does nothing.
func (h *Heap) Close() error {
	h.ended.Store(&ErrClosed)
	h.world.Flags.Or(flagEnded)
	return h.unmapIfUnused()
}

func (h *Heap) closed() bool { return h.ended.Load() == &ErrClosed }

// unmapIfUnused is safe because a mutator takes its seat before it looks at the
// flags, and Close raises its flag before it looks at the seats.
func (h *Heap) unmapIfUnused() (err error) {
	if !h.closed() || h.world.Occupied() > 0 {
		return nil
	}
	h.unmap.Do(func() {
		if err = errors.Join(h.plan.Close(), h.arena.Close()); h.audit != nil {
			err = errors.Join(err, h.audit.Close())
		}
	})
	return err
}
