package gc

import (
	"fmt"
	"math"
	"math/rand/v2"
	"sync/atomic"
	"unsafe"

	"github.com/heapkit/heapkit/gc/internal/plan"
	"github.com/heapkit/heapkit/gc/internal/safepoint"
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/layout"
)

// Mutator is a goroutine's right to use a heap, for the length of one [Heap.Do].
type Mutator struct {
	// The inlined paths read only these. Each has one comparison, which a bound
	// can be set to fail: that is how every rare case reaches its slow path.
	top, limit layout.Addr    // New bumps top up to limit
	base       unsafe.Pointer // of the heap
	cards      unsafe.Pointer
	cardLimit  uintptr // Set is inline for cards below it
	suspect    Ref     // In checks references up to it
	heap       *Heap
	flags      *atomic.Uint32

	seat      *safepoint.Seat[Mutator]
	running   bool
	tlab      tlab
	cells     *cells // nil until it has met a small hole
	log       plan.Log
	handles   []handleSlot
	serial    uint32 // of the latest handle
	random    uint64
	unwinding *unwinding
}

// access is what the collector currently requires of mutators.
type access struct {
	plan.Hooks
	cardLimit uintptr
	suspect   Ref
}

func (h *Heap) updateAccess() {
	h.access = access{Hooks: h.plan.Hooks()}
	switch {
	case h.audit != nil:
		h.access.suspect = math.MaxUint32
	case h.access.Barrier == nil:
		h.access.cardLimit = uintptr(h.arena.Bounds.End / space.CardSize)
	}
}

func (h *Heap) prepare(seat *safepoint.Seat[Mutator]) {
	seat.Mutator = Mutator{
		base: h.arena.Pointer(0), cards: unsafe.Pointer(&h.arena.Cards[0]),
		heap: h, flags: &h.world.Flags, seat: seat, random: rand.Uint64() | 1,
	}
	seat.Mutator.disarm()
}

// arm opens the inlined paths, after a safepoint.
func (m *Mutator) arm() {
	m.running, m.limit = true, m.tlab.zeroed
	m.cardLimit, m.suspect = m.heap.access.cardLimit, m.heap.access.suspect
}

// disarm closes them, so that a mutator that is used out of turn is caught.
func (m *Mutator) disarm() {
	m.running, m.limit, m.cardLimit, m.suspect = false, 0, 0, math.MaxUint32
}

func (m *Mutator) mustRun() {
	if !m.running {
		panic(misuse("a Mutator was used outside its Do, or inside Blocking"))
	}
}

// leave ends a Do, however its function ended.
func (m *Mutator) leave(err *error) {
	own := m.unwinding
	m.disarm()
	m.handles, m.unwinding = m.handles[:0], nil
	if h := m.heap; h.world.Leave(m.seat)&flagEnded != 0 {
		_ = h.unmapIfUnused() // Close has returned, so there is nobody to tell
	}
	if own == nil {
		return
	}
	// The function may have recovered our panic, and begun one of its own.
	if r := recover(); r == own {
		*err = own.error
	} else if r != nil {
		panic(r)
	}
}

// Heap returns the mutator's heap.
func (m *Mutator) Heap() *Heap { return m.heap }

// Safepoint lets a collection happen, if one is wanted. Otherwise it costs a load
// and a branch.
func (m *Mutator) Safepoint() {
	if m.flags.Load() != 0 {
		m.safepoint()
	}
}

func (m *Mutator) safepoint() {
	m.mustRun()
	m.poll()
	m.arm()
}

// poll does what the flags ask for.
func (m *Mutator) poll() {
	h := m.heap
	if m.flags.Load()&safepoint.Stop != 0 {
		h.world.Yield(m.seat)
	}
	switch flags := m.checkEnded(); {
	case flags&(flagDue|flagExhausted) != 0:
		pauses := h.pauses.Load()
		m.collect(request{cause: CauseAllocation}, func() bool {
			return h.pauses.Load() == pauses && m.flags.Load()&(flagDue|flagExhausted) != 0
		})
	case flags&flagStress != 0:
		m.collect(request{cause: CauseStress}, always)
	}
}

func always() bool { return true }

func (m *Mutator) checkEnded() (flags uint32) {
	if flags = m.flags.Load(); flags&flagEnded != 0 {
		m.fail(*m.heap.ended.Load())
	}
	return flags
}

// Reserve is a safepoint after which objects of n bytes in all, headers included,
// are sure to fit until the next safepoint, whatever other mutators do. It
// collects as much as it must, and returns [ErrOutOfMemory] if even a full
// collection leaves no n contiguous bytes.
func (m *Mutator) Reserve(n layout.Size) error {
	if m.flags.Load() == 0 && uint64(n) <= uint64(m.left()) && m.running {
		return nil
	}
	return m.reserve(n)
}

func (m *Mutator) reserve(n layout.Size) error {
	m.safepoint()
	switch {
	case n < 0:
		return fmt.Errorf("%w: cannot reserve a negative size, or that of an impossible array", ErrBadSize)
	case n > m.heap.options.MaxSize:
		return m.heap.outOfMemory(n)
	case n <= m.left():
		return nil
	}
	n = max(n.Aligned(), layout.ArrayHeader)
	defer m.arm()
	for {
		pauses := m.heap.pauses.Load()
		if m.refillUnlessDue(n) {
			return nil
		}
		// If another mutator collects meanwhile, that may have been enough.
		if m.collect(request{cause: CauseReserve, need: n}, func() bool { return m.heap.pauses.Load() == pauses }) {
			break
		}
	}
	if n > m.left() {
		return m.heap.outOfMemory(n)
	}
	return nil
}

// Collect is a safepoint that frees everything that is unreachable, and gives the
// free memory back to the system.
func (m *Mutator) Collect() {
	m.mustRun()
	m.collect(request{cause: CauseExplicit}, always)
	m.arm()
}

// Blocking is a safepoint that lasts as long as f runs: collections go on without
// waiting for this goroutine. f must not use m, nor touch any object that is not
// pinned. Use it round I/O, channel operations and locks that another mutator may
// hold across a safepoint.
func (m *Mutator) Blocking(f func()) {
	m.mustRun()
	m.parked(f)
	m.Safepoint()
}

func (m *Mutator) parked(f func()) {
	m.disarm()
	m.heap.world.Park(m.seat)
	defer func() {
		m.heap.world.Unpark(m.seat)
		m.arm()
	}()
	f()
}
