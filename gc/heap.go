package gc

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/heapkit/heapkit/gc/internal/audit"
	"github.com/heapkit/heapkit/gc/internal/pacer"
	"github.com/heapkit/heapkit/gc/internal/plan"
	"github.com/heapkit/heapkit/gc/internal/roots"
	"github.com/heapkit/heapkit/gc/internal/safepoint"
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/gc/internal/tlab"
	"github.com/heapkit/heapkit/internal/core"
	"github.com/heapkit/heapkit/layout"
	"github.com/heapkit/heapkit/walker"
)

// Heap is a garbage-collected heap. It is safe for concurrent use.
type Heap struct {
	world    safepoint.World[Mutator]
	standIns sync.Pool // of mutators with no seat and no buffers
	holders  holders
	options  Options
	arena    *space.Arena
	capacity layout.Size   // the most that objects can take
	audit    *audit.Audit  // nil unless debugging
	access   access        // changes only in a pause
	raised   atomic.Uint32 // never zero: see Mutator.flags
	core     core.Heap
	ended    atomic.Pointer[error]
	unmap    sync.Once
	saving   chan struct{} // holds a value during a save
	answers  answers
	tasks    sync.WaitGroup // the plan's goroutines

	mu           sync.Mutex // guards these
	plan         plan.Plan
	supply       tlab.Supply
	shortage     pacer.Shortage
	postponement pacer.Postponement
	assistance   assistance
	assistPlan   func() bool // plan.Hooks.Assist, for mutators that are parked
	stats        Stats
	saved        savedLive
	markings     int // of the plan's, how many have been compared with the budget

	pause       plan.Pause // these are the pause leader's
	lastStores  plan.Log   // see flushStores
	toSafepoint time.Duration
	shrinking   shrinking

	klasses       klassTable
	readingStacks sync.Mutex

	roots      roots.Set[finalizer] // its lock guards these too
	named      map[string]*root
	scanners   []*func(*RootVisitor)
	finalizing bool // a goroutine is running the finalizers that are ready
	finalized  atomic.Uint64
}

// New creates a heap. It reserves address space for MaxSize bytes.
func New(opts Options) (*Heap, error) {
	if err := opts.check(); err != nil {
		return nil, err
	}
	opts.fillDefaults()
	rules, err := rulesOf(opts.Changes)
	if err != nil {
		return nil, err
	}
	opts.rules = rules
	arena, err := space.NewArena(opts.host, opts.MaxSize, !opts.NoHugePages)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrOutOfMemory, err)
	}
	h := &Heap{options: opts, arena: arena, saving: make(chan struct{}, 1)}
	h.core.Init(opts.Debug)
	h.shrinking.share = opts.shrinkShare()
	h.world.Init(safepoint.Config[Mutator]{NewMutator: h.newMutator, Lock: &h.mu, Stalled: h.stalled, StallTimeout: opts.StallTimeout})
	h.standIns.New = func() any { return h.newMutator() }
	h.assistance = assistance{turn: make(chan struct{}, 1), release: make(chan struct{})}
	h.klasses.init(h)
	h.raised.Store(1)
	if err := h.startCollector(); err != nil {
		return nil, errors.Join(fmt.Errorf("%w: %w", ErrOutOfMemory, err), h.Close())
	}
	moves := opts.Collector.Capabilities().Moves
	h.supply = tlab.Supply{Arena: arena, Source: h.plan, Lock: &h.mu, LargeSize: opts.LargeObjectSize, Moves: moves, Audited: opts.Debug}
	h.capacity = h.plan.Usage().Capacity
	if opts.budget() >= h.capacity {
		return nil, errors.Join(fmt.Errorf("%w: Budget is %d%%, and the %v collector can fill only %d%%", ErrBadOptions, opts.Budget, opts.Collector, 100*h.capacity/opts.MaxSize), h.Close())
	}
	h.shortage.Init(arena.Bounds.Size(), h.capacity, moves)
	h.postponement = pacer.NewPostponement(arena.Bounds.Size())
	if opts.Stress {
		h.raise(flagStress)
	}
	h.updateAccess()
	return h, nil
}

