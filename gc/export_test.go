package gc

import (
	"cmp"
	"context"
	"os"
	"runtime"
	"time"
	"unsafe"

	"github.com/heapkit/heapkit/gc/internal/bitmap"
	"github.com/heapkit/heapkit/gc/internal/mark"
	"github.com/heapkit/heapkit/gc/internal/oop"
	"github.com/heapkit/heapkit/gc/internal/pacer"
	"github.com/heapkit/heapkit/gc/internal/plan"
	"github.com/heapkit/heapkit/gc/internal/safepoint"
	"github.com/heapkit/heapkit/gc/internal/window"
	"github.com/heapkit/heapkit/internal/vm"
	"github.com/heapkit/heapkit/layout"
)

// FineGrained makes even a tiny collection parallel, the mark stack overflow, cycles short and
// frequent, and every save but one with no pause target go on beside the mutators.
func FineGrained(o Options) Options {
	o.grain = &grain{region: 1 << 10, marker: mark.Limits{Stack: 8, Poll: 1}, wake: 1, slack: 16 << 10, part: bitmap.BlockSize, roots: 1, window: window.Frame}
	if o.PauseTarget == NoPauseTarget {
		o.grain.quickSave = layout.MaxHeap
	}
	return o
}

// Starved keeps the collector's goroutines from ever running.
func Starved(o Options) Options {
	o.grain = cmp.Or(o.grain, o.usualGrain())
	o.grain.lag = time.Hour
	return o
}

// Assist does a step of the work that goes on beside the mutators, if there is one to do.
func (h *Heap) Assist() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.assistPlan != nil && h.assistPlan()
}

// Stage names how far the heap's cycle has got.
func (h *Heap) Stage() string {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.plan.Usage().Stage
}

// Seats counts the seats.
func (h *Heap) Seats() (n int) {
	for range h.world.Seats {
		n++
	}
	return n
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
	h.standIns.New = func() any {
		m := h.newMutator()
		m.cards = unsafe.Pointer(&unread[0])
		return m
	}
	h.world.Init(safepoint.Config[Mutator]{NewMutator: func() *Mutator { return h.standIns.New().(*Mutator) }, Lock: &h.mu})
}

// HoldPause waits until concurrent marking asks for its second pause, and ignores
// that, so that the marking barrier stays on.
func (h *Heap) HoldPause() {
	for h.world.Flags.And(^flagDue)&flagDue == 0 {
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

// SlowAssists makes each step that a mutator takes for the collector last so long, from the next pause on.
func (h *Heap) SlowAssists(step time.Duration) { h.plan = slow{h.plan, h, step} }

type slow struct {
	plan.Plan
	heap *Heap
	step time.Duration
}

func (s slow) Hooks() plan.Hooks {
	hooks := s.Plan.Hooks()
	if assist := hooks.Assist; assist != nil {
		hooks.Assist = func() bool {
			s.heap.mu.Unlock()
			time.Sleep(s.step)
			s.heap.mu.Lock()
			return assist()
		}
	}
	return hooks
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

// AwaitCalledOff returns once more than so many pauses have been called off.
func (h *Heap) AwaitCalledOff(before int) {
	for h.Stats().CalledOff <= before {
		time.Sleep(50 * time.Microsecond)
	}
}

// AwaitStop returns once a pause is waiting for the mutators.
func (h *Heap) AwaitStop() {
	for !h.raisedAny(safepoint.Stop) {
		runtime.Gosched()
	}
}
