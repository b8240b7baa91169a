package gc

import (
	"time"

	"github.com/heapkit/heapkit/gc/internal/safepoint"
	"github.com/heapkit/heapkit/internal/clock"
	"github.com/heapkit/heapkit/layout"
)

// The world's flags, besides safepoint.Stop. Any of them sends a safepoint to
// its slow path.
const (
	flagDue       = safepoint.Stop << (iota + 1) // the collector wants a pause
	flagExhausted                                // an allocation failed, or may fail again
	flagDropped                                  // in a shortage, some data may have been dropped
	flagStress                                   // every safepoint collects
	flagShrink                                   // some Maps want a pause in which to shrink
	flagEnded                                    // the heap is closed or corrupt
)

// raise sets flags. It writes only if it must, since every safepoint reads them.
func (h *Heap) raise(flags uint32) {
	if h.world.Flags.Load()&flags != flags {
		h.world.Flags.Or(flags)
	}
}

// Safepoint lets a collection happen, if one is wanted. Otherwise it costs a load
// and a branch.
func (m *Mutator) Safepoint() {
	if m.flags.Load() != 0 {
		m.safepoint()
	}
}

func (m *Mutator) safepoint() {
	m.mustRunToSafepoint()
	m.poll()
	m.arm()
}

func (m *Mutator) poll() {
	if m.obeyFlags(); m.flags == &m.heap.raised {
		m.keepPace(0)
	}
}

// obeyFlags does what the world's flags ask for.
func (m *Mutator) obeyFlags() {
	h, pauses := m.heap, m.heap.core.Pauses.Load()
	if h.world.Flags.Load()&safepoint.Stop != 0 {
		h.world.Yield(m.seat)
	}
	if m.checkEnded()&flagDropped != 0 {
		h.countDrop()
	}
	switch flags := m.checkEnded(); {
	case flags&(flagDue|flagExhausted) != 0:
		// A pause that another mutator leads does as well, if it leaves nothing asked for.
		m.collect(request{cause: CauseAllocation}, func() bool { return h.world.Flags.Load()&(flagDue|flagExhausted) != 0 })
	case flags&flagStress != 0:
		// Another's collection does as well. If each led its own, no two would ever run at once.
		m.collect(request{cause: CauseStress}, func() bool { return h.core.Pauses.Load() == pauses })
	case flags&flagShrink != 0:
		m.pauseToShrink()
	}
}

func always() bool { return true }

func (m *Mutator) checkEnded() (flags uint32) {
	if flags = m.heap.world.Flags.Load(); flags&flagEnded != 0 {
		m.fail(*m.heap.ended.Load())
	}
	return flags
}

// dropping is called before a reference other than nil is overwritten or released. The
// caller must be inside Do, or hold the lock of the roots.
func (h *Heap) dropping() {
	if h.access.shortage {
		h.raise(flagDropped)
	}
}

// countDrop lowers flagDropped only after it has raised flagExhausted, so that no retry
// on another goroutine gets between the two.
func (h *Heap) countDrop() {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.world.Flags.Load()&flagDropped == 0 {
		return
	}
	if h.shortage.Dropped() {
		h.raise(flagExhausted)
	}
	if !h.access.unseenDrops {
		h.world.Flags.And(^uint32(flagDropped))
	}
}

// keepPace waits, in a safe region, while the collector is too far behind for this
// mutator to allocate extra more bytes. During a capture it copies instead of sleeping.
//
// With extra bytes it also returns if a pause is due, which the caller must then lead. No
// flag asks for that pause, and the collector may be unable to go on without it.
func (m *Mutator) keepPace(extra layout.Size) {
	h := m.heap
	m.flags = &h.world.Flags
	var waited time.Duration
	for {
		h.mu.Lock()
		a := h.advise(extra)
		over := a.Wait.Over(waited, h.options.target()) || a.Due && extra > 0
		if over && waited > 0 {
			h.stats.addDelay(waited)
		}
		if h.mu.Unlock(); over {
			return
		}
		began := clock.Now()
		m.parked(func() {
			if !h.arena.Capture().Step() {
				time.Sleep(h.options.target().Slice())
			}
		})
		waited += max(clock.Since(began), 1)
		m.obeyFlags()
	}
}

// Collect is a safepoint that frees everything that is unreachable, and gives the
// free memory back to the system.
func (m *Mutator) Collect() {
	m.mustRunToSafepoint()
	m.awaitCapture()
	m.collect(request{cause: CauseExplicit}, always)
	m.arm()
}

// Blocking is a safepoint that lasts as long as f runs: collections go on without
// waiting for this goroutine. f must not use m, nor touch any object that is not
// pinned. Use it round I/O, channel operations and locks that another mutator may
// hold across a safepoint.
func (m *Mutator) Blocking(f func()) {
	m.mustRunToSafepoint()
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
