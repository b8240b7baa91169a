package gc

import (
	"runtime"
	"time"
	"unsafe"

	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/gc/internal/safepoint"
	"github.com/heapkit/heapkit/internal/vm"
)

// Eagerly makes even a tiny collection parallel, and the mark stack overflow.
func Eagerly(o Options) Options {
	o.eager = true
	return o
}

// OnHost makes the heap's system calls through host.
func OnHost(host vm.Host, o Options) Options {
	o.host = host
	return o
}

// RemoveBarrier makes the inlined stores of an unused heap dirty a table that no
// collector reads.
func (h *Heap) RemoveBarrier() {
	unread := make([]byte, len(h.arena.Cards))
	h.world.Init(func(seat *safepoint.Seat[Mutator]) {
		h.prepare(seat)
		seat.Mutator.cards = unsafe.Pointer(&unread[0])
	})
}

// HoldPause waits until concurrent marking asks for its second pause, and ignores
// that, so that the marking barrier stays on.
func (h *Heap) HoldPause() {
	for h.world.Flags.And(^uint32(flagDue))&flagDue == 0 {
		runtime.Gosched()
	}
}

// RecentRoots returns how many roots the next short pause would visit.
func (h *Heap) RecentRoots() int {
	var roots oop.Roots
	h.roots.Lock()
	defer h.roots.Unlock()
	h.roots.GatherRecent(&roots)
	return roots.Len()
}

// HistogramOf counts durations.
func HistogramOf(durations ...time.Duration) (h Histogram) {
	for _, d := range durations {
		h.add(d)
	}
	return h
}
