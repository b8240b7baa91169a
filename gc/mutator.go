package gc

import (
	"math"
	"math/rand/v2"
	"sync/atomic"
	"unsafe"

	"github.com/heapkit/heapkit/gc/internal/plan"
	"github.com/heapkit/heapkit/gc/internal/safepoint"
	"github.com/heapkit/heapkit/gc/internal/space"
	"github.com/heapkit/heapkit/gc/internal/tlab"
	"github.com/heapkit/heapkit/internal/asm"
	"github.com/heapkit/heapkit/internal/core"
	"github.com/heapkit/heapkit/layout"
)

// Mutator is a goroutine's right to use a heap, for the length of one [Heap.Do].
type Mutator struct {
	// The inlined paths read only these. Each has one comparison, which a bound
	// can be set to fail: that is how every rare case reaches its slow path.
	tlab      tlab.TLAB      // New bumps its Top up to its Limit
	base      unsafe.Pointer // of the heap
	cards     unsafe.Pointer
	cardBase  uintptr                 // Set is inline for the slots from it up,
	cardLimit uintptr                 // on so many cards
	logLimit  uintptr                 // or else is logged inline, for the addresses below it
	stores    *[plan.Batch]plan.Store // nil until a barrier has needed it
	logged    uint8                   // which indexes a batch with no check
	cellLimit uint                    // NewBytes takes a cell inline for lengths below it
	suspect   Ref                     // In checks references up to it
	heap      *Heap
	flags     *atomic.Uint32 // the world's, or Heap.raised while it must wait for the collector

	seat        *safepoint.Seat[Mutator]
	goroutine   asm.GoroutineID // of its Do
	pulled      asm.GoroutineID // of the iterator that last used it by way of iter.Pull, in debug mode
	debt        layout.Size     // what it has taken while the collector was behind
	holderIndex int             // in Heap.holders
	running     bool
	audited     bool // the heap is in debug mode
	inline      inlineStores
	log         plan.Log
	handles     []handleSlot
	serial      uint32 // of the latest handle
	random      uint64
	finalizing  bool
	unwinding   *unwinding
	coreLink    //nolint:unused // see its declaration
	shrinksLink //nolint:unused // likewise
}

// inlineStores is the memory in which a store only dirties a card. If it does not start
// at address zero the wrong card is dirtied, but then the collector reads none.
type inlineStores struct{ base, cards uintptr }

func (h *Heap) inlineFrom(start layout.Addr) inlineStores {
	return inlineStores{uintptr(h.arena.Pointer(0)) + uintptr(start), uintptr((h.arena.Bounds.End - start) / space.CardSize)}
}

// access is what the collector currently requires of mutators.
type access struct {
	plan.Hooks
	inline    inlineStores
	logLimit  uintptr
	cellLimit uint
	suspect   Ref
	// In a shortage every store is watched, in case it drops data. unseenDrops says that
	// data can be dropped without one, by way of a handle, a root scanner or a Word.
	shortage, unseenDrops bool
}

// updateAccess needs the world stopped and both of the heap's locks, or the heap unused.
func (h *Heap) updateAccess() {
	a := &h.access
	*a = access{Hooks: h.plan.Hooks(), shortage: h.shortage.On()}
	h.setBounds()
	if !a.LogChunks {
		a.cellLimit = tlab.LargestCell - layout.ArrayHeader + 1
	}
	a.unseenDrops = a.shortage && (len(h.scanners) > 0 || h.options.ConservativeObjects)
	for range h.handles {
		a.unseenDrops = a.shortage
		break
	}
	if a.unseenDrops {
		h.answers.dropped.Store(int64(h.capacity))
		h.raise(flagDropped)
	}
	h.roots.Review(a.Watch, a.Shade, h.pause.AllRoots)
	h.supply.TakeLarge, h.supply.LogChunks, h.assistPlan = a.TakeLarge, a.LogChunks, a.Assist
	h.advise(0)
}

// setBounds decides how much In and Set may do inline. It needs what updateAccess does.
func (h *Heap) setBounds() {
	a := &h.access
	a.inline, a.logLimit, a.suspect = inlineStores{}, 0, layout.Nil
	switch {
	case h.audit != nil || h.arena.Capture() != nil:
		a.suspect = math.MaxUint32
	case a.shortage:
	case a.Barrier == nil:
		a.inline = h.inlineFrom(0)
	case !a.Exact:
		if a.logLimit = uintptr(h.arena.Bounds.End); a.Unbarred != nil {
			a.inline = h.inlineFrom(a.Unbarred())
		}
	}
	for seat := range h.world.Seats {
		seat.Mutator.inline = inlineStores{}
	}
}

func (h *Heap) newMutator() *Mutator {
	m := &Mutator{
		base: h.arena.Pointer(0), cards: unsafe.Pointer(&h.arena.Cards[0]),
		heap: h, flags: &h.world.Flags, random: rand.Uint64() | 1, audited: h.audit != nil,
	}
	core.Of(m).Heap, core.Of(m).Operations = &h.core, operations{m}
	m.tlab = tlab.New(&h.supply, m.took)
	m.disarm()
	return m
}

// enter begins a Do, once no pause is in progress. It returns nil inside another.
func (h *Heap) enter() *Mutator {
	id := asm.Goroutine()
	seat := h.world.Enter(id)
	if seat == nil {
		return nil
	}
	m := seat.Mutator
	if m.seat != seat {
		m.seat = seat
	}
	m.goroutine = id
	return m
}

// arm opens the inlined paths, after a safepoint.
func (m *Mutator) arm() {
	m.running, m.suspect, m.cellLimit = true, m.heap.access.suspect, m.heap.access.cellLimit
	m.tlab.Open()
	m.armStores()
}

func (m *Mutator) armStores() {
	if m.inline.cards == 0 {
		m.inline = m.heap.access.inline
	}
	m.cardBase, m.cardLimit = m.inline.base, m.inline.cards
	if m.stores != nil {
		m.logLimit = m.heap.access.logLimit
	}
}

// disarm closes them, so that a mutator that is used out of turn is caught.
func (m *Mutator) disarm() {
	m.running, m.tlab.Limit, m.cardLimit, m.logLimit, m.cellLimit, m.suspect = false, 0, 0, 0, 0, math.MaxUint32
}

func (m *Mutator) mustRun() {
	if m.audited || !m.running {
		m.checkUser()
	}
}

// mustRunToSafepoint is mustRun for a call that may let a pause happen.
func (m *Mutator) mustRunToSafepoint() {
	m.mustRun()
	if core.Of(m).Storing {
		panic(misuse("a safepoint was passed inside the function that a map's Store calls: Reserve before Store"))
	}
}

func (m *Mutator) checkUser() {
	if m.audited && m.running && !m.onOwnGoroutine() {
		panic(misuse("a Mutator was used by a goroutine other than that of its Do: each goroutine needs its own Do"))
	}
	if !m.running {
		panic(misuse("a Mutator was used outside its Do, or inside Blocking"))
	}
}

// leave ends a Do, however its function ended.
func (m *Mutator) leave(err *error) {
	h, own := m.heap, m.unwinding
	m.disarm()
	m.handles, m.unwinding, m.pulled = m.handles[:0], nil, 0
	if h.world.Leave(m.seat)&flagEnded != 0 {
		_ = h.unmapIfUnused() // Close has returned, so there is nobody to tell
	} else if own != nil && h.answers.inquiry.Load() != nil {
		// The caller that was refused does the waiting, and not whoever comes next. The error is its own.
		_ = h.lead(func(m *Mutator) error { m.awaitInquiry(optional); return nil })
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
