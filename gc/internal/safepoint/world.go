// Package safepoint stops the world cooperatively.
//
// A goroutine holds a Seat only while it may touch the heap. One that is outside Do, or is
// parked in a safe region, has none, and so costs a pause nothing. A pause goes like this:
//
//  1. Its leader raises Stop, and marks every other seat that is taken as awaited.
//  2. A goroutine takes a seat and then loads the flags, so either it sees Stop or the leader
//     sees it. Whoever sees Stop gives up the seat, and sleeps until the pause has ended.
//  3. Once every awaited seat has been given up, the world has stopped.
//  4. If that takes too long, the pause is called off: Stop is lowered and Late is raised.
//     Those who are late are still awaited, and the last of them to arrive lowers Late.
package safepoint

import (
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/cpu"

	"github.com/heapkit/heapkit/gc/internal/work"
	"github.com/heapkit/heapkit/internal/asm"
)

// Flag is a bit of World.Flags.
type Flag = uint32

// The world's own flags. The bits from Spare up are the heap's.
const (
	Stop Flag = 1 << iota
	Late
	Spare
)

const (
	// waiterSpins is how often a waiter looks again before it sleeps: for about as long as a
	// small collection, or waking a thread, takes. Only one waiter for each processor does.
	waiterSpins = 600
	// leaderSpins is how often a leader does, for a few microseconds. It must not yield its
	// processor, since it would get one back only after every runnable goroutine had had a turn.
	leaderSpins = 4 << 10
	// A crowd is more goroutines than Go queues on one processor.
	crowd = 256
)

// World holds the mutators of one heap. M is a mutator's state.
type World[M any] struct {
	_ cpu.CacheLinePad
	// Flags is polled at every safepoint, and is zero when there is nothing to do.
	Flags atomic.Uint32
	seats[M]

	parks, unparks atomic.Uint64
	turn           chan struct{} // holds a value while a leader has taken its turn
	allArrived     chan struct{} // wakes the leader
	reseated       atomic.Uint64 // how often a goroutine has taken a seat after it had waited out a pause
	someReseated   chan struct{} // wakes whoever has the turn
	processors     uint64
	stalls         stallWatch

	mu      sync.Mutex // guards the rest, and every change of Stop and Late
	missing atomic.Int32
	arrived sync.Cond // for the end of Late
	resumed sync.Cond
	waited  uint64 // how often a goroutine has begun to wait out a pause
	// These are the leader's. crowded says that a crowd waited out the last pause.
	waitedBefore uint64
	crowded      bool
}

// Config connects a world to its heap.
type Config[M any] struct {
	// NewMutator makes each new seat's mutator, with the heap's Lock held.
	NewMutator func() *M
	Lock       sync.Locker
	// Stalled is called each time that some mutators have been awaited for another StallTimeout.
	Stalled      func(waited time.Duration, mutators int)
	StallTimeout time.Duration
}

// Init readies w.
func (w *World[M]) Init(c Config[M]) {
	w.newMutator, w.heapLock, w.processors = c.NewMutator, c.Lock, uint64(runtime.GOMAXPROCS(0))
	w.turn, w.allArrived, w.someReseated = make(chan struct{}, 1), make(chan struct{}, 1), make(chan struct{}, 1)
	w.resumed.L, w.arrived.L = &w.mu, &w.mu
	w.stalls = stallWatch{lock: &w.mu, missing: &w.missing, timeout: c.StallTimeout, report: c.Stalled}
}

// Enter takes a seat once no pause is in progress. It returns nil if the goroutine has one.
func (w *World[M]) Enter(id asm.GoroutineID) *Seat[M] {
	s := w.sit(id, false)
	if s == nil {
		return nil
	}
	if w.Flags.Load()&Stop != 0 {
		s = w.waitOutPauses(s, id)
	}
	s.used = true
	return s
}

// Leave gives up a seat, and returns the flags as they were just after.
func (w *World[M]) Leave(s *Seat[M]) Flag {
	if s.owner.Swap(free)&awaited != 0 {
		w.arrive()
	}
	return w.Flags.Load()
}

// Park is Leave for a goroutine that will call Unpark.
func (w *World[M]) Park(s *Seat[M]) {
	w.parks.Add(1)
	w.Leave(s)
}

// Unpark takes a seat, which may be another than before, once no pause is in progress.
func (w *World[M]) Unpark(id asm.GoroutineID) *Seat[M] {
	s := w.sit(id, true)
	if w.Flags.Load()&Stop != 0 {
		s = w.waitOutPauses(s, id)
	}
	s.used = true
	w.unparks.Add(1)
	return s
}

// Deserted reports whether no goroutine is seated or parked. The counts are read on both sides
// of the seats, or one that parked or came back meanwhile could be missed.
func (w *World[M]) Deserted() bool {
	unparks := w.unparks.Load()
	for s := range w.Seats {
		if taken(s.owner.Load()) {
			return false
		}
	}
	return w.parks.Load() == unparks
}

