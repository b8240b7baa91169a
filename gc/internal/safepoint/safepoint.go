// Package safepoint stops the world cooperatively.
//
// A goroutine that uses the heap holds a Seat, whose owner word says what it is doing:
//
//	0        free     Enter: running
//	id       running  Park: parked     Leave: free
//	id + 1   parked   Unpark: running
//
// A pause goes like this:
//
//  1. The collector locks the gate and raises the Stop flag.
//  2. It waits until no seat but its own is running. Free and parked seats are
//     in a safe region, and delay nobody.
//  3. A mutator that starts to run stores its owner word and then loads the
//     flags, so either it sees Stop or the collector sees it. If it sees Stop,
//     it parks and waits at the gate.
//  4. The collector lowers the flag and unlocks the gate. All who waited there
//     get to run before the next pause begins.
package safepoint

import (
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/cpu"

	"github.com/heapkit/heapkit/gc/internal/work"
	"github.com/heapkit/heapkit/internal/asm"
)

// Stop is the flag of a pause. The other bits of World.Flags are the heap's.
const Stop = 1

const (
	parked  = 1
	rowBits = 5
	// spins is how often a goroutine looks again before it sleeps: for about as
	// long as a small collection, or waking a thread, takes.
	spins = 600
)

// World holds the mutators of one heap. M is a mutator's state.
type World[M any] struct {
	_ cpu.CacheLinePad
	// Flags is polled at every safepoint, and is zero when there is nothing to do.
	Flags atomic.Uint32
	// rows are lists of seats that only grow. A goroutine always uses the same
	// row, so it can tell whether it holds a seat already.
	rows [1 << rowBits]atomic.Pointer[Seat[M]]
	_    cpu.CacheLinePad

	prepare func(*Seat[M])
	gate    sync.RWMutex
	wake    chan struct{}
}

// Seat is a mutator that goroutines take turns to use.
type Seat[M any] struct {
	Mutator M
	owner   atomic.Uintptr
	id      uintptr
	next    *Seat[M]
	_       cpu.CacheLinePad
}

// Foreign reports whether a goroutine other than the caller holds the seat.
func (s *Seat[M]) Foreign() bool {
	owner := s.owner.Load() &^ parked
	return owner != 0 && owner != uintptr(asm.Goroutine())
}

// Init readies w. prepare sets up each new seat's mutator.
func (w *World[M]) Init(prepare func(*Seat[M])) { w.prepare, w.wake = prepare, make(chan struct{}, 1) }

// Enter takes a seat, or returns nil if the goroutine is running in one. The
// caller must then look at the flags, and Yield if it sees Stop.
func (w *World[M]) Enter() *Seat[M] {
	id := uintptr(asm.Goroutine())
	row := &w.rows[uint64(id)*0x9e3779b97f4a7c15>>(64-rowBits)]
	for {
		var free *Seat[M]
		first := row.Load()
		for s := first; s != nil; s = s.next {
			switch s.owner.Load() {
			case id:
				return nil
			case 0:
				free = s
			}
		}
		if free == nil {
			s := &Seat[M]{next: first}
			w.prepare(s)
			row.CompareAndSwap(first, s)
		} else if free.owner.CompareAndSwap(0, id) {
			free.id = id
			return free
		}
	}
}

// Leave frees a seat, and returns the flags as they were just after.
func (w *World[M]) Leave(s *Seat[M]) uint32 { return w.rest(s, 0) }

// Park enters a safe region.
func (w *World[M]) Park(s *Seat[M]) { w.rest(s, s.id+parked) }

func (w *World[M]) rest(s *Seat[M], owner uintptr) uint32 {
	s.owner.Store(owner)
	flags := w.Flags.Load()
	if flags&Stop != 0 {
		select {
		case w.wake <- struct{}{}:
		default:
		}
	}
	return flags
}

// Unpark leaves a safe region, once no pause is in progress.
func (w *World[M]) Unpark(s *Seat[M]) {
	if s.owner.Store(s.id); w.Flags.Load()&Stop != 0 {
		w.Yield(s)
	}
}

// Yield waits out the pause in progress.
func (w *World[M]) Yield(s *Seat[M]) {
	w.Park(s)
	for wait := work.Backoff(0); wait < spins && w.Flags.Load()&Stop != 0; {
		wait.Pause()
	}
	w.gate.RLock()
	s.owner.Store(s.id)
	w.gate.RUnlock()
}

// Lead makes s the only seat that may start a pause, until Resume. While it
// waits for that, others may collect: it gives up as soon as wanted is false.
func (w *World[M]) Lead(s *Seat[M], wanted func() bool) bool {
	w.Park(s)
	for wait := work.Backoff(0); !w.gate.TryLock(); wait.Pause() {
		if !wanted() {
			w.Unpark(s)
			return false
		}
		if wait == spins {
			w.gate.Lock()
			break
		}
	}
	s.owner.Store(s.id)
	if !wanted() {
		w.gate.Unlock()
		return false
	}
	return true
}

// StopOthers returns when s, which leads, is the only seat running. Each time
// that timeout passes first, it tells stalled how many others still are.
func (w *World[M]) StopOthers(s *Seat[M], timeout time.Duration, stalled func(running int)) {
	w.Flags.Or(Stop)
	for wait := work.Backoff(0); wait < spins; wait.Pause() {
		if w.running(s) == 0 {
			return
		}
	}
	ticker := time.NewTicker(timeout)
	defer ticker.Stop()
	for n := w.running(s); n > 0; n = w.running(s) {
		select {
		case <-w.wake:
		case <-ticker.C:
			stalled(n)
		}
	}
}

// Resume ends a pause.
func (w *World[M]) Resume() {
	w.Flags.And(^uint32(Stop))
	w.gate.Unlock()
}

func (w *World[M]) running(except *Seat[M]) (n int) {
	for s := range w.Seats {
		if owner := s.owner.Load(); s != except && owner != 0 && owner&parked == 0 {
			n++
		}
	}
	return n
}

// Occupied returns the number of seats that are running or parked.
func (w *World[M]) Occupied() (n int) {
	for s := range w.Seats {
		if s.owner.Load() != 0 {
			n++
		}
	}
	return n
}

// Seats yields every seat, free or not.
func (w *World[M]) Seats(yield func(*Seat[M]) bool) {
	for i := range w.rows {
		for s := w.rows[i].Load(); s != nil; s = s.next {
			if !yield(s) {
				return
			}
		}
	}
}
