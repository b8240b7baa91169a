package gc

import (
	"context"
	"os"
	"runtime"
	"time"
	"unsafe"

	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/gc/internal/pacer"
	"github.com/heapkit/heapkit/gc/internal/plan"
	"github.com/heapkit/heapkit/gc/internal/safepoint"
	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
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

// StallUntilAPause has the plan of an idle heap stall every mutator until its next pause.
// It wants that pause only once a mutator has begun to wait, as when a capture ends meanwhile.
func (h *Heap) StallUntilAPause() { h.plan = &stalling{Plan: h.plan} }

type stalling struct {
	plan.Plan
	asked  int
	paused bool
}

func (s *stalling) Advise(extra layout.Size) pacer.Advice {
	a := s.Plan.Advise(extra)
	if s.asked++; !s.paused {
		a.Wait, a.Due = pacer.Stall, s.asked > 2
	}
	return a
}

func (s *stalling) Collect(p *plan.Pause) {
	s.paused = true
	s.Plan.Collect(p)
}

// RecentRoots returns how many roots the next short pause would visit.
func (h *Heap) RecentRoots() int {
	var roots oop.Roots
	h.roots.Lock()
	defer h.roots.Unlock()
	h.roots.GatherRecent(&roots)
	return roots.Len()
}

// SteppedSave is a save beside the mutators that goes on only when it is told to.
type SteppedSave struct{ copy heapCopy }

// BeginSave runs the first pause of a save to an empty file.
func (h *Heap) BeginSave(f *os.File) (*SteppedSave, error) {
	s := &SteppedSave{heapCopy{heap: h, file: f}}
	if err := s.copy.begin(); err != nil {
		return nil, err
	}
	return s, nil
}

// Step copies n times a few roots and a few parts, and reports whether any part is left.
func (s *SteppedSave) Step(n int) bool {
	for range n {
		s.copy.listRoots()
		s.copy.capture.Step()
	}
	return s.Copying()
}

// Copying reports whether any part is left.
func (s *SteppedSave) Copying() bool { return s.copy.capture.Active() }

// Progress returns the share of the parts that have been copied.
func (s *SteppedSave) Progress() float64 { return s.copy.capture.Progress() }

// End does the rest.
func (s *SteppedSave) End() error {
	if err := s.copy.end(nil); err != nil {
		return err
	}
	return s.copy.makeSnapshot(context.Background())
}

// HistogramOf counts durations.
func HistogramOf(durations ...time.Duration) (h Histogram) {
	for _, d := range durations {
		h.add(d)
	}
	return h
}