// waitOutPauses gives up s for as long as pauses are in progress.
//
// Sleepers wake in the order in which they came, and each that gets to run wakes two more. To wake
// them all would be quadratic in a crowd, most of which would find the next pause and sleep again.
func (w *World[M]) waitOutPauses(s *Seat[M], id asm.GoroutineID) *Seat[M] {
	for stopped := true; stopped; {
		w.Leave(s)
		w.awaitResume()
		s = w.sit(id, true)
		stopped = w.Flags.Load()&Stop != 0
		// This takes no lock. To wait for one with a seat would keep the next pause waiting.
		w.reseated.Add(1)
		notify(w.someReseated)
		if !stopped {
			w.resumed.Signal()
			w.resumed.Signal()
		}
	}
	return s
}

func (w *World[M]) awaitResume() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.waited++
	if w.waited-w.reseated.Load() <= w.processors {
		w.mu.Unlock()
		for wait := work.Backoff(0); wait < waiterSpins && w.Flags.Load()&Stop != 0; {
			wait.Pause()
		}
		w.mu.Lock()
	}
	if w.Flags.Load()&Stop != 0 {
		w.resumed.Wait()
	}
}

func (w *World[M]) arrive() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.missing.Add(-1) > 0 {
		return
	}
	w.stalls.stop()
	w.Flags.And(^Late)
	w.arrived.Broadcast()
	notify(w.allArrived)
}

// notify wakes the one goroutine that waits on c, now or when it next does.
func notify(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// Lead is step 1, and returns how many mutators are awaited. It does nothing and reports false
// if s is awaited itself or a pause is in progress: the caller must then park.
func (w *World[M]) Lead(s *Seat[M]) (others int, ok bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if s.Awaited() || w.Flags.Or(Stop)&Stop != 0 {
		return 0, false
	}
	w.crowded, w.waitedBefore = w.waited-w.waitedBefore > crowd, w.waited
	for other := range w.Seats {
		// If the swap fails the owner has left, and any new one sees Stop.
		if owner := other.owner.Load(); other != s && taken(owner) && owner&awaited == 0 && other.owner.CompareAndSwap(owner, owner|awaited) {
			w.missing.Add(1)
		}
	}
	return int(w.missing.Load()), true
}

// AwaitStop is step 3. If patience runs out first it calls the pause off, and reports false.
// Otherwise Resume must follow.
func (w *World[M]) AwaitStop(patience time.Duration) bool {
	stopped := w.awaitOthers(patience)
	if stopped && w.crowded {
		renewTimeSlice()
	}
	return stopped
}

// renewTimeSlice keeps Go from preempting the leader in the middle of a pause, after which it would
// wait behind all of a crowd. A goroutine that has been woken, and then displaced as the next to
// run, waits only behind those of its own processor, and begins a whole slice.
func renewTimeSlice() {
	woken := make(chan struct{})
	go func() {
		close(woken)
		go func() {}()
	}()
	<-woken
}

func (w *World[M]) awaitOthers(patience time.Duration) bool {
	for range leaderSpins {
		if w.missing.Load() == 0 {
			return true
		}
	}
	timer := time.NewTimer(patience)
	defer timer.Stop()
	for w.missing.Load() > 0 {
		select {
		case <-w.allArrived: // which may be left over from an earlier pause
		case <-timer.C:
			return !w.callOff(patience)
		}
	}
	return true
}

// callOff is step 4, unless the last mutator has just arrived.
func (w *World[M]) callOff(waited time.Duration) bool {
	w.mu.Lock()
	late := w.missing.Load() > 0
	if late {
		w.Flags.Or(Late)
		w.stalls.start(waited)
	}
	w.mu.Unlock()
	if late {
		w.Resume()
	}
	return late
}

// Resume ends a pause.
func (w *World[M]) Resume() {
	w.mu.Lock()
	w.Flags.And(^Stop)
	w.mu.Unlock()
	for range w.processors {
		w.resumed.Signal()
	}
}

// AwaitLate returns once those who were late have arrived. The caller must be parked.
func (w *World[M]) AwaitLate() {
	w.mu.Lock()
	defer w.mu.Unlock()
	for w.Flags.Load()&Late != 0 {
		w.arrived.Wait()
	}
}

// TakeTurn keeps pauses that are asked for back to back from starving the mutators. It returns
// when earlier callers have called EndTurn, and all who waited out the last pause have had a
// seat. The caller must be parked.
func (w *World[M]) TakeTurn() {
	w.turn <- struct{}{}
	w.mu.Lock()
	waited := w.waited
	w.mu.Unlock()
	for w.reseated.Load() < waited {
		<-w.someReseated
	}
}

// EndTurn ends what TakeTurn began.
func (w *World[M]) EndTurn() { <-w.turn }