func (h *Heap) startCollector() (err error) {
	collector, config := collectors[h.options.Collector], h.options.planConfig()
	config.Team.Tasks = &h.tasks
	config.Lock, config.Tasks, config.Roots, config.Wake = &h.mu, &h.tasks, &h.roots, func() { h.raise(flagDue) }
	if !h.options.Debug {
		h.plan, err = collector.New(h.arena, config)
		return err
	}
	if h.plan, err = collector.NewDebug(h.arena, config); err == nil {
		h.audit, err = audit.New(h.arena, h.klasses.table)
	}
	return err
}

// Do calls f with a mutator, which is valid only until f returns and only on this
// goroutine. It returns f's error, or the one that ended f early, such as
// [ErrOutOfMemory]. It is no transaction: stores that were made stay made.
//
// Such an error unwinds f as a panic. A recover inside f therefore swallows it, and Do
// then returns what f does. Code that recovers should panic again with what is not its own.
//
// Any number of goroutines may be inside Do. One that is outside delays no
// collection, and a panic or runtime.Goexit leaves as a return does. Inside Do,
// but for [Mutator.Blocking], another Do on the same heap returns [ErrNested].
//
// While f waits for a lock or a channel, nothing is collected, and the other mutators go on
// only while there is room. If what it waits for is held by one that has run out, that is a
// deadlock. So wait outside Do, or inside Blocking.
func (h *Heap) Do(f func(*Mutator) error) (err error) {
	m := h.enter()
	if m == nil {
		return ErrNested
	}
	defer m.leave(&err)
	if h.world.Flags.Load() != 0 || m.flags == &h.raised {
		m.poll()
	}
	m.arm()
	return f(m)
}

// Collect runs a full collection: see [Mutator.Collect].
func (h *Heap) Collect() error {
	return h.lead(func(m *Mutator) error {
		m.awaitCapture()
		m.collect(request{cause: CauseExplicit}, always)
		return nil
	})
}

// lead is Do for an f that begins by stopping the world, or by parking. It runs no
// collection of its own first.
func (h *Heap) lead(f func(*Mutator) error) (err error) {
	m := h.enter()
	if m == nil {
		return ErrNested
	}
	defer m.leave(&err)
	return f(m)
}

// Inspect stops the world and calls f with a view of the heap, which f must not
// keep. The view includes dead objects that have not been collected yet.
func (h *Heap) Inspect(f func(*walker.Heap) error) error {
	return h.lead(func(m *Mutator) (err error) {
		m.stopTheWorld(asked, always, nil, func() { err = h.inspect(f) })
		return err
	})
}

// Verify checks every invariant of the heap. Its error lists each fault.
// In debug mode it also looks for writes to freed memory.
func (h *Heap) Verify() error {
	return h.Inspect(func(view *walker.Heap) error {
		if h.audit != nil {
			if err := h.audit.CheckPoison(); err != nil {
				return fmt.Errorf("%w: %w", ErrCorrupt, err)
			}
		}
		return walker.Verify(view)
	})
}

// Close ends the heap, and does not wait for its mutators. Each goes on until its
// next safepoint, where its Do returns [ErrClosed], and the last one out unmaps
// the memory and ends the heap's goroutines. A second Close does nothing.
func (h *Heap) Close() error {
	h.ended.Store(&ErrClosed)
	h.world.Flags.Or(flagEnded)
	return h.unmapIfUnused()
}

// end makes every Do return an error from its next safepoint on, unless the heap has ended already.
func (h *Heap) end(err error) {
	h.ended.CompareAndSwap(nil, &err)
	h.raise(flagEnded)
}

func (h *Heap) closed() bool { return h.ended.Load() == &ErrClosed }

// unmapIfUnused is safe because a mutator takes its seat before it looks at the
// flags, and Close raises its flag before it looks at the seats.
func (h *Heap) unmapIfUnused() (err error) {
	if !h.closed() || !h.world.Deserted() {
		return nil
	}
	h.unmap.Do(func() {
		defer h.tasks.Wait() // after the lock, which each of them takes once more
		h.mu.Lock()
		defer h.mu.Unlock()
		if h.plan != nil {
			err = h.plan.Close()
		}
		if err = errors.Join(err, h.arena.Close()); h.audit != nil {
			err = errors.Join(err, h.audit.Close())
		}
	})
	return err
}
